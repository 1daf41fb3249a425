"""The daemon's watch on its rights: not ready while one is missing, and ready when it is back."""

import asyncio
import time
from collections.abc import Container
from typing import Any

import structlog
from paho.mqtt.matcher import MQTTMatcher

from edge_ctrl.daemon.access import NOTHING, PRIVATE, Prover, scratch
from edge_ctrl.daemon.custody.keeper import Custody
from edge_ctrl.daemon.echoes import Echoes
from edge_ctrl.daemon.evidence import STRIKES
from edge_ctrl.daemon.health import Health
from edge_ctrl.daemon.probes import ChannelProbes, meets_an_acl
from edge_ctrl.messages.router import Router
from edge_ctrl.messages.topics import INCOMING, PROBE, STATUS
from edge_ctrl.mqtt.inflow import Received
from edge_ctrl.mqtt.link import Link, LinkError
from edge_ctrl.mqtt.packets import Publication
from edge_ctrl.mqtt.reasons import Refusal

log = structlog.get_logger()

INTERVAL, IDLE = 3.0, 30.0
"""Seconds between rounds of probes, and between rounds where the ACL lets none through."""
NAMED = 5
"""Findings that readiness names."""


class Rights:
    def __init__(self, link: Link, health: Health, router: Router, custody: Custody) -> None:
        self.prover, self._engine, client_id = Prover(link), custody.engine, custody.client_id
        self._link, self._health, self._evidence = link, health, health.evidence
        self._topics = topics = router.topics
        self._client_id, self._status = client_id, topics.status(client_id)
        members = bool(health.config.members)
        self._probes = ChannelProbes(self.prover, self._evidence, router, by_name=members)
        self._mapped: Any = MQTTMatcher()  # type: ignore[no-untyped-call]
        for topic in router.mapped_filters:
            self._mapped[topic] = topic
        self._guarded = health.config.mqtt.has_login
        """Whether there may be an ACL. Where there is none, readers are spared the probes."""
        self._echoes: Echoes | None = None
        if not link.version5 and self._evidence.dares("echoes"):
            self._echoes = Echoes(self.prover, self._evidence, topics, health.tools)
            link.on_publish = self._echoes.sent
        self._spare = router.spare_filters
        self._filters: list[str] = []
        self._live: Container[str] = ()
        self._refused: list[str] = []
        self._denied: dict[str, str] = {}
        self._unwritten: dict[str, tuple[Publication, Refusal]] = {}
        self._silent_rounds = 0
        link.on_settled = self._record_settled

    async def subscribe(self, filters: list[str], live: Container[str]) -> None:
        """Subscribe, and try each kind of probe, so that a hang-up comes before "online"."""
        self._filters, self._live = filters, live
        self._refused = await self._link.subscribe(filters, live)
        if self._guarded:
            await self._guard()
        elif self._evidence.dares("spare"):  # so that a tool without `sensors` can be told so
            with self._evidence.risking("spare"):
                await self._link.listen(self._spare)
        self._report()

    async def _guard(self) -> None:
        self._guarded = True
        await self._probes.begin()
        if self._echoes:
            with self._evidence.risking("echoes"):
                await self._echoes.listen()

    def heard(self, message: Received) -> bool:
        """Says whether this message is only a proof, and of no further use."""
        self.prover.hear(message)
        topic = message.topic
        tool, channel, context = self._topics.parse(topic) or ("", "", "")
        if tool == PROBE or topic.startswith(PRIVATE):
            return True
        if tool == STATUS and topic == scratch(self._topics.status(channel)):
            return True
        if self._echoes and self._echoes.heard(topic, message.payload, retained=message.retained):
            return True
        if channel in INCOMING and not context:
            self._probes.used.add(self._topics.topic("+", channel))
            return False
        mapped = list(self._mapped.iter_match(topic))
        if mapped and not message.payload and (not message.qos or PROBE in topic):
            return True  # the doctor's probe, whose QoS a broker may have raised
        self._evidence.heard_at.update(dict.fromkeys(mapped, time.monotonic()))
        return False

    def denied(self, reasons: dict[str, str]) -> None:
        """The topics on which answers wait for the right to publish, and the broker's reasons."""
        self._denied = reasons
        self._report()

    def _record_settled(self, record: Publication, refusal: Refusal | None) -> None:
        """Of the status or another record. One that is refused is offered again each round."""
        if refusal:
            self._unwritten[record.topic] = record, refusal
        if refusal or self._unwritten.pop(record.topic, None):
            self._report()

    async def _write_again(self) -> None:
        if self._unwritten and self._link.idle:  # so no newer record is on its way
            for record, _ in self._unwritten.values():
                self._link.publish(record)
            await self._link.drained()

    async def keep(self) -> None:
        """Go on proving, until the connection ends."""
        evidence = self._evidence
        while True:
            if again := self._refused + self._unreadable_filters():
                # A broker may also have dropped a subscription along with its right.
                self._refused = await self._link.subscribe(again, self._live)
            await self._write_again()
            if not self._guarded:
                await asyncio.sleep(INTERVAL)
                if await meets_an_acl(self.prover, evidence, self._client_id):
                    await self._guard()
            calm = self._guarded and await self._round()
            self._report()
            doubts = [n for n in (*evidence.misses.values(), self._silent_rounds) if n]
            if self._guarded and not (calm and doubts and min(doubts) < STRIKES):
                futile = calm and not (evidence.readable or doubts or again)
                await asyncio.sleep(IDLE if futile else INTERVAL)

    async def _round(self) -> bool:
        """Says whether the line was calm enough for silence to mean something."""
        calm = await self._probes.round()
        if echoes := self._echoes:
            before = self.prover.messages
            await echoes.await_them()
            if not self.prover.busy(before):
                echoes.judge(self._engine.closed)
        await self._check_status()
        return calm

    async def _check_status(self) -> None:
        """Where even the daemon's own status is lost, connect anew once it would get through."""
        if self._unwritten or (self.prover.messages and not self._silent_rounds):
            self._silent_rounds = 0
            return
        if not self._evidence.dares("scratch"):
            return
        with self._evidence.risking("scratch"):
            back = await self.prover.round_trip([Publication(scratch(self._status), NOTHING)])
        if not back:
            self._silent_rounds += 1
            if self.prover.messages:
                self._silent_rounds = 0  # the daemon can do without reading its own status
        elif self._silent_rounds:
            raise LinkError("the daemon connects anew, since the broker's ACL lets it in again")

    def _unreadable_filters(self) -> list[str]:
        channels = tuple(right[right.rindex("/") :] for right in self._probes.failing.values())
        return [f for f in self._filters if f.endswith(channels) and f not in self._refused]

    def _report(self) -> None:
        findings = [f"the broker refused the subscription to {topic}" for topic in self._refused]
        findings += [
            f"nothing came back on {probe}, so the daemon may not read {right}"
            for probe, right in self._probes.failing.items()
        ]
        findings += [
            f"the answer on {topic} did not come back, so the daemon may not write it or read it "
            "back, or it is too large for the broker"
            for topic in (self._echoes.lost if self._echoes else ())
        ]
        if self._silent_rounds >= STRIKES:
            findings.append(f"nothing came back on {self._status}, nor on any other topic")
        refusals = (self._denied | {t: str(why) for t, (_, why) in self._unwritten.items()}).items()
        findings += [f"the broker refused a publish on {topic} ({why})" for topic, why in refusals]
        problems = self._health.problems
        if findings:
            more = [f"and {len(findings) - NAMED} more"] * (len(findings) > NAMED)
            finding, fix = "; ".join(findings[:NAMED] + more), "allow it in the broker's ACL"
            if problems.get("access") != (problem := f"{finding}; {fix}"):
                problems["access"] = problem
                log.error("the broker's ACL shuts the daemon out", finding=finding, fix=fix)
        elif problems.pop("access", None):
            log.info("the broker's ACL lets the daemon in again")
