"""The two packets that every message costs, PUBLISH and PUBACK, as sections 3.3 and 3.4 of both
MQTT standards have them. paho's own take several objects, a lock and a system call each.
"""

from typing import NamedTuple

PUBLISH, PUBACK, PINGREQ = 0x30, 0x40, 0xC0

_LABEL = b"\x26\x00\x09edge-ctrl"
"""The start of the user property that holds a label."""


class Publication(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False
    label: str | None = None
    """Travels beside the payload, as an MQTT 5 user property."""
    tool: str = ""
    channel: str = ""
    """Whose answer it is, and of what kind. A broker that refuses one may refuse its like."""


def publish(publication: Publication, mid: int, *, version5: bool, qos: int = 1) -> bytes:
    """At `qos`, or with 0 for `mid`, at QoS 0."""
    topic, payload, retain, label, _, _ = publication
    head = _text(topic) + mid.to_bytes(2) if mid else _text(topic)
    if version5:
        properties = _LABEL + _text(label) if label else b""
        head += _variable(len(properties)) + properties
    flags = (qos << 1 if mid else 0) | retain
    return b"%c%b%b%b" % (PUBLISH | flags, _variable(len(head) + len(payload)), head, payload)


def puback(mid: int) -> bytes:
    return b"%c\x02%b" % (PUBACK, mid.to_bytes(2))


def label_in(properties: bytes) -> str | None:
    rest = properties.partition(_LABEL)[2]
    return rest[2 : 2 + int.from_bytes(rest[:2])].decode(errors="replace") or None


def variable_at(packet: bytearray, at: int) -> tuple[int, int]:
    """A variable-length integer's value, and the place after it."""
    value = shift = 0
    while packet[at] & 0x80:
        value, shift, at = value | (packet[at] & 0x7F) << shift, shift + 7, at + 1
    return value | packet[at] << shift, at + 1


def _variable(value: int) -> bytes:
    return b"%c" % value if value < 0x80 else b"%c%b" % (value & 0x7F | 0x80, _variable(value >> 7))


def _text(text: str) -> bytes:
    return len(raw := text.encode()).to_bytes(2) + raw
