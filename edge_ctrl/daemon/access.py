"""Proving the daemon's rights at the broker, for its own watch and for `edge-ctrl doctor`.

A broker may grant a subscription and then deliver nothing, and over MQTT 3.1.1 it confirms a
publish that it drops. Only a message that comes back proves a permission. Such a probe goes at
QoS 0, so that it passes a backlog and is queued for no client that is away.
"""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from dataclasses import replace

from edge_ctrl.mqtt.inflow import Received
from edge_ctrl.mqtt.link import Endpoint, Link
from edge_ctrl.mqtt.packets import Publication
from edge_ctrl.mqtt.reasons import Refusal
from edge_ctrl.mqtt.visit import guest

PATIENCE = 1.0
"""Seconds for a message to come back, from when the broker has answered a later packet."""
BUSY = 200
"""Messages in a round past which it proves nothing: a broker with a full queue drops probes."""
PRIVATE = "$edge-ctrl"
"""No wildcard matches a topic that begins with $ (MQTT 4.7.2), so nobody overhears these."""
NOTHING = b"{}"
"""A probe's payload."""


def canary(client_id: str) -> str:
    """A topic that no ACL grants, not even with #. If it comes back, there is no ACL."""
    return f"{PRIVATE}-canary/{client_id}"


def scratch(status_topic: str) -> str:
    """A topic that the daemon may write and read, and that tools do not read."""
    return f"{status_topic}/probe"


class Prover:
    """Round trips on one link. Whoever takes the link's messages passes each to `hear`."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self.messages = 0
        """How many it has heard."""
        self._taps: list[Callable[[Received], None]] = []

    def hear(self, message: Received) -> None:
        self.messages += 1
        for tap in self._taps:
            tap(message)

    def busy(self, before: int) -> bool:
        """Whether a probe may have been held up or dropped since `messages` was `before`."""
        return bool(self.link.backlog or self.link.inflow.more or self.messages - before > BUSY)

    @contextlib.contextmanager
    def tapping(self, tap: Callable[[Received], None]) -> Iterator[None]:
        self._taps.append(tap)
        try:
            yield
        finally:
            self._taps.remove(tap)

    async def round_trip(self, probes: Iterable[Publication]) -> set[str]:
        """Send these, and give the topics on which something came back."""
        sent = {probe.topic: probe for probe in probes}
        waiting, complete = set(sent), asyncio.Event()

        def tap(message: Received) -> None:
            waiting.discard(message.topic)
            if not waiting:
                complete.set()

        with self.tapping(tap):
            for probe in sent.values():
                self.link.send(probe)
            if sent:
                await self.settle(complete)
        return sent.keys() - waiting

    async def settle(self, complete: asyncio.Event) -> None:
        """Wait for an event, but no longer than what was sent so far can take to come back."""
        await self.link.ping()
        with contextlib.suppress(TimeoutError):
            await self.link.until(asyncio.wait_for(complete.wait(), PATIENCE))

    async def refusal(self, probe: Publication) -> Refusal | None:
        """Why the broker does not take a probe. Over MQTT 3.1.1 it cannot say."""
        outcomes: list[Refusal | None] = []
        self.link.publish(probe, lambda _, refusal: outcomes.append(refusal))
        await self.link.drained()
        return outcomes[0]


def attend(link: Link, *, acknowledge: bool = False) -> Prover:
    """Take a link's messages as they come. Unacknowledged, they stay in its session."""
    prover = Prover(link)

    def take() -> None:
        while message := link.inflow.take():
            prover.hear(message)
            if acknowledge:
                link.acknowledge(message)
        link.flush()
        if link.inflow.more:
            asyncio.get_running_loop().call_soon(link.read)

    link.on_received = take
    return prover


@contextlib.asynccontextmanager
async def guest_prover(endpoint: Endpoint) -> AsyncIterator[Prover]:
    """On a connection that keeps nothing. It must be known not to get the daemon's session."""
    async with Link(replace(guest(endpoint), clean=True)).connected() as link:
        yield attend(link, acknowledge=True)
        await link.say_goodbye()
