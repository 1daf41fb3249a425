"""Counting runs, paths and periods, for the tool and for each of its parts."""

from collections.abc import Mapping

from edge_ctrl.loop.state import ToolState
from rlpc_core.parts import Part, count_run, maintain, next_on


def count_maintenance(state: ToolState, parts: Mapping[str, str]) -> None:
    """A new path starts for these parts or, if there are none, for the whole tool."""
    maintain(state.ages, parts)
    if not parts:
        state.path, state.period = state.path + 1, 1


def count_next_run(
    state: ToolState, parts: Mapping[str, str], reported: int | None
) -> tuple[int, int, int, tuple[Part, ...]]:
    """Count a run on these parts. Gives its number, the tool's path and period, and its parts.

    A `reported` period stands for the one that would be published, so with `hardware` it is that
    of the run's parts. One that leaps on means runs unheard of; one that halves, maintenance.
    """
    age = min((part.period for part in next_on(state.ages, parts)), default=state.period)
    period = reported or age
    if period < age and (period == 1 or 2 * period < age):
        count_maintenance(state, parts)
        age = 1
    on = tuple(p._replace(period=p.period + period - age) for p in next_on(state.ages, parts))
    if not parts:
        state.run += max(period - age, 0) if state.run else 0
        state.period = period
    place = state.run, state.path, state.period, on
    state.run, state.period = state.run + 1, state.period + 1
    count_run(state.ages, on)
    return place
