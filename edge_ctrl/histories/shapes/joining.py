"""Recipes in one table and measurements in another, as one table in the order of processing."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from edge_ctrl.errors import UsageError
from edge_ctrl.histories.cells import Row, parse_number
from edge_ctrl.histories.header import Header, listed
from edge_ctrl.histories.options import flag_hint
from edge_ctrl.histories.origins import LeftOut, moved
from edge_ctrl.histories.roles import clock_column, first_of, id_columns, place_columns, time_column
from edge_ctrl.histories.shapes.keys import Key, Keys, Side, common_keys
from edge_ctrl.histories.shapes.reading import Reading
from edge_ctrl.histories.times import TimeColumn, most_orderly
from edge_ctrl.histories.words import fold


def join(tables: Sequence[Header], reading: Reading) -> Header:
    """The table with the inputs has the runs. The others' columns are added, in the given order."""
    counts = [
        (
            len(table.found(reading.inputs)),
            -len(table.found(reading.results)) * bool(reading.inputs),
        )
        for table in tables
    ]
    at = counts.index(max(counts))
    whole = tables[at]
    reading.origins.several |= len(tables) > 1
    for other in reversed(tables[:at]):
        whole = _join(whole, other, reading, other_first=True)
    for other in tables[at + 1 :]:
        whole = _join(whole, other, reading, other_first=False)
    return whole.told_apart() if len(tables) > 1 else whole


def _join(runs: Header, other: Header, reading: Reading, *, other_first: bool) -> Header:
    log = LeftOut()
    lead, more = Side(runs, list(runs.rows(log))), Side(other, list(other.rows(log)))
    keys = common_keys(lead, more, reading)
    partners = _partners(lead, more, keys, reading, log)
    added = [c for c, h in enumerate(other.headings) if h and c not in keys.theirs]
    added = [c for c in added if not _says_the_same(lead, more, partners, c)]
    own_start, start = (len(added), 0) if other_first else (0, len(runs.headings))

    finer = [] if keys.by_wafer else first_of(id_columns(other), "wafer", "slot")

    def wafer(row: Row) -> list[str]:
        """Where a recipe is a whole lot's, its wafers count in the order of their numbers."""
        return [row[1][c].strip().zfill(20) for c in finer]

    def both(own: list[str], theirs: list[str]) -> list[str]:
        return theirs + own if other_first else own + theirs

    def rows(left: LeftOut) -> Iterator[Row]:
        left.update(log)
        for index, found in partners.items():
            row, cells = lead.rows[index]
            for source, theirs in sorted((more.rows[each] for each in found), key=wafer):
                yield row, both(cells, [moved(theirs[c], source) for c in added])
            if not found:
                yield row, both(cells, [""] * len(added))

    places = {c: start + at for at, c in enumerate(added)}
    note = _note(runs, other, keys, partners, reading)
    return replace(
        runs,
        headings=both(runs.headings, [other.headings[c] for c in added]),
        rows=rows,
        aliases={own_start + c: names for c, names in runs.aliases.items()}
        | {places[c]: names for c, names in other.aliases.items() if c in places},
        notes=[*dict.fromkeys([*runs.notes, *other.notes]), note],
        parameters=[*runs.parameters, *other.parameters],
        twins={**runs.twins, **other.twins},
        joined={own_start + c: mark for c, mark in runs.joined.items()}
        | dict.fromkeys(places.values(), other.delimiter),
        ids=[own_start + c for c in runs.ids or keys.ours if c not in keys.sites]
        + [places[c] for c in finer if c in places],
    )


def _note(
    runs: Header, other: Header, keys: Keys, partners: dict[int, list[int]], reading: Reading
) -> str:
    ours, theirs = reading.origins.name(runs.row), reading.origins.name(other.row)
    kind, ids = "rows" if place_columns(runs) else "runs", [keys.of_runs[i] for i in partners]
    again = kind == "runs" and len(set(filter(None, ids))) < sum(map(bool, ids))
    return (
        f"Joined {theirs!r} to {ours!r} by {listed(runs.headings[c] for c in keys.ours)}"
        f"{keys.example}. The order is that of the {len(partners):,} {kind} in {ours!r}, and "
        f"{sum(map(bool, partners.values())):,} of them have a match."
    ) + " Where an id comes again, a reading went to the last run before it." * again


def _partners(
    lead: Side, more: Side, keys: Keys, reading: Reading, log: LeftOut
) -> dict[int, list[int]]:
    """For each run, its rows in the other table. No row goes to two runs."""
    partners: dict[int, list[int]] = {}
    runs: dict[Key, list[int]] = {}
    by_site = bool(place_columns(lead.header))
    for index, key in enumerate(keys.of_runs):
        own = runs.setdefault(key, [])
        if key and own and lead.rows[own[-1]][1] == lead.rows[index][1]:
            log.add("a copy of an earlier run", lead.rows[index][0])
            continue
        partners[index] = []
        if key and not (by_site and index and keys.of_runs[index - 1] == key):
            own.append(index)
    repeated = any(len(own) > 1 for own in runs.values())
    started = _times(lead, reading) if repeated else []
    measured = _times(more, reading, end_of_day=True) if repeated else []
    for own in runs.values() if repeated else ():
        own.sort(key=started.__getitem__)
    name, unclear = reading.origins.name(lead.header.row), []
    for index, key in enumerate(keys.of_others):
        own = runs.get(key, [])
        if len(own) > 1:  # reworked, or its id came round again: the last run before the reading
            at = bisect_right(own, measured[index], key=started.__getitem__) - 1
            known = at >= 0 and started[own[at]] <= measured[index]
            if not known or (at and started[own[at - 1]] == started[own[at]]):
                unclear.append(more.rows[index][0])
                continue
            own = [own[at]]
        if own:
            partners[own[0]].append(index)
        else:
            log.add(f"no run in {name!r} has its id", more.rows[index][0])
    if len(unclear) > sum(map(len, partners.values())):
        by = listed(lead.header.headings[c] for c in keys.ours)
        raise UsageError(
            f"{reading.origins.at(unclear[0])}: several rows of {name!r} have this row's {by}, and "
            f"no time tells which it belongs to. Keep one row for each run there, or name all the "
            f"columns that identify a run: {flag_hint('ids', 'COLUMN', 'COLUMN')}"
        )
    log.add(f"several runs in {name!r} have its id", *unclear)
    return partners


def _times(side: Side, reading: Reading, *, end_of_day: bool = False) -> list[float]:
    header, columns = side.header, range(len(side.header.headings))
    if (time := time_column(header, columns)) is None or not header.holds_dates(time):
        return [np.nan] * len(side.rows)
    free = [c for c in columns if c not in header.found(reading.names)]
    clock, times = clock_column(header, time, free), TimeColumn("", dated=True)
    hours = None if clock is None else [cells[clock] for _, cells in side.rows]
    times.extend([cells[time] for _, cells in side.rows], hours)
    seconds = most_orderly(times.readings(reading.options.day_first))
    return [
        float(each) for each in seconds + 86399 * (end_of_day and not (seconds % 86400 > 0).any())
    ]


def _says_the_same(lead: Side, more: Side, partners: dict[int, list[int]], column: int) -> bool:
    """Whether both tables have this column, such as the product, and never disagree."""
    heading = fold(more.header.headings[column])
    ours = next((c for c, h in enumerate(lead.header.headings) if h and fold(h) == heading), None)
    return ours is not None and all(
        _is_same(lead.rows[run][1][ours], more.rows[index][1][column])
        for run, found in partners.items()
        for index in found
    )


def _is_same(ours: str, theirs: str) -> bool:
    if theirs.strip().casefold() in ("", ours.strip().casefold()):
        return True
    one, other = parse_number(ours), parse_number(theirs)
    return bool(one and other and one.value == other.value)
