"""The probes that the daemon repeats: one on each channel, or without an ACL, only a canary."""

import asyncio
import contextlib

from edge_ctrl.daemon.access import NOTHING, Prover, canary, guest_prover
from edge_ctrl.daemon.evidence import Evidence
from edge_ctrl.messages.router import Router
from edge_ctrl.messages.topics import PROBE
from edge_ctrl.mqtt.link import LinkError
from edge_ctrl.mqtt.packets import Publication

LONGEST_TRIAL = 30.0
"""Seconds."""


def read_rights(router: Router) -> dict[str, str]:
    """Each probe's topic, with the right that it stands for."""
    topics = router.topics
    return {topics.topic(PROBE, each): topics.topic("+", each) for each in router.channels}


class ChannelProbes:
    """A probe for the tool PROBE stands for the right to read a channel of every tool."""

    def __init__(
        self, prover: Prover, evidence: Evidence, router: Router, *, by_name: bool
    ) -> None:
        """With `by_name`, the daemon's filters name its tools, and the ACL may do so too."""
        self._prover, self._link, self._evidence = prover, prover.link, evidence
        self._rights = read_rights(router)
        self._by_name = by_name
        self.used: set[str] = set()
        """The rights under which real messages have come since the last round."""

    @property
    def failing(self) -> dict[str, str]:
        """The probes that keep failing to come back, each with its right."""
        return {
            probe: right for probe, right in self._rights.items() if self._evidence.fails(right)
        }

    async def begin(self) -> None:
        if self._evidence.dares("probes"):
            with self._evidence.risking("probes"):
                if self._by_name:
                    await self._link.listen(list(self._rights))
                for topic in self._rights:
                    self._link.send(Publication(topic, NOTHING))
                await self._link.ping()

    async def round(self) -> bool:
        """Says whether the line was calm enough for silence to mean something."""
        prover, before = self._prover, self._prover.messages
        probes = list(self._rights) if self._evidence.dares("probes") else []
        back = await prover.round_trip(Publication(topic, NOTHING) for topic in probes)
        used, self.used = self.used, set()
        calm = not prover.busy(before) and bool(back or prover.messages == before)
        for topic in probes:
            await self._weigh(topic, back, used=self._rights[topic] in used, calm=calm)
        return calm

    async def _weigh(self, probe: str, back: set[str], *, used: bool, calm: bool) -> None:
        evidence, right = self._evidence, self._rights[probe]
        if probe in back:
            evidence.readable.add(right)
            evidence.unprovable.discard(right)
            del evidence.misses[right]
        elif used:  # a real message is the better proof
            if evidence.fails(right) and not back:  # so it is the probes that are denied
                evidence.give_up(*self._rights.values())
            elif evidence.fails(right) or right not in evidence.readable:
                evidence.give_up(right)
            del evidence.misses[right]
        elif calm and right not in evidence.unprovable:
            suspect = bool(back or right in evidence.readable or evidence.misses[right])
            # Only MQTT 5 tells a probe that may not be written from one that may not be read.
            if self._link.version5 and not evidence.misses[right]:
                if await self._prover.refusal(Publication(probe, NOTHING)):
                    evidence.give_up(right)
                    return
                suspect |= not self._by_name
            evidence.misses[right] += suspect


async def meets_an_acl(prover: Prover, evidence: Evidence, client_id: str) -> bool:
    """Whether the broker drops a message that only an ACL would."""
    link, probe = prover.link, Publication(canary(client_id), NOTHING)
    # It is tried on another connection first: on its topic a broker may hang up, or fall silent.
    if not evidence.takes_canary and evidence.dares("canary"):
        with contextlib.suppress(LinkError, TimeoutError), evidence.risking("canary"):
            async with asyncio.timeout(LONGEST_TRIAL), guest_prover(link.endpoint) as other:
                await other.link.listen([probe.topic])
                await other.round_trip([probe])
                await other.link.unsubscribe([probe.topic])
            evidence.takes_canary = True
    if not evidence.takes_canary:
        return False
    if probe.topic not in link.subscribed:
        await link.listen([probe.topic])
    before = prover.messages
    back = await prover.round_trip([probe]) or await prover.round_trip([probe])
    return not (back or prover.busy(before))
