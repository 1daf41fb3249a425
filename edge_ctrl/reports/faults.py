"""The readings that the supervisor dropped as faulty."""

from typing import Any

from edge_ctrl.loop.records import RunRecord
from edge_ctrl.loop.state import ToolState
from edge_ctrl.loop.tool import named
from edge_ctrl.store.reader import END, Reader

LISTED = 10


def dropped(state: ToolState, run: RunRecord) -> list[str]:
    """The outputs whose readings of this run are on record, but are not learned from."""
    faulty = state.faulty(run.run, run.context)
    return [name for name in run.outputs if name in faulty]


def faults(store: Reader, tool: str, state: ToolState) -> list[dict[str, Any]]:
    """The latest faults, oldest first. Their runs are None if no run has been recorded in one."""
    found = []
    for first, end, outputs, parts in state.faults[-LISTED:]:
        runs: list[str | None] = [
            run.run_id
            for before in (first + 1, END if end is None else end)
            for run in store.last_runs(tool, 1, before)
            if run.run >= first
        ] or [None]
        span = {"first_run": runs[0], "last_run": runs[-1], "open": end is None}
        found.append({"outputs": outputs, **span, **({"parts": dict(parts)} if parts else {})})
    return found


def open_fault(listed: list[dict[str, Any]]) -> str | None:
    """Says which readings are being dropped, if any are."""
    if not (going := [fault for fault in listed if fault["open"]]):
        return None
    names = ", ".join(dict.fromkeys(name for fault in going for name in fault["outputs"]))
    first = going[0]["first_run"]
    since = "" if first is None else f" from run {first} on"
    places = list(dict.fromkeys(named(fault.get("parts", {})) for fault in going))
    on = f" on {' and on '.join(places)}" * all(places)
    return f"Readings of {names}{on}{since} are dropped as faulty, until `resume`."
