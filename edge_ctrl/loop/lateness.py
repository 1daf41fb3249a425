"""Putting a run that is heard of late at its place in time.

The counters go back to that place, and the later runs are counted again behind it. So the record,
and what is learned from it, are as if the messages had come in order.
"""

from bisect import bisect_left
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from edge_ctrl.loop.counting import (
    count_maintenance,
    count_next_run,
    counters,
    rewind,
    starts_a_path,
)
from edge_ctrl.loop.ledger import Ledger
from edge_ctrl.loop.records import Count, RunRecord
from edge_ctrl.loop.tool import Step
from edge_ctrl.loop.uncounted import fill_counts

REACH = (32, 256, 4096)
"""How many places are searched, one try after another. A run that is later than the last of these
takes the oldest place in reach, where it has long ceased to bear on a recipe."""
EARLIER = 16
"""So many runs before the place are read too, since their recipes show which ones are old."""


class Neighbours(NamedTuple):
    """The runs on both sides of a place in time, oldest first."""

    earlier: list[RunRecord]
    later: list[RunRecord]


def neighbours(step: Step, moment: float | None) -> Neighbours | None:
    """The runs around a moment, if some run that is on record was made after it."""
    state = step.tool.state
    if moment is None or state.latest is None or moment >= state.latest:
        return None
    for reach in REACH:
        step.tool.learner.need_time_from(max(state.run - reach, 0))
        fill_counts(runs := list(step.ledger.runs_from(state.run - reach)))
        place, found = _place(step, runs, moment)
        if (found and place >= EARLIER) or reach >= state.run:
            break
    return Neighbours(runs[:place][-EARLIER:], runs[place:]) if place < len(runs) else None


def _place(step: Step, runs: list[RunRecord], moment: float) -> tuple[int, bool]:
    """The place in `runs` for a run of this moment, and whether a longer list would agree."""
    place, hardware = len(runs), step.tool.spec.hardware
    for i, run in reversed(list(enumerate(runs))):
        if not run.count or run.run < step.tool.state.timed_from:
            return place, True
        if tuple(part[0] for part in run.parts) != hardware:  # its counters mean something else
            return place, True
        if run.count.moment is not None:
            if run.count.moment <= moment:
                return place, True
            place = i
    return place, False


def insert(step: Step, record: RunRecord, own: Count, around: Neighbours) -> None:
    """Count a late run, and then the later ones. `own` has its moment and its reported period."""
    state, later = step.tool.state, around.later
    counts = [run.count for run in later if run.count]
    pending, end = state.count, state.run
    rewind(state, counts[0])
    if _after_maintenance(step, record, own, around, counts[0]):
        own = own._replace(maintained=counts[0].maintained)
        counts[0] = counts[0]._replace(maintained=[])
    moved = [replace(run) for run in later]
    for run, count in zip([record, *moved], [own, *counts], strict=True):
        run.count = _count_again(step, count)
        count_next_run(state, run, _parts(step, run), count.reported)
    state.count = pending and _count_again(step, pending)
    old, new = [run.run for run in later], [run.run for run in moved]
    _renumber(step, [*old, end], [*new, state.run])
    step.effects.moved = list(zip(old, moved, strict=True))
    step.ledger = _Reordered(step.ledger, counts[0].run, [record, *moved])
    step.tool.learner.owe(counts[0].run)


def _count_again(step: Step, count: Count) -> Count:
    """Count the maintenance before a run. Gives its `count`, with the counters as they now were."""
    state = step.tool.state
    state.count = None
    again = counters(state)._replace(
        maintained=count.maintained, moment=count.moment, reported=count.reported
    )
    for parts in count.maintained:
        count_maintenance(state, parts)
    return again


def _parts(step: Step, run: RunRecord) -> Mapping[str, str]:
    return {name: run.context[name] for name in step.tool.spec.hardware}


def _after_maintenance(
    step: Step, record: RunRecord, own: Count, around: Neighbours, following: Count
) -> bool:
    """On which side of an event between its neighbours a run lies.

    Its `period` tells. Else it is with the nearer neighbour, since maintenance takes time.
    """
    if own.reported:
        return starts_a_path(step.tool.state, _parts(step, record), own.reported)
    last = around.earlier[-1].count if around.earlier else None
    if last and last.moment and own.moment and following.moment:
        return following.moment - own.moment < own.moment - last.moment
    return False


def _renumber(step: Step, old: list[int], new: list[int]) -> None:
    """Make all that names a run by its place follow it."""
    state = step.tool.state

    def moved(place: int) -> int:
        return new[min(bisect_left(old, place), len(new) - 1)] if place >= old[0] else place

    def bound(place: int) -> int:
        """The start of a stretch of runs. A run that comes in just there belongs to it."""
        return moved(place) if place > old[0] else place

    state.since, state.resumed = moved(state.since) if state.since else 0, bound(state.resumed)
    state.faults = [
        span._replace(first=bound(span.first), end=span.end and moved(span.end))
        for span in state.faults
    ]
    for key, context in step.tool.contexts.items():
        if context.last_run >= old[0]:
            step.context(key).last_run = moved(context.last_run)


@dataclass
class _Reordered:
    """A ledger as it will be once this message is stored."""

    stored: Ledger
    first: int
    runs: list[RunRecord]
    """All from the place `first` on."""

    def runs_from(self, run: int) -> Iterator[RunRecord]:
        for record in self.stored.runs_from(run):
            if record.run >= self.first:
                break
            yield record
        yield from (record for record in self.runs if record.run >= run)

    def run(self, run_id: str, before: int | None = None) -> RunRecord | None:
        return self.stored.run(run_id, before)

    def order(self, channel: str, order_id: str) -> str | None:
        return self.stored.order(channel, order_id)

    def rejections(self) -> int:
        return self.stored.rejections()

    def checkpoint(self, run: int) -> tuple[int, dict[str, Any]] | None:
        return self.stored.checkpoint(run)
