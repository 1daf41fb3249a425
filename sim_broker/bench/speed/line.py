"""The least of MQTT 3.1.1 that a load needs, on a bare socket.

paho would cost the load generator about as much as it costs the program under test.
"""

import select
import socket
from collections.abc import Iterator

from edge_ctrl.errors import Failure

_CONNECT, _PUBLISH, _PUBACK, _SUBSCRIBE, _SUBACK = 0x10, 0x30, 0x40, 0x82, 0x90


class Line:
    """QoS 1 both ways. Nothing is sent until the next `receive`."""

    def __init__(self, host: str, port: int, filters: list[str], name: str = "load") -> None:
        self._socket = socket.create_connection((host, port))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._out, self._in, self._mid, self._subscribed = bytearray(), b"", 1, False
        self._queue(_CONNECT, _text("MQTT") + b"\x04\x02\x00\x00" + _text(name))
        self._queue(_SUBSCRIBE, b"\x00\x01" + b"".join(_text(f) + b"\x01" for f in filters))
        while not self._subscribed:
            list(self.receive(1.0))

    def close(self) -> None:
        self._socket.close()

    def publish(self, topic: str, payload: bytes) -> None:
        self._mid = self._mid % 65535 + 1
        self._queue(_PUBLISH | 0x02, _text(topic) + self._mid.to_bytes(2) + payload)

    def receive(self, timeout: float) -> Iterator[tuple[str, bytes]]:
        """The messages that have come, or the first that come within the time-out."""
        if self._out:
            self._socket.sendall(self._out)
            self._out.clear()
        if not select.select([self._socket], [], [], timeout)[0]:
            return
        if not (more := self._socket.recv(1 << 20)):
            raise Failure("the broker hung up on the load generator")
        data, start = self._in + more, 0
        while packet := _frame(data, start):
            kind, body, start = data[start], data[packet[0] : packet[1]], packet[1]
            self._subscribed |= kind == _SUBACK
            if kind & 0xF0 == _PUBLISH:
                end = 2 + int.from_bytes(body[:2])
                self._queue(_PUBACK, body[end : end + 2])
                yield body[2:end].decode(), body[end + 2 :]
        self._in = data[start:]

    def _queue(self, kind: int, body: bytes) -> None:
        self._out.append(kind)
        left = len(body)
        while left > 127:
            self._out.append(left & 127 | 128)
            left >>= 7
        self._out.append(left)
        self._out += body


def _text(text: str) -> bytes:
    return len(raw := text.encode()).to_bytes(2) + raw


def _frame(data: bytes, start: int) -> tuple[int, int] | None:
    """Where the body of the packet at `start` begins and ends, if all of it is there."""
    length = 0
    for count, byte in enumerate(data[start + 1 : start + 5]):
        length |= (byte & 127) << 7 * count
        if byte < 128:
            begin = start + 2 + count
            return (begin, begin + length) if begin + length <= len(data) else None
    return None
