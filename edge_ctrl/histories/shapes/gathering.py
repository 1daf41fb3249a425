"""Which rows of a table with a row for each parameter belong to one run."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import groupby
from typing import TypeAlias

from edge_ctrl.histories.cells import MISSING, Row, clean_text
from edge_ctrl.histories.header import Header
from edge_ctrl.histories.origins import LeftOut
from edge_ctrl.histories.roles import (
    WAFER_KINDS,
    id_columns,
    place_columns,
    wafer_columns,
    without_row_numbers,
)
from edge_ctrl.histories.shapes.reading import Reading

Run: TypeAlias = dict[tuple[str, str], list[Row]]
"""A run's rows by parameter and site."""


@dataclass
class Gathered:
    """The whole table, since it may be sorted by parameter."""

    column: int
    places: list[int]
    by_id: bool
    """Whether runs were told apart by an id, or only by a parameter's coming again."""
    names: dict[str, str] = field(default_factory=dict)
    """Each parameter in one spelling → as it was first written."""
    runs: list[Run] = field(default_factory=list)
    left: LeftOut = field(default_factory=LeftOut)

    def varies(self, column: int) -> bool:
        """Whether a column usually differs between the parameters of one run."""
        differs = []
        for run in self.runs[:200]:
            first = {
                name: lines[0][1][column].strip() for (name, _), lines in reversed(run.items())
            }
            if len(first) > 1:
                differs.append(len(set(first.values()) - {""}) > 1)
        return 2 * sum(differs) > len(differs)

    def units(self, column: int | None) -> dict[str, list[str]]:
        """The units that this column gives for each parameter."""
        found = {name: dict[str, None]() for name in self.names}
        for run in self.runs if column is not None else ():
            for (name, _), lines in run.items():
                found[name] |= dict.fromkeys(clean_text(cells[column or 0]) for _, cells in lines)
        return {
            name: [u for u in own if u.casefold() not in MISSING] for name, own in found.items()
        }


def gather(header: Header, column: int, reading: Reading) -> Gathered:
    """Rows with one id are one run, until a parameter comes again, as when a wafer is reused."""
    keys, by_id = _key_columns(header, column, reading)
    found = Gathered(column, place_columns(header, header.found(reading.names)), by_id)
    lines = []
    for row, cells in header.rows(found.left):
        if name := clean_text(cells[column]):
            found.names.setdefault(key := _spelling(name), name)
            lines.append((key, (row, cells)))
        else:
            found.left.add(f"no value for {header.headings[column]!r}", row)
    in_blocks = sum(1 for _ in groupby(name for name, _ in lines)) == len(found.names)
    runs: dict[str, list[Run]] = {}
    turns: Counter[tuple[str, tuple[str, str]]] = Counter()
    before, run = None, Run()
    for name, line in lines:
        key = "\n".join([line[1][c].strip() for c in keys])
        member = name, "/".join([line[1][c].strip() for c in found.places])
        if (key, member) != before or (in_blocks and not by_id):
            own = runs.setdefault(key, [])
            if in_blocks:
                turn = turns[key, member]
                turns[key, member] += 1
            else:
                turn = len(own) - bool(own and member not in own[-1])
            if turn == len(own):
                own.append({})
                found.runs.append(own[-1])
            run = own[turn]
        run.setdefault(member, []).append(line)
        before = key, member
    return found


@lru_cache(maxsize=4096)
def _spelling(name: str) -> str:
    """Signs are kept, since +X and -X are two parameters."""
    return re.sub(r"[\s_]+|[.:]$", "", unicodedata.normalize("NFKC", name).casefold())


def _key_columns(header: Header, column: int, reading: Reading) -> tuple[list[int], bool]:
    """The run's ids; or else its day, its recipe and its context."""
    ids = id_columns(header)
    if ids.keys() & {"wafer", "slot"} or len(set(header.cells(column))) > 1:
        ids = without_row_numbers(header, ids)
    stated = sorted(header.found(reading.options.ids or ()))
    origin = [c for c, heading in enumerate(header.headings) if heading == header.origin]
    keys = [c for c in [*(stated or wafer_columns(ids)), *origin] if c != column]
    if stated or ids.keys() & set(WAFER_KINDS):
        return keys, True
    days = [c for c in range(len(header.headings)) if header.holds_dates(c)]
    days = [c for c in days if not header.holds(c, lambda cell: ":" in cell)]
    return [*keys, *days[:1], *header.found([*reading.inputs, *reading.labels])], False
