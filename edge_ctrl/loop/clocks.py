"""Telling a run that is late from a run whose clock was set back.

After the end of summer time, a gateway's restart or one date in the future, every run looks late.
None would then move the anchor of `max_step`. What gives them away is cause and effect: a run that
was made with a recipe cannot be older than the measurement which that recipe answered.
"""

from collections.abc import Mapping
from decimal import Decimal

from edge_ctrl.loop.lateness import Neighbours
from edge_ctrl.loop.state import Overtaken
from edge_ctrl.loop.tool import Step

EXACT = 1e-6
"""A reported input is its recipe if it is this close, relatively. It allows for 32-bit floats."""
FOLLOWED = 3
"""A tool that rounds, or has a `resolution`, can match a recipe by chance. It must follow so many
changes of recipe in a row."""
UNJUDGED = 32
"""Without actions to follow there is no such proof, and no anchor to harm. So many late runs in a
row are then taken for a clock that was set back. A broker reorders far fewer."""
REMEMBERED = 8
"""So many recipes are kept, for a tool that runs a few actions behind."""
ZONE, FAR_AHEAD = 86_400, 30 * 86_400
"""Seconds by which a time may be ahead of the daemon's for want of a zone, and by which it is
surely a wrong date."""


def after_a_wrong_date(step: Step, moment: float, around: Neighbours) -> bool:
    """Whether a run looks late only because the tool's dates had leapt far into the future.

    This needs no recipe, so it also serves a tool that reports inputs as its sensors read them.
    """
    leap = around.later[0]
    if not (around.earlier and leap.count and leap.count.moment):
        return False
    in_turn = around.earlier[-1].received <= leap.received
    return in_turn and leap.count.moment > leap.received + FAR_AHEAD and moment < step.now + ZONE


def set_back(step: Step, key: str, inputs: dict[str, float], around: Neighbours) -> bool:
    """Whether a run that looks late is the newest. Call this once for each such run."""
    spec, context = step.tool.spec, step.context(key)
    if context.last_run < around.later[0].run or not (recipe := context.current):
        return False  # its recipe is older than the later runs, and so proves nothing
    past = context.overtaken or Overtaken(0, 0, [], {})
    recipes = [*past.recipes[1 - REMEMBERED :], recipe]
    followed = past.followed + (inputs != past.inputs) if _rounds_to(recipe, inputs) else 0
    context.overtaken = Overtaken(past.runs + 1, followed, recipes, inputs)
    if spec.mode == "shadow" or not spec.actions:
        return context.overtaken.runs >= UNJUDGED
    old = (each for run in around.earlier + around.later for each in (run.inputs, run.recommended))
    new = any(_same(each, inputs) for each in recipes) and not any(_same(r, inputs) for r in old)
    return new or followed > FOLLOWED


def start_clock_anew(step: Step, run_id: str) -> None:
    """From here on, times are compared only with one another."""
    state = step.tool.state
    state.timed_from, state.latest = state.run, None
    detail = (
        "This run's time is earlier than that of runs which came before it, so the clock was set "
        "back, or an earlier time was wrong. It counts as the newest run. Check the clock, and "
        "send times in UTC or with their zone."
    )
    step.alarm("clock", detail, run_id)


def _same(recipe: Mapping[str, float] | None, inputs: Mapping[str, float]) -> bool:
    return bool(recipe) and all(
        abs(value - inputs.get(name, float("nan"))) <= EXACT * abs(value)
        for name, value in (recipe or {}).items()
    )


def _rounds_to(recipe: Mapping[str, float], inputs: Mapping[str, float]) -> bool:
    """Whether the inputs are the recipe, to as many digits as they have."""
    for name, value in inputs.items():
        digit = 10.0 ** min(int(Decimal(repr(value)).normalize().as_tuple().exponent), 0)
        if not abs(recipe.get(name, float("nan")) - value) <= max(digit / 2, EXACT * abs(value)):
            return False
    return True
