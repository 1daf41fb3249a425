"""Daemons that want the same tool tell each other, so that one yields and both say so.

A survey cannot see a daemon that starts at the same moment. But each listens before it announces a
tool, so the first to listen hears the other, and answers.
"""

from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any, NamedTuple

from edge_ctrl.daemon.custody.records import Notice, Places
from edge_ctrl.daemon.engine import Engine
from edge_ctrl.mqtt.packets import Publication

TOOLS_A_NOTICE = 25
"""So that a notice is no larger than an action, which every broker in use must take."""


class Outcome(NamedTuple):
    """What a notice means for the tools that this daemon serves."""

    lost: list[str]
    kept: list[str]
    """The other daemon serves them too, and must be told to stop."""
    spoilt: dict[str, int]
    """The other daemon has stopped, after it had published up to this `seq`."""


class Peers:
    def __init__(self, engine: Engine) -> None:
        self.forced: dict[str, float] = {}
        """When each tool was taken by force."""
        self._engine, self._warned = engine, set[tuple[str, str]]()

    def rank(self, tool: str, run: int) -> tuple[float, bool]:
        """A person's last word wins, and then a store that knows the tool. It never falls."""
        return self.forced.get(tool, 0.0), run > 0

    def settle(self, notice: Notice, client_id: str) -> Outcome:
        outcome, rival = Outcome([], [], {}), notice.controller
        for tool, theirs in notice.serving.items():
            if self._serves(tool) and (state := self._engine.store.state(tool)):
                yields = (self.rank(tool, state.run), rival) < (theirs, client_id)
                (outcome.lost if yields else outcome.kept).append(tool)
        for tool, seq in notice.wanting.items():
            if self._serves(tool):
                self._warn(tool, rival)
                outcome.spoilt.update({tool: seq} if seq else {})
        return outcome

    def _serves(self, tool: str) -> bool:
        spec = self._engine.specs.get(tool)
        return spec is not None and spec.mode == "active" and tool not in self._engine.closed

    def _warn(self, tool: str, rival: str) -> None:
        if (tool, rival) not in self._warned:
            self._warned.add((tool, rival))
            self._engine.alarm(
                tool,
                "another_controller",
                f"Another edge-ctrl, with the client id {rival[:128]!r}, is configured for this "
                "tool too, and has not taken it. Remove the tool from one of the two "
                "configurations, or put one in shadow mode.",
            )


def notices(
    places: Places, client_id: str, kind: str, tools: Mapping[str, Any]
) -> Iterator[Publication]:
    """`kind` is the field of `Notice` that is to hold these tools."""
    items = iter(tools.items())
    while part := dict(islice(items, TOOLS_A_NOTICE)):
        notice = Notice.model_validate({"controller": client_id, kind: part})
        yield Publication(places.notices, notice.payload())
