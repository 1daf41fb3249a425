"""Keeping the messages of a tool that is not taken where the right store will find them.

They come out of this client id's session, and the store that received them may be a blank one that
is thrown away. To leave them unacknowledged would soon stall the other tools. So each is also left
with the broker, retained, before it is acknowledged.
"""

import hashlib
from collections.abc import Collection, Iterator

from edge_ctrl.daemon.custody.records import Parcel, Places, parsed
from edge_ctrl.messages.delivery import Delivery
from edge_ctrl.mqtt.packets import Publication
from edge_ctrl.mqtt.retained import BATCH, Retained

COLLECTED = b"{}"
"""Stands for a parcel that was collected, so that the numbers have no gap."""


class Parcels:
    """They are numbered from 1, since not every broker finds them by a wildcard."""

    def __init__(self, places: Places, client_id: str) -> None:
        self._places, self._client_id = places, client_id
        self._waiting: dict[str, dict[bytes, tuple[int, Delivery | None]]] = {}
        """By tool and content. One that this daemon left is in its inbox, and is not kept here."""
        self._count = 0

    def topic(self, number: int) -> str:
        return self._places.parcel(self._client_id, number)

    async def read(self, retained: Retained) -> None:
        """The first must have been asked for."""
        while payload := retained.held.get(self.topic(self._count + 1)):
            if self._count % BATCH == 0:
                await retained.ask(self.topic(self._count + 2 + i) for i in range(BATCH))
            self._count += 1
            if each := parsed(Parcel, payload):
                delivery = Delivery(each.tool, each.channel, each.message, each.time, each.replayed)
                self._waiting.setdefault(each.tool, {})[content(delivery)] = self._count, delivery

    def leave(self, delivery: Delivery) -> Publication | None:
        """None for a message that is waiting already: a tool resends until it is answered."""
        waiting = self._waiting.setdefault(delivery.tool, {})
        if (key := content(delivery)) in waiting:
            return None
        self._count += 1
        waiting[key] = self._count, None
        parcel = Parcel(
            tool=delivery.tool,
            channel=delivery.channel,
            message=delivery.payload,
            time=delivery.time,
            replayed=delivery.retained,
        )
        return Publication(self.topic(self._count), parcel.payload(), True)

    def found(self, tools: Collection[str]) -> Iterator[tuple[str, list[Delivery]]]:
        """What the broker had for these tools."""
        for tool in self._waiting.keys() & tools:
            yield tool, [delivery for _, delivery in self._waiting[tool].values() if delivery]

    def collect(self, tools: Collection[str]) -> list[Publication]:
        """Take these tools' parcels from the broker. Call this once they are in the store."""
        numbers = [
            n for t in self._waiting.keys() & tools for n, _ in self._waiting.pop(t).values()
        ]
        if self._waiting:
            return [Publication(self.topic(number), COLLECTED, True) for number in numbers]
        count, self._count = self._count, 0  # from the last, so that a crash leaves no gap
        return [Publication(self.topic(number), b"", True) for number in range(count, 0, -1)]


def content(delivery: Delivery) -> bytes:
    return hashlib.sha256(delivery.channel.encode() + delivery.payload).digest()
