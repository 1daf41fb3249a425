"""The stages in their order.

Each sheet loses its notes and statistics, and has its blank cells filled. Sheets and files that are
alike are stacked. A row for each parameter becomes a column for each. Last, tables are joined.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from edge_ctrl.histories.files import Progress
from edge_ctrl.histories.files.sheets import open_sheets
from edge_ctrl.histories.header import Header, listed
from edge_ctrl.histories.shapes.blanks import fill_down
from edge_ctrl.histories.shapes.finding import find_tables
from edge_ctrl.histories.shapes.joining import join
from edge_ctrl.histories.shapes.parameters import spread_parameters
from edge_ctrl.histories.shapes.reading import Reading
from edge_ctrl.histories.shapes.stacking import alike, families, stack
from edge_ctrl.histories.shapes.workbooks import choose_sheets, lacking


@contextmanager
def tidy_table(reading: Reading, progress: Progress | None = None) -> Iterator[Header]:
    """The table in a file, and in those joined to it. Its rows can be read inside the block."""
    furthest = 0.0

    def report(share: float) -> None:
        nonlocal furthest
        if progress and share > furthest:
            progress(furthest := share)

    with ExitStack() as files:

        def read(path: Path) -> list[Header]:
            sheets = files.enter_context(open_sheets(path, reading.options, reading.names, report))
            tables = [fill_down(table, reading) for table in find_tables(path, sheets, reading)]
            return choose_sheets(path, sheets, tables, reading)

        own, notes = read(reading.origins.path), list[str]()
        tables = list(own)
        others = [Path(name) for name in reading.options.join or ()]
        if reading.origins.path.resolve() in map(Path.resolve, others):
            tables = []
            for path in {path.resolve(): path for path in others}.values():
                tables += own if path.resolve() == reading.origins.path.resolve() else read(path)
        elif others and (not reading.names or lacking(own, reading)):
            present = [path for path in others if path.exists()] or others
            tables, notes = _with_stand_in(own, [t for p in present for t in read(p)], reading)
        elif others:
            notes = [f"It has every column, so {listed(map(str, others))} was not joined to it."]
        yield _combine(tables, reading).noting(*notes)


def _with_stand_in(
    own: list[Header], others: list[Header], reading: Reading
) -> tuple[list[Header], list[str]]:
    """A newer export takes the place of the listed files that have its headings."""
    same = [table for table in others if alike(own[0], table, reading)]
    if not same:
        return [*own, *others], []
    at = next(index for index, table in enumerate(others) if table is same[0])
    kept = [table for table in others[at:] if all(table is not each for each in same)]
    names = listed(reading.origins.source(table.row)[0].name for table in same)
    return [*others[:at], *own, *kept], [f"It has the headings of {names}, and was read instead."]


def _combine(tables: Sequence[Header], reading: Reading) -> Header:
    stacked = [stack(family, "File", reading) for family in families(tables, reading)]
    spread = [spread_parameters(table, reading, alone=len(stacked) == 1) for table in stacked]
    return replace(join(spread, reading), sheets=[s for table in tables for s in table.sheets])
