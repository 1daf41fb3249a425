"""Reading from the broker, in bounded memory.

Left to itself, paho reads faster than messages are handled, holds a packet of any size several
times over, and hangs up on MQTT 5 properties that are legal (text with U+FEFF in it). The broker
would send that message again at each connection, for ever. So PUBLISH packets are unpacked here.
"""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from edge_ctrl.messages.incoming import MAX_PAYLOAD, MAX_TRACE
from edge_ctrl.mqtt.packets import label_in, variable_at

HELD_MESSAGES, HELD_BYTES = 64, 2 * MAX_PAYLOAD
"""Past either, the rest waits in the socket and in the broker."""

_CHUNK = 1 << 16
_LARGEST = MAX_TRACE + MAX_PAYLOAD
"""Of a packet, with its topic and properties. A larger one is not kept as it comes in."""
_TOO_LARGE = bytes(MAX_TRACE + 1)


class Received(NamedTuple):
    topic: str
    payload: bytes
    retained: bool
    mid: int
    qos: int
    again: bool
    """The broker has sent it before, on an earlier connection."""
    properties: bytes

    @property
    def label(self) -> str | None:
        """What the publisher gave as `label`, on MQTT 5."""
        return label_in(self.properties)


class Inflow:
    def __init__(self, paho: Any, *, version5: bool) -> None:
        self._paho, self._version5 = paho, version5
        self.divert: Callable[[Received], bool] | None = None
        """Sees each message as it arrives, and says whether it has taken it."""
        self.arrivals = 0
        self._held: deque[Received] = deque()
        self._bytes = 0
        self._ahead: bytes
        self._ahead, self._at = b"", 0
        self._receive, paho._sock_recv = paho._sock_recv, self._some
        paho._handle_publish = self._unpack

    def _some(self, wanted: int) -> bytes:
        """paho asks for a packet's head byte by byte. One system call can serve many packets."""
        if self._at >= len(self._ahead):
            self._ahead, self._at = self._receive(_CHUNK), 0
            self._paho._ping_t = 0  # the line lives, though the ping's answer is behind a backlog
        start, self._at = self._at, self._at + wanted
        return self._ahead[start : self._at]

    @property
    def more(self) -> bool:
        """Whether something waits that the socket will not announce: this and TLS read ahead."""
        if self._held or self._at < len(self._ahead):
            return True
        return hasattr(sock := self._paho.socket(), "pending") and sock.pending() > 0

    def take(self) -> Received | None:
        if not self._held:
            return None
        message = self._held.popleft()
        self._bytes -= len(message.payload) + len(message.properties)
        return message

    def read(self) -> None:
        """Take in what has reached the socket, as far as there is room."""
        paho = self._paho
        while len(self._held) < HELD_MESSAGES and self._bytes < HELD_BYTES and paho.socket():
            if (outcome := paho._packet_read()) > 0:
                paho._loop_rc_handle(outcome)
            elif outcome < 0:  # the rest of the packet is yet to come
                if paho._in_packet["remaining_length"] > _LARGEST:
                    del paho._in_packet["packet"][2 * MAX_PAYLOAD :]
                return

    def _unpack(self) -> int:
        """Section 3.3 of both MQTT standards. No subscription here has QoS 2."""
        incoming = self._paho._in_packet
        flags, packet = incoming["command"], incoming["packet"]
        qos, mid, properties = flags >> 1 & 3, 0, b""
        at = 2 + int.from_bytes(packet[:2])
        topic = packet[2:at].decode(errors="replace")
        if qos:
            mid, at = int.from_bytes(packet[at : at + 2]), at + 2
        if self._version5:
            length, at = variable_at(packet, at)
            if length:
                properties, at = bytes(packet[at : at + length]), at + length
        fits = incoming["remaining_length"] <= _LARGEST
        payload = bytes(memoryview(packet)[at:]) if fits else _TOO_LARGE
        message = Received(topic, payload, bool(flags & 1), mid, qos, bool(flags & 8), properties)
        if not (self.divert and self.divert(message)):
            self.arrivals += 1
            self._bytes += len(payload) + len(properties)
            self._held.append(message)
        return 0
