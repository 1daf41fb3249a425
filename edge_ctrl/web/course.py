"""A stretch of a tool's runs, in columns for charts."""

import math
from typing import Any

from edge_ctrl.capability import cpk
from edge_ctrl.config import ToolConfig
from edge_ctrl.loop.state import RunRecord, ToolState
from edge_ctrl.reports.faults import dropped
from edge_ctrl.reports.glance import out_of_spec
from rlpc_core.controller import Z95


def course(
    runs: list[RunRecord],
    spec: ToolConfig,
    state: ToolState,
    advice: dict[int, dict[str, Any]],
    gains: dict[str, dict[str, float]],
) -> dict[str, Any]:
    """A value that is missing is None. Outputs and inputs are lists, to keep their order.

    `advice` holds the action or recipe that stood for each run, where that is known.
    """
    given = [advice.get(run.run, {}) for run in runs]
    return {
        "run": [run.run + 1 for run in runs],
        "run_id": [run.run_id for run in runs],
        "path": [run.path for run in runs],
        "time": [run.received for run in runs],
        "context": [", ".join(run.context.values()) for run in runs],
        "alarms": [run.alarms for run in runs],
        "held": [each.get("status") == "holding" for each in given],
        "bounded": [each.get("bounded") for each in given],
        "outputs": [_output(runs, spec, state, name, gains.get(name, {})) for name in spec.outputs],
        "inputs": [
            {
                "name": name,
                **config.model_dump(include={"min", "max", "max_step"}),
                "used": [(run.inputs or {}).get(name) for run in runs],
                "recommended": [(run.recommended or {}).get(name) for run in runs],
            }
            for name, config in spec.inputs.items()
        ],
    }


def _output(
    runs: list[RunRecord], spec: ToolConfig, state: ToolState, name: str, gain: dict[str, float]
) -> dict[str, Any]:
    limits = spec.outputs[name].spec or (None, None)
    measured = [run for run in runs if name in run.outputs]
    misses = [run.outputs[name] - run.targets[name] for run in measured if name in run.targets]
    forecasts = [run.forecast.get(name, (0.0, None)) for run in runs]
    return {
        "name": name,
        "spec": limits,
        "reading": [run.outputs.get(name) for run in runs],
        "dropped": [name in dropped(state, run) for run in runs],
        "target": [run.targets.get(name) for run in runs],
        "low": [None if sd is None else mean - Z95 * sd for mean, sd in forecasts],
        "high": [None if sd is None else mean + Z95 * sd for mean, sd in forecasts],
        "shadow": [_had_it_run(run, name, gain) for run in runs] if spec.mode == "shadow" else None,
        "count": len(measured),
        "mean_miss": math.fsum(misses) / len(misses) if misses else None,
        "rms_miss": math.hypot(*misses) / math.sqrt(len(misses)) if misses else None,
        "cpk": cpk([run.outputs[name] for run in measured], *limits),
        "outside": sum(out_of_spec(spec, run, name) for run in measured),
    }


def _had_it_run(run: RunRecord, name: str, gain: dict[str, float]) -> float | None:
    """The reading, moved along today's gains to the recipe that was recommended."""
    used, advised = run.inputs or {}, run.recommended or {}
    if name not in run.outputs or not gain or not gain.keys() <= used.keys() & advised.keys():
        return None
    return run.outputs[name] + sum(slope * (advised[u] - used[u]) for u, slope in gain.items())
