"""Restarts the service's processes when they die, and stops them in order."""

import logging
import os
import signal
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import core
from store.settings import Settings
from worker.runtime.processes import describe_exit, start_module

STOP_SECONDS = 8
# A process that dies sooner than this after its start is restarted ever more slowly.
STEADY_SECONDS = 30
log = logging.getLogger(__name__)


@dataclass
class _Part:
    arguments: tuple[str, ...]
    descriptors: tuple[int, ...]
    process: subprocess.Popen[bytes] = field(init=False)
    started_at: float = 0.0
    restart_at: float | None = None
    quick_deaths: int = 0


class Supervisor:
    def __init__(self, settings: Settings) -> None:
        self._environment = settings.environment() | kernel_cache(settings)
        self._parts: list[_Part] = []
        self._stopping = threading.Event()
        self._watcher = threading.Thread(target=self._watch, daemon=True)

    def add(self, *arguments: str, descriptors: tuple[int, ...] = ()) -> None:
        """Start a part. `tomolex.launcher.part` says what the arguments can be."""
        part = _Part(arguments, descriptors)
        self._start(part)
        self._parts.append(part)

    def __enter__(self) -> Self:
        self._watcher.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._watcher.join()
        # The broker goes last, so that the others do not report its loss.
        _stop([part.process for part in self._parts if part.arguments[0] != "broker"])
        _stop([part.process for part in self._parts])

    def _start(self, part: _Part) -> None:
        # Nothing is written to the pipe. It closes when we die, however we die, and the part then stops.
        part.process = start_module(
            "tomolex.launcher.part",
            self._environment,
            *part.arguments,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            pass_fds=part.descriptors,
        )
        part.started_at, part.restart_at = time.monotonic(), None

    def _watch(self) -> None:
        while not self._stopping.wait(0.1):
            now = time.monotonic()
            for part in self._parts:
                if part.restart_at is None and (status := part.process.poll()) is not None:
                    log.warning("the %s %s; restarting it", part.arguments[0], describe_exit(status))
                    _stop([part.process])
                    part.quick_deaths = part.quick_deaths + 1 if now - part.started_at < STEADY_SECONDS else 0
                    part.restart_at = now + min(0.2 * part.quick_deaths, 5)
                elif part.restart_at is not None and now >= part.restart_at:
                    with suppress(OSError):  # out of processes or memory; try again
                        self._start(part)


def _stop(processes: list[subprocess.Popen[bytes]]) -> None:
    for process in processes:
        if process.stdin:
            process.stdin.close()
    deadline = time.monotonic() + STOP_SECONDS
    for process in processes:
        try:
            process.wait(max(0, deadline - time.monotonic()))
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def kernel_cache(settings: Settings) -> dict[str, str]:
    """Numba caches beside the source, or else in the user's cache. Failing both, the data folder serves."""
    users = Path(os.environ.get("XDG_CACHE_HOME") or Path(os.environ.get("HOME", "/"), ".cache"))
    places = (Path(core.__file__).parent, users if os.access(users, os.F_OK) else users.parent)
    if "NUMBA_CACHE_DIR" in os.environ or any(os.access(place, os.W_OK) for place in places):
        return {}
    return {"NUMBA_CACHE_DIR": str(settings.data / "kernels")}


@contextmanager
def until_interrupted() -> Iterator[None]:
    """End the block quietly on Ctrl-C, SIGTERM or a closed terminal. A second signal is ignored."""
    numbers = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
        numbers.append(signal.SIGHUP)

    def interrupt(*_: object) -> None:
        for number in numbers:
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    before = {number: signal.signal(number, interrupt) for number in numbers}
    try:
        with suppress(KeyboardInterrupt):
            yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
