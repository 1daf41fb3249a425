"""The connections on which the doctor asks its questions."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable, Container, Iterable, Sequence
from typing import TypeVar

from edge_ctrl.daemon.access import Prover, guest_prover
from edge_ctrl.mqtt.inflow import Received
from edge_ctrl.mqtt.link import Endpoint, LinkError
from edge_ctrl.mqtt.packets import Publication
from edge_ctrl.mqtt.retained import BATCH, LATE

Item = TypeVar("Item")
Result = TypeVar("Result")

MOST_HANG_UPS = 40
"""Connections that may be spent on finding the topics on which a broker hangs up."""


class Line:
    """Connections of the doctor's own, or else the one that has the daemon's session.

    That one is `borrowed`. Nothing is tried on it that could fill its queue or end it, and its
    `standing` subscriptions are left alone, since changing one would lose measurements.
    """

    def __init__(
        self, endpoint: Endpoint, borrowed: Prover | None = None, standing: Container[str] = ()
    ) -> None:
        self.endpoint, self.borrowed, self._standing = endpoint, borrowed, standing
        self.seen: set[str] = set()
        """The topics that have brought a message with a payload."""
        self._hang_ups = 0

    def note(self, message: Received) -> None:
        if message.payload:
            self.seen.add(message.topic)

    @contextlib.asynccontextmanager
    async def listening(self, prover: Prover, filters: Iterable[str]) -> AsyncIterator[list[str]]:
        """Subscribe for a while, and give the refused filters."""
        link = prover.link
        new = [
            f for f in dict.fromkeys(filters) if not (f in self._standing or f in link.subscribed)
        ]
        refused = await link.listen(new)
        yield refused
        if self.borrowed:
            await link.unsubscribe([each for each in new if each not in refused])

    @contextlib.asynccontextmanager
    async def connection(self) -> AsyncIterator[Prover]:
        if self.borrowed:
            yield self.borrowed
            return
        async with guest_prover(self.endpoint) as prover:
            with prover.tapping(self.note):
                yield prover

    async def run(self, work: Callable[[Prover], Awaitable[Result]]) -> Result | None:
        """None if the broker hung up, which is how some refuse."""
        connected = False
        try:
            async with self.connection() as prover:
                connected = True
                return await work(prover)
        except LinkError:
            if self.borrowed or not connected:
                raise
            return None

    async def sift(
        self, items: Sequence[Item], work: Callable[[Prover, Sequence[Item]], Awaitable[set[Item]]]
    ) -> set[Item]:
        """The items that pass. Where the broker hangs up, each half is tried on its own."""
        if not items:
            return set()
        if (passed := await self.run(lambda prover: work(prover, items))) is not None:
            return passed
        self._hang_ups += 1
        if len(items) == 1 or self._hang_ups > MOST_HANG_UPS:
            return set()
        half = len(items) // 2
        return await self.sift(items[:half], work) | await self.sift(items[half:], work)

    async def round_trip(self, probes: dict[Publication, str]) -> set[str]:
        """The topics whose probes came back. Each probe is given with a filter that covers it."""

        async def work(prover: Prover, part: Sequence[Publication]) -> set[Publication]:
            filters = [probe.topic if self.borrowed else probes[probe] for probe in part]
            async with self.listening(prover, filters):
                back = await prover.round_trip(part)
                back |= await prover.round_trip(p for p in part if back and p.topic not in back)
            return {probe for probe in part if probe.topic in back}

        return {probe.topic for probe in await self.sift(list(probes), work)}

    async def retained(self, filters: Sequence[str]) -> dict[str, bytes]:
        """What the broker holds on these filters, as far as it lets the daemon read."""
        held: dict[str, bytes] = {}

        def note(message: Received) -> None:
            if message.retained and message.payload:
                held[message.topic] = message.payload

        async def work(prover: Prover, part: Sequence[str]) -> set[str]:
            with prover.tapping(note):
                await prover.link.listen([f for f in part if prover.link.subscribed.get(f) == 0])
                async with self.listening(prover, part):
                    count = -1
                    while count < (count := len(held)):  # until a round trip brings no more
                        await prover.link.ping()
                        await asyncio.sleep(LATE)
            return set(part)

        for start in range(0, len(filters), BATCH):
            await self.sift(filters[start : start + BATCH], work)
        return held

    async def returns(self, probe: Publication) -> bool:
        return bool(await self.round_trip({probe: probe.topic}))

    async def takes(self, probe: Publication) -> bool | None:
        """Whether the broker lets a probe be written. None where it confirms what it drops."""

        async def work(prover: Prover) -> bool:
            return not await prover.refusal(probe)

        taken = bool(await self.run(work))
        return None if taken and not self.endpoint.version5 else taken
