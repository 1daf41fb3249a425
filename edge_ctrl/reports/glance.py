"""A tool at a glance: whether it needs a person, and its last reading."""

from typing import Any

from edge_ctrl.config import ToolConfig
from edge_ctrl.loop.faults import IGNORED_RUNS
from edge_ctrl.loop.state import ContextState, RunRecord, ToolState
from edge_ctrl.messages.alarms import FAULTS
from edge_ctrl.reports.faults import faults, open_fault
from edge_ctrl.store.reader import Reader

LOOK_BACK = 50
ALARM_LASTS = 10
"""Measurements for which an alarm keeps a tool among those in trouble."""
TROUBLES = ("holding", "fault", "out of spec", "recipe ignored", "saturated", "stale", "alarm")
"""The gravest first."""
IGNORED = "Its runs report other inputs than their recipes, so the loop is open."


def glance(store: Reader | None, tool: str, spec: ToolConfig) -> dict[str, Any]:
    stored = store.state(tool) if store else None
    state = stored or ToolState(status="not started")
    contexts = store.contexts(tool) if store else {}
    latest = _latest(store, tool, spec) if store and state.measured else {}
    outside = [name for name, run in latest.items() if out_of_spec(spec, run, name)]
    found = {
        "holding": state.hold or (state.status == "holding" and "The recipe is held."),
        "fault": store and state.hold and open_fault(faults(store, tool, state)),
        "out of spec": outside and f"The last {outside[0]} is outside its spec limits.",
        "recipe ignored": ignores_recipes(spec, state, contexts) and IGNORED,
        "saturated": any(context.saturated for context in contexts.values())
        and "A target is out of reach within the input ranges.",
        "stale": state.stale and "Measurements have stopped coming.",
        "alarm": recent_alarm(state, spec),
    }
    shown = next(iter(outside or latest), "")
    return {
        "tool": tool,
        "controller": spec.controller.kind,
        "mode": spec.mode,
        "status": state.status,
        "runs": state.measured,
        "measured_at": state.measured_at if state.measured else None,
        "troubles": {name: found[name] for name in TROUBLES if found[name]},
        "bounded": state.bounded,
        "output": shown or None,
        "last": latest[shown].outputs[shown] if shown else None,
        "target": latest[shown].targets.get(shown) if shown else None,
    }


def ignores_recipes(spec: ToolConfig, state: ToolState, contexts: dict[str, ContextState]) -> bool:
    """Whether the context that ran last keeps reporting other inputs than its recipes."""
    context = contexts.get(state.last_context or "")
    return spec.mode == "active" and context is not None and context.ignored >= IGNORED_RUNS


def recent_alarm(state: ToolState, spec: ToolConfig) -> str | None:
    """The last alarm's text, unless it is old or another trouble tells whether it still holds."""
    alarm = state.alarm
    if alarm is None or state.measured - alarm["measured"] >= ALARM_LASTS:
        return None
    if alarm["type"] in FAULTS:  # it begins no hold in shadow mode, or on a tool that is held
        told = state.hold == alarm["detail"] if state.hold else spec.mode == "active"
    else:
        told = alarm["type"] in ("stale", "saturated", "recipe_ignored")
    return None if told else alarm["detail"]


def out_of_spec(spec: ToolConfig, run: RunRecord, output: str) -> bool:
    low, high = spec.outputs[output].spec or (None, None)
    reading = run.outputs[output]
    return (low is not None and reading < low) or (high is not None and reading > high)


def _latest(store: Reader, tool: str, spec: ToolConfig) -> dict[str, RunRecord]:
    """Each output's newest measured run. Mostly that is among the very last, so try those first."""
    for count in (2, LOOK_BACK):
        runs = store.last_runs(tool, count)
        latest = {name: run for name in spec.outputs for run in runs if name in run.outputs}
        if len(latest) == len(spec.outputs):
            break
    return latest
