"""A loopback TCP proxy whose link can be cut or frozen, for tests of what happens then."""

import socket
import threading
from contextlib import suppress
from typing import Self

from sim_broker.child import LOOPBACK


class Proxy:
    """`with Proxy(port) as proxy:` passes what reaches `proxy.port` on to that loopback port.

    It drops a connection whose client sends the bytes `cut_at`, as a broker may for a denial.
    """

    host = LOOPBACK

    def __init__(self, target_port: int, *, cut_at: bytes | None = None) -> None:
        self.connections = 0
        """How many connections it has passed on."""
        self._target, self._cut_at = (LOOPBACK, target_port), cut_at
        self._listener = socket.create_server((LOOPBACK, 0))
        self.port: int = self._listener.getsockname()[1]
        self._lock = threading.Lock()
        self._sockets: set[socket.socket] = set()
        self._refusing = self._closed = False
        self._up, self._down = threading.Event(), threading.Event()
        self._acceptor = threading.Thread(target=self._accept, daemon=True)
        self.restore()

    def __enter__(self) -> Self:
        self._acceptor.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed = True
        self.cut(stay=True)
        socket.create_connection((LOOPBACK, self.port)).close()  # wakes the acceptor
        self._acceptor.join()
        self._listener.close()

    def cut(self, *, stay: bool = False) -> None:
        """Drop every connection and what was frozen in it. With `stay`, new ones too."""
        with self._lock:
            self._refusing = stay
            for end in self._sockets:
                _hang_up(end)
        self._up.set()
        self._down.set()

    def freeze(self, *, up: bool = True, down: bool = True) -> None:
        """Hold back bytes, and close nothing: `up` towards the server, `down` from it."""
        if up:
            self._up.clear()
        if down:
            self._down.clear()

    def restore(self) -> None:
        """Take connections again, and let held bytes through."""
        self._refusing = False
        self._up.set()
        self._down.set()

    def _accept(self) -> None:
        while not self._closed:
            client, _ = self._listener.accept()
            threading.Thread(target=self._serve, args=(client,), daemon=True).start()

    def _serve(self, client: socket.socket) -> None:
        with client, socket.socket() as server:
            with self._lock:
                if self._refusing or server.connect_ex(self._target):
                    return
                self._sockets |= {client, server}
                self.connections += 1
            back = threading.Thread(target=_pump, args=(server, client, self._down), daemon=True)
            back.start()
            _pump(client, server, self._up, self._cut_at)
            back.join()
            with self._lock:
                self._sockets -= {client, server}


def _pump(
    source: socket.socket,
    sink: socket.socket,
    flowing: threading.Event,
    cut_at: bytes | None = None,
) -> None:
    with suppress(OSError):
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while (data := source.recv(65536)) and not (cut_at and cut_at in data):
            flowing.wait()
            sink.sendall(data)
    flowing.wait()  # a frozen link does not pass on a close either
    _hang_up(source)
    _hang_up(sink)


def _hang_up(end: socket.socket) -> None:
    with suppress(OSError):
        end.shutdown(socket.SHUT_RDWR)
