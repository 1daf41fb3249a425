"""Reading what the broker retains. MQTT has no request for that, and no word for "nothing"."""

import asyncio
from collections.abc import Iterable
from typing import Any

from paho.mqtt.matcher import MQTTMatcher

from edge_ctrl.mqtt.inflow import Received
from edge_ctrl.mqtt.link import Link

BATCH = 250
"""Filters at a time, so that their messages fit into a broker's queue of the usual 1,000."""
LATE = 0.03
"""Seconds by which a broker that looks retained messages up aside, as aedes does, sends them."""


class Retained:
    """It subscribes at QoS 0, which passes any queue, and unsubscribes again."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self.held: dict[str, bytes] = {}
        self.labels: dict[str, str | None] = {}

    async def ask(self, filters: Iterable[str], *, patient: bool = False) -> int:
        """Add these filters' messages to `held`. Gives the number of new topics.

        With `patient`, a broker that sends none is given a moment more.
        """
        before, wanted = len(self.held), sorted(filters)
        for start in range(0, len(wanted), BATCH):
            # If this is cancelled, as at a stop, the session must not keep the subscriptions.
            asking = asyncio.ensure_future(self._ask(wanted[start : start + BATCH], patient))
            asking.add_done_callback(lambda done: done.cancelled() or done.exception())
            await asyncio.shield(asking)
        return len(self.held) - before

    async def _ask(self, filters: list[str], patient: bool) -> None:
        exact = set(filters)
        matcher: Any = MQTTMatcher()  # type: ignore[no-untyped-call]
        for each in filters:
            if "+" in each or "#" in each:
                matcher[each] = True

        def note(message: Received) -> bool:
            # A queued message on an exact topic is an old one. For a wildcard, aedes uses QoS 1.
            topic = message.topic
            if (message.qos or topic not in exact) and not any(matcher.iter_match(topic)):
                return False
            if message.payload and not message.again:
                self.held[topic], self.labels[topic] = message.payload, message.label
            return message.retained and not message.qos

        self.link.inflow.divert = note
        try:
            before, count = len(self.held), None
            await self.link.listen(filters)
            await self.link.ping()
            if patient and len(self.held) == before:
                await asyncio.sleep(LATE)
            while count != (count := len(self.held)):  # until a round trip has brought no more
                await self.link.ping()
            await self.link.unsubscribe(filters)
        finally:
            self.link.inflow.divert = None
