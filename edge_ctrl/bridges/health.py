"""What a bridge says of itself, retained on `<prefix>/_bridge/<name>`."""

import asyncio
import json
import time
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any

import structlog

from edge_ctrl.bridges.alarms import timestamp
from edge_ctrl.bridges.state import State
from edge_ctrl.bridges.tool import Tool
from edge_ctrl.bridges.wary import WaryLine
from edge_ctrl.client.line import Listener

EVERY = 30
"""Seconds after which it is said again though nothing changed, so that silence shows too."""


class Health(Listener):
    """A bridge works without it, so a broker that hangs up on its topic is not asked again."""

    def __init__(self, topic: str, line: WaryLine, tools: Sequence[Tool], state: State) -> None:
        self._topic, self._line, self._tools, self._state = topic, line, tools, state
        self._said: dict[str, Any] | None = None
        self._due = 0.0
        self._sent: Future[None] | None = None
        self._given_up = False
        known = {tool.id: {"protocol": tool.config.protocol} for tool in tools}
        self._offline = json.dumps({"state": "offline", "tools": known}).encode()
        line.listeners.append(self)
        line.optional_will = lambda: (topic, self._offline)
        line.bars.optional |= {topic, state.recall("", "health")}

    def connected(self) -> None:
        self._said = None

    def publish(self) -> None:
        """Say it if it has changed, or is due."""
        if self._barred() or self._line.trouble or (self._sent and not self._sent.done()):
            return
        tools = {tool.id: tool.health() for tool in self._tools}
        if tools == self._said and time.monotonic() < self._due:
            return
        if (earlier := self._state.recall("", "health")) != self._topic:
            if earlier:
                self._line.publish(earlier, b"", retain=True)
            self._state.remember("", "health", self._topic)
        self._said, self._due = tools, time.monotonic() + EVERY
        body = {"state": "online", "time": timestamp(), "every": EVERY, "tools": tools}
        self._sent = self._line.publish(self._topic, json.dumps(body).encode(), retain=True)

    async def sign_off(self) -> None:
        if not (self._barred() or self._line.trouble):
            sent = self._line.publish(self._topic, self._offline, retain=True)
            await asyncio.wait([asyncio.wrap_future(sent)], timeout=1)

    def _barred(self) -> bool:
        barred = self._topic in self._line.bars.barred
        if barred and not self._given_up:
            structlog.get_logger().warning(
                "no health is published",
                detail=f"the broker hangs up on {self._topic}; allow it in the broker's ACL and "
                "restart the bridge, or set health: false",
            )
        self._given_up = barred
        return barred
