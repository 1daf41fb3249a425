"""A tool at a glance: whether it needs a person, and its last reading."""

from typing import Any

from edge_ctrl.config import ToolConfig
from edge_ctrl.loop.faults import IGNORED_RUNS
from edge_ctrl.loop.records import RunRecord
from edge_ctrl.loop.state import ContextState, ToolState
from edge_ctrl.messages.alarms import FAULTS
from edge_ctrl.reports.bridges import bridge_troubles
from edge_ctrl.reports.contexts import recent_contexts, signals_of
from edge_ctrl.reports.faults import faults, open_fault
from edge_ctrl.reports.parts import part_holds
from edge_ctrl.reports.traces import trace_troubles
from edge_ctrl.store.reader import Reader
from rlpc_core.description import Limits

LOOK_BACK = 50
ALARM_LASTS = 10
"""Measurements for which an alarm keeps a tool among those in trouble."""
TROUBLES = (
    "not taken",
    "bridge down",
    "link down",
    "holding",
    "part held",
    "fault",
    "out of spec",
    "predicted out of spec",
    "bridge alarm",
    "recipe ignored",
    "saturated",
    "stale",
    "unlike trace",
    "no traces",
    "alarm",
)
"""The gravest first."""
IGNORED = "Its runs report other inputs than their recipes, so the loop is open."


def glance(
    store: Reader | None,
    tool: str,
    spec: ToolConfig,
    contexts: dict[str, ContextState] | None = None,
) -> dict[str, Any]:
    """`contexts` are the `recent_contexts`, if the caller has read them already."""
    stored = store.state(tool) if store else None
    state = stored or ToolState(status="not started")
    if contexts is None:
        contexts = recent_contexts(store, tool, spec) if store else {}
    latest = _latest(store, tool, spec) if store and state.measured else {}
    outside = [name for name, run in latest.items() if out_of_spec(spec, run, name)]
    held = state.hold or state.held_parts
    found = {
        "not taken": state.withheld and state.withheld.reason,
        "holding": state.hold or (state.status == "holding" and "The recipe is held."),
        "part held": " ".join(part_holds(state)),
        "fault": store and held and open_fault(faults(store, tool, state)),
        "out of spec": outside and _outside(spec, latest[outside[0]], outside[0]),
        "recipe ignored": ignores_recipes(spec, state, contexts) and IGNORED,
        "saturated": any(context.saturated for context in contexts.values())
        and "A target is out of reach within the input ranges.",
        "stale": state.stale and "Measurements have stopped coming.",
        "alarm": recent_alarm(state, spec),
        **trace_troubles(store, tool, spec),
    }
    shown = next(iter(outside or latest), "")
    return {
        "tool": tool,
        "controller": spec.controller.kind,
        "mode": spec.mode,
        "status": state.status,
        "runs": state.measured,
        "measured_at": state.measured_at if state.measured else None,
        "troubles": {name: found[name] for name in TROUBLES if found.get(name)},
        "bounded": state.bounded,
        "output": shown or None,
        "unit": spec.units.get(shown),
        "last": latest[shown].outputs[shown] if shown else None,
        "target": latest[shown].targets.get(shown) if shown else None,
    }


def bridged(glance: dict[str, Any], reports: list[dict[str, Any]]) -> dict[str, Any]:
    """With the tool's bridges and their troubles, which change while its own state does not."""
    found = glance["troubles"] | bridge_troubles(reports) if reports else glance["troubles"]
    troubles = {name: found[name] for name in sorted(found, key=TROUBLES.index)}
    return glance | {"bridges": reports, "troubles": troubles}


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
        hold = state.hold_on(alarm.get("context", {}))
        told = hold.reason == alarm["detail"] if hold else spec.mode == "active"
    else:
        told = alarm["type"] in ("stale", "saturated", "recipe_ignored", "unlike_trace")
    return None if told else alarm["detail"]


def spec_limits(spec: ToolConfig, run: RunRecord, output: str) -> Limits:
    """Today's spec limits of an output, in a run's context."""
    signals = signals_of(spec, run.context)
    return signals.outputs[signals.positions[output].start].spec or (None, None)


def readings(run: RunRecord, output: str) -> list[float]:
    """An output's reading, or those of its sites that did not fail."""
    return [each for each in run.sites.get(output, [run.outputs.get(output)]) if each is not None]


def out_of_spec(spec: ToolConfig, run: RunRecord, output: str) -> int:
    """How many of an output's sites, or whether its one reading, is outside the spec limits."""
    low, high = spec_limits(spec, run, output)
    return sum(
        (low is not None and reading < low) or (high is not None and reading > high)
        for reading in readings(run, output)
    )


def _outside(spec: ToolConfig, run: RunRecord, output: str) -> str:
    where = ""
    if sites := run.sites.get(output):
        where = f" at {out_of_spec(spec, run, output)} of {len(sites)} sites"
    return f"The last {output} is outside its spec limits{where}."


def _latest(store: Reader, tool: str, spec: ToolConfig) -> dict[str, RunRecord]:
    """Each output's newest measured run. Mostly that is among the very last, so try those first."""
    for count in (2, LOOK_BACK):
        runs = store.last_runs(tool, count)
        latest = {name: run for name in spec.outputs for run in runs if name in run.outputs}
        if len(latest) == len(spec.outputs):
            break
    return latest
