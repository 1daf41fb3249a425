"""In which order the runs happened."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from edge_ctrl.errors import UsageError
from edge_ctrl.histories.options import ReadOptions, option_hint
from edge_ctrl.histories.origins import sheet_of
from edge_ctrl.histories.record import Table
from edge_ctrl.histories.times import most_orderly
from rlpc_core.signals import Array

Indices: TypeAlias = NDArray[np.intp]

CLEAR_MAJORITY = 0.8
"""A column gives the direction when this share of its steps go one way: logs hold typos."""

_DIGITS = re.compile(r"\d{1,15}")


def oldest_first(table: Table, options: ReadOptions, hardware: Sequence[str]) -> Indices:
    """The table's rows by position. What was decided, and by which column, is noted."""
    sheets = np.array([sheet_of(row) for row in table.rows])
    if len(np.unique(sheets)) < 2 or options.order == "time":
        return _in_one_sheet(table, options, hardware)
    parts = [np.flatnonzero(sheets == sheet) for sheet in dict.fromkeys(sheets.tolist())]
    order = np.concatenate(
        [own[_in_one_sheet(table.take(own), options, hardware)] for own in parts]
    )
    counted = (table.counts or table.paths) and not hardware  # each sheet counts for itself
    times = unix_times(table, options)[order]
    if counted or table.time is None or np.isnan(times).mean() > 1 - CLEAR_MAJORITY:
        table.notes.append("The sheets or files were read one after another, in their order.")
        return order
    _times(table, replace(options, order="time"))  # asks, if 01/02 could be either
    table.notes.append(f"The runs of all of them were put in order by {table.time.heading!r}.")
    dated = np.maximum.accumulate(np.where(np.isnan(times), 0, np.arange(len(times))))
    return order[np.argsort(times[dated], kind="stable")]


def _in_one_sheet(table: Table, options: ReadOptions, hardware: Sequence[str]) -> Indices:
    as_saved = np.arange(len(table.rows))
    if options.order in ("oldest_first", "newest_first"):
        return as_saved if options.order == "oldest_first" else as_saved[::-1]
    times = _times(table, options)
    if options.order == "time":
        return _by_time(table, times)
    if not hardware and (by_place := _by_path_and_period(table)) is not None:
        table.notes.append("The rows were out of order, so they were sorted by path and period.")
        return by_place
    for heading, values in _witnesses(table, times, hardware):
        direction = _direction(values)
        if direction == 0 and values is times and not _counts_up(table):
            table.notes.append(f"The rows were out of order, so they were sorted by {heading!r}.")
            return _by_time(table, times)
        if direction:
            if direction < 0:
                table.notes.append(f"Newest row first, going by {heading!r}: read from the bottom.")
            _note_odd_times(table, times, as_saved[::direction])
            return as_saved[::direction]
    _note_odd_times(table, times, as_saved)
    return as_saved


def _witnesses(
    table: Table, times: Array | None, hardware: Sequence[str]
) -> Iterator[tuple[str, Array]]:
    """The columns that tell the order, the most reliable first."""
    for name, periods in table.counts.items():  # a fall at each maintenance says nothing
        steps = _steps_on_each_part(table, periods, hardware)
        small = np.abs(steps) <= np.median(np.abs(steps)) if len(steps) > 2 else steps != 0
        yield table.headings[name], np.cumsum([0, *steps[small]])
    if table.time and times is not None and table.time.dated:
        yield table.time.heading, times
    for heading, labels in (("run", table.counter), (table.headings.get("run_id"), table.run_ids)):
        if labels and heading:
            yield heading, numbered(labels)
    if table.time and times is not None and not table.time.dated:
        yield table.time.heading, times.copy()  # a copy, so that nothing is sorted by it
    if table.paths and not hardware:
        yield table.headings["path"], numbered(table.paths)


def _steps_on_each_part(table: Table, periods: Array, hardware: Sequence[str]) -> Array:
    """From one chamber's period to another's is no step, since each may have a count of its own."""
    known = np.flatnonzero(~np.isnan(periods))
    if not hardware:
        return np.diff(periods[known])
    labels = ["/".join(table.labels[name][row] for name in hardware) for row in known.tolist()]
    parts = np.unique(labels, return_inverse=True)[1]
    by_part = np.argsort(parts, kind="stable")
    steps: Array = np.diff(periods[known][by_part])[np.diff(parts[by_part]) == 0]
    return steps


def numbered(labels: list[str]) -> Array:
    """Labels as numbers that sort like the numbers in them: L9-W25 comes before L10-W01."""
    parts = (_DIGITS.findall(label)[-3:] for label in labels)
    return np.array([reduce(lambda a, b: a * 1e5 + int(b), p, 0.0) if p else np.nan for p in parts])


def _counts_up(table: Table) -> bool:
    labels = table.counter or table.run_ids
    return bool(labels and _direction(numbered(labels)) == 1)


def _steps(values: Array) -> tuple[int, int]:
    steps = np.diff(values[~np.isnan(values)])
    return int((steps > 0).sum()), int((steps < 0).sum())


def _direction(values: Array) -> int | None:
    """1 if rising, -1 if falling, 0 if in disorder, and None if it never moves."""
    up, down = _steps(values)
    if not up + down:
        return None
    if up >= CLEAR_MAJORITY * (up + down) or down == 1 <= up:
        return 1
    known = values[~np.isnan(values)]
    return -1 if down >= CLEAR_MAJORITY * (up + down) and known[-1] < known[0] else 0


def _times(table: Table, options: ReadOptions) -> Array | None:
    """Of day first and month first, the reading under which the rows are in the better order."""
    if table.time is None:
        return None
    first, *others = sorted(table.time.readings(options.day_first), key=lambda t: min(_steps(t)))
    for other in others:
        reordered = options.order == "time" or not _direction(first)
        tied = min(_steps(first)) == min(_steps(other))
        same = np.array_equal(np.argsort(first, kind="stable"), np.argsort(other, kind="stable"))
        if not same and (reordered or (tied and _direction(first) != _direction(other))):
            row = table.rows[int(np.argmax(np.abs(first - other) > 0))]
            raise UsageError(
                f"{table.origins.at(row)}, column {table.time.heading!r}: the date could be day "
                f"first or month first, which changes the runs' order; {option_hint('day_first')}"
            )
    return first


def unix_times(table: Table, options: ReadOptions) -> Array:
    """Each row's time in seconds since 1970, or NaN. Of two readings, the more orderly counts."""
    if table.time is None or not table.time.dated:
        return np.full(len(table.rows), np.nan)
    return most_orderly(table.time.readings(options.day_first))


def _by_time(table: Table, times: Array | None) -> Indices:
    if table.time is None or times is None:
        raise UsageError(
            f"{table.origins.path}: no column holds the time; {option_hint('columns')}"
        )
    if np.isnan(times).any():
        raise UsageError(
            f"{table.origins.at(table.rows[int(np.argmax(np.isnan(times)))])}, column "
            f"{table.time.heading!r}: the rows need sorting by time, and this is no date; write it "
            f"like 2024-01-31 14:05, or {option_hint('order')} to oldest_first"
        )
    rows = np.arange(len(times))[:: _direction(times) or 1]
    return rows[np.argsort(times[rows], kind="stable")]


def _by_path_and_period(table: Table) -> Indices | None:
    """For a table that was sorted by something else, so that its paths are interleaved."""
    if table.paths is None or (periods := table.counts.get("period")) is None:
        return None
    names, paths = np.unique(table.paths, return_inverse=True)
    if np.count_nonzero(np.diff(paths)) < len(names):
        return None
    numbers = numbered(table.paths)
    order = np.lexsort((periods, numbers))
    path_steps, period_steps = np.diff(numbers[order]), np.diff(periods[order])
    return order if ((path_steps > 0) | ((path_steps == 0) & (period_steps > 0))).all() else None


def _note_odd_times(table: Table, times: Array | None, order: Indices) -> None:
    if table.time is None or times is None or not table.time.dated:
        return
    known = order[~np.isnan(times[order])]
    if len(back := known[1:][np.diff(times[known]) < 0]):
        rows = table.origins.count([table.rows[i] for i in back])
        table.notes.append(
            f"{table.time.heading!r} goes backwards in {rows}."
            f" The rows' order was kept; to sort them, {option_hint('order')} to time."
        )
