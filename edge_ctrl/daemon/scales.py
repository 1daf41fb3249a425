"""Comparing a configuration with the store's, for signals whose scale has changed."""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from statistics import median

from edge_ctrl.config import Config, ToolConfig
from edge_ctrl.daemon.health import Health
from edge_ctrl.errors import UsageError
from edge_ctrl.loop.decide import NOTICE
from edge_ctrl.loop.effects import Effects
from edge_ctrl.loop.ledger import Ledger
from edge_ctrl.loop.scales.figures import role
from edge_ctrl.loop.scales.recast import Recast, RecastLedger
from edge_ctrl.loop.scales.review import CONFIGURATIONS_SEEN, RUNS_SEEN, Past, Review, review
from edge_ctrl.loop.scales.signs import View, relabelled, renumbered
from edge_ctrl.loop.tool import Tool
from edge_ctrl.messages.delivery import Delivery
from edge_ctrl.messages.outgoing import Answer
from edge_ctrl.store.change import Change
from edge_ctrl.store.reader import Reader

LINES_SHOWN = 10
"""Of one tool's reasons, and of the tools that have any. Each costs a reading of the file."""


class ScaleError(UsageError):
    """A tool cannot go on from what is stored. The message has the keys and their lines."""


class Rescaling:
    """What is stored of a tool, on the scales of its configuration. Nothing is written."""

    def __init__(self, store: Reader, config: Config, tool: str) -> None:
        past, spec = _past(store, tool), config.tools[tool]
        found = review(spec, past) if past else Review()
        if found.problems:
            raise ScaleError(_reasons(config, tool, found))
        self._recast = recast = Recast(found)
        self.stored = (past.state, past.contexts) if past else None
        self.ledger: Ledger = store.ledger(tool)
        self.previous = past.specs[0] if past and past.specs and not recast else None
        """The configuration whose controller may be carried over."""
        self.recent: dict[str, float] = {}
        """A usual value for each signal whose scale has ever changed."""
        if recast:
            self.ledger = RecastLedger(self.ledger, recast)
        if past:
            recast.state(spec, past)
            past.runs = [recast.record(run) for run in past.runs]
            self.recent = {name: median(past.values(name) or [0.0]) for name in past.state.settled}

    def conclude(self, tool: Tool, now: float, effects: Effects) -> None:
        self._recast.conclude(tool, self.ledger, now, effects)


def _past(store: Reader, tool: str) -> Past | None:
    if (stored := store.stored(tool)) is None:
        return None
    return Past(*stored, earlier_specs(store, tool), store.last_runs(tool, RUNS_SEEN))


def earlier_specs(store: Reader, tool: str, count: int = CONFIGURATIONS_SEEN) -> list[ToolConfig]:
    """The configurations that a tool has had, newest first."""
    return [_spec_from(entry.payload) for entry in store.marked(tool, "config", count)]


@lru_cache(maxsize=64)
def _spec_from(text: bytes) -> ToolConfig:
    return ToolConfig.model_validate_json(text)


def refusals(store: Reader, config: Config, tools: Iterable[str]) -> dict[str, str]:
    """Why each of these tools cannot go on from what is stored, if it cannot."""
    found: dict[str, str] = {}
    for tool in tools:
        text = config.tools[tool].text.encode()
        past = any(e.payload != text for e in store.marked(tool, "config", 1)) and _past(
            store, tool
        )
        if past and (reviewed := review(config.tools[tool], past)).problems:
            brief = f"tools.{tool}: {reviewed.problems[0][1]}"
            found[tool] = _reasons(config, tool, reviewed) if len(found) < LINES_SHOWN else brief
    return found


def alarm(tool: str, reasons: str, now: float) -> Change:
    """Tell a tool's people that it was not taken up. Its state stays as it is."""
    detail = f"The tool gets no recipes, and its messages wait, until this is settled. {reasons}"
    answer = Answer("alarm", {"tool": tool, "type": "wrong_unit", "detail": detail})
    return Change(Delivery(tool, NOTICE, b"{}", now), Effects(answers=[answer]))


def show(health: Health, refused: Mapping[str, str]) -> None:
    """The daemon is not ready while it leaves a tool out."""
    health.problems.pop("scale", None)
    if refused:
        tools, first = ", ".join([*refused][:LINES_SHOWN]), next(iter(refused.values()))
        health.problems["scale"] = f"no recipes for {tools}: {first.splitlines()[0]}; then reload"


def require_one_scale(spec: ToolConfig, sibling: ToolConfig) -> None:
    """Refuse a sibling's knowledge that is in other units."""
    for name in (*spec.inputs, *spec.outputs, *spec.feedforward):
        sign = relabelled(name, spec, [sibling])
        labelled = name in spec.units and name in sibling.units
        if not labelled and role(spec, name) == role(sibling, name):
            sign = renumbered(name, View(sibling, ()), View(spec, ()), [], last=True)
        if sign:
            raise UsageError(
                f"the sibling's {name} seems to be on another scale ({sign.conversion} to this "
                "tool's), so what it learned does not fit. If it is not, give both one `unit`"
            )


def _reasons(config: Config, tool: str, found: Review) -> str:
    problems = found.problems[:LINES_SHOWN]
    return "\n".join(config.blame(("tools", tool, *keys), text) for keys, text in problems)
