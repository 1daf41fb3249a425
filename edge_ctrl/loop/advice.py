"""Making actions and recipes."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from edge_ctrl.loop.holds import held_recipe
from edge_ctrl.loop.profiles import means, profiles
from edge_ctrl.loop.records import RunRecord
from edge_ctrl.loop.state import ContextState
from edge_ctrl.loop.tool import Step
from edge_ctrl.messages.outgoing import Answer
from edge_ctrl.messages.outlet import Outlet
from rlpc_core import Controller, Forecast, Place, Proposal, Recipe, Request, Run, Signals
from rlpc_core.description import Problem
from rlpc_core.optimisation.limited import lasting_limit
from rlpc_core.signals import Array
from rlpc_core.supervision.alarms import UNMEASURED
from rlpc_core.supervision.supervisor import supervisor_of

SATURATED_AFTER, SATURATED_MEMORY = 2, 5
"""A count rises with each recipe that is out of reach, up to the second, and falls with each
that is not. The alarm comes at the first, and can come again once the count has been 0."""
ADOPTED = "The last run is not on record, so the recipe stays as it was until the next is reported."


class _Standstill(Controller):
    """Stands in for a controller that failed, so that the limits still apply."""

    @classmethod
    def refusals(cls, signals: Signals) -> Iterator[Problem]:
        return iter(())

    def update(self, run: Run) -> None:
        pass

    def propose(self, request: Request) -> Proposal:
        return Proposal(request.last, "holding")

    def predict(self, inputs: Array, place: Place) -> Forecast:
        unknown = np.full(len(self.signals.outputs), np.nan)
        return Forecast(unknown, unknown)

    def get_state(self) -> dict[str, Any]:
        return {}

    def set_state(self, state: Mapping[str, Any]) -> None:
        pass


def publish_action(step: Step, key: str, after: str | None) -> None:
    """A new action for the context's next run."""
    tool, state = step.tool, step.tool.state
    if not tool.spec.actions or tool.lean:
        return
    advice = _advise(step, key, tool.next_place(key))
    state.seq += 1
    context = step.context(key)
    context.channel = "shadow" if tool.spec.mode == "shadow" else "action"
    context.action = {"tool": tool.id, "seq": state.seq, "after": after, **advice}
    context.action["controller"] = (state.outlet or Outlet()).controller
    step.effects.answers.append(Answer(context.channel, context.action, key))


def publish_actions(step: Step, after: str | None, but: str | None = None) -> None:
    """A new action for each context that has one, but for one that has just had its own."""
    for key in sorted(step.tool.contexts.keys() - {but}) if step.tool.spec.actions else ():
        if step.tool.contexts[key].action or not step.tool.spec.context:
            publish_action(step, key, after)


def make_recipe(step: Step, key: str, record: RunRecord) -> dict[str, Any]:
    """The recipe for an announced run."""
    place = step.tool.learner.place_of(record, key)
    return {"tool": step.tool.id, "run_id": record.run_id, **_advise(step, key, place)}


def _advise(step: Step, key: str, place: Place) -> dict[str, Any]:
    """All inputs that are published come from here, and so from `Controller.plan`."""
    tool, state, context = step.tool, step.tool.state, step.context(key)
    signals, last, targets = tool.signals(key), tool.last_inputs(key), tool.targets(key)
    if step.controlling:
        tool.learner.catch_up(step.ledger, step.effects)
    controller = tool.learner.controller if step.controlling else _Standstill(tool.spec.signals)

    def ordered(inputs: dict[str, float]) -> list[float]:
        return [inputs.get(signal.name, signal.initial) for signal in signals.inputs]

    supervisor_of(controller).delay = state.delay
    hold, kept = state.hold_on(context.values), None
    if hold and not context.held:
        context.held = held_recipe(tool, controller, hold, key)
    holding = hold or not step.controlling
    if holding or context.adopted:  # the first recipe is `initial` even so
        kept = ordered((context.held or context.current or last) if last else {})
    before = None if last is None else ordered(last)
    if step.controlling and tool.learner.virtual:
        place = tool.learner.virtual.sensed(place, np.array(ordered(last or {})))
    recipe = controller.plan(place, targets, before, kept, forecast=not tool.lean)
    if context.adopted and not holding:
        recipe.status, recipe.bounded = "learning", ADOPTED
    context.current = recipe.inputs
    if state.hold or not hold:  # one part's hold says nothing of the tool
        state.status, state.bounded = recipe.status, recipe.bounded
        _watch_trend(step, recipe)
    if tool.lean:
        return {"inputs": recipe.inputs, "status": recipe.status}
    _watch_saturation(step, context, _out_of_reach(signals, recipe, before, targets))
    grounds = {
        "run": place.run - state.origin[0],
        "learned_to": state.learned_to,
        "since": state.since,
        "measured": state.measured,
        "targets": means(signals, targets),
        "last": last,
        "hold": hold and hold.reason,
        "bounded": recipe.bounded,
        "estimate": controller.describe(np.array(list(recipe.inputs.values())), place),
    }
    if step.controlling and tool.learner.virtual:
        grounds["sensor_shares"] = tool.learner.virtual.shares()
    advice = {
        "period": place.age,
        "inputs": recipe.inputs,
        "predicted": recipe.predicted,
        "interval": recipe.interval,
        "status": recipe.status,
        "limited": recipe.limited,
    }
    if recipe.profile:
        advice["profile"], grounds["site_targets"] = recipe.profile, profiles(signals, targets)
    if recipe.bounded:
        advice["bounded"] = recipe.bounded
    step.effects.grounds.append(grounds)
    return {**advice, "context": context.values} if key else advice


def _watch_trend(step: Step, recipe: Recipe) -> None:
    """Say once that a trend is no longer followed, though other outputs may still be measured."""
    state = step.tool.state
    if not recipe.bounded:
        state.curbed = False
    elif recipe.bounded.startswith(UNMEASURED) and not state.curbed:
        state.curbed = True
        step.stale(recipe.bounded)


def _watch_saturation(step: Step, context: ContextState, detail: str | None) -> None:
    context.saturation = min(max(context.saturation + (1 if detail else -1), 0), SATURATED_MEMORY)
    if detail and context.saturation >= SATURATED_AFTER and not context.saturated:
        context.saturated = True
        record = step.effects.record
        step.alarm("saturated", detail, record.run_id if record else None, context.values)
    elif not context.saturation:
        context.saturated = False


def _out_of_reach(
    signals: Signals, recipe: Recipe, last: list[float] | None, targets: Array
) -> str | None:
    """Says so if ranges or constraints alone keep a prediction more than one sd from its target.

    A profile is judged by its mean, since few can be met at every site.
    """
    if not (limit := lasting_limit(signals, recipe, last)):
        return None
    for output, (name, target) in zip(
        signals.declared, means(signals, targets).items(), strict=True
    ):
        predicted, interval = recipe.predicted[name], recipe.interval[name]
        if predicted is None or not output.weight:
            continue
        sd = (interval[1] - interval[0]) / 4 if interval else 0.0
        side = signals.sides[signals.positions[name].start]
        miss = side * (predicted - target) if side else abs(predicted - target)
        if miss > max(sd, 1e-6 * abs(target)):
            return (
                f"{name} is expected at {predicted:.6g}, and its target of {target:g} is out of "
                f"reach, with {limit}."
            )
    return None
