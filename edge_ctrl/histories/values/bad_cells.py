"""Cells that hold no number: all are reported at once, or all are passed over."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from edge_ctrl.errors import UsageError
from edge_ctrl.histories.header import listed
from edge_ctrl.histories.options import ReadOptions, flag_hint
from edge_ctrl.histories.origins import Origins

MOST_LINES = 50
"""Beyond this, cells with the same text share a line."""


class BadCell(NamedTuple):
    row: int
    heading: str
    text: str
    problem: str


def settle_bad_cells(cells: Sequence[BadCell], origins: Origins, options: ReadOptions) -> list[str]:
    """Refuse them, or else say in notes which were taken as not measured."""
    cells = sorted(cells)
    if cells and not options.skip_bad_cells:
        flag, lines = flag_hint("skip_bad_cells"), list(_lines(cells, origins))
        if len(cells) == 1:
            raise UsageError(f"{lines[0]}; correct it, or to take it as not measured, {flag}")
        raise UsageError(
            "\n  ".join([f"{origins.path}: {len(cells):,} cells cannot be read:", *lines])
            + f"\nCorrect them, or to take them all as not measured, {flag}"
        )
    columns: dict[str, list[BadCell]] = {}
    for cell in cells:
        columns.setdefault(cell.heading, []).append(cell)
    return [
        f"Took {heading!r} as not measured in {origins.count([cell.row for cell in own], 10)}, "
        f"where it says {listed(dict.fromkeys(cell.text.strip() for cell in own), 10)}."
        for heading, own in columns.items()
    ]


def _lines(cells: Sequence[BadCell], origins: Origins) -> Iterator[str]:
    alike: dict[object, list[BadCell]] = {}
    for place, cell in enumerate(cells):
        alike.setdefault(cell[1:] if len(cells) > MOST_LINES else place, []).append(cell)
    for (row, heading, text, problem), *more in list(alike.values())[:MOST_LINES]:
        again = f"; so too in {origins.count([cell.row for cell in more], 10)}" if more else ""
        yield f"{origins.at(row)}, column {heading!r}: {text[:60]!r} {problem}{again}"
    if rest := [cell.row for own in list(alike.values())[MOST_LINES:] for cell in own]:
        yield f"and others in {origins.count(rest, 10)}"
