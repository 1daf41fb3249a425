"""Taking a tool over from actions on the broker that its own record does not have."""

from collections.abc import Mapping

from edge_ctrl.loop.advice import publish_action
from edge_ctrl.loop.state import ContextState, ToolState
from edge_ctrl.loop.tool import Step

HELD = (
    "The store is older than the broker's actions, as after a restore, so the newer recipe is "
    "held. The runs and commands in between are unknown: check the targets, then send `resume`."
)


def take_over(
    step: Step, recipes: Mapping[str, Mapping[str, float]], seq: int, *, hold: bool
) -> None:
    """Give a new action, numbered above `seq`, to each context that has one here or there.

    `recipes` are the broker's, by context and oldest first. Each that is not empty is kept until
    the context's next run, and with `hold`, until `resume`.
    """
    tool, state, signals = step.tool, step.tool.state, step.tool.spec.signals
    state.seq = state.floor = max(state.seq, seq)
    fitting = [key for key in recipes if _fits(step, key)]
    for key in fitting:
        context = step.context(key, signals.context_values(key) if key else {})
        if known := {n: float(v) for n, v in recipes[key].items() if n in tool.spec.inputs}:
            adopt(state, context, known)
            context.held = context.last if hold else None
            if not tool.signals(key).own_start:
                state.last_context = key
    if hold:
        state.hold, state.proven = HELD, None
        step.alarm("restored", HELD)
    after = "config" if state.run or state.last_context is not None else None
    for key in sorted({*fitting, *(key for key, each in tool.contexts.items() if each.action)}):
        publish_action(step, key, after)


def adopt(state: ToolState, context: ContextState, recipe: Mapping[str, float]) -> None:
    """Let a recipe that is newer than every run on record stand for the context's last run."""
    context.last = context.current = {**(context.current or {}), **recipe}
    context.last_run, context.adopted = state.run, True


def _fits(step: Step, key: str) -> bool:
    """Whether the end of a topic is a context's key under the tool's present names."""
    signals = step.tool.spec.signals
    if not signals.context:
        return not key
    whole = bool(key) and key.count("/") == len(signals.context) - 1
    return whole and signals.context_key(signals.context_values(key)) == key
