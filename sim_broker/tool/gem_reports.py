"""The event reports that hosts have defined on the simulated equipment."""

import math
import struct
from dataclasses import dataclass
from typing import Any

from edge_ctrl.secs.items import identifier
from sim_broker.tool.gem_ids import EVENTS

FOREIGN_REPORT = 7


@dataclass(frozen=True)
class Encoded:
    """An item of any format, which is given by its code."""

    code: int
    content: bytes

    def encode(self) -> bytes:
        return bytes([self.code << 2 | 3]) + len(self.content).to_bytes(3) + self.content


_FOREIGN_VALUES = {
    9001: Encoded(0o21, "ｳｪｰﾊ".encode("shift_jis")),
    9002: Encoded(0o22, b"\0\1" + "晶圓".encode("utf-16-be")),
    9003: Encoded(0o40, struct.pack(">d", math.inf)),
    9004: Encoded(0o10, bytes(1_200_000)),  # a wafer map
}


class Reports:
    """Each method that a host calls gives its acknowledge code."""

    def __init__(self, variables: set[int]) -> None:
        self._variables = variables
        self.defined: dict[Any, list[Any]] = {}
        self.links: dict[Any, list[Any]] = {}
        self.enabled: set[Any] = set()

    def add_foreign(self, event: int) -> None:
        """As another host would, with values that only it can read."""
        self.defined[FOREIGN_REPORT] = list(_FOREIGN_VALUES)
        self.links[event] = [FOREIGN_REPORT, *self.links.get(event, [])]

    def body(self, event: int, values: dict[int, Any], *, annotated: bool = False) -> list[Any]:
        """That of an S6F11 or S6F16, or if it is annotated of an S6F13."""

        def value(vid: int) -> Any:
            found = values.get(vid, _FOREIGN_VALUES.get(vid, []))
            return [identifier(vid), found] if annotated else found

        reports = [
            [identifier(report), [value(vid) for vid in self.defined[report]]]
            for report in self.links.get(event, [])
        ]
        return [identifier(0), identifier(event), reports]

    def define(self, reports: dict[Any, list[Any]]) -> int:
        if any(vids and report in self.defined for report, vids in reports.items()):
            return 3
        if any(set(vids) - self._variables for vids in reports.values()):
            return 4
        kept = {report: vids for report, vids in (self.defined | reports).items() if vids}
        self.defined = kept if reports else {}
        self.links = {e: [r for r in rs if r in self.defined] for e, rs in self.links.items()}
        return 0

    def link(self, links: dict[Any, list[Any]]) -> int:
        if links.keys() - EVENTS:
            return 4
        if any(reports and self.links.get(event) for event, reports in links.items()):
            return 3
        if any(set(reports) - self.defined.keys() for reports in links.values()):
            return 5
        self.links |= links
        self.enabled -= links.keys()
        return 0

    def enable(self, enable: bool, events: set[Any]) -> int:
        if events.difference(EVENTS):
            return 1
        self.enabled = self.enabled | events if enable else self.enabled - events
        return 0
