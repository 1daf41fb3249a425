"""Reads the named columns of a file, in one pass and in the file's order."""

import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import TypeAlias

import numpy as np

from edge_ctrl.histories.body import LeftOut, body_rows
from edge_ctrl.histories.cells import clean_text, parse_number
from edge_ctrl.histories.columns import find_columns, wanted_headings
from edge_ctrl.histories.header import Header, find_header, fold, matching
from edge_ctrl.histories.numbers import NumberColumn
from edge_ctrl.histories.options import ReadOptions
from edge_ctrl.histories.sheets import open_sheets
from edge_ctrl.histories.sites import ListColumn
from edge_ctrl.histories.times import TimeColumn, parse_clock, parse_time
from rlpc_core import Signals
from rlpc_core.signals import Array

Progress: TypeAlias = Callable[[float], None]
"""Told now and then what share of the work is done."""

BATCH_ROWS = 4096
_TIME_HEADINGS = ("time", "timestamp", "datetime", "date")
_COUNTER_HEADINGS = ("run", "run_no", "run_number", "run_order", "seq", "sequence")


@dataclass
class Table:
    """Columns by name. Those that the file lacks are None."""

    path: Path
    rows: list[int] = field(default_factory=list)
    headings: dict[str, str] = field(default_factory=dict)
    numbers: dict[str, Array] = field(default_factory=dict)
    """Each is rows × sites, and most have one site."""
    labels: dict[str, list[str]] = field(default_factory=dict)
    """The contexts."""
    texts: dict[str, list[str]] = field(default_factory=dict)
    """Those of run_id, gauge, site and the paths that the file has."""
    counts: dict[str, Array] = field(default_factory=dict)
    """Those of the periods that it has."""
    counter: list[str] | None = None
    """Run numbers that, unlike `run_ids`, tell only the order."""
    wafers: list[str] | None = None
    time: TimeColumn | None = None
    units: dict[str, str] = field(default_factory=dict)
    others: dict[str, list[str]] = field(default_factory=dict)
    """The cells under each heading that no signal uses, if they were asked for."""
    notes: list[str] = field(default_factory=list)
    left_out: LeftOut = field(default_factory=LeftOut)

    @property
    def run_ids(self) -> list[str] | None:
        return self.texts.get("run_id")

    @property
    def paths(self) -> list[str] | None:
        return self.texts.get("path")

    def matrix(self, names: Sequence[str]) -> Array:
        """These columns of numbers, side by side."""
        return np.hstack([np.empty((len(self.rows), 0)), *(self.numbers[name] for name in names)])


def read_header(path: Path, options: ReadOptions, names: Sequence[str] = ()) -> Header:
    """The headings and the first rows alone."""
    with open_sheets(path, options, names) as sheets:
        return find_header(path, sheets, names)


def read_table(
    path: Path,
    signals: Signals,
    usual: Mapping[str, float],
    options: ReadOptions,
    progress: Progress | None = None,
    *,
    others: bool = False,
) -> Table:
    """`usual` gives the size that is expected of a signal's numbers, where that is known."""
    wanted, optional = wanted_headings(path, signals, options)
    with open_sheets(path, options, wanted.values()) as sheets:
        header = find_header(path, sheets, list(wanted.values()))
        numeric, columns = find_columns(path, header, signals, wanted, optional)
        named = {name: spread[0] for name, spread in numeric.items()} | columns
        table = Table(path, headings={name: header.headings[c] for name, c in named.items()})
        readers: dict[int, NumberColumn] = {}
        lists: dict[int, ListColumn] = {}
        sites = {output.name: output.sites for output in signals.declared}
        for name, spread in numeric.items():
            for c in spread:
                if name in sites and len(spread) == 1:
                    lists[c] = ListColumn(path, header.headings[c], options, sites[name])
                else:
                    readers[c] = NumberColumn(path, header.headings[c], options)
        texts = {columns[name]: table.labels.setdefault(name, []) for name in signals.context}
        body = body_rows(path, header, [*readers, *lists], list(texts), table.left_out)

        books = {name: c for name, c in columns.items() if name not in signals.context}
        used = {*readers, *lists, *columns.values()}
        free = [c for c in range(len(header.headings)) if c not in used]
        time = books.pop("time", None)
        time = time if "time" in (options.columns or {}) else _time_column(header, free)
        for name, c in books.items():
            if name.endswith("period"):
                readers[c] = NumberColumn(path, header.headings[c], ReadOptions())
            else:
                table.texts[name] = texts[c] = []
        if (counter := _named(header, _COUNTER_HEADINGS, free)) is not None:
            table.counter = texts[counter] = []
        if (wafer := _named(header, ("wafer", "wafer_id"), free)) is not None:
            table.wafers = texts[wafer] = []
        clock = None
        if time is not None:
            table.time = TimeColumn(header.headings[time], dated=header.holds(time, _is_date))
            clocks = (c for c in free if c != time and header.holds(c, _is_clock))
            clock = min(clocks, key=lambda c: abs(c - time - 0.5), default=None)
            clock = None if header.holds(time, lambda cell: ":" in cell) else clock

        of_signals = {*(c for spread in numeric.values() for c in spread)}
        of_signals |= {columns[name] for name in signals.context}
        for c, heading in enumerate(header.headings):
            if others and heading and c not in of_signals:
                table.others[heading] = texts.setdefault(c, [])

        while batch := list(islice(body, BATCH_ROWS)):
            rows = [number for number, _ in batch]
            table.rows += rows
            for column, reader in (readers | lists).items():
                reader.extend(rows, [cells[column] for _, cells in batch])
            for column, values in texts.items():
                values += [sys.intern(clean_text(cells[column])) for _, cells in batch]
            if table.time and time is not None:
                hours = None if clock is None else [cells[clock] for _, cells in batch]
                table.time.extend([cells[time] for _, cells in batch], hours)
            if progress:
                progress(header.sheet.share_read)

    readers |= {column: each.numbers for column, each in lists.items()}
    marks = {mark for reader in readers.values() for mark in reader.marks} or _marks(header, free)
    for name, spread in numeric.items():
        read = [readers[c].finish(marks, header.sheet.delimiter, usual.get(name)) for c in spread]
        listed = lists.get(spread[0])
        table.numbers[name] = listed.by_row(read[0], table.rows) if listed else np.array(read).T
        if unit := readers[spread[0]].unit:
            table.units[name] = unit
    for name in (name for name in books if name.endswith("period")):
        table.counts[name] = readers[books[name]].finish(marks, header.sheet.delimiter, None)
    table.notes = [*header.sheet.notes, *(n for reader in readers.values() for n in reader.notes)]
    return table


def lookalikes(heading: str, values: list[str], kind: str) -> Iterator[str]:
    """A note for each pair of values that differ only in case or punctuation."""
    seen: dict[str, str] = {}
    for value in dict.fromkeys(values):
        if (first := seen.setdefault(fold(value), value)) != value:
            yield f"{heading!r} has both {first!r} and {value!r}, which count as two {kind}."


def _named(header: Header, names: Sequence[str], free: Sequence[int]) -> int | None:
    found = (c for name in names for c in matching(name, header.headings) if c in free)
    return next(found, None)


def _time_column(header: Header, free: Sequence[int]) -> int | None:
    """Dates under a usual heading, or under any; else numbers under a usual heading."""
    dates = [column for column in free if header.holds(column, _is_date)]
    if dates:
        named = _named(header, _TIME_HEADINGS, dates)
        return dates[0] if named is None else named
    return _named(header, _TIME_HEADINGS, free)


def _is_date(cell: str) -> bool:
    return not all(map(math.isnan, parse_time(cell)))


def _is_clock(cell: str) -> bool:
    return parse_clock(cell) is not None


def _marks(header: Header, columns: Sequence[int]) -> set[str]:
    """The decimal marks that other columns plainly use."""
    numbers = (parse_number(row[c]) for _, row in header.sample for c in columns if c < len(row))
    return {n.mark for n in numbers if n and n.mark and not n.doubtful and not n.unit}
