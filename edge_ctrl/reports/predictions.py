"""How good a tool's predictions have been, and which of its runs were measured."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from edge_ctrl.config import ToolConfig
from edge_ctrl.loop.records import RunRecord
from edge_ctrl.loop.state import ToolState
from edge_ctrl.reports.faults import dropped
from edge_ctrl.store.reader import Reader
from rlpc_core.controller import Z95

SCORED_RUNS = 200
"""With one run in ten measured, so many runs hold enough readings to show a bad coverage."""
SENSORS_NAMED = 8


def asked(run: RunRecord) -> bool:
    """Whether `sampling` asked for this run to be measured. A prediction has the last word."""
    return bool(((run.recipe or {}) | (run.prediction or {})).get("measure"))


def recent_scores(store: Reader | None, tool: str, spec: ToolConfig) -> dict[str, Any]:
    """The `scores` of the last runs."""
    if store and (spec.sensors or spec.sampling) and (state := store.state(tool)):
        return scores(store.last_runs(tool, SCORED_RUNS), spec, state)
    return scores([], spec, ToolState())


def scores(runs: list[RunRecord], spec: ToolConfig, state: ToolState) -> dict[str, Any]:
    """`predictions` is None without `sensors`, and `sampling` is None without either key."""
    given = [run.prediction for run in runs if run.prediction]
    sampling = {
        "rate": spec.sampling and spec.sampling.rate,
        "runs": len(runs),
        "measured": sum(bool(run.outputs) for run in runs),
        "asked": sum(map(asked, runs)),
        "asked_unmeasured": sum(asked(run) and not run.outputs for run in runs),
    }
    trusted = [run for run in runs if run.prediction and run.prediction["trusted"]]
    predictions = {
        "last": given[-1] if given else None,
        "traced": len(given),
        "untrusted": len(given) - len(trusted),
        "outputs": {name: _score(trusted, name, spec, state) for name in spec.outputs},
    }
    return {
        "sampling": sampling if spec.sensors or spec.sampling else None,
        "predictions": predictions if spec.sensors else None,
    }


def _score(runs: list[RunRecord], name: str, spec: ToolConfig, state: ToolState) -> dict[str, Any]:
    """The predictions and the forecasts without sensors, both against the same readings.

    A reading counts only if it is sound, and on the scale that is predicted.
    """
    errors: list[tuple[float, float]] = []
    inside: list[tuple[bool, bool]] = []
    for run in runs:
        reading, (mean, sd) = run.outputs.get(name), run.unsensed.get(name, (0.0, None))
        predicted, interval = prediction_of(run, name)
        if reading is None or predicted is None or not (interval and sd):
            continue
        on_scale = spec.signals.gauge_key(run.gauges.get(name)) == spec.signals.gauge_key(None)
        if on_scale and name not in dropped(state, run):
            errors.append((reading - predicted, reading - mean))
            inside.append((interval[0] <= reading <= interval[1], abs(reading - mean) <= Z95 * sd))
    ways = {
        way: {
            "rms_error": _rms((pair[i] for pair in errors), len(errors)),
            "coverage": sum(pair[i] for pair in inside) / len(inside),
        }
        if errors
        else None
        for i, way in enumerate(("with_sensors", "without_sensors"))
    }
    return {"readings": len(errors), **ways, "mattered": _mattered(runs, name)}


def prediction_of(run: RunRecord, name: str) -> tuple[float | None, list[float] | None]:
    """What a run's sensors said of an output, and the 95% interval."""
    if not run.prediction:
        return None, None
    return run.prediction["outputs"].get(name), run.prediction["interval"].get(name)


def prediction_facts(run: RunRecord) -> dict[str, Any] | None:
    """A run's prediction as it was published, and the forecast without sensors."""
    if not run.prediction:
        return None
    said = {key: value for key, value in run.prediction.items() if key != "tool"}
    without = {name: mean for name, (mean, _) in run.unsensed.items()}
    return {"unlike": [], "mattered": {}, **said, "without_sensors": without}


def _mattered(runs: list[RunRecord], name: str) -> list[dict[str, Any]]:
    """The sensors that moved these predictions most. One that a prediction omits counts as 0."""
    moves = defaultdict[str, list[float]](list)
    for run in runs:
        for sensor, move in (run.prediction or {}).get("mattered", {}).get(name, {}).items():
            moves[sensor].append(move or 0.0)
    sizes = [(_rms(own, len(runs)), sensor) for sensor, own in moves.items()]
    largest = sorted(sizes, key=lambda each: -each[0])[:SENSORS_NAMED]
    return [{"sensor": sensor, "rms_move": size} for size, sensor in largest]


def _rms(values: Iterable[float], count: int) -> float:
    return math.hypot(*values) / math.sqrt(count)
