"""Bringing a tool, new or stored, into line with its configuration."""

import dataclasses
import hashlib
import json
from collections.abc import Callable
from typing import Any

from edge_ctrl.config import ToolConfig
from edge_ctrl.loop.advice import publish_actions
from edge_ctrl.loop.effects import Effects
from edge_ctrl.loop.ledger import Ledger
from edge_ctrl.loop.orders import forget_own_targets
from edge_ctrl.loop.pooling import borrowed_origin
from edge_ctrl.loop.retiring import leave
from edge_ctrl.loop.state import ContextState, ToolState
from edge_ctrl.loop.student import Origin
from edge_ctrl.loop.tool import Step, Tool
from edge_ctrl.messages.outlet import Outlet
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
    outlet: Outlet | None = None,
) -> tuple[Tool, Effects]:
    """The tool under `spec`, and its new actions.

    New targets and limits keep the controller's state. Other signals, another controller or other
    settings give it another meaning, so the history file and the recorded runs are learned again.
    So they are without the `previous` spec, or if the controller no longer reads its checkpoints.
    """
    tool = Tool(tool_id, spec, *(stored or (ToolState(measured_at=now), {})))
    state = tool.state
    step = Step(tool, ledger, now, Effects())
    in_place = state.outlet == outlet or not (state.outlet or state.former)
    _new_outlet(step, outlet or Outlet(active=spec.mode == "active"), previous)
    before, state.structure = state.structure, _structure(spec)
    if not (previous and before == state.structure and _carried_over(step, previous)):
        tool.learner.start(borrowed_origin(step) or origin(), step.effects)
        tool.learner.catch_up(ledger, step.effects)
        if before:
            step.effects.notes.append(f"learned again from {state.measured} recorded runs")
            _new_hardware(step, before[0].get("hardware", []))
            _new_signals(step, before[0], state.structure[0])
            state.dealt_with()
    _new_targets(step)
    if not spec.context:
        step.context("")
    if not spec.actions:
        _drop_actions(step, "removed")
    if not (in_place and previous and _reads_otherwise(previous, spec)):
        publish_actions(step, "config" if state.seq else None)
    return tool, step.effects


def _reads_otherwise(old: ToolConfig, new: ToolConfig) -> bool:
    """Whether a map has changed, and nothing that bears on the actions."""
    return old.map != new.map and (old.unmapped, old.map.action) == (new.unmapped, new.map.action)


def _structure(spec: ToolConfig) -> list[Any]:
    signals: dict[str, Any] = {
        "inputs": list(spec.inputs),
        "outputs": list(spec.outputs),
        "context": spec.context,
        "feedforward": spec.feedforward,
    }
    described = {
        "hardware": spec.hardware,
        "reference_gauge": spec.reference_gauge,
        "sensors": _digest(spec.sensors),
        "sites": {name: o.sites for name, o in spec.outputs.items() if o.sites},
        "rate": {name: dict(o.rate) for name, o in spec.outputs.items() if o.rate},
        "gain": _digest({key: own.gain for key, own in spec.by_context.items() if own.gain}),
    }
    signals |= {key: value for key, value in described.items() if value}  # as released, if unused
    reading = spec.history_format and dataclasses.asdict(spec.history_format)
    chosen = {key: value for key, value in (reading or {}).items() if value is not None}
    plain: list[Any] = json.loads(json.dumps([signals, spec.controller.model_dump(), chosen]))
    return plain


def _digest(table: Any) -> str | None:
    """A tool's state is written with every message, so it must not grow with patterns or names."""
    return hashlib.sha256(json.dumps(table).encode()).hexdigest()[:20] if table else None


def _carried_over(step: Step, previous: ToolConfig) -> bool:
    try:
        if step.controlling:
            step.tool.learner.carry_over(previous, step.ledger, step.effects)
    except StateError:
        return False
    return True


def _new_hardware(step: Step, old: list[str]) -> None:
    """Parts that are newly told apart are as old as the tool. No hold ends by a reload."""
    tool, state, hardware = step.tool, step.tool.state, step.tool.spec.hardware
    if old == list(hardware):
        return
    state.ages = {}
    for context in tool.contexts.values():
        for name in context.values.keys() & hardware:
            state.ages.setdefault(name, {})[context.values[name]] = [state.path, state.period]
    for hold in [hold for hold in state.held_parts if hold.parts.keys() - hardware]:
        state.held_parts.remove(hold)
        state.hold = state.hold or hold.reason


def _new_signals(step: Step, old: dict[str, Any], new: dict[str, Any]) -> None:
    tool = step.tool
    added = [name for role in ("inputs", "context") for name in new[role] if name not in old[role]]
    for name, count in new.get("sites", {}).items():
        if name in old["outputs"] and count != old.get("sites", {}).get(name):
            added.append(f"the {count} sites of {name}")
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
    _drop_actions(step, "moved")
    step.effects.contexts |= dict.fromkeys(tool.contexts)
    tool.contexts.clear()
    tool.state.last_context = None
    if newest and newest.last:
        blank = step.context("")
        blank.last_run, blank.last, tool.state.last_context = newest.last_run, newest.last, ""


def _new_outlet(step: Step, new: Outlet, previous: ToolConfig | None) -> None:
    """Retire the actions of a tool that goes into shadow mode, or on to other topics."""
    tool, state = step.tool, step.tool.state
    old = state.outlet
    if old is None and state.former is None and previous:  # format 1 did not store it
        old = new._replace(active=previous.mode == "active")
    state.outlet = new
    if old and old != new:
        state.former = old
        if old.active and not new.active:
            leave(state, tool.contexts, step.effects, old, "shadow")
        elif old.active and (old.prefix, old.topic(tool.id)) != (new.prefix, new.topic(tool.id)):
            leave(state, tool.contexts, step.effects, old, "moved")


def _drop_actions(step: Step, word: str) -> None:
    """Retire the actions, and make none in their place."""
    state, contexts = step.tool.state, step.tool.contexts
    if keys := [key for key, context in contexts.items() if context.action]:
        leave(state, contexts, step.effects, state.outlet or Outlet(), word)
    for key in keys:
        step.context(key).action = None


def _new_targets(step: Step) -> None:
    """A target that changed in the file takes over from one that was set by command."""
    spec, state = step.tool.spec, step.tool.state
    before, state.configured_targets = state.configured_targets, {}
    for name, output in spec.outputs.items():
        own = {
            pattern: override.outputs[name].target
            for pattern, override in spec.by_context.items()
            if name in override.outputs and override.outputs[name].target is not None
        }
        configured = [output.target, output.targets, *filter(None, [output.sites, _digest(own)])]
        state.configured_targets[name] = json.loads(json.dumps(configured))
    for name in before:
        if before[name] != state.configured_targets.get(name):
            state.targets.pop(name, None)
            forget_own_targets(step, name)
