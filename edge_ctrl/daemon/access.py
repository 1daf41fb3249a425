"""Noticing an ACL that shuts the daemon out.

A broker may grant a subscription and then deliver nothing, and over MQTT 3.1.1 it confirms a
publish that it drops. Only a message that comes back proves a permission.
"""

import asyncio

import structlog

from edge_ctrl.daemon.health import Health
from edge_ctrl.messages.topics import INCOMING, PROBE, STATUS, Topics
from edge_ctrl.mqtt.link import Link
from edge_ctrl.mqtt.packets import Publication

log = structlog.get_logger()

PATIENCE = 2.0
"""Seconds for a message to come back, from when the broker has confirmed it."""


class Access:
    def __init__(self, link: Link, health: Health, status_topic: str) -> None:
        self._link, self._health, self._status = link, health, status_topic
        self._topics = Topics(health.config.mqtt.prefix)
        self._unheard, self._refused = {status_topic}, False
        self._denied: set[str] = set()
        health.problems.pop("access", None)
        link.on_refused = self._publish_refused

    async def prove(self) -> None:
        """Listen for the daemon's own status, and where it logs in, for a probe on each channel."""
        config = self._health.config
        # Only MQTT 5 tells a probe that may not be written from one that may not be read.
        if self._link.version5 and (config.mqtt.username or config.mqtt.tls) and not config.members:
            for channel in INCOMING:
                self._unheard.add(topic := self._topics.topic(PROBE, channel))
                self._link.publish(Publication(topic, b"{}"))
        await self._link.drained()
        await asyncio.sleep(PATIENCE)
        while self._link.inflow.more:
            await asyncio.sleep(PATIENCE)
        if self._unheard:
            self._report(f"nothing came back on {', '.join(sorted(self._unheard))}")

    def heard(self, topic: str) -> None:
        if not self._unheard:
            return
        self._unheard.discard(topic)
        if (parsed := self._topics.parse(topic)) is None or parsed[0] not in (STATUS, PROBE):
            # A real message is the better proof, and the daemon can do without its own status.
            self._unheard -= {self._status, self._topics.topic(PROBE, parsed[1] if parsed else "")}
        if not (self._unheard or self._refused or self._denied):
            self._health.problems.pop("access", None)

    def refused(self, finding: str) -> None:
        self._refused = True
        self._report(finding)

    def denied(self, reasons: dict[str, str]) -> None:
        """The topics on which answers wait for the right to publish, and the broker's reasons."""
        if reasons.keys() == self._denied:
            return
        self._denied = set(reasons)
        if findings := [f"the broker refused a publish on {t} ({r})" for t, r in reasons.items()]:
            self._report("; ".join(findings[:3]), "allow it in the broker's ACL")
        elif not (self._unheard or self._refused):
            self._health.problems.pop("access", None)

    def _publish_refused(self, topic: str, reason: str) -> None:
        parsed = self._topics.parse(topic)
        if parsed and parsed[0] == PROBE:
            self._unheard.discard(topic)
        else:
            self.refused(f"the broker refused a publish on {topic} ({reason.lower()})")

    def _report(self, finding: str, fix: str = "allow it in the broker's ACL, then reload") -> None:
        self._health.problems["access"] = f"{finding}; {fix}"
        log.error("the broker's ACL shuts the daemon out", finding=finding, fix=fix)
