"""Reading answers back, since over MQTT 3.1.1 a broker confirms a publish that it drops.

The proof is the answer itself, so no reader of recipes or alarms ever sees a periodic probe.
"""

import asyncio
from collections.abc import Container, Mapping
from typing import NamedTuple

from edge_ctrl.config import ToolConfig
from edge_ctrl.daemon.access import NOTHING, Prover
from edge_ctrl.daemon.evidence import Evidence
from edge_ctrl.messages.topics import OUTGOING, PROBE, Topics, answer_filter, in_use, overlap
from edge_ctrl.mqtt.outflow import Settled
from edge_ctrl.mqtt.packets import Publication
from edge_ctrl.mqtt.reasons import Refusal

WARNINGS = ("alarm", "rejected")
"""A program that reads these channels may raise an alarm on any message, so they get no probe."""


def mapped_answers(tools: Mapping[str, ToolConfig]) -> dict[tuple[str, str], str]:
    """The filter that covers each mapped answer, by tool and channel."""
    return {
        (tool, channel): answer_filter(answer.topic.replace("{tool}", tool), channel)
        for tool, spec in tools.items()
        for channel, answer in spec.map.answers().items()
    }


class _Sent(NamedTuple):
    publication: Publication
    right: str


class Echoes:
    def __init__(
        self, prover: Prover, evidence: Evidence, topics: Topics, tools: Mapping[str, ToolConfig]
    ) -> None:
        self._prover, self._link, self._evidence = prover, prover.link, evidence
        self._topics, self._mapped = topics, mapped_answers(tools)
        channels = in_use(OUTGOING, sensors=any(spec.sensors for spec in tools.values()))
        self._usual = {each: answer_filter(topics.topic("+", each), each) for each in channels}
        self._filters = {*self._usual.values(), *self._mapped.values()}
        self.lost: list[str] = []
        """For each filter whose answers keep failing to come back, the topic of one."""
        self._unheard: dict[str, _Sent] = {}  # the newest on each topic
        self._due: dict[str, str] = {}
        self._echoed: set[str] = set()
        self._working: set[str] = set()  # the rights under which one came since the last verdict
        self._witnessed = set(WARNINGS)
        self._listening = False  # until then, only what the broker retains can be read back

    async def listen(self) -> None:
        """Subscribe, also where a look at the retained actions has ended the subscription."""
        wanted = sorted(self._filters - self._link.subscribed.keys())
        self._filters.difference_update(await self._link.listen(wanted))
        self._listening = True

    def sent(self, publication: Publication, settled: Settled) -> Settled:
        """Expect an answer back, unless the broker refuses it openly: the outbox keeps that."""
        topic, channel = publication.topic, publication.channel
        right = self._mapped.get((publication.tool, channel)) or self._usual.get(channel, "")
        self._unheard.pop(topic, None)
        readable = publication.payload and (self._listening or publication.retain)
        if not (readable and right in self._filters and overlap(right, topic)):
            return settled
        self._unheard[topic] = sent = _Sent(publication, right)

        def noted(publication: Publication, refusal: Refusal | None) -> None:
            if self._unheard.get(topic) is sent:
                if refusal:
                    del self._unheard[topic]
                elif self._listening:  # that proves nothing, so the next connection sends it too
                    self._link.culprits.retained.discard(topic)
            settled(publication, refusal)

        return noted

    def heard(self, topic: str, payload: bytes, *, retained: bool) -> bool:
        """Says whether this is on the topic of an answer that had not come back."""
        if (sent := self._unheard.get(topic)) is None:
            return False
        self._evidence.readable.add(sent.right)
        if sent.publication.payload == payload:
            del self._unheard[topic]
            if sent.publication.retain:
                self._link.culprits.retained.add(topic)
        if not retained:
            self._echoed.add(topic)
            self._working.add(sent.right)
        return True

    async def await_them(self) -> None:
        """Give the answers so far their time to come back."""
        await self.listen()
        self._echoed.clear()
        self._due = {topic: sent.right for topic, sent in self._unheard.items()}
        if self._due:
            await self._link.drained()
            await self._witness()
        if self._missing():
            await self._prover.settle(asyncio.Event())

    def judge(self, closed: Container[str]) -> None:
        """A lost answer is sent again, which also shows when the right is back.

        Not so for the `closed` tools, whose topics may be another daemon's by now.
        """
        self._unheard = {t: s for t, s in self._unheard.items() if s.publication.tool not in closed}
        misses, missing = self._evidence.misses, self._missing()
        for right in (misses.keys() & self._filters) - missing.keys():
            del misses[right]
        working, self._working = self._working, set()
        for right, topics in missing.items():
            misses[right] += 1
            # One will do as a test, since it may be only the reading back that is denied.
            for topic in topics if right in working or misses[right] == 1 else topics[:1]:
                self._link.publish(self._unheard[topic].publication, lambda *_: None)
        self._link.flush()
        self.lost = sorted(min(missing[right]) for right in missing if self._evidence.fails(right))

    def _missing(self) -> dict[str, list[str]]:
        """The topics that were due and stayed silent, under each right that can be read back."""
        missing: dict[str, list[str]] = {}
        for topic, right in self._due.items():
            silent = topic in self._unheard and topic not in self._echoed
            if silent and right in self._evidence.readable:
                missing.setdefault(right, []).append(topic)
        return missing

    async def _witness(self) -> None:
        """Where no answer has ever come back, ask once whether one could."""
        readable, rights = self._evidence.readable, {sent.right for sent in self._unheard.values()}
        channels = {c for c, right in self._usual.items() if right in rights - readable}
        if readable and (channels := channels - self._witnessed):  # so probes may be written
            self._witnessed |= channels
            asked = {self._topics.topic(PROBE, each): self._usual[each] for each in channels}
            back = await self._prover.round_trip(Publication(topic, NOTHING) for topic in asked)
            readable.update(asked[topic] for topic in back)
