"""Starting a tool from what a sibling has learned.

The knowledge comes in the command and is kept with it, so no recipe depends on what the sibling
does later. It takes the place of a history file: the tool's own runs are learned on top of it.
"""

import json
from typing import Any

from edge_ctrl.config import ToolConfig
from edge_ctrl.loop.student import Origin
from edge_ctrl.loop.tool import Step
from edge_ctrl.messages.incoming import Command
from rlpc_core import StateError

BLANK = Origin(0, (0, 0), None)


def start_from(step: Step, command: Command) -> None:
    """Learn the tool's runs since its last `reset` again, with a sibling's knowledge first."""
    tool, state = step.tool, step.tool.state
    if command.knowledge is None:
        detail = "start_from needs the sibling's 'knowledge'; send it with `edge-ctrl start-from`."
        raise step.reject("missing_field", detail)
    if not step.controlling:
        raise step.reject("cannot_start", "The controller failed or is suspended; see the log.")
    try:
        origin = _origin(tool.spec, command.knowledge)
    except StateError as error:
        raise step.reject("cannot_start", f"The knowledge is of no use here: {error}.") from None
    tool.learner.need_time_from(state.since)
    state.dealt_with()
    state.started_from = command.id, command.sibling
    tool.learner.start(origin, step.effects)


def forget_sibling(step: Step) -> None:
    """Go back to the start that the configuration gives."""
    if step.tool.state.started_from and not step.tool.spec.controller.history:
        step.tool.learner.start(BLANK, step.effects)
    step.tool.state.started_from = None


def borrowed_origin(step: Step) -> Origin | None:
    """The sibling's knowledge under a new configuration, if there is any and it still fits."""
    if not (started := step.tool.state.started_from):
        return None
    command = json.loads(step.ledger.order("command", started[0]) or "")
    try:
        return _origin(step.tool.spec, command["knowledge"])
    except StateError as error:
        step.alarm(
            "relearning",
            f"What the command {started[0]!r} brought from a sibling is left out: {error}. It "
            "counts again if the change is undone.",
        )
        return None


def _origin(spec: ToolConfig, knowledge: dict[str, Any]) -> Origin:
    if spec.controller.history:
        raise StateError("this tool starts from its history file; remove 'history' first")
    controller = spec.make_controller()
    try:
        # Its keys are stored sorted, and it must give the same when it is read from there.
        controller.start_from(json.loads(json.dumps(knowledge, sort_keys=True, allow_nan=False)))
    except StateError as error:
        raise StateError(str(error)[:500]) from None
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise StateError(f"it is damaged ({repr(error)[:200]})") from None
    return BLANK._replace(learned=controller.save())
