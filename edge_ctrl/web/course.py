"""A stretch of a tool's runs, in columns for charts."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from edge_ctrl.capability import cpk_within, ppk
from edge_ctrl.config import ToolConfig
from edge_ctrl.loop.records import RunRecord
from edge_ctrl.loop.state import ToolState
from edge_ctrl.reports.contexts import signals_of
from edge_ctrl.reports.explanation.outputs import mean_slopes
from edge_ctrl.reports.faults import dropped
from edge_ctrl.reports.glance import out_of_spec, readings, spec_limits
from edge_ctrl.reports.predictions import asked, prediction_of
from rlpc_core import Output
from rlpc_core.controller import Z95
from rlpc_core.description import Limits


def course(
    runs: list[RunRecord],
    spec: ToolConfig,
    state: ToolState,
    advice: dict[int, dict[str, Any]],
    gains: dict[str, dict[str, float]],
) -> dict[str, Any]:
    """A value that is missing is None. Outputs and inputs are lists, to keep their order.

    `advice` holds the action or recipe that stood for each run, where that is known. Limits are
    given for each run, since a context may have its own.
    """
    given = [advice.get(run.run, {}) for run in runs]
    own = [signals_of(spec, run.context) for run in runs]
    return {
        "run": [run.run + 1 for run in runs],
        "run_id": [run.run_id for run in runs],
        "maintained": list(_maintained(runs)),
        "time": [run.received for run in runs],
        "context": [", ".join(run.context.values()) for run in runs],
        "alarms": [run.alarms for run in runs],
        "held": [each.get("status") == "holding" for each in given],
        "bounded": [each.get("bounded") for each in given],
        "asked": [asked(run) for run in runs],
        "measured": [bool(run.outputs) for run in runs],
        "unlike": [(run.prediction or {}).get("unlike") for run in runs],
        "spec_risk": [(run.prediction or {}).get("spec_risk") for run in runs],
        "outputs": [_output(runs, spec, state, output, gains) for output in spec.signals.declared],
        "inputs": [
            {
                "name": name,
                "unit": spec.units.get(name),
                "min": [signals.inputs[i].min for signals in own],
                "max": [signals.inputs[i].max for signals in own],
                "used": [(run.inputs or {}).get(name) for run in runs],
                "recommended": [(run.recommended or {}).get(name) for run in runs],
            }
            for i, name in enumerate(spec.inputs)
        ],
    }


def _maintained(runs: list[RunRecord]) -> Iterator[str | None]:
    """For each run, what has been maintained since the run before it in view, if anything."""
    paths: dict[str, int] = {}
    for run in runs:
        own = {"the tool": run.path} | {f"{name} {value}": p for name, value, p, _ in run.parts}
        anew = [part for part, path in own.items() if paths.get(part, path) != path]
        paths = own if "the tool" in anew else paths | own
        yield "the tool" if "the tool" in anew else ", ".join(anew) or None


def _output(
    runs: list[RunRecord],
    spec: ToolConfig,
    state: ToolState,
    output: Output,
    gains: dict[str, dict[str, float]],
) -> dict[str, Any]:
    """With `sites`, the reading and its miss are the mean's, and the spec holds for each site."""
    name, gain = output.name, mean_slopes(gains, [site.name for site in output.by_site()])
    limits = [spec_limits(spec, run, name) for run in runs]
    values = [readings(run, name) for run in runs]
    outside = [bool(out_of_spec(spec, run, name)) for run in runs]
    measured = [run for run in runs if name in run.outputs]
    misses = [run.outputs[name] - run.targets[name] for run in measured if name in run.targets]
    if output.goal != "target":  # only the wrong side counts
        misses = [(max if output.goal == "at_most" else min)(miss, 0.0) for miss in misses]
    forecasts = [run.forecast.get(name, (0.0, None)) for run in runs]
    return {
        "name": name,
        "unit": spec.units.get(name),
        "goal": output.goal,
        "sites": output.sites,
        "lsl": [low for low, _ in limits],
        "usl": [high for _, high in limits],
        "reading": [run.outputs.get(name) for run in runs],
        "least": [min(each, default=None) for each in values] if output.sites else None,
        "most": [max(each, default=None) for each in values] if output.sites else None,
        "gauge": [run.gauges.get(name) for run in runs],
        "reference": spec.reference_gauge,
        "outside": outside,
        "dropped": [name in dropped(state, run) for run in runs],
        "target": [run.targets.get(name) for run in runs],
        "low": [None if sd is None else mean - Z95 * sd for mean, sd in forecasts],
        "high": [None if sd is None else mean + Z95 * sd for mean, sd in forecasts],
        "shadow": [_had_it_run(run, name, gain) for run in runs] if spec.mode == "shadow" else None,
        "predicted": _predicted(runs, name),
        "count": len(measured),
        "mean_miss": math.fsum(misses) / len(misses) if misses else None,
        "rms_miss": math.hypot(*misses) / math.sqrt(len(misses)) if misses else None,
        "ppk": (overall := _pooled(ppk, values, limits)),
        "cpk_within": _pooled(cpk_within, values, limits),
        "cpk": overall,  # the key under which Ppk was first released
    }


def _predicted(runs: list[RunRecord], name: str) -> dict[str, list[float | None]] | None:
    """What the runs' sensors said. It is kept apart, so that no figure of the readings has it."""
    if not any(run.prediction for run in runs):
        return None
    said = [prediction_of(run, name) for run in runs]
    return {
        "value": [value for value, _ in said],
        "low": [interval[0] if interval else None for _, interval in said],
        "high": [interval[1] if interval else None for _, interval in said],
    }


def _pooled(
    index: Callable[..., float | None], values: list[list[float]], limits: list[Limits]
) -> float | None:
    """Each reading counts by its distance from its own limit, in widths of its own spec.

    Under one spec, this is the usual index.
    """
    readings = np.full((len(values), max(map(len, values), default=0)), np.nan)
    for row, own in zip(readings, values, strict=True):
        row[: len(own)] = own
    low, high = np.array(limits, dtype=float).reshape(-1, 2, 1).transpose(1, 0, 2)
    two_sided = all(None not in pair for pair in limits if pair != (None, None))
    width = high - low if two_sided else 1.0
    sides = [index(room / width, 0.0, None) for room in (readings - low, high - readings)]
    return min((side for side in sides if side is not None), default=None)


def _had_it_run(run: RunRecord, name: str, gain: dict[str, float]) -> float | None:
    """The reading, moved along today's gains to the recipe that was recommended."""
    used, advised = run.inputs or {}, run.recommended or {}
    if name not in run.outputs or not gain or not gain.keys() <= used.keys() & advised.keys():
        return None
    return run.outputs[name] + sum(slope * (advised[u] - used[u]) for u, slope in gain.items())
