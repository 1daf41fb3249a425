"""One run's profile, for each output with `sites`."""

from typing import Any

from edge_ctrl.config import ToolConfig
from edge_ctrl.loop.records import RunRecord
from edge_ctrl.reports.glance import spec_limits


def profiles(
    runs: list[RunRecord], spec: ToolConfig, advice: dict[int, dict[str, Any]], chosen: str | None
) -> list[dict[str, Any]]:
    """Of the chosen run if it is among these and was measured, and else of the last that was.

    The forecast is that of the run's recipe, so a run that used other inputs has none.
    """
    found = []
    for name in spec.outputs:
        if not (measured := [run for run in runs if name in run.sites]):
            continue
        run = next((run for run in measured if run.run_id == chosen), measured[-1])
        given = advice.get(run.run, {})
        forecast = given.get("profile", {}).get(name) if given.get("inputs") == run.inputs else None
        found.append(
            {
                "name": name,
                "run_id": run.run_id,
                "context": ", ".join(run.context.values()),
                "reading": run.sites[name],
                "forecast": _fitting(forecast, run.sites[name]),
                "target": _fitting(run.site_targets.get(name), run.sites[name]),
                "spec": spec_limits(spec, run, name),
            }
        )
    return found


def _fitting(values: list[float] | None, sites: list[float | None]) -> list[float] | list[None]:
    """A reload between a run's recipe and its reading may have changed the number of sites."""
    return values if values and len(values) == len(sites) else [None] * len(sites)
