"""What a bridge says of itself, retained on `<prefix>/_bridge/<name>`."""

import json
import time
from collections.abc import Sequence
from typing import Any

from edge_ctrl.bridges.alarms import timestamp
from edge_ctrl.bridges.state import State
from edge_ctrl.bridges.tool import Tool
from edge_ctrl.client.line import Line, Listener

EVERY = 30
"""Seconds after which it is said again though nothing changed, so that silence shows too."""


class Health(Listener):
    """It goes with QoS 0, since only the newest matters and each connection starts with it."""

    def __init__(self, topic: str, line: Line, tools: Sequence[Tool], state: State) -> None:
        self._topic, self._line, self._tools, self._state = topic, line, tools, state
        self._said: dict[str, Any] | None = None
        self._due = 0.0
        known = {tool.id: {"protocol": tool.config.protocol} for tool in tools}
        self._offline = json.dumps({"state": "offline", "tools": known}).encode()
        line.listeners.append(self)
        line.will = line.will or (lambda: (topic, self._offline))

    def connected(self) -> None:
        self._said = None

    def publish(self) -> None:
        """Say it if it has changed, or is due."""
        if self._line.trouble:
            return
        tools = {tool.id: tool.health() for tool in self._tools}
        if tools == self._said and time.monotonic() < self._due:
            return
        if (earlier := self._state.recall("", "health")) != self._topic:
            if earlier:
                self._line.publish_now(earlier, b"", retain=True)
            self._state.remember("", "health", self._topic)
        self._said, self._due = tools, time.monotonic() + EVERY
        body = {"state": "online", "time": timestamp(), "every": EVERY, "tools": tools}
        self._line.publish_now(self._topic, json.dumps(body).encode(), retain=True)

    def sign_off(self) -> None:
        self._line.publish_now(self._topic, self._offline, retain=True)
