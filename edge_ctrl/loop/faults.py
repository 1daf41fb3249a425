"""Acting on the supervisor's verdicts, and noticing the faults that only the loop can see."""

import math

import numpy as np

from edge_ctrl.loop.advice import publish_actions
from edge_ctrl.loop.state import RunRecord
from edge_ctrl.loop.tool import Step
from edge_ctrl.messages.incoming import Metrology
from rlpc_core.supervision.verdict import Verdict

INVALID_RUNS = 2
"""So many runs in a row must read outside `valid`. One alone may be a fault of the gauge."""
IGNORED_RUNS = 3
"""So many runs in a row must depart from their recipes. One may have had its recipe too late."""
UNCHANGED, OTHER = 1.0, 4.0
"""How much a departure must matter, in standard deviations of a forecast: if the tool ran its last
inputs again, and otherwise. The second allows for a tool that is a few actions behind."""


def hold_proven(step: Step, verdict: Verdict, run_id: str) -> bool:
    """Hold the proven recipes, and forget the faulty readings. Tells whether a hold began.

    In shadow mode the loop at fault is another's, so the alarm is all.
    """
    tool, state, learner = step.tool, step.tool.state, step.tool.learner
    state.resumed = state.run
    step.alarm(*verdict.alarm, run_id)
    if tool.spec.mode != "active":
        return False
    if began := not state.hold:
        state.hold = verdict.alarm.detail
        for key in tool.contexts:
            place = learner.place(state.run, state.path, state.period, key, {})
            targets = np.array(list(tool.targets(key).values()))
            recipe = learner.controller.proven_recipe(verdict, place, targets)
            step.context(key).held = dict(zip(tool.spec.inputs, recipe, strict=True))
    first = max(verdict.since - state.origin[0], 0)
    state.faults.append([first, None, [tool.spec.signals.output_names[i] for i in verdict.outputs]])
    learner.forget(first, step.ledger, step.effects)
    return began


def review_invalid(step: Step, message: Metrology, output: str) -> None:
    """Go back to the proven recipe if rejected readings follow the controller's own move."""
    tool, state, spec = step.tool, step.tool.state, step.tool.spec
    record = step.ledger.run(message.run_id)
    values = record.context if record else message.context or {}
    key = spec.signals.context_key({name: values.get(name) or "" for name in spec.context})
    if state.hold or spec.mode != "active" or not step.controlling or key not in tool.contexts:
        return
    recipe = record.recommended if record else tool.contexts[key].current
    if not recipe or recipe.keys() != spec.inputs.keys() or message.run_id in state.invalid:
        return
    if (record and (record.outputs or record.run < state.resumed)) or not _followed(
        step, recipe, message
    ):
        return
    when = (
        (record.run, record.path, record.period)
        if record
        else (state.run, state.path, state.period)
    )
    given = record.feedforward if record else message.feedforward or {}
    place = tool.learner.place(*when, key, {n: v for n, v in given.items() if v is not None})
    before = state.behind
    tool.learner.catch_up(step.ledger, step.effects)
    index = spec.signals.output_names.index(output)
    verdict = tool.learner.controller.review_invalid(spec.signals.input_array(recipe), place, index)
    step.effects.changed = bool(
        verdict or before is not None or step.effects.rewound_to is not None
    )
    if verdict:
        state.invalid.append(message.run_id)
        if len(state.invalid) >= INVALID_RUNS:
            state.invalid = []
            hold_proven(step, verdict, message.run_id)
            publish_actions(step, message.run_id)


def _followed(step: Step, recipe: dict[str, float], message: Metrology) -> bool:
    """Whether the reported inputs are the recipe, but for a tool's own rounding."""
    reported, signals = message.inputs or {}, step.tool.spec.signals
    return all(
        value is None or abs(value - recipe[name]) <= 1e-3 * span
        for name, span in zip(signals.input_names, signals.span.tolist(), strict=True)
        for value in [reported.get(name)]
    )


def watch_compliance(
    step: Step, key: str, record: RunRecord, last: dict[str, float] | None
) -> None:
    """Raise an alarm when a tool keeps reporting other inputs than its recipes.

    `last` is what the context's run before reported. Such runs are learned from as they were made.
    """
    tool, context, ran, recipe = step.tool, step.context(key), record.inputs, record.recommended
    if tool.spec.mode != "active" or not (ran and recipe and step.controlling):
        return
    if ran == recipe or recipe.keys() != ran.keys() or ran.keys() != tool.spec.inputs.keys():
        context.ignored = 0
        return
    state, controller = tool.state, tool.learner.controller
    place = tool.learner.place(state.run, state.path, state.period, key, record.feedforward)
    (made, sd), (meant, _) = (
        controller.forecast(tool.spec.signals.input_array(u), place) for u in (ran, recipe)
    )
    least = UNCHANGED if ran == last else OTHER
    matters = [
        abs(m - w) > least * s for m, w, s in zip(made, meant, sd, strict=True) if math.isfinite(s)
    ]
    context.ignored = (
        context.ignored + 1
        if any(matters)
        else context.ignored * (context.ignored >= IGNORED_RUNS and ran == last)
    )
    if context.ignored == IGNORED_RUNS and any(matters):
        step.alarm(
            "recipe_ignored",
            f"The last {IGNORED_RUNS} runs reported other inputs than their recipes, so the loop "
            "is open. They are learned from as they were run. Check whether the tool is in manual "
            "mode or refuses its recipes.",
            record.run_id,
        )
