"""Holds on the whole tool or on one part of it: how they begin and end, and what they keep."""

from collections.abc import Mapping

import numpy as np

from edge_ctrl.loop.state import Hold, Proven, ToolState
from edge_ctrl.loop.tool import Step, Tool
from rlpc_core import Alarm, Controller, Place
from rlpc_core.signals import Array
from rlpc_core.supervision.verdict import Verdict


def begin_hold(state: ToolState, hold: Hold) -> None:
    """No context is touched, since there may be thousands. See `held_recipe`."""
    if hold.parts:
        state.held_parts.append(hold)
    else:
        state.hold, state.proven = hold.reason, hold.proven


def end_holds(step: Step, parts: Mapping[str, str]) -> bool:
    """End the holds on any of these parts or, without any, all. Tells if a part was held."""
    state, before = step.tool.state, len(step.tool.state.held_parts)

    def meant(on: Mapping[str, str]) -> bool:
        return not parts or not parts.items().isdisjoint(on.items())

    state.held_parts = [hold for hold in state.held_parts if not meant(hold.parts)]
    if not parts:
        state.hold, state.proven, state.suspended = None, None, False
    state.dealt_with()
    for i, span in enumerate(state.faults):
        if span.end is None and meant(span.parts):
            state.faults[i] = span._replace(end=state.run)
            state.curbed = True  # the readings that are missing are the fault's
    for key, context in step.tool.contexts.items():
        touched = context.held or context.invalid
        if touched and meant(context.values) and not state.hold_on(context.values):
            step.context(key).held, context.invalid = None, {}
    return len(state.held_parts) < before


def held_recipe(
    tool: Tool, controller: Controller, hold: Hold, key: str
) -> dict[str, float] | None:
    """What a hold keeps in a context that needs its first recipe since the hold began.

    After a verdict, the controller has learned again without the faulty readings.
    """
    context = tool.contexts[key]
    if hold.proven is None:
        return context.current
    place, targets = tool.next_place(key), tool.targets(key)
    return proven_recipe(controller, hold.proven, place, targets, context.last)


def proven_recipe(
    controller: Controller,
    proven: Proven,
    place: Place,
    targets: Array,
    sound: dict[str, float] | None = None,
    model: Controller | None = None,
) -> dict[str, float]:
    """What a context holds after a verdict: the proven model's choice, or else its `sound` inputs.

    The `model` is the controller, unless that has yet to forget the fault. A context with a start
    of its own begins there, and neither gives its recipe to another nor takes another's.
    """
    signals = controller.signals.at(place.context)
    if sound and not proven.modelled:
        return sound
    known, whose = (sound or {}, None) if signals.own_start else (proven.inputs, proven.context)
    recipe = np.array([known.get(signal.name, signal.initial) for signal in signals.inputs])
    modelled = proven.modelled and bool(known)
    verdict = Verdict(Alarm("", ""), [], 0, recipe, model or controller, modelled, context=whose)
    chosen = controller.proven_recipe(verdict, place, targets)
    return dict(zip(signals.input_names, chosen, strict=True))
