"""The faults that only the loop can see: rejected readings, missing data and recipes not run."""

import math

from edge_ctrl.loop.advice import publish_action, publish_actions
from edge_ctrl.loop.records import RunRecord
from edge_ctrl.loop.state import ContextState
from edge_ctrl.loop.tool import Step
from edge_ctrl.loop.verdicts import heed
from edge_ctrl.messages.incoming import Metrology
from rlpc_core import Signals
from rlpc_core.supervision.verdict import Verdict

INVALID_RUNS = 2
"""So many of a context's runs in a row must read outside `valid`. One may be the gauge's slip."""
REMEMBERED = 16
"""So many rejected runs are known by their ids, so that one that is sent again counts once."""
IGNORED_RUNS = 3
"""So many runs in a row must depart from their recipes. One may have had its recipe too late."""
UNCHANGED, OTHER = 1.0, 4.0
"""How much a departure must matter, in standard deviations of a forecast: if the tool ran its last
inputs again, and otherwise. The second allows for a tool that is a few actions behind."""
ROUNDING = 0.005
"""By this part of its range an input may differ from its recipe, because tools round."""


def review_invalid(
    step: Step, message: Metrology, inputs: dict[str, float], output: str, site: int
) -> None:
    """Go back to the proven recipe if rejected readings follow the controller's own move.

    `inputs` are those that the message reports, and `site` counts from 0 in an output with `sites`.
    Nothing is learned from the message, and no run is recorded.
    """
    tool, state, record = step.tool, step.tool.state, step.ledger.run(message.run_id)
    key = tool.key_of(record.context if record else message.context or {})
    if tool.spec.mode != "active" or key is None or key not in tool.contexts:
        return
    recipe = record.recommended if record else tool.contexts[key].current
    ran = (record.inputs or {}) | inputs if record else inputs
    if (
        message.run_id in state.rejected
        or not recipe
        or not _follows(tool.signals(key), ran, recipe)
    ):
        return
    if hold := state.hold_on(tool.contexts[key].values):
        if hold.proven and not record:
            _step_back(step, key, recipe, message.run_id)
    elif not (
        record and (output in record.outputs or output in state.faulty(record.run, record.context))
    ):
        step.effects.changed = True
        position = tool.spec.signals.positions[output].start + site
        if step.controlling and (verdict := _judge(step, key, record, recipe, position)):
            context = _count(step, key, message.run_id)
            context.invalid[output] = context.invalid.get(output, 0) + 1
            if context.invalid[output] >= INVALID_RUNS:
                context.last = context.last if record else recipe  # `max_step` counts from here
                heed(step, verdict, message.run_id)
                publish_actions(step, message.run_id)


def _count(step: Step, key: str, run_id: str) -> ContextState:
    """Note that a rejected run has had its effect. Gives its context, to be changed."""
    state, step.effects.changed = step.tool.state, True
    state.rejected = [*state.rejected[1 - REMEMBERED :], run_id]
    return step.context(key)


def _judge(
    step: Step, key: str, record: RunRecord | None, recipe: dict[str, float], position: int
) -> Verdict | None:
    tool, signals = step.tool, step.tool.spec.signals
    tool.learner.catch_up(step.ledger, step.effects)
    place = tool.next_place(key, record.feedforward if record else None)
    if record and record.run > tool.state.learned_to:  # a controller forecasts only ahead
        place = tool.learner.place_of(record, key)
    return tool.learner.controller.review_invalid(signals.input_array(recipe), place, position)


def _step_back(step: Step, key: str, recipe: dict[str, float], run_id: str) -> None:
    """Go on towards the held recipe, where `max_step` leads through invalid readings.

    In the simple loop nothing else would tell that the step has been run.
    """
    context = step.tool.contexts[key]
    if context.action and context.action["limited"] and context.last != recipe:
        _count(step, key, run_id).last = recipe
        publish_action(step, key, run_id)


def watch_bases(step: Step, record: RunRecord) -> None:
    """Raise an alarm for a new run that lacks the feedforward from which a `rate` starts."""
    for output in step.tool.spec.signals.declared:
        if (base := output.rate and output.rate.base) and base not in record.feedforward:
            record.alarms.append("missing_feedforward")
            detail = (
                f"This run has no feedforward.{base}, from which {output.name} starts, so the "
                f"usual value is assumed, and {output.name} may miss by the difference. Send it "
                "with each run."
            )
            step.alarm("missing_feedforward", detail, record.run_id, record.context)


def watch_compliance(step: Step, key: str, record: RunRecord) -> None:
    """Raise an alarm when a tool keeps reporting other inputs than its recipes.

    Call this once for a run. Such runs are learned from as they were made.
    """
    context, ran, recipe = step.context(key), record.inputs or {}, record.recommended or {}
    unchanged, context.reported = ran == context.reported, ran
    names = step.tool.spec.inputs.keys()
    if step.tool.spec.mode != "active" or ran == recipe or not ran.keys() == recipe.keys() == names:
        context.ignored = 0
    elif step.controlling and _matters(step, key, record, unchanged):
        context.ignored += 1
        if context.ignored == IGNORED_RUNS:
            step.alarm(
                "recipe_ignored",
                f"The last {IGNORED_RUNS} runs reported other inputs than their recipes, so the "
                "loop is open. They are learned from as they were run. Check whether the tool is "
                "in manual mode or refuses its recipes.",
                record.run_id,
                record.context,
            )
    elif (
        context.ignored < IGNORED_RUNS or not unchanged
    ):  # a recipe may pass a stuck tool by chance
        context.ignored = 0


def _matters(step: Step, key: str, record: RunRecord, unchanged: bool) -> bool:
    """Whether a run's departure from its recipe would show in an output."""
    tool, ran, recipe = step.tool, record.inputs or {}, record.recommended or {}
    tool.learner.catch_up(step.ledger, step.effects)
    place = tool.next_place(key, record.feedforward)
    (made, sd), (meant, _) = (
        tool.learner.controller.forecast(tool.spec.signals.input_array(inputs), place)
        for inputs in (ran, recipe)
    )
    pairs = zip(abs(made - meant).tolist(), sd.tolist(), strict=True)
    if known := [(effect, each) for effect, each in pairs if math.isfinite(effect + each)]:
        return any(effect > (UNCHANGED if unchanged else OTHER) * each for effect, each in known)
    return unchanged and not _follows(tool.signals(key), ran, recipe)


def _follows(signals: Signals, ran: dict[str, float], recipe: dict[str, float]) -> bool:
    """Whether these inputs are the recipe, but for a tool's own rounding."""
    return ran.keys() == recipe.keys() == {*signals.input_names} and all(
        abs(ran[each.name] - recipe[each.name]) <= ROUNDING * (each.max - each.min)
        for each in signals.inputs
    )
