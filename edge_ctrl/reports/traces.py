"""What a tool's last traces say that needs a person."""

from edge_ctrl.config import ToolConfig
from edge_ctrl.loop.records import RunRecord
from edge_ctrl.prose import series
from edge_ctrl.store.reader import Reader

TRACE_TROUBLES = ("predicted out of spec", "unlike trace", "no traces")
LOOK_BACK = 50
LIKELY = 0.5
"""A `spec_risk` above this makes it more likely than not that the run is out of spec."""
UNTRACED = 3
"""A trace comes before its reading. After so many readings without one, traces have stopped."""


def trace_troubles(store: Reader | None, tool: str, spec: ToolConfig) -> dict[str, str]:
    """Each of `TRACE_TROUBLES` that the tool has, with its cause and what to do."""
    if not (store and spec.sensors):
        return {}
    run, readings = _last_traced(store, tool)
    if readings >= UNTRACED:
        since = f" since run {run.run_id}" if run else ""
        return {
            "no traces": f"Runs are measured, but no trace has come{since}, so none is predicted. "
            "Check that the tool sends `trace`, and that the broker's ACL allows it."
        }
    if not (run and (said := run.prediction)):
        return {}
    if not said["trusted"]:
        return {
            "unlike trace": f"The trace of run {run.run_id} is unlike any known, in "
            f"{series(said['unlike'])}, so its prediction is not trusted. Check those sensors."
        }
    if (said["spec_risk"] or 0) > LIKELY and spec.outputs.keys() - run.outputs:
        return {
            "predicted out of spec": f"By its sensors, run {run.run_id} is out of spec with a "
            f"chance of {said['spec_risk']:.0%}. That is no measurement, so measure the wafer."
        }
    return {}


def _last_traced(store: Reader, tool: str) -> tuple[RunRecord | None, int]:
    """The newest run with a prediction, if it is recent, and how many since were measured."""
    for count in (2, LOOK_BACK):
        readings = 0
        for run in reversed(store.last_runs(tool, count)):
            if run.prediction:
                return run, readings
            readings += bool(run.outputs)
    return None, readings
