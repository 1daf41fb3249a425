"""A WebSocket (RFC 6455) as a stream of bytes, which is how MQTT uses one.

paho's own loses a packet when the socket takes only a part of it, holds a frame of any size,
answers a ping in the middle of another frame, and does not say why a handshake failed.
"""

import base64
import contextlib
import hashlib
import os
import socket
import ssl
from typing import Any

from edge_ctrl.errors import shorten

CHUNK = 1 << 16
"""Bytes read at once, and the most in a frame that is sent: proxies limit a frame's size."""
_LONGEST_ANSWER = 1 << 14
_GUID = b"258EAFA5-E914-47DA-95CA-C5AB0DC85B11"
_BINARY, _CLOSE, _PING, _PONG = 0x2, 0x8, 0x9, 0xA

NO_UPGRADE, NO_HTTP = "the WebSocket request was answered with", "the port does not answer HTTP"
"""How the text of a failed handshake starts."""


def use_websocket(paho: Any, path: str) -> None:
    """Have a paho client, made for plain TCP, connect through a WebSocket."""
    plain = paho._create_socket
    paho._create_socket = lambda: WebSocket(plain(), paho.host, paho.port, path)


class WebSocket:
    """Has those methods of a non-blocking socket that paho calls."""

    def __init__(self, sock: socket.socket, host: str, port: int, path: str) -> None:
        self._sock = sock
        self.fileno, self.setblocking, self.close = sock.fileno, sock.setblocking, sock.close
        self._raw = b""
        """The start of a frame, whose head or control payload is yet to come whole."""
        self._left = 0
        """Bytes of the present data frame that are yet to come."""
        self._data, self._unsent, self._owed, self._closed = bytearray(), bytearray(), 0, False
        try:
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._unframe(_handshake(sock, host, port, path))
        except BaseException:
            sock.close()
            raise

    def pending(self) -> int:
        """Above 0 while `recv` has something that the socket will not announce."""
        ahead = self._sock.pending() if isinstance(self._sock, ssl.SSLSocket) else 0
        return len(self._data) + self._closed + ahead

    def recv(self, most: int) -> bytes:
        while not (self._data or self._closed):
            if not (raw := self._sock.recv(CHUNK)):
                break
            self._unframe(self._raw + raw)
            if self._left:
                # Mosquitto 2.0 sends a long frame at 4 kB each time it wakes, and alone that is
                # ten times a second. A pong that nobody asked for is legal, and wakes it.
                self._pong(b"")
        data = bytes(self._data[:most])
        del self._data[:most]
        return data

    def send(self, data: bytes) -> int:
        """If this would block, it must be called again with the same data, as paho does."""
        if not self._owed:
            self._owed = min(len(data), CHUNK)
            self._unsent += _frame(_BINARY, data[:CHUNK])
        self._drain()
        sent, self._owed = self._owed, 0
        return sent

    def _drain(self) -> None:
        while self._unsent:
            del self._unsent[: self._sock.send(self._unsent)]

    def _unframe(self, raw: bytes) -> None:
        at = 0
        while not self._closed:
            part = raw[at : at + self._left]
            self._data += part
            at, self._left = at + len(part), self._left - len(part)
            if len(raw) < at + 2:
                break
            kind, length = raw[at] & 0x0F, raw[at + 1]
            if length > (125 if kind >= _CLOSE else 127):  # a server must not mask
                raise ConnectionError("the server sent a frame that is not WebSocket")
            start = at + 2 + {126: 2, 127: 8}.get(length, 0)
            if len(raw) < start + (length if kind >= _CLOSE else 0):
                break
            if kind < _CLOSE:
                self._left = length if length < 126 else int.from_bytes(raw[at + 2 : start])
                at = start
            else:
                at = start + length
                self._closed = kind == _CLOSE
                if kind == _PING:
                    self._pong(raw[start:at])
        self._raw = raw[at:]

    def _pong(self, payload: bytes) -> None:
        if len(self._unsent) < 2 * CHUNK:
            self._unsent += _frame(_PONG, payload)
            with contextlib.suppress(OSError):  # then it goes, or fails, with the next packet
                self._drain()


def _frame(kind: int, payload: bytes) -> bytes:
    size, key = len(payload), os.urandom(4)
    code, width = (size, 0) if size < 126 else (126, 2) if size < 1 << 16 else (127, 8)
    head = bytes([0x80 | kind, 0x80 | code]) + (size.to_bytes(width) if width else b"")
    mask = (key * (size // 4 + 1))[:size]
    return head + key + (int.from_bytes(payload) ^ int.from_bytes(mask)).to_bytes(size)


def _handshake(sock: socket.socket, host: str, port: int, path: str) -> bytes:
    """Ask for the upgrade, on a socket that still blocks. Gives what came after the answer."""
    secure, key = isinstance(sock, ssl.SSLSocket), base64.b64encode(os.urandom(16))
    where = f"[{host}]" if ":" in host else host.encode("idna").decode()
    where += "" if port == (443 if secure else 80) else f":{port}"
    sock.sendall(
        f"GET {path} HTTP/1.1\r\nHost: {where}\r\nOrigin: http{'s' * secure}://{where}\r\n"
        f"Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Key: {key.decode()}\r\n"
        "Sec-WebSocket-Version: 13\r\nSec-WebSocket-Protocol: mqtt\r\n\r\n".encode()
    )
    answer = b""
    while b"\r\n\r\n" not in answer and len(answer) < _LONGEST_ANSWER:
        more = b""
        with contextlib.suppress(ConnectionResetError, TimeoutError):
            more = sock.recv(_LONGEST_ANSWER)
        answer += more
        if not (more and b"HTTP/".startswith(answer[:5])):
            raise ConnectionError(NO_HTTP)
    head, _, rest = answer.partition(b"\r\n\r\n")
    status = head.partition(b"\r\n")[0].partition(b" ")[2].decode(errors="replace")
    proof = base64.b64encode(hashlib.sha1(key + _GUID, usedforsecurity=False).digest())
    if not (status.startswith("101") and proof in head):
        raise ConnectionError(f"{NO_UPGRADE} {shorten(status)}")
    return rest
