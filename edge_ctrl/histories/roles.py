"""The columns that are no signals, but say which run, site or moment a row belongs to."""

import re
from collections.abc import Collection, Sequence

from edge_ctrl.histories.header import Header, without_unit
from edge_ctrl.histories.times import parse_clock
from edge_ctrl.histories.words import (
    are_stages,
    axis,
    heads_places,
    heads_sites,
    id_kind,
    names_site,
)

WAFER_KINDS = ("wafer", "slot", "record", "run")
"""The kinds of id that name one run, where a lot or a carrier may hold several."""

_TIME_HEADINGS = ("time", "timestamp", "datetime", "date")
_FRACTION = re.compile(r"-?\d*[.,]\d*[1-9]\d*")


def id_columns(header: Header) -> dict[str, int]:
    """Each kind of id that the table has, such as lot or wafer, and its first column."""
    found: dict[str, int] = {}
    for column in range(len(header.headings)):
        kind = next(filter(None, map(id_kind, header.called(column))), None)
        if kind and header.cells(column) and (kind == "lot" or not has_fractions(header, column)):
            found.setdefault(kind, column)
    return found


def without_row_numbers(header: Header, ids: dict[str, int]) -> dict[str, int]:
    """Where a run has several rows, a Record or Run that never repeats only numbers those."""
    numbering = [ids[kind] for kind in ("record", "run") if kind in ids]
    numbering = [c for c in numbering if len(set(header.cells(c))) == len(header.cells(c))]
    return {kind: column for kind, column in ids.items() if column not in numbering}


def has_fractions(header: Header, column: int) -> bool:
    return header.holds(column, lambda cell: bool(_FRACTION.fullmatch(cell)))


def wafer_columns(ids: dict[str, int]) -> list[int]:
    """Those of the ids by which a person would name a run."""
    if "wafer" in ids or {"lot", "slot"} <= ids.keys():
        return [*first_of(ids, "lot", "carrier"), *first_of(ids, "wafer", "slot")]
    return first_of(ids, "run", "record") or first_of(ids, "lot", "carrier") + first_of(ids, "slot")


def first_of(ids: dict[str, int], *kinds: str) -> list[int]:
    return [ids[kind] for kind in kinds if kind in ids][:1]


def place_columns(header: Header, taken: Collection[int] = ()) -> list[int]:
    """What tells a row's site: a column of numbers or names, or one for each coordinate."""
    free = [c for c in range(len(header.headings)) if c not in taken and header.cells(c)]
    free = [c for c in free if not are_stages(set(header.cells(c)))]
    names = {c: [without_unit(name) for name in header.called(c)] for c in free}
    if sites := [c for c in free if any(map(heads_sites, names[c]))]:
        return sites[:1]
    axes = {axis(names[c][0]): c for c in reversed(free)}
    if "x" in axes and "y" in axes:
        return [axes["x"], axes["y"]]
    places = [c for c in free if heads_places(names[c][0])]
    return (places or [c for c in free if _names_sites(set(header.cells(c)))])[:1]


def _names_sites(values: set[str]) -> bool:
    lettered = all(len(value) == 1 for value in values)  # as shifts and chambers are
    return len(values) >= (5 if lettered else 2) and all(map(names_site, values))


def named_column(header: Header, names: Sequence[str], free: Sequence[int]) -> int | None:
    """The first of the free columns that has one of these headings."""
    found = (c for name in names for c in header.find(name) if c in free)
    return next(found, None)


def time_column(header: Header, free: Sequence[int]) -> int | None:
    """Dates under a usual heading, or under any; else numbers under a usual heading."""
    dates = [column for column in free if header.holds_dates(column)]
    if dates:
        named = named_column(header, _TIME_HEADINGS, dates)
        return dates[0] if named is None else named
    return named_column(header, _TIME_HEADINGS, free)


def clock_column(header: Header, time: int, free: Sequence[int]) -> int | None:
    """The times of day that belong to a column of dates without them."""
    if header.holds(time, lambda cell: ":" in cell):
        return None
    clocks = (c for c in free if c != time and header.holds(c, _is_clock))
    return min(clocks, key=lambda c: abs(c - time - 0.5), default=None)


def _is_clock(cell: str) -> bool:
    return parse_clock(cell) is not None
