"""One controller in a closed loop over past runs, by the same rules as the daemon's loop.

That loop plans twice for each run, and explains and checkpoints as it goes, so it is not used here.
"""

from collections import Counter, deque
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from edge_ctrl.config import ToolConfig
from edge_ctrl.histories import History
from edge_ctrl.loop.faults import INVALID_RUNS
from edge_ctrl.loop.holds import proven_recipe
from edge_ctrl.loop.runs import usual_delay
from edge_ctrl.loop.state import Proven
from edge_ctrl.replay.counterfactual import Counterfactual
from edge_ctrl.replay.response import Response
from rlpc_core import Controller, Place, Run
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


class Outcome(NamedTuple):
    inputs: Array
    """The recipe of each run."""
    held_from: int | None = None
    """The first run under a hold, if the supervisor found a fault."""
    held_for: str | None = None
    """The type of that alarm."""


def run_trial(
    tool: ToolConfig, entrant: Entrant, history: History, response: Response, delay: int
) -> Outcome:
    """Run t is planned from the measurements of runs up to t − 1 − `delay`, and no others."""
    controller = tool.make_controller(entrant.kind, **entrant.settings)
    origin = _learn_earlier(controller, entrant.earlier)
    past = Counterfactual(history, tool.signals, response)
    measured, loop = set(history.measured.tolist()), _Loop(tool, controller, history, delay)
    outcome = Outcome(np.empty_like(history.inputs))
    waiting: deque[Run | None] = deque([None] * delay)
    for number, inputs in enumerate(outcome.inputs):
        place = history.place(number, origin)
        inputs[:] = loop.recipe(place._replace(gauge="") if place.gauge else place)
        outputs = past.outputs(place.context, number, inputs)
        outputs += response.gauges.get(place.gauge, 0.0)
        waiting.append(Run(place, inputs, outputs) if number in measured else None)
        if (run := waiting.popleft()) and not outcome.held_for and (verdict := loop.measure(run)):
            loop.hold(verdict, place)
            outcome = Outcome(outcome.inputs, number + 1, verdict.alarm.type)
    return outcome


class _Loop:
    """What the daemon does with a run and its measurement. Nobody resumes, so a hold is final."""

    def __init__(
        self, tool: ToolConfig, controller: Controller, history: History, delay: int
    ) -> None:
        self._controller, self._delay = controller, delay
        self._limited = [(i, each) for i, each in enumerate(tool.outputs.values()) if each.valid]
        self._targets = {key: tool.signals.at(key).targets for key in set(history.contexts)}
        self._last: dict[str, list[float]] = {}  # context → inputs
        self._latest: list[float] | None = None
        self._accepted: list[Run] = []
        self._invalid: dict[str, Counter[int]] = {}  # context → output → runs in a row
        self._proven: Proven | None = None
        self._held: dict[str, list[float]] = {}

    def recipe(self, place: Place) -> list[float]:
        key, controller, targets = place.context, self._controller, self._targets[place.context]
        if self._proven and key not in self._held:
            first = proven_recipe(controller, self._proven, _blank(place), targets)
            self._held[key] = [*first.values()]
        last = self._last.get(key, self._latest)
        recipe = controller.plan(place, targets, last, self._held.get(key), forecast=False)
        self._latest = self._last[key] = [*recipe.inputs.values()]
        return self._latest

    def measure(self, run: Run) -> Verdict | None:
        """Learn a run, or reject it. Gives the verdict that begins a hold, if there is one."""
        controller, key = self._controller, run.place.context
        for i, output in self._limited:
            if (reading := run.outputs.item(i)) == reading and not output.accepts(reading):
                verdict = controller.review_invalid(run.inputs, run.place, i)
                streaks = self._invalid.setdefault(key, Counter())
                streaks[i] += verdict is not None
                return verdict if streaks[i] >= INVALID_RUNS else None
        for i in np.flatnonzero(np.isfinite(run.outputs)).tolist() if key in self._invalid else ():
            self._invalid[key][i] = 0
        self._accepted.append(run)
        supervisor_of(controller).delay = usual_delay(supervisor_of(controller).delay, self._delay)
        controller.learn_for(run, self._targets[key])
        return supervisor_of(controller).verdict

    def hold(self, verdict: Verdict, after: Place) -> None:
        """Fix each context's recipe, from the run after this one on."""
        controller, names = self._controller, self._controller.signals.input_names
        self._proven = Proven(
            dict(zip(names, verdict.recipe.tolist(), strict=True)),
            verdict.modelled,
            verdict.context,
        )
        for key in self._last:
            place = _blank(after)._replace(run=after.run + 1, period=after.period + 1, context=key)
            self._held[key] = controller.proven_recipe(verdict, place, self._targets[key])
        if not verdict.modelled:
            sound = (run for run in self._accepted if run.place.run < verdict.since)
            self._held |= {run.place.context: run.inputs.tolist() for run in sound}
        supervisor_of(controller).roll_back(verdict)


def _blank(place: Place) -> Place:
    """A held recipe is for the usual feedforward."""
    return place._replace(feedforward=np.full_like(place.feedforward, np.nan))


def _learn_earlier(controller: Controller, earlier: History | None) -> tuple[int, int]:
    """Gives the run and the path that come next."""
    origin = (0, 0)
    for run in earlier or ():
        controller.learn(run)
        origin = (run.place.run + 1, run.place.path + 1)
    return origin
