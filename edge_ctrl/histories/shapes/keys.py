"""The ids by which two tables speak of the same runs, however each spells them."""

import re
import unicodedata
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from edge_ctrl.errors import UsageError
from edge_ctrl.histories.cells import MISSING, Row, clean_text
from edge_ctrl.histories.header import Header, listed
from edge_ctrl.histories.options import flag_hint
from edge_ctrl.histories.roles import (
    WAFER_KINDS,
    has_fractions,
    id_columns,
    place_columns,
    wafer_columns,
)
from edge_ctrl.histories.shapes.reading import Reading
from edge_ctrl.histories.words import fold

Key: TypeAlias = tuple[str, ...]
"""An id's words and numbers, so that L201-01 is lot l201 and wafer 1. Empty if it has none."""

CLEAR_MATCH = 0.9
"""Columns that match this share of a table's ids end the search for better ones."""

_PART = re.compile(r"[^\W\d_]+|\d+")
_AS_FLOAT = re.compile(r"\d{1,15}[.,]0+|\d(?:[.,]\d+)?e\+0\d")
_PAIRS = (("lot", "wafer"), ("lot", "slot"), ("carrier", "wafer"), ("carrier", "slot"))


class Side(NamedTuple):
    header: Header
    rows: list[Row]


class Keys(NamedTuple):
    ours: list[int]
    theirs: list[int]
    of_runs: list[Key]
    of_others: list[Key]
    sites: list[int]
    """Those of `ours` that give the site, if both tables have a row for each."""
    by_wafer: bool
    example: str
    """Two spellings of one id, for a note, if any differ."""


def common_keys(lead: Side, more: Side, reading: Reading) -> Keys:
    """The columns under which most ids match."""
    best, most = None, 0
    candidates = list(_candidates(lead.header, more.header, reading))
    for ours, theirs in candidates:
        one, other = _keys(lead, ours), _keys(more, theirs)
        if 2 * _matches(one, other) < min(len(set(one)), len(set(other))):
            one, other = _without_letters(one, other)
        if (count := _matches(one, other)) > most:
            best, most = (ours, theirs, one, other), count
        if most >= CLEAR_MATCH * len(set(other)):
            break
    if best is None:
        raise UsageError(_mismatch(lead, more, candidates, reading))
    ours, theirs, one, other = best
    spelt = {key: _spelling(row, ours) for key, row in zip(one, lead.rows, strict=True) if key}
    pairs = (
        (spelt.get(k), _spelling(row, theirs)) for k, row in zip(other, more.rows, strict=True)
    )
    example = next((f", taking {b!r} for {a!r}" for a, b in pairs if a and a != b), "")
    sites = [place_columns(s.header, s.header.found(reading.names)) for s in (lead, more)]
    if not len(sites[0]) == len(sites[1]) > 0:
        sites = [[], []]
    else:
        one = [k and k + site for k, site in zip(one, _keys(lead, sites[0]), strict=True)]
        other = [k and k + site for k, site in zip(other, _keys(more, sites[1]), strict=True)]
    kinds = {kind for kind, c in id_columns(more.header).items() if c in theirs}
    by_wafer = bool(kinds & {"wafer", "slot"})
    return Keys(ours + sites[0], theirs + sites[1], one, other, sites[0], by_wafer, example)


def _candidates(
    one: Header, other: Header, reading: Reading
) -> Iterator[tuple[list[int], list[int]]]:
    if stated := [name for name in reading.options.ids or () if name]:
        named = [[c for name in stated for c in each.find(name)[:1]] for each in (one, other)]
        yield named[0], named[1]
        return
    ours, theirs = id_columns(one), id_columns(other)
    shared = ours.keys() & theirs.keys()
    pairs = [pair for pair in _PAIRS if shared >= set(pair)]
    for pair in pairs:
        yield [ours[kind] for kind in pair], [theirs[kind] for kind in pair]
    if pairs:  # a wafer's number alone would match those of every other lot
        return
    if ours and theirs:
        yield wafer_columns(ours), wafer_columns(theirs)
    by_wafer = all(own.keys() & {"wafer", "slot"} for own in (ours, theirs))
    for kind in ("wafer", "slot") if by_wafer else ("lot", *WAFER_KINDS[2:]):
        if kind in shared and not (by_wafer and "lot" in shared):
            yield [ours[kind]], [theirs[kind]]
    if not shared:
        used, places = one.found(reading.names), {fold(h): c for c, h in enumerate(other.headings)}
        for c, heading in enumerate(one.headings):
            if heading and fold(heading) in places and c not in used and not has_fractions(one, c):
                yield [c], [places[fold(heading)]]


@lru_cache(maxsize=4096)
def _parts(cell: str) -> Key:
    text = unicodedata.normalize("NFKC", clean_text(cell)).casefold()
    if _AS_FLOAT.fullmatch(text) and (value := float(text.replace(",", "."))).is_integer():
        text = str(int(value))
    return () if text in MISSING else tuple(p.lstrip("0") or "0" for p in _PART.findall(text))


def _keys(side: Side, columns: list[int]) -> list[Key]:
    keys = []
    for _, cells in side.rows:
        key: Key = ()
        for column in columns:
            if not (parts := _parts(cells[column])):
                key = ()
                break
            # A wafer's id may repeat its lot's.
            key = parts if len(parts) > len(key) and parts[: len(key)] == key else key + parts
        keys.append(key)
    return keys


def _matches(one: list[Key], other: list[Key]) -> int:
    return len(set(one) & set(other) - {()})


def _without_letters(one: list[Key], other: list[Key]) -> tuple[list[Key], list[Key]]:
    """So that W01 is 1, unless the letters tell ids apart or contradict each other."""
    bare = [[tuple(filter(str.isdigit, key)) for key in keys] for keys in (one, other)]
    letters = [{p[0] for key in keys for p in key if not p.isdigit()} for keys in (one, other)]
    kept = all(len(set(a)) == len(set(b)) for a, b in zip(bare, (one, other), strict=True))
    agreed = letters[0] <= letters[1] or letters[1] <= letters[0]
    return (bare[0], bare[1]) if kept and agreed else (one, other)


def _spelling(row: Row, columns: list[int]) -> str:
    return " ".join(clean_text(row[1][column]) for column in columns)


def _mismatch(
    lead: Side, more: Side, tried: list[tuple[list[int], list[int]]], reading: Reading
) -> str:
    sides = []
    for side, columns in zip((lead, more), tried[0] if tried else ([], []), strict=True):
        name, headings = reading.origins.name(side.header.row), side.header.headings
        if not side.rows:
            sides.append(f"{name!r} has no rows")
        elif columns:
            ids = listed(dict.fromkeys(_spelling(row, columns) for row in side.rows[:50]), 3)
            sides.append(f"{name!r} has {ids} under {listed(headings[c] for c in columns)}")
        else:
            sides.append(f"{name!r} has the headings {listed(headings)}")
    return (
        f"{reading.origins.path}: no id is in both of the tables to be joined. {sides[0]}, and "
        f"{sides[1]}. Export the same runs in both, or name the columns that identify a run, in "
        f"either table: {flag_hint('ids', 'COLUMN', 'COLUMN')}"
    )
