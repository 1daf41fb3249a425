"""Putting all that is stored of a tool on the scales of its new configuration."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from edge_ctrl.config import ToolConfig
from edge_ctrl.config.units import SAME
from edge_ctrl.loop.effects import Effects
from edge_ctrl.loop.ledger import RECENT, Ledger
from edge_ctrl.loop.records import RunRecord
from edge_ctrl.loop.scales.figures import figures, patterns_of, role
from edge_ctrl.loop.scales.review import Past, Review
from edge_ctrl.loop.scales.signs import remapped
from edge_ctrl.loop.state import ContextState, FormerScale, Proven
from edge_ctrl.loop.tool import Step, Tool

_LEVELS = ("feedforward", "inputs", "recommended", "outputs", "targets", "sites", "site_targets")


class Recast:
    """Converts some signals. The values of a forgotten one stay on record under another name."""

    def __init__(self, review: Review) -> None:
        self._review = review
        self._conversions = {name: c for name, c in review.conversions.items() if c != SAME}

    def __bool__(self) -> bool:
        """Whether any number changes, so that all must be learned again."""
        return bool(self._conversions or self._review.forgotten)

    def state(self, spec: ToolConfig, past: Past) -> None:
        """Change the tool's state and its contexts in place. Call this for every configuration."""
        state, review = past.state, self._review
        for name in (*review.conversions, *review.forgotten):
            state.former_scales.pop(name, None)
            state.feedforward_seen.pop(name, None)
            if former := _former(name, spec, past, review):
                state.former_scales[name] = former
            if name in self._conversions and _same_targets(name, spec, past, review):
                state.configured_targets.pop(name, None)  # so those set by command stay
        state.settled |= dict.fromkeys((*review.conversions, *review.forgotten), 0)
        state.settled = {name: count + 1 for name, count in state.settled.items()}
        if not self:
            return
        state.targets, state.started_from = self._live(state.targets), None
        state.proven = self._proven(state.proven)
        state.held_parts = [h._replace(proven=self._proven(h.proven)) for h in state.held_parts]
        for key, context in past.contexts.items():
            self._context(key, context)

    def conclude(self, tool: Tool, ledger: Ledger, now: float, effects: Effects) -> None:
        """Have the recorded runs and every context written anew, and tell the tool's people."""
        if not self:
            return
        effects.recast = self.record
        effects.contexts |= tool.contexts
        done = [f"{name} is converted ({each})" for name, each in self._conversions.items()]
        done += [f"what was learned of {name} is set aside" for name in self._review.forgotten]
        if tool.state.run:
            Step(tool, ledger, now, effects).alarm(
                "rescaled",
                f"A scale has changed: {'; '.join(done)}. Check that the equipment sends and "
                "reads the new units.",
            )

    def record(self, record: RunRecord) -> RunRecord:
        said, recipe = record.announced, record.recipe
        return replace(
            record,
            **{key: self._kept(getattr(record, key)) for key in _LEVELS},
            forecast=self._forecast(record.forecast),
            unsensed=self._forecast(record.unsensed),
            withdrawn=[self._claims(claims) for claims in record.withdrawn],
            announced=said and self._within(said, "inputs", "feedforward"),
            recipe=recipe and self._within(recipe, "inputs", "predicted", "interval", "profile"),
            prediction=record.prediction and self._prediction(record.prediction),
        )

    def _prediction(self, body: dict[str, Any]) -> dict[str, Any]:
        moves = {
            self._name(name): {
                sensor: move * self._conversions.get(name, SAME).factor
                for sensor, move in sensors.items()
            }
            for name, sensors in body.get("mattered", {}).items()
        }
        return self._within(body, "outputs", "interval") | ({"mattered": moves} if moves else {})

    def _context(self, key: str, context: ContextState) -> None:
        for field in ("last", "current", "held", "reported"):
            if values := getattr(context, field):
                setattr(context, field, self._live(values, key))
        context.targets, context.overtaken = self._live(context.targets, key), None

    def _proven(self, proven: Proven | None) -> Proven | None:
        return proven and proven._replace(inputs=self._live(proven.inputs, proven.context))

    def _live(self, values: Mapping[str, Any], context: str | None = None) -> dict[str, Any]:
        """Values that steer the next recipe. Those that mean nothing now are dropped."""
        gone = [
            name
            for name, contexts in self._review.forgotten.items()
            if contexts is None or context is None or context in contexts
        ]
        return {name: self._level(name, each) for name, each in values.items() if name not in gone}

    def _kept(self, values: Mapping[str, Any] | None) -> Any:
        return values and {self._name(n): self._level(n, each) for n, each in values.items()}

    def _within(self, body: dict[str, Any], *keys: str) -> dict[str, Any]:
        return body | {key: self._kept(body[key]) for key in keys if key in body}

    def _forecast(self, forecast: Mapping[str, tuple[float, float | None]]) -> dict[str, Any]:
        return {
            self._name(name): (
                self._level(name, mean),
                sd and self._conversions.get(name, SAME).span(sd),
            )
            for name, (mean, sd) in forecast.items()
        }

    def _claims(self, claims: dict[str, Any]) -> dict[str, Any]:
        """A site's key is its output's name and a number in brackets."""
        return {
            key: self._level(key if key in self._conversions else key.rpartition("[")[0], value)
            for key, value in claims.items()
        }

    def _name(self, name: str) -> str:
        return f"{name} (old scale)" if name in self._review.forgotten else name

    def _level(self, name: str, value: Any) -> Any:
        if name not in self._conversions or value is None:
            return value
        if isinstance(value, list | tuple):
            return [self._level(name, each) for each in value]
        return self._conversions[name].level(value)


@dataclass
class RecastLedger:
    """A tool's past as it will be stored, for learning it again before that."""

    ledger: Ledger
    recast: Recast

    def run(self, run_id: str, before: int | None = None) -> RunRecord | None:
        record = self.ledger.run(run_id, before)
        return record and self.recast.record(record)

    def order(self, channel: str, order_id: str) -> str | None:
        return self.ledger.order(channel, order_id)

    def rejections(self) -> int:
        return self.ledger.rejections()

    def runs_from(self, run: int) -> Iterator[RunRecord]:
        return map(self.recast.record, self.ledger.runs_from(run))

    def checkpoint(self, run: int) -> tuple[int, dict[str, Any]] | None:
        return None


def _former(name: str, spec: ToolConfig, past: Past, review: Review) -> FormerScale | None:
    """How a message that was sent before the change would be misread now, if it would."""
    sign = review.signs.get(name)
    change = review.conversions.get(name) or (sign.conversion if sign else SAME)
    read = (s for s in remapped(name, spec, past.specs_of(name)[0]) if s.keys[2] != "payload")
    mistake = next((s.conversion for s in read), SAME).inverse().then(change)
    if mistake == SAME or not (values := [change.level(value) for value in past.values(name)]):
        return None
    return FormerScale(*mistake, min(values), max(values), past.state.run + RECENT)


def _same_targets(name: str, spec: ToolConfig, past: Past, review: Review) -> bool:
    """Whether the configured targets have only been converted."""
    old, conversion = past.specs_of(name)[0], review.conversions[name]
    if not role(old, name) == role(spec, name) == "outputs" or old.context != spec.context:
        return False
    before, after = (patterns_of(each, ["", *past.contexts]) for each in (old, spec))
    for was, now in {(before[key], after[key]) for key in before}:
        due = figures(old, name, was)[("target",)].under(conversion)
        if not math.isclose(due, figures(spec, name, now)[("target",)].value, rel_tol=1e-3):
            return False
    return True
