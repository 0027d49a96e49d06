"""A TCP proxy between loopback ports, which makes the server behind it slow, frozen or silent."""

import socket
import threading
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit

from tests.servers import LOOPBACK


class Proxy:
    """A context. `url` is the server's own, with our port in it."""

    def __init__(self, url):
        address = urlsplit(url)
        assert address.hostname == LOOPBACK
        self._port, self._listener = address.port, socket.create_server((LOOPBACK, 0))
        self.url = url.replace(f"{LOOPBACK}:{self._port}", f"{LOOPBACK}:{self._listener.getsockname()[1]}")
        self._open, self._silenced, self._hold = set(), set(), None
        # After so many more bytes from clients, the connection that sends them is cut.
        self.cut_after = None
        self.sent = 0

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        _close(self._listener, *self._open)

    @contextmanager
    def frozen(self, *beginnings):
        """Hold back all bytes, or only requests that begin so, and deliver them late, after the block.

        It gives an event that is set once something is held.
        """
        self._hold = _, holding, over = beginnings or b"", threading.Event(), threading.Event()
        try:
            yield holding
        finally:
            self._hold = None
            over.set()

    def silence(self):
        """As a firewall that forgets: open connections never pass anything again, and new ones work."""
        self._silenced |= self._open

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=self._listener.accept()[:1], daemon=True).start()

    def _serve(self, client):
        try:
            server = socket.create_connection((LOOPBACK, self._port))
        except OSError:
            return _close(client)
        for end in (client, server):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._open.add(end)
        threading.Thread(target=self._pass, args=(server, client, False), daemon=True).start()
        return self._pass(client, server, True)

    def _pass(self, source, target, is_request):
        with suppress(OSError):
            while data := source.recv(2**16):
                if (hold := self._hold) and data.startswith(hold[0]):
                    hold[1].set()
                    hold[2].wait()
                if is_request and self._is_cut(len(data)):
                    break
                if source not in self._silenced:
                    target.sendall(data)
        ends = {source} if source in self._silenced else {source, target}
        _close(*ends)
        self._open -= ends

    def _is_cut(self, count):
        self.sent += count
        if self.cut_after is None:
            return False
        self.cut_after = self.cut_after - count if self.cut_after > count else None
        return self.cut_after is None


def _close(*sockets):
    for each in sockets:
        with suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)
        each.close()
