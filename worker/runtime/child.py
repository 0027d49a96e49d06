"""A warm child process that answers one request at a time, within limits of time and memory.

The two sides exchange JSON objects on the child's standard input, which is a socket:

    parent: {"request": ...}, then any {"control": ...}
    child:  {"started": true}, any {"note": ...}, then {"reply": ...} or {"failure": ...}
"""

import gc
import json
import logging
import os
import queue
import subprocess
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any

import psutil
from pydantic import ByteSize
from pydantic_core import to_json

from store.errors import Failure, ServiceError, explain
from worker.runtime.processes import describe_exit, die_with_parent, start_module

Message = dict[str, Any]
TICK = 0.05
# In seconds. One call is often soon followed by another, which should not have to wait for a chore.
_BEFORE_CHORES = 3.0
# Threads are handed out by `core.compute`. A pool of BLAS's own would compete with them.
_SERIAL_BLAS = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1")
log = logging.getLogger(__name__)


def _send(connection: Connection, message: Message) -> None:
    connection.send_bytes(to_json(message, inf_nan_mode="null", fallback=lambda value: value.tolist()))


class Child:
    """The parent's side. The process starts at once, so that a request does not wait for imports."""

    def __init__(self, module: str, environment: Mapping[str, str]) -> None:
        self._module = module
        self._environment = {**environment, **_SERIAL_BLAS}
        self._closed = False
        self._start()

    def _start(self) -> None:
        self._connection, theirs = Pipe()
        with theirs:
            self._process = start_module(
                self._module, self._environment, stdin=theirs.fileno(), stdout=subprocess.DEVNULL
            )
        self._usage = psutil.Process(self._process.pid)

    def close(self) -> None:
        """Also from another thread, whose `call` then fails."""
        self._closed = True
        self._process.kill()
        self._process.wait()

    def restart(self) -> None:
        self._process.kill()
        self._process.wait()
        self._connection.close()
        if not self._closed:
            self._start()

    def memory(self) -> int:
        """Bytes in use, less the mapped files that the kernel can drop at will."""
        try:
            usage = self._usage.memory_info()
        except psutil.Error:
            return 0
        return int(usage.rss - getattr(usage, "shared", 0))

    def control(self, **values: Any) -> None:
        """Change `Call.controls` for the request under way."""
        with suppress(OSError):  # `call` notices a dead child
            _send(self._connection, {"control": values})

    def call(
        self, request: Message, seconds: float, memory: int, watch: Callable[[Message], None] = lambda _: None
    ) -> Any:
        """The child's reply, or a `ServiceError` with its failure.

        `watch` is called with each note, and with {} on every tick. If it raises, the child is replaced.
        """
        if self._process.poll() is not None:
            self.restart()
        try:
            _send(self._connection, {"request": request})
            answer = self._await_answer(seconds, memory, watch)
        except (EOFError, ConnectionError):
            ending = describe_exit(self._process.wait())
            self.restart()
            raise ServiceError("crashed", f"its process {ending}") from None
        except BaseException:
            self.restart()
            raise
        if "failure" in answer:
            raise ServiceError.of(Failure.model_validate(answer["failure"]))
        return answer["reply"]

    def _await_answer(self, seconds: float, memory: int, watch: Callable[[Message], None]) -> Message:
        deadline = float("inf")
        while True:
            message: Message = (
                json.loads(self._connection.recv_bytes()) if self._connection.poll(TICK) else {}
            )
            if "reply" in message or "failure" in message:
                return message
            if "started" in message:
                deadline = time.monotonic() + seconds
            if time.monotonic() > deadline and not self._connection.poll():
                raise ServiceError("time_limit", f"it took longer than the limit of {seconds:g} s")
            if self.memory() > memory:
                limit = ByteSize(memory).human_readable(separator=" ")
                raise ServiceError("memory_limit", f"it needed more memory than the limit of {limit}")
            watch(message.get("note", {}))


@dataclass
class Call:
    """The child's view of one request. The parent may change `controls` at any time."""

    request: Message
    note: Callable[[Message], None]
    controls: Message = field(default_factory=dict)


def answer_calls(handle: Callable[[Call], Any], chores: Iterable[None] = ()) -> None:
    """The child's main loop, which ends with the parent. It steps through `chores` while no call waits."""
    die_with_parent()
    connection = Connection(0)
    calls: queue.SimpleQueue[Call] = queue.SimpleQueue()
    sending = threading.Lock()

    def send(message: Message) -> None:
        with sending:
            _send(connection, message)

    def listen() -> None:
        with suppress(EOFError, OSError):
            while True:
                message = json.loads(connection.recv_bytes())
                if "request" in message:
                    call = Call(message["request"], lambda note: send({"note": note}))
                    calls.put(call)
                else:
                    call.controls.update(message["control"])
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    gc.freeze()  # collections need not walk the imported modules
    chores, pause = iter(chores), 0.0
    with suppress(ConnectionError):
        while True:
            try:
                call = calls.get(timeout=pause)
            except queue.Empty:
                _do_chores(chores, calls.empty)
                call = calls.get()
            pause = _BEFORE_CHORES
            send({"started": True})
            try:
                send({"reply": handle(call)})
            except Exception as error:
                failure = explain(error)
                if failure.code == "internal":
                    log.exception("unexpected error", extra={"job": call.request.get("job_id")})
                send({"failure": failure})


def _do_chores(chores: Iterator[None], is_idle: Callable[[], bool]) -> None:
    try:
        while is_idle():
            next(chores)
    except StopIteration:
        pass
    except Exception:
        log.exception("warming up failed")
