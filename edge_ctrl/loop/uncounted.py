"""Runs that were stored without their `count`, as format 1 stored all.

Their paths and periods show how they were counted, so a late run can still go among them.
"""

from edge_ctrl.loop.records import Count, RunRecord
from edge_ctrl.loop.tool import Step
from edge_ctrl.messages.moments import moment

SEARCHED = 32
"""So many places are searched for the latest time."""


def recall_latest(step: Step) -> None:
    """Find a tool's latest time in its runs. Call this for the first new run that has one."""
    state = step.tool.state
    if state.timed_from or step.tool.spec.hardware:
        return
    runs = list(step.ledger.runs_from(state.run - SEARCHED))
    state.latest = max(filter(None, (moment(run.time) for run in runs)), default=None)
    if state.latest is not None:
        state.count = _after(runs[-1], state.path)


def fill_counts(runs: list[RunRecord]) -> None:
    """Give each of these consecutive runs a `count`, unless it was made on parts."""
    for before, run in zip([None, *runs], runs, strict=False):
        if not (run.count or run.parts):
            count = (
                _after(before, run.path) if before else Count(run.run, run.path, run.period, {}, [])
            )
            expected = 1 if count.maintained else count.period
            reported = None if run.period == expected else run.period
            run.count = count._replace(moment=moment(run.time), reported=reported)


def _after(run: RunRecord, path: int) -> Count:
    """The counters that a run left, and the maintenance that led from there to a path."""
    return Count(run.run + 1, run.path, run.period + 1, {}, [{} for _ in range(path - run.path)])
