"""Acting on the supervisor's verdicts: hold the proven recipes, and drop the faulty readings."""

from collections.abc import Mapping
from itertools import combinations

from edge_ctrl.loop.holds import begin_hold, proven_recipe
from edge_ctrl.loop.learner import Lesson
from edge_ctrl.loop.ledger import RECENT
from edge_ctrl.loop.state import FaultSpan, Hold, Proven, made_on
from edge_ctrl.loop.tool import Step, on_parts
from rlpc_core.supervision.verdict import Verdict

STILL_NEWS = 16
"""Learning again can turn up a verdict in the past. It is let be if so many runs have been learned
after it, beyond those that lateness explains: holding then would undo more than it mends."""
MOST_FAULTS = 64
"""The spans are written with every message. Past this many, a part's oldest two become one."""


def new_verdict(step: Step, lessons: Mapping[int, Lesson], changed: int) -> Verdict | None:
    """The first verdict that is yet to be dealt with, now that a run's readings have changed.

    Earlier runs teach what they taught before, so a restart that learns them again finds no news.
    """
    state = step.tool.state
    start = max(changed, state.resumed, state.learned_to - STILL_NEWS - 2 * state.delay)
    for run, (_, verdict) in lessons.items():
        if (
            verdict
            and run >= start
            and {*_outputs(step, verdict)} - state.faulty(run, verdict.parts)
        ):
            return verdict
    return None


def heed(step: Step, verdict: Verdict, run_id: str) -> bool:
    """Raise a verdict's alarm, hold, and learn again without the fault. Tells if a hold began.

    In shadow mode the loop at fault is another's, so the alarm is all.
    """
    state, active = step.tool.state, step.tool.spec.mode == "active"
    kind, detail = verdict.alarm
    hold = state.hold_on(verdict.parts)
    began = active and not hold
    if began:
        _hold_proven(step, verdict)
    elif active and hold and not hold.proven:
        held = "part" if hold.parts else "tool"
        detail += (
            f" The {held} was on hold already, and keeps that recipe in place of the proven one."
        )
    step.alarm(kind, detail, run_id, verdict.parts)
    if active:
        first = _drop(step, verdict)
        lessons = step.tool.learner.forget(first, step.ledger, step.effects)
        if hidden := new_verdict(step, lessons, first):  # another output failed at the same time
            began |= heed(step, hidden, run_id)
    state.dealt_with()
    return began


def _hold_proven(step: Step, verdict: Verdict) -> None:
    tool, names = step.tool, step.tool.spec.inputs
    inputs = dict(zip(names, verdict.recipe.tolist(), strict=True))
    proven = Proven(inputs, verdict.modelled, verdict.context)
    # Without a proven model, one context's recipe says nothing of another's.
    sound = {} if verdict.modelled else _last_measured(step, _first_run(step, verdict))
    # A context without an action waits until it needs a recipe, since there may be thousands.
    for key in tool.contexts if tool.spec.actions else tool.contexts.keys() & sound.keys():
        context = tool.contexts[key]
        if not made_on(verdict.parts, context.values) or tool.state.hold_on(context.values):
            continue
        place, targets, known = (
            tool.next_place(key),
            tool.targets(key),
            sound.get(key, context.last),
        )
        step.context(key).held = proven_recipe(
            tool.learner.controller, proven, place, targets, known, verdict.proven
        )
    reason = on_parts(verdict.parts, verdict.alarm.detail)
    begin_hold(tool.state, Hold(dict(verdict.parts), reason, proven))


def _last_measured(step: Step, before: int) -> dict[str, dict[str, float] | None]:
    """The inputs at each recent context's last sound reading before a run.

    A context that has been run since, and has no such reading, has None.
    """
    tool, found = step.tool, dict[str, dict[str, float] | None]()
    for record in step.ledger.runs_from(before - RECENT):
        if (key := tool.key_of(record.context)) is None:
            continue
        if record.run >= before:
            found.setdefault(key, None)
        elif record.outputs and not tool.state.faulty(record.run, record.context):
            found[key] = record.inputs
    if (newest := step.effects.record) and (key := tool.key_of(newest.context)) is not None:
        found.setdefault(key, None)  # it is not in the ledger yet
    return found


def _drop(step: Step, verdict: Verdict) -> int:
    """Put the faulty readings on record. Gives the first of their runs."""
    faults, first = step.tool.state.faults, _first_run(step, verdict)
    faults.append(FaultSpan(first, None, _outputs(step, verdict), dict(verdict.parts)))
    for i, j in combinations(range(len(faults)), 2) if len(faults) > MOST_FAULTS else ():
        if faults[i].parts == faults[j].parts:
            faults[i] = faults[i].joined(faults.pop(j))
            break
    return first


def _first_run(step: Step, verdict: Verdict) -> int:
    """The controller counts the history file's runs too, and those are never dropped."""
    return max(verdict.since - step.tool.state.origin[0], 0)


def _outputs(step: Step, verdict: Verdict) -> list[str]:
    """A fault at one site puts the whole profile in doubt."""
    positions = step.tool.spec.signals.positions.items()
    return [name for name, at in positions if any(at.start <= i < at.stop for i in verdict.outputs)]
