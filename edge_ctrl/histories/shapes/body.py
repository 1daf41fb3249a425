"""The rows below the header: which of them are runs, and a count of those that are not."""

import re
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from itertools import islice

from edge_ctrl.errors import UsageError
from edge_ctrl.histories.cells import Row, outline
from edge_ctrl.histories.files.sheets import Sheet
from edge_ctrl.histories.header import Header, Rows
from edge_ctrl.histories.options import option_hint
from edge_ctrl.histories.origins import LeftOut, number
from edge_ctrl.histories.shapes.reading import Reading
from edge_ctrl.histories.shapes.remarks import BLANK, Kind, Sorter

REMEMBERED = 4096
"""The outlines of so many runs are kept, so that rows like them need no closer look."""
LONGEST_NOTES = 200
"""More unusual rows than this, one after another, are runs whose labels have changed."""
LONGEST_BY_HAND = 1000
"""A longer table was exported, and an export labels its statistics."""

_SERIAL = re.compile(r"\b(?=[^\W_]*0)[0A-Za-f]{4,}\b")
"""In an outline, an id whose letters and digits are mixed anyhow, as a scribed one's are."""


@dataclass
class _Block:
    """Rows with unusual labels, and whether a statistic stands among them."""

    rows: list[Row] = field(default_factory=list)
    statistics: bool = False


def runs_below(header: Header, lines: list[list[str]], sheet: Sheet, reading: Reading) -> Rows:
    """The runs of a sheet, each as wide as the header. `lines` are the header's own rows."""
    sorter = Sorter(header, lines, reading)

    def sums_up(last: list[Row]) -> bool:
        runs = (cells for kind, _, cells in _sorted(header, sheet, sorter) if kind is Kind.RUN)
        return sorter.sum_up([cells for _, cells in last], runs)

    def rows(left: LeftOut) -> Iterator[Row]:
        runs = _settled(_sorted(header, sheet, sorter), left, sums_up)
        for row, cells in _without_footer(runs, sorter, left) if sorter.unlabelled else runs:
            if len(cells) != len(header.headings):
                cells = _fitted(row, cells, header, sheet, sorter, reading)
            yield row, cells

    return rows


def _sorted(header: Header, sheet: Sheet, sorter: Sorter) -> Iterator[tuple[Kind, int, list[str]]]:
    """Each row with its kind. Under a header that comes again, columns may have moved."""
    last, width = number(header.row), len(header.headings)
    offset, watched = header.row - last, sorter.watched
    known: set[str] = set()
    moves: list[int | None] = []
    before = Kind.HEADER
    with closing(sheet.rows()) as source:
        for row, saved in source:
            if row <= last:
                continue
            cells = _moved(saved, moves) if moves else saved
            form = outline("\n".join([cells[c] for c in watched])) if len(cells) == width else ""
            if before is Kind.RUN and (form in known or _is_like(form, known)):
                yield before, offset + row, cells
                continue
            kind = sorter.kind(cells, before)
            if kind is not Kind.RUN and (again := sorter.columns_under(saved)) is not None:
                kind, moves = Kind.HEADER, [] if again == [*range(width)] else again
            elif kind is Kind.RUN and form and len(known) < REMEMBERED and sorter.is_plain(cells):
                known.update((form, _SERIAL.sub("#", form)))
            before = kind
            yield kind, offset + row, cells


def _is_like(form: str, known: set[str]) -> bool:
    """Whether an outline is a known one but for its serial numbers. If so, it is remembered."""
    if (alike := _SERIAL.sub("#", form) in known) and len(known) < REMEMBERED // 2:
        known.add(form)
    return alike


def _moved(cells: list[str], moves: list[int | None]) -> list[str]:
    return [cells[c] if c is not None and c < len(cells) else "" for c in moves]


def _settled(
    rows: Iterator[tuple[Kind, int, list[str]]],
    left: LeftOut,
    sums_up: Callable[[list[Row]], bool],
) -> Iterator[Row]:
    """A row with an unusual label is a run, unless it is among statistics or under the table."""
    blocks = [_Block()]  # what has come since the last run, cut at empty rows
    waiting = 0
    for kind, row, cells in rows:
        pending = waiting or len(blocks) > 1 or blocks[0].statistics
        if pending and (kind is Kind.RUN or waiting > LONGEST_NOTES):
            kept = _runs_among(blocks, left)
            left.unusual += [row for row, _ in kept]
            yield from kept
            blocks, waiting = [_Block()], 0
        if kind is Kind.RUN:
            yield row, cells
        elif kind is Kind.UNUSUAL:
            blocks[-1].rows.append((row, cells))
            waiting += 1
        else:
            left.add(kind.value, row)
            blocks[-1].statistics |= kind is Kind.STATISTICS
            if kind is Kind.HEADER:  # what stands between a gap and a header is that one's title
                for block in blocks[1:]:
                    left.add("a title", *(row for row, _ in block.rows))
                    block.rows = []
            if kind in (Kind.EMPTY, Kind.RULE):
                blocks.append(_Block())
    attached, *under = blocks
    attached.statistics |= bool(attached.rows) and sums_up(attached.rows)
    left.add("notes under the table", *(row for row, _ in _runs_among(under, left)))
    for row, cells in _runs_among([attached], left):
        left.unusual.append(row)
        yield row, cells


def _without_footer(runs: Iterator[Row], sorter: Sorter, left: LeftOut) -> Iterator[Row]:
    first = list(islice(runs, LONGEST_BY_HAND))
    count = sorter.footer([cells for _, cells in first]) if len(first) < LONGEST_BY_HAND else 0
    left.add(Kind.STATISTICS.value, *(row for row, _ in first[len(first) - count :]))
    yield from first[: len(first) - count]
    yield from runs


def _runs_among(blocks: list[_Block], left: LeftOut) -> list[Row]:
    for block in blocks:
        left.add(Kind.STATISTICS.value, *(row for row, _ in block.rows if block.statistics))
    return [row for block in blocks if not block.statistics for row in block.rows]


def _fitted(
    row: int, cells: list[str], header: Header, sheet: Sheet, sorter: Sorter, reading: Reading
) -> list[str]:
    """A row cut or padded to the header's width, where that can shift no cell."""
    width, where = len(header.headings), reading.origins.at(row)
    problem = f"{where}: {len(cells)} cells stand under {width} headings"
    if sheet.counted and len(cells) < width:
        raise UsageError(
            f"{problem}, and the columns are not aligned, so nothing tells which one is empty; "
            "write N/A in its place"
        )
    if sheet.delimiter and "".join(cells[width:]).strip(BLANK) and sorter.spills(cells):
        raise UsageError(
            f"{problem}, so a cell may hold {sheet.delimiter!r}; put that cell in quotation "
            f"marks, or {option_hint('delimiter')}"
        )
    return (cells + [""] * width)[:width]
