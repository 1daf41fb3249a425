"""One controller in the daemon's own loop, with past runs in the part of the tool."""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from edge_ctrl.config import ToolConfig
from edge_ctrl.config.tool import ControllerConfig
from edge_ctrl.errors import Failure
from edge_ctrl.histories import History
from edge_ctrl.loop import Rehearsal
from edge_ctrl.messages.alarms import FAULTS
from edge_ctrl.messages.outgoing import Answer
from edge_ctrl.messages.sensors import by_name
from edge_ctrl.parallel import advance
from edge_ctrl.replay.counterfactual import Counterfactual
from edge_ctrl.replay.regime import PLAIN, Gauge, Predictions, Regime
from edge_ctrl.replay.response import Response
from rlpc_core import Place, Run, Signals
from rlpc_core.estimation.packing import plain
from rlpc_core.parts import Ages, count_run, maintain, next_on
from rlpc_core.sensing.traces import Trace
from rlpc_core.signals import Array

REMEMBERED = 4096
"""The loop can go back so many runs to forget a fault. A supervisor names one much sooner."""
REPORTED_EVERY = 50
"""Runs between two moves of the progress bar."""


@dataclass(frozen=True)
class Entrant:
    """A controller, and what it knows at the start."""

    kind: str
    settings: dict[str, Any]
    earlier: History | None = None
    """The runs of its configured history."""


class Held(NamedTuple):
    """A hold that the supervisor began."""

    run: int
    """The first run under it."""
    alarm: str
    parts: Mapping[str, str]
    """The `hardware` values that it applies to. If there are none, it applies to all."""


class Outcome(NamedTuple):
    inputs: Array
    """The recipe of each run. NaN for one that lacks its context, and so was not measured."""
    holds: list[Held]
    readings: int = 0
    """How many runs were measured."""
    predictions: Predictions | None = None

    @property
    def held_from(self) -> int | None:
        return self.holds[0].run if self.holds else None

    @property
    def held_for(self) -> str | None:
        return self.holds[0].alarm if self.holds else None


def run_trial(
    tool: ToolConfig,
    entrant: Entrant,
    history: History,
    response: Response,
    delay: int,
    regime: Regime = PLAIN,
) -> Outcome:
    """Run t is planned from the measurements of runs up to t − 1 − `delay`, and no others.

    It is predicted from those and from its own trace. Nobody resumes the loop, so a hold is final.
    """
    signals, past = tool.signals, Counterfactual(history, tool.signals, response)
    config = _configured(tool, entrant, history, regime)
    loop = Rehearsal(config, regime.origin or entrant.earlier or (), lean=REMEMBERED + delay)
    outcome, calendar = Outcome(np.full_like(history.inputs, np.nan), []), _Calendar()
    made = Predictions.blank([*signals.positions], len(history.inputs)) if regime.predicts else None
    measured, gauge = set(history.measured.tolist()), Gauge(history, regime.one_in)
    waiting: deque[list[dict[str, Any]]] = deque([[]] * delay)
    for number, inputs in enumerate(outcome.inputs):
        place, asked = history.place(number), None
        for event in calendar.maintenance_before(place):
            loop.send("event", event)
        logged = None if regime.steers else history.inputs[number]
        answer = loop.send("run", _announcement(signals, place, logged))[-1]
        if answer.channel in ("recipe", "shadow") and answer.body:
            inputs[:] = [*answer.body["inputs"].values()] if logged is None else logged
            asked = answer.body.get("measure")
        elif number in measured and answer.body and regime.steers:
            raise Failure(
                f"the daemon would reject {history.where(number)}: {answer.body['detail']}"
            )
        if ran := not np.isnan(inputs).any():
            trace = history.trace(number) if signals.sensors else {}
            asked = _predict(loop, number, trace, made).get("measure", asked) if made else asked
        run = Run(place, inputs, past.outputs(place.context, number, inputs) + past.bias[number])
        gauged = history.by_gauge(number, run) if ran and gauge.measures(number, asked) else []
        waiting.append([_metrology(signals, each) for each in gauged])
        for message in waiting.popleft():
            if answers := loop.send("metrology", message):
                outcome.holds.extend(_new_holds(loop, answers, outcome.holds, number + 1))
        if number % REPORTED_EVERY == 0:
            advance(min(REPORTED_EVERY, len(outcome.inputs) - number))
    return outcome._replace(readings=gauge.readings, predictions=made)


def _configured(tool: ToolConfig, entrant: Entrant, history: History, regime: Regime) -> ToolConfig:
    """The tool as it would be configured for this controller to run it, or to watch it."""
    changes = {
        "controller": ControllerConfig(kind=entrant.kind, **entrant.settings),
        "mode": "active" if regime.steers else "shadow",
        "max_contexts": max(tool.max_contexts, len(history.by_context)),
    }
    return tool.model_copy(update=changes)


def _predict(loop: Rehearsal, run: int, trace: Trace, made: Predictions) -> dict[str, Any]:
    """Enter a run's `prediction`, and return it. With no trace, the forecast stands in."""
    sensors = {name: by_name([*found]) for name, found in trace.items()}
    for answer in loop.send("trace", {"run_id": run, "sensors": sensors}) if trace else ():
        if answer.channel == "prediction" and answer.body:
            made.enter(run, answer.body)
            return dict(answer.body)
        if answer.channel == "rejected" and answer.body:
            raise Failure(f"the daemon would reject a trace: {answer.body['detail']}")
    made.values[run, :, 0] = [*loop.forecast(str(run)).values()]
    return {}


class _Calendar:
    """Turns the paths of a history back into the events that a tool would have sent."""

    def __init__(self) -> None:
        self._path: int | None = None
        self._ages: Ages = {}

    def maintenance_before(self, place: Place) -> list[dict[str, Any]]:
        maintained: list[dict[str, str]] = []
        if self._path not in (None, place.path):
            maintained.append({})
            maintain(self._ages)
        for part in place.parts:
            if part.path > next_on(self._ages, {part.name: part.value})[0].path:
                maintained.append({part.name: part.value})
        self._path = place.path
        count_run(self._ages, place.parts)
        return [
            {"id": f"{place.run}.{i}", "type": "maintenance", "context": parts}
            for i, parts in enumerate(maintained)
        ]


def _announcement(signals: Signals, place: Place, inputs: Array | None) -> dict[str, Any]:
    message: dict[str, Any] = {"run_id": place.run, "period": place.age}
    if inputs is not None and not np.isnan(inputs).any():
        message["inputs"] = dict(zip(signals.input_names, inputs.tolist(), strict=True))
    if signals.context:
        message["context"] = signals.context_values(place.context)
    if signals.feedforward:
        known = plain(place.feedforward.tolist())
        message["feedforward"] = dict(zip(signals.feedforward, known, strict=True))
    return message


def _metrology(signals: Signals, run: Run) -> dict[str, Any]:
    outputs = signals.by_output(plain(run.outputs.tolist()))
    return {"run_id": run.place.run, "outputs": outputs, "gauge": run.place.gauge or None}


def _new_holds(
    loop: Rehearsal, answers: list[Answer], known: list[Held], run: int
) -> Iterator[Held]:
    """The holds that these alarms began. A fault under a hold raises an alarm, and no more."""
    for body in (answer.body for answer in answers if answer.channel == "alarm" and answer.body):
        parts = body.get("context", {})
        held = body["type"] in FAULTS and any(hold.parts == parts for hold in loop.holds)
        if held and all(hold.parts != parts for hold in known):
            yield Held(run, body["type"], parts)
