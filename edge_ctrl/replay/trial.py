"""One controller in a closed loop over past runs, by the same rules as the daemon's loop.

That loop plans twice for each run, and explains and checkpoints as it goes, so it is not used here.
"""

from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from edge_ctrl.config import ToolConfig
from edge_ctrl.histories import History
from edge_ctrl.loop.faults import INVALID_RUNS
from edge_ctrl.loop.holds import proven_recipe
from edge_ctrl.loop.learner import Origin
from edge_ctrl.loop.runs import usual_delay
from edge_ctrl.loop.state import Proven, made_on
from edge_ctrl.replay.counterfactual import Counterfactual
from edge_ctrl.replay.response import Response
from rlpc_core import Controller, Place, Run
from rlpc_core.parts import Ages, count_run, next_on
from rlpc_core.signals import Array
from rlpc_core.supervision.supervisor import supervisor_of
from rlpc_core.supervision.verdict import Verdict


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
    """The recipe of each run."""
    holds: list[Held]

    @property
    def held_from(self) -> int | None:
        return self.holds[0].run if self.holds else None

    @property
    def held_for(self) -> str | None:
        return self.holds[0].alarm if self.holds else None


def run_trial(
    tool: ToolConfig, entrant: Entrant, history: History, response: Response, delay: int
) -> Outcome:
    """Run t is planned from the measurements of runs up to t − 1 − `delay`, and no others."""
    loop, past = (
        _Loop(tool, entrant, history, delay),
        Counterfactual(history, tool.signals, response),
    )
    outcome = Outcome(np.empty_like(history.inputs), [])
    measured = set(history.measured.tolist())
    waiting: deque[list[Run]] = deque([[]] * delay)
    for number, inputs in enumerate(outcome.inputs):
        place = history.place(number, loop.origin)
        inputs[:] = loop.recipe(place)
        run = Run(place, inputs, past.outputs(place.context, number, inputs) + past.bias[number])
        waiting.append(history.by_gauge(number, run) if number in measured else [])
        if (runs := waiting.popleft()) and (verdict := loop.measure(runs)):
            loop.hold(verdict, place)
            outcome.holds.append(Held(number + 1, verdict.alarm.type, dict(verdict.parts)))
    return outcome


class _Loop:
    """What the daemon does with a run and its measurement. Nobody resumes, so a hold is final."""

    def __init__(self, tool: ToolConfig, entrant: Entrant, history: History, delay: int) -> None:
        self._tool, self._entrant, self._delay = tool, entrant, delay
        self._start = Origin.taught_to(self._blank_controller(), entrant.earlier or ())
        self.origin = self._start.end
        self._own = {key: tool.signals.at(key) for key in history.by_context}
        self._last: dict[str, list[float]] = {}  # context → inputs
        self._latest: list[float] | None = None
        self._ages: Ages = {}
        self._accepted: list[Run] = []
        self._invalid: dict[str, Counter[str]] = {}  # context → output → runs in a row
        self._verdicts: list[Verdict] = []
        self._held: dict[str, list[float]] = {}
        self._controller = self._taught()

    def _blank_controller(self) -> Controller:
        return self._tool.make_controller(self._entrant.kind, **self._entrant.settings)

    def _taught(self) -> Controller:
        """A controller that has learned the earlier runs, and all since but the faulty readings."""
        controller = self._blank_controller()
        if self._start.learned:
            controller.restore(self._start.learned)
        for run in self._accepted:
            controller.learn_for(self._sound(run), self._own[run.place.context].targets)
        return controller

    def _verdicts_on(self, place: Place) -> list[Verdict]:
        parts = {part.name: part.value for part in place.parts}
        return [verdict for verdict in self._verdicts if made_on(verdict.parts, parts)]

    def _sound(self, run: Run) -> Run:
        """Without the outputs that a verdict has named, at any of their sites."""
        verdicts = self._verdicts and self._verdicts_on(run.place)
        named = [i for each in verdicts if run.place.run >= each.since for i in each.outputs]
        outputs = run.outputs.copy()
        for at in self._tool.signals.positions.values():
            if any(at.start <= i < at.stop for i in named):
                outputs[at] = np.nan
        return run._replace(outputs=outputs)

    def recipe(self, place: Place) -> list[float]:
        key, own = place.context, self._own[place.context]
        if self._verdicts and key not in self._held and (verdicts := self._verdicts_on(place)):
            self._held[key] = self._proven(verdicts[0], place, None, None)
        last = self._last.get(key, None if own.own_start else self._latest)
        recipe = self._controller.plan(
            place, own.targets, last, self._held.get(key), forecast=False
        )
        inputs = self._last[key] = [*recipe.inputs.values()]
        self._latest = self._latest if own.own_start else inputs
        count_run(self._ages, place.parts)
        return inputs

    def measure(self, runs: list[Run]) -> Verdict | None:
        """Learn a run from each of its gauges, or reject it. Gives a verdict that begins a hold."""
        if not all(verdict.parts for verdict in self._verdicts):
            return None  # the whole tool is held, so nothing that is learned would be used
        controller, key = self._controller, runs[0].place.context
        own, supervisor, found = self._own[key], supervisor_of(controller), None
        for run, output in ((r, o) for o in own.declared if o.valid for r in runs):
            at = own.positions[output.name]
            for i, reading in enumerate(run.outputs[at].tolist(), at.start):
                if reading == reading and not output.accepts(reading):
                    return None if key in self._held else self._reject(run, output.name, i)
        supervisor.delay = usual_delay(supervisor.delay, self._delay)
        for run in runs:
            for name in list(self._invalid.get(key, ())):
                if not np.isnan(run.outputs[own.positions[name]]).all():
                    del self._invalid[key][name]
            self._accepted.append(run)
            controller.learn_for(self._sound(run), own.targets)
            found = found or supervisor.verdict
        known = found and any(made_on(old.parts, found.parts) for old in self._verdicts)
        return None if known else found

    def _reject(self, run: Run, output: str, position: int) -> Verdict | None:
        verdict = self._controller.review_invalid(
            run.inputs, run.place._replace(gauge=""), position
        )
        streaks = self._invalid.setdefault(run.place.context, Counter())
        streaks[output] += verdict is not None
        return verdict if streaks[output] >= INVALID_RUNS else None

    def hold(self, verdict: Verdict, after: Place) -> None:
        """Fix the recipe of each context on the verdict's parts, from the next run on."""
        signals, delay = self._tool.signals, supervisor_of(self._controller).delay
        sound = {
            r.place.context: r.inputs.tolist()
            for r in self._accepted
            if r.place.run < verdict.since
        }
        for key, last in self._last.items():
            if key not in self._held and made_on(verdict.parts, parts := signals.parts(key)):
                place = after.later(1)._replace(context=key, parts=next_on(self._ages, parts))
                known = last if verdict.modelled else sound.get(key)
                self._held[key] = self._proven(verdict, place, known, verdict.proven)
        self._verdicts.append(verdict)
        self._controller = self._taught()
        supervisor_of(self._controller).delay = delay

    def _proven(
        self, verdict: Verdict, place: Place, known: list[float] | None, model: Controller | None
    ) -> list[float]:
        """A held recipe is for the usual feedforward."""
        own = self._own[place.context]
        recipe = dict(zip(own.input_names, verdict.recipe.tolist(), strict=True))
        proven = Proven(recipe, verdict.modelled, verdict.context)
        place = place._replace(feedforward=np.full_like(place.feedforward, np.nan))
        sound = dict(zip(own.input_names, known or (), strict=False))
        return [*proven_recipe(self._controller, proven, place, own.targets, sound, model).values()]
