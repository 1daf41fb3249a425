"""The last action on a topic that will get no more.

It is numbered with the change of configuration, and waits in the tool's state until the daemon has
seen that the topic is still its own.
"""

from collections.abc import Mapping
from typing import Any

from edge_ctrl.loop.effects import Effects
from edge_ctrl.loop.state import ContextState, Leaving, ToolState
from edge_ctrl.messages.outlet import Outlet


def leave(
    state: ToolState,
    contexts: Mapping[str, ContextState],
    effects: Effects,
    outlet: Outlet,
    word: str,
) -> None:
    """Give up the topics of an outlet. `word` says why."""
    actions = {}
    for key, context in contexts.items():
        if context.action and context.channel == "action":
            if not state.withheld:  # or else they were never published
                actions[key] = last_action(state, context.action, outlet, word)
            context.channel, effects.contexts[key] = "", context
    if not state.withheld:
        state.leaving.append(Leaving(outlet, word, actions))


def last_action(
    state: ToolState, action: Mapping[str, Any], outlet: Outlet, word: str
) -> dict[str, Any]:
    """The same recipe under a new `seq`."""
    state.seq = max(state.seq, action.get("seq", 0)) + 1
    new = {"seq": state.seq, "after": "config", "controller": outlet.controller, "retired": word}
    return {**action, **new}
