"""Why a broker says no: the reason codes of MQTT 5 (section 2.4), and refusals of a publish."""

from typing import NamedTuple

NO_SUBSCRIBERS = 0x10
UNSPECIFIED, MALFORMED, PROTOCOL_ERROR, IMPLEMENTATION_SPECIFIC = 0x80, 0x81, 0x82, 0x83
UNSUPPORTED_VERSION, BAD_CLIENT_ID, BAD_LOGIN, NOT_AUTHORIZED = 0x84, 0x85, 0x86, 0x87
UNAVAILABLE, BUSY, BANNED, SHUTTING_DOWN, SILENT = 0x88, 0x89, 0x8A, 0x8B, 0x8D
TAKEN_OVER, BAD_FILTER, BAD_TOPIC, TOO_LARGE, TOO_FAST = 0x8E, 0x8F, 0x90, 0x95, 0x96
OVER_QUOTA, BAD_PAYLOAD, NO_RETAIN, NO_QOS = 0x97, 0x99, 0x9A, 0x9B
USE_ANOTHER, MOVED, CONNECTS_TOO_OFTEN, NO_WILDCARDS = 0x9C, 0x9D, 0x9F, 0xA2

OF_A_PACKET = {
    UNSPECIFIED: "no reason given",
    MALFORMED: "malformed packet",
    PROTOCOL_ERROR: "protocol error",
    IMPLEMENTATION_SPECIFIC: "implementation specific error",
    NOT_AUTHORIZED: "not authorized",
    BAD_FILTER: "topic filter invalid",
    BAD_TOPIC: "topic name invalid",
    TOO_LARGE: "packet too large",
    OVER_QUOTA: "quota exceeded",
    BAD_PAYLOAD: "payload format invalid",
}
"""The reasons that one packet can give rise to. paho's table will not do: it raises on a PUBACK
with TOO_LARGE, which the standard does not list there and Mosquitto sends."""


class Refusal(NamedTuple):
    """Why the broker does not take a publish."""

    code: int
    size: int
    """Bytes of the packet."""
    hangs_up: bool = False
    large: bool = False
    """Its size is the cause, or may be: the broker has taken nothing as large."""
    marks: str = ""
    """Characters of its topic that may be the cause: the broker has taken no topic with them."""

    @classmethod
    def stated(cls, code: int, size: int) -> "Refusal":
        return cls(code, size, large=code == TOO_LARGE)

    def __str__(self) -> str:
        if self.hangs_up and self.code == UNSPECIFIED:
            return "it hangs up"
        return OF_A_PACKET.get(self.code, f"reason code {self.code}")
