"""Acting on the supervisor's verdicts: hold the proven recipes, and drop the faulty readings."""

from collections.abc import Mapping

import numpy as np

from edge_ctrl.loop.learner import Lesson
from edge_ctrl.loop.ledger import RECENT
from edge_ctrl.loop.state import FaultSpan, Proven
from edge_ctrl.loop.tool import Step
from rlpc_core import Controller, Place
from rlpc_core.signals import Array
from rlpc_core.supervision.verdict import Verdict

STILL_NEWS = 16
"""Learning again can turn up a verdict in the past. It is let be if so many runs have been learned
after it, beyond those that lateness explains: holding then would undo more than it mends."""
MOST_FAULTS = 64
"""The spans are written with every message. Past this many, the oldest two become one."""


def new_verdict(step: Step, lessons: Mapping[int, Lesson], changed: int) -> Verdict | None:
    """The first verdict that is yet to be dealt with, now that a run's readings have changed.

    Earlier runs teach what they taught before, so a restart that learns them again finds no news.
    """
    state = step.tool.state
    start = max(changed, state.resumed, state.learned_to - STILL_NEWS - 2 * state.delay)
    for run, (_, verdict) in lessons.items():
        if verdict and run >= start and not state.faulty(run) >= {*_outputs(step, verdict)}:
            return verdict
    return None


def heed(step: Step, verdict: Verdict, run_id: str) -> bool:
    """Raise a verdict's alarm, hold, and learn again without the fault. Tells if a hold began.

    In shadow mode the loop at fault is another's, so the alarm is all.
    """
    state, active = step.tool.state, step.tool.spec.mode == "active"
    kind, detail = verdict.alarm
    began = active and not state.hold
    if began:
        _hold_proven(step, verdict)
    elif active and not state.proven:
        detail += " The tool was on hold already, and keeps that recipe in place of the proven one."
    step.alarm(kind, detail, run_id)
    if active:
        first = _drop(step, verdict)
        lessons = step.tool.learner.forget(first, step.ledger, step.effects)
        if hidden := new_verdict(step, lessons, first):  # another output failed at the same time
            heed(step, hidden, run_id)
    state.dealt_with()
    return began


def newcomers_recipe(
    controller: Controller, proven: Proven, place: Place, targets: Array
) -> dict[str, float]:
    """What to hold in a context that is first seen after a verdict."""
    if not proven.modelled:
        return proven.inputs
    last = [proven.inputs.get(signal.name, signal.initial) for signal in controller.signals.inputs]
    recipe = controller.plan(place, targets, last, forecast=False)
    return proven.inputs if recipe.status == "exploring" else recipe.inputs


def _hold_proven(step: Step, verdict: Verdict) -> None:
    tool, state, names = step.tool, step.tool.state, step.tool.spec.inputs
    state.hold = verdict.alarm.detail
    state.proven = Proven(dict(zip(names, verdict.recipe.tolist(), strict=True)), verdict.modelled)
    # Without a proven model, one context's recipe says nothing of another's.
    sound = {} if verdict.modelled else _last_measured(step, _first_run(step, verdict))
    for key in tool.contexts:
        targets = np.array([*tool.targets(key).values()])
        recipe = tool.learner.controller.proven_recipe(verdict, tool.next_place(key), targets)
        step.context(key).held = sound.get(key) or dict(zip(names, recipe, strict=True))


def _last_measured(step: Step, before: int) -> dict[str, dict[str, float] | None]:
    """Each context's inputs at its last sound reading before a run, or else at its last run."""
    tool = step.tool
    found = {key: each.last for key, each in tool.contexts.items() if each.last_run < before}
    for record in step.ledger.runs_from(before - RECENT):
        if record.run >= before:
            break
        sound = record.outputs and not tool.state.faulty(record.run)
        if sound and (key := tool.key_of(record.context)) is not None:
            found[key] = record.inputs
    return found


def _drop(step: Step, verdict: Verdict) -> int:
    """Put the faulty readings on record. Gives the first of their runs."""
    faults, first = step.tool.state.faults, _first_run(step, verdict)
    faults.append(FaultSpan(first, None, _outputs(step, verdict)))
    if len(faults) > MOST_FAULTS:
        faults[:2] = [faults[0].joined(faults[1])]
    return first


def _first_run(step: Step, verdict: Verdict) -> int:
    """The controller counts the history file's runs too, and those are never dropped."""
    return max(verdict.since - step.tool.state.origin[0], 0)


def _outputs(step: Step, verdict: Verdict) -> list[str]:
    return [step.tool.spec.signals.output_names[i] for i in verdict.outputs]
