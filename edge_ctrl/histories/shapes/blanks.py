"""Cells that were merged down, or left blank because the row above says the same."""

from collections.abc import Iterator
from dataclasses import replace

from edge_ctrl.histories.cells import Row
from edge_ctrl.histories.header import Header, listed
from edge_ctrl.histories.origins import LeftOut
from edge_ctrl.histories.roles import id_columns, place_columns
from edge_ctrl.histories.shapes.parameters import name_columns
from edge_ctrl.histories.shapes.reading import Reading
from edge_ctrl.histories.words import are_stages


def fill_down(header: Header, reading: Reading) -> Header:
    """Repeat what is written only in the first row of a lot or a wafer, but never a measurement."""
    ids, rows = set(id_columns(header).values()), [cells for _, cells in header.sample]
    columns = range(len(header.headings))
    dates = {c for c in columns if header.holds_dates(c)}
    filled = [{i for i, cells in enumerate(rows) if cells[c].strip()} for c in columns]
    leaders = [c for c in ids or dates if 0 in filled[c] and 3 * len(filled[c]) <= 2 * len(rows)]
    if not leaders:
        return header
    inputs = header.found(reading.inputs)
    finer = {*ids, *place_columns(header), *name_columns(header, reading)}
    finer |= {c for c in columns if are_stages(set(header.cells(c)))}
    stated = ids | dates | inputs | header.found(reading.labels)
    groups: dict[int, list[int]] = {}
    for leader in sorted(leaders, key=lambda c: len(filled[c])):
        own = [c for c in stated if filled[c] and filled[c] <= filled[leader]]
        blank = set(range(len(rows))) - filled[leader]
        if (ids and inputs & set(own)) or any(
            2 * len(filled[c] & blank) > len(blank) for c in finer
        ):
            groups[leader] = own
    if not groups:
        return header

    def whole(left: LeftOut) -> Iterator[Row]:
        above = {leader: dict[int, str]() for leader in groups}
        for row, cells in header.rows(left):
            cells = list(cells)
            for leader, own in groups.items():
                continued = not cells[leader].strip()
                for c in own:
                    if continued and not cells[c].strip():
                        cells[c] = above[leader].get(c, "")
                    above[leader][c] = cells[c]
            yield row, cells

    names = listed(header.headings[c] for c in sorted({c for own in groups.values() for c in own}))
    return replace(header, rows=whole).noting(f"Took blank cells under {names} from the row above.")
