"""Bringing a tool, new or stored, into line with its configuration."""

import dataclasses
import json
from collections.abc import Callable
from typing import Any

from edge_ctrl.config import ToolConfig
from edge_ctrl.loop.advice import publish_actions
from edge_ctrl.loop.learner import Origin
from edge_ctrl.loop.ledger import Ledger
from edge_ctrl.loop.state import ContextState, Effects, ToolState
from edge_ctrl.loop.tool import Step, Tool
from edge_ctrl.messages.outgoing import Answer
from rlpc_core import StateError

Stored = tuple[ToolState, dict[str, ContextState]]


def configure(
    tool_id: str,
    spec: ToolConfig,
    stored: Stored | None,
    ledger: Ledger,
    origin: Callable[[], Origin],
    now: float,
    previous: ToolConfig | None = None,
) -> tuple[Tool, Effects]:
    """The tool under `spec`, and its new actions.

    New targets and limits keep the controller's state. Other signals, another controller or other
    settings give it another meaning, so the history file and the recorded runs are learned again.
    So they are without the `previous` spec, or if the controller no longer reads its checkpoints.
    """
    tool = Tool(tool_id, spec, *(stored or (ToolState(measured_at=now), {})))
    state = tool.state
    step = Step(tool, ledger, now, Effects())
    before, state.structure = state.structure, _structure(spec)
    if not (previous and before == state.structure and _carried_over(step, previous)):
        tool.learner.start(origin(), step.effects)
        tool.learner.catch_up(ledger, step.effects)
        if before:
            step.effects.notes.append(f"learned again from {state.measured} recorded runs")
            _new_signals(step, before[0], state.structure[0])
            state.dealt_with()
    _new_targets(step)
    if not spec.context:
        step.context("")
    publish_actions(step, "config" if state.seq else None)
    return tool, step.effects


def _structure(spec: ToolConfig) -> list[Any]:
    signals = {
        "inputs": list(spec.inputs),
        "outputs": list(spec.outputs),
        "context": spec.context,
        "feedforward": spec.feedforward,
    }
    reading = spec.history_format and dataclasses.asdict(spec.history_format)
    chosen = {key: value for key, value in (reading or {}).items() if value is not None}
    plain: list[Any] = json.loads(json.dumps([signals, spec.controller.model_dump(), chosen]))
    return plain


def _carried_over(step: Step, previous: ToolConfig) -> bool:
    try:
        if step.controlling:
            step.tool.learner.carry_over(previous, step.ledger, step.effects)
    except StateError:
        return False
    return True


def _new_signals(step: Step, old: dict[str, list[str]], new: dict[str, list[str]]) -> None:
    tool = step.tool
    added = [name for role in ("inputs", "context") for name in new[role] if name not in old[role]]
    if added and tool.state.measured:
        step.alarm(
            "relearning",
            f"Recorded runs that lack {', '.join(added)} cannot be learned from. They are kept, "
            "and count again if the change is undone.",
        )
    if old["context"] == new["context"]:
        return
    # The keys of the old contexts mean nothing now, but the tool's last run is still its last.
    newest = max(tool.contexts.values(), key=lambda context: context.last_run, default=None)
    for key, context in tool.contexts.items():
        step.effects.contexts[key] = None
        if context.action and context.channel == "action":
            step.effects.answers.append(Answer("action", None, key))
    tool.contexts.clear()
    tool.state.last_context = None
    if newest and newest.last:
        blank = step.context("")
        blank.last_run, blank.last, tool.state.last_context = newest.last_run, newest.last, ""


def _new_targets(step: Step) -> None:
    """A target that changed in the file takes over from one that was set by command."""
    tool, state = step.tool, step.tool.state
    before = state.configured_targets
    state.configured_targets = {n: [o.target, o.targets] for n, o in tool.spec.outputs.items()}
    for name in before:
        if before[name] != state.configured_targets.get(name):
            state.targets.pop(name, None)
            for key in tool.contexts:
                step.context(key).targets.pop(name, None)
