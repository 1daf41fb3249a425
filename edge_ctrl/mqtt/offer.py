"""What a broker says of itself when it accepts a connection (MQTT 5, section 3.2.2.3)."""

from dataclasses import dataclass
from typing import Any

FOR_EVER = 0xFFFFFFFF
"""The session expiry that the daemon asks for."""
LARGEST_PACKET = 5 + 0x0FFFFFFF
"""Bytes: the protocol's own limit."""


@dataclass(frozen=True)
class Offer:
    """The defaults are what silence means. MQTT 3.1.1 is always silent, so there they are hopes."""

    max_packet_size: int = LARGEST_PACKET
    """Bytes of a whole packet that the broker takes."""
    receive_maximum: int = 0xFFFF
    """Publishes that may await the broker's confirmation at once."""
    max_qos: int = 2
    retain: bool = True
    wildcards: bool = True
    session_expiry: int = FOR_EVER
    """Seconds for which the broker keeps messages for a client that is away."""
    keepalive: int | None = None
    """Seconds, if the broker insists on its own."""
    client_id: str | None = None
    """The id that the broker put in place of the client's own, if it says so."""

    @classmethod
    def of(cls, properties: Any) -> "Offer":
        """From the properties of a CONNACK, as paho gives them."""
        return cls(
            getattr(properties, "MaximumPacketSize", cls.max_packet_size),
            getattr(properties, "ReceiveMaximum", cls.receive_maximum),
            getattr(properties, "MaximumQoS", cls.max_qos),
            bool(getattr(properties, "RetainAvailable", True)),
            bool(getattr(properties, "WildcardSubscriptionAvailable", True)),
            getattr(properties, "SessionExpiryInterval", cls.session_expiry),
            getattr(properties, "ServerKeepAlive", None),
            getattr(properties, "AssignedClientIdentifier", None),
        )
