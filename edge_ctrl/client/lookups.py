"""Asking for retained messages by their exact topics: RabbitMQ sends none for a wildcard.

An ACL may deny such a subscription although it grants the wildcard, and some brokers answer a
denial by hanging up. So lookups go one at a time, and a kind that keeps ending the connection is
given up. The subscription to predictions is made in the same way, since an ACL may deny it to a
tool that sends no traces.
"""

import logging
import time
from collections import Counter
from typing import Literal, NamedTuple

import paho.mqtt.client as mqtt

_HANG_UPS = 2
"""So many in a row are taken for a denial. One may be a cut that fell on that moment."""
_STATUS_WITHIN = 1.0
"""Seconds after its subscription past which a status is taken to be hidden, or not to exist."""
_LONGEST_TOPIC = 0xFFFF
_log = logging.getLogger("edge_ctrl.client")


class Lookup(NamedTuple):
    kind: Literal["action", "status", "prediction"]
    topic: str


class Lookups:
    """Only an action does not stay subscribed, since the wildcard brings its changes. The answer
    to that second request shows that what the first brought has come.
    """

    def __init__(self, client: mqtt.Client) -> None:
        self._client = client
        self._done_at: dict[Lookup, float] = {}
        self._open: Lookup | None = None
        self._mid: int | None = None
        self._second = False
        self._hang_ups: Counter[str] = Counter()

    @property
    def busy(self) -> bool:
        return self._open is not None

    def done(self, lookup: Lookup) -> bool:
        """Whether it was made on this connection, or cannot be. If not, it is begun in its turn."""
        hopeless = self._hang_ups[lookup.kind] >= _HANG_UPS
        if hopeless or len(lookup.topic.encode()) > _LONGEST_TOPIC:
            return True
        if lookup in self._done_at:
            return time.monotonic() >= self._done_at[lookup]
        if self._open is None:
            self._open, self._second = lookup, False
            qos = int(lookup.kind == "prediction")  # what is retained passes any queue at QoS 0
            self._mid = self._client.subscribe(lookup.topic, qos)[1]
        return False

    def acknowledged(self, mid: int, *, refused: bool = False) -> None:
        if (lookup := self._open) is None or mid != self._mid:
            return
        if lookup.kind == "action" and not (self._second or refused):
            self._mid, self._second = self._client.unsubscribe(lookup.topic)[1], True
            return
        awaited = lookup.kind == "status" and not refused
        self._done_at[lookup] = time.monotonic() + awaited * _STATUS_WITHIN
        self._open, self._hang_ups[lookup.kind] = None, 0

    def disconnected(self) -> None:
        if (lookup := self._open) and self._mid is not None and not self._second:
            self._hang_ups[lookup.kind] += 1
            if self._hang_ups[lookup.kind] == _HANG_UPS:
                _log.warning(
                    "the broker hangs up on a subscription to %s, so the client does without; "
                    "allow it in the broker's ACL",
                    lookup.topic,
                )
        self._open = None
        self._done_at.clear()
