"""The whole service on one machine, with nothing else installed."""

import logging
import socket
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

import httpx

from store import keys, schema
from store.errors import ServiceError
from store.settings import Settings
from store.store import Store
from tomolex.launcher.supervisor import Supervisor

START_SECONDS = 120
_LONGEST_SOCKET_FOLDER = 70  # a socket's whole path may have 103 bytes
log = logging.getLogger(__name__)


def listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise ServiceError(
            "conflict",
            f"cannot listen on {host} port {port}: {error.strerror}; choose another --port or --host",
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


class LocalService:
    """A context in which the API, the workers and, unless one is set, a broker run.

    `new_key` is the admin key that was made for a new data folder, if the settings gave none.
    """

    def __init__(
        self, settings: Settings, *, host: str = "127.0.0.1", port: int = 0, workers: int = 1
    ) -> None:
        self.settings = settings
        self.new_key: str | None = None
        self._address = (host, port)
        self._workers = workers

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            # We hold the port, so that requests wait rather than fail while the API restarts.
            listener = stack.enter_context(listen(*self._address))
            host, port = listener.getsockname()[:2]
            host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
            self.url = str(httpx.URL(scheme="http", host=host, port=port))
            self._prepare_store()
            address = None if self.settings.broker_url else _socket_path(stack)
            if address:
                self.settings = self.settings.model_copy(update={"broker_url": f"redis+socket://{address}"})
            self.supervisor = stack.enter_context(Supervisor(self.settings))
            if address:
                self.supervisor.add("broker", str(address))
            self.supervisor.add("api", str(listener.fileno()), descriptors=(listener.fileno(),))
            for _ in range(self._workers):
                self.supervisor.add("worker")
            self._await_api()
            self._make_first_key()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def _prepare_store(self) -> None:
        with Store(self.settings) as store:
            schema.migrate(store.database)
            try:
                store.artifacts.storage.check()
            except ServiceError as error:
                if error.failure.code != "disk_full":  # it takes a running service to delete files
                    raise
                log.warning("%s", error)
            keys.adopt(store.database, self.settings)

    def _make_first_key(self) -> None:
        """Last, since a key made by a start that then failed would never be shown."""
        with Store(self.settings) as store:
            if not keys.any_exist(store.database):
                self.new_key = keys.create(store.database, keys.KeyRequest(name="admin", role="admin")).secret

    def _await_api(self) -> None:
        deadline = time.monotonic() + START_SECONDS
        # Plain HTTP needs no certificates, which are slow to load.
        with httpx.Client(timeout=5, trust_env=False, verify=False) as client:
            while time.monotonic() < deadline:
                with suppress(httpx.TransportError):
                    client.get(f"{self.url}/health")
                    return
                time.sleep(0.1)
        raise ServiceError(
            "unavailable", f"the API did not start within {START_SECONDS} s; see the log above"
        )


def _socket_path(stack: ExitStack) -> Path:
    usual = tempfile.gettempdir()
    parent = usual if len(usual.encode()) <= _LONGEST_SOCKET_FOLDER else "/tmp"
    folder = tempfile.TemporaryDirectory(prefix="tomolex-", dir=parent, ignore_cleanup_errors=True)
    return Path(stack.enter_context(folder)) / "broker"
