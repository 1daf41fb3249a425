"""Counting runs, paths and periods, for the tool and for each of its parts."""

from collections.abc import Mapping

from edge_ctrl.loop.records import Count, RunRecord
from edge_ctrl.loop.state import ToolState
from rlpc_core.parts import Ages, count_run, maintain, next_on

MOST_MAINTENANCES = 64
"""So many maintenances between two runs are remembered, in case the runs are counted again."""


def counters(state: ToolState) -> Count:
    """The counters as the last run left them, and the maintenance since."""
    return state.count or Count(state.run, state.path, state.period, _copy(state.ages), [])


def rewind(state: ToolState, count: Count) -> None:
    """Set the counters back to where they stood before a run and its maintenance."""
    state.run, state.path, state.period = count.run, count.path, count.period
    state.ages = _copy(count.ages)


def _copy(ages: Ages) -> Ages:
    return {name: dict(values) for name, values in ages.items()}


def count_event(state: ToolState, parts: Mapping[str, str]) -> None:
    """Count a maintenance that was reported."""
    if state.latest is not None:
        state.count = counters(state)
        if len(state.count.maintained) < MOST_MAINTENANCES:
            state.count.maintained.append(dict(parts))
    count_maintenance(state, parts)


def count_maintenance(state: ToolState, parts: Mapping[str, str]) -> None:
    """A new path starts for these parts or, if there are none, for the whole tool."""
    maintain(state.ages, parts)
    if not parts:
        state.path, state.period = state.path + 1, 1


def starts_a_path(state: ToolState, parts: Mapping[str, str], reported: int) -> bool:
    """Whether a `period` has fallen so far that there must have been maintenance."""
    age = _age(state, parts)
    return reported < age and (reported == 1 or 2 * reported < age)


def _age(state: ToolState, parts: Mapping[str, str]) -> int:
    return min((part.period for part in next_on(state.ages, parts)), default=state.period)


def count_next_run(
    state: ToolState, record: RunRecord, parts: Mapping[str, str], reported: int | None
) -> int:
    """Give a run on these parts the next place, path and period. Tells how many it leapt over.

    A `reported` period stands for the one that would be published, so with `hardware` it is that
    of the run's parts. One that leaps on means runs unheard of; one that halves, maintenance.
    """
    known = state.run > 0 and all(value in state.ages.get(n, ()) for n, value in parts.items())
    if reported and starts_a_path(state, parts, reported):
        count_maintenance(state, parts)
    age = _age(state, parts)
    leap = (reported or age) - age
    on = tuple(part._replace(period=part.period + leap) for part in next_on(state.ages, parts))
    unheard = max(leap, 0) if known else 0
    if parts:
        record.parts, record.tool_period = list(on), state.period
    else:
        state.run, state.period = state.run + unheard, state.period + leap
    record.run, record.path, record.period = state.run, state.path, age + leap
    state.run, state.period = state.run + 1, state.period + 1
    count_run(state.ages, on)
    return unheard
