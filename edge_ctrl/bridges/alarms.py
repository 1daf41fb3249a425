"""One tool's alarms: one cause makes one alarm."""

import json
import sqlite3
from datetime import UTC, datetime
from typing import Any

import structlog

from edge_ctrl.bridges.outbox import Outbox
from edge_ctrl.client.conversation import Request

_LONGEST_DETAIL = 1_000


def timestamp() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


class Alarms:
    """They go to the log, to the tool's `alarm` topic and into the bridge's health."""

    def __init__(self, tool: str, outbox: Outbox) -> None:
        self._tool, self._outbox = tool, outbox
        self._log = structlog.get_logger().bind(tool=tool)
        self.standing: dict[str, str] = {}
        """Type → detail, for each condition that has not been cleared."""
        self.last: dict[str, Any] | None = None
        self.counts: dict[str, int] = {}
        """By type, since the process started."""

    def sound(self, type: str, detail: str, run_id: str | None = None) -> None:
        """Something happened once."""
        about = {"type": type, "detail": detail[:_LONGEST_DETAIL]}
        about |= {"run_id": run_id} if run_id else {}
        self._log.warning("alarm", **about)
        self.last = about | {"time": timestamp()}
        self.counts[type] = self.counts.get(type, 0) + 1
        payload = json.dumps({"tool": self._tool, **about, "source": "bridge"}).encode()
        try:
            self._outbox.add(Request("alarm", type, payload))
        except sqlite3.Error as error:
            self._log.error("the alarm could not be stored or sent", detail=str(error))

    def stand(self, type: str, detail: str) -> None:
        """Something is wrong until it is cleared. Until then, new wording is only logged."""
        if type not in self.standing:
            self.sound(type, detail)
        elif detail[:_LONGEST_DETAIL] != self.standing[type]:
            self._log.warning("still wrong", type=type, detail=detail)
        self.standing[type] = detail[:_LONGEST_DETAIL]

    def clear(self, *types: str) -> None:
        for type in types:
            if self.standing.pop(type, None):
                self._log.info("cleared", type=type)
