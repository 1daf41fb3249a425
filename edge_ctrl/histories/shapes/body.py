"""The rows below the header: which of them are runs, and a count of those that are not."""

from collections.abc import Iterator
from contextlib import closing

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


def runs_below(header: Header, sheet: Sheet, reading: Reading) -> Rows:
    """The runs of a sheet, each as wide as the header."""
    sorter = Sorter(header, reading)

    def rows(left: LeftOut) -> Iterator[Row]:
        for row, cells in _settled(_sorted(header, sheet, sorter), left):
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
            if form in known and before is Kind.RUN:
                yield before, offset + row, cells
                continue
            kind = sorter.kind(cells, before)
            if kind is not Kind.RUN and (again := sorter.columns_under(saved)) is not None:
                kind, moves = Kind.HEADER, [] if again == [*range(width)] else again
            elif kind is Kind.RUN and form and len(known) < REMEMBERED and sorter.is_plain(cells):
                known.add(form)
            before = kind
            yield kind, offset + row, cells


def _moved(cells: list[str], moves: list[int | None]) -> list[str]:
    return [cells[c] if c is not None and c < len(cells) else "" for c in moves]


def _settled(rows: Iterator[tuple[Kind, int, list[str]]], left: LeftOut) -> Iterator[Row]:
    """A row with an unusual label is a run, unless it is among statistics or under the table."""
    waiting: list[Row] = []
    block: list[Row] = []  # the unusual rows since the last run or empty row
    statistics = under = False
    attached = 0  # how many of those waiting stand right under a run
    for kind, row, cells in rows:
        if kind is Kind.RUN and not (block or waiting or under or statistics):
            yield row, cells
            continue
        if kind is Kind.UNUSUAL:
            block.append((row, cells))
        elif kind is not Kind.RUN:
            left.add(kind.value, row)
            statistics |= kind is Kind.STATISTICS
        if kind in (Kind.RUN, Kind.EMPTY, Kind.RULE) or len(block) > LONGEST_NOTES:
            if statistics:
                left.add(Kind.STATISTICS.value, *(row for row, _ in block))
            else:
                waiting += block
                attached += len(block) * (not under)
            block, statistics, under = [], False, kind is not Kind.RUN
        if kind is Kind.RUN or len(waiting) > LONGEST_NOTES:
            yield from [*waiting, (row, cells)] if kind is Kind.RUN else waiting
            waiting, attached, under = [], 0, False
    if statistics:
        left.add(Kind.STATISTICS.value, *(row for row, _ in block))
    else:
        waiting, attached = waiting + block, attached + len(block) * (not under)
    left.unusual += [row for row, _ in waiting[:attached]]
    left.add("notes under the table", *(row for row, _ in waiting[attached:]))
    yield from waiting[:attached]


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
