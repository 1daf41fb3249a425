"""Where each row came from, and which rows were left out.

A row's number also tells its sheet or file, so that one integer follows it through every stage.
"""

from collections.abc import Sequence
from pathlib import Path

SHOWN_ROWS = 5
_SPAN = 1 << 32
"""The row numbers that each sheet has to itself."""


class Origins:
    """The sheets and files that a history is read from."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.several = False
        """Whether the rows come from more than one, so that a message has to say which."""
        self._sources: list[tuple[Path, str]] = []

    def add(self, path: Path, title: str) -> int:
        """What to add to the numbers of this sheet's rows. A text file has no title."""
        self._sources.append((path, title))
        return (len(self._sources) - 1) * _SPAN

    def source(self, row: int) -> tuple[Path, str]:
        """A row's file and sheet."""
        return self._sources[row // _SPAN]

    def name(self, row: int) -> str:
        """A row's sheet, or else its file."""
        path, title = self.source(row)
        return title or path.name

    def at(self, row: int) -> str:
        """Such as "runs.xlsx, sheet 'B', row 7"."""
        path, title = self.source(row)
        return f"{path}, {f'sheet {title!r}, ' * bool(title and self.several)}row {number(row)}"

    def count(self, rows: Sequence[int], shown: int = SHOWN_ROWS) -> str:
        """Such as "2 rows (7, 31)"."""
        first = sorted(rows)[:shown]
        names = [f" of {self.name(row)!r}" * self.several for row in first]
        last = [name * (name != after) for name, after in zip(names, [*names[1:], ""], strict=True)]
        text = ", ".join(f"{number(row)}{name}" for row, name in zip(first, last, strict=True))
        text += ", ..." * (len(rows) > shown)
        return f"1 row (row {text})" if len(rows) == 1 else f"{len(rows):,} rows ({text})"


def number(row: int) -> int:
    """A row's number within its sheet."""
    return row % _SPAN


def sheet_of(row: int) -> int:
    """A number that the rows of one sheet share."""
    return row // _SPAN


class Moved(str):
    """A cell that was taken into another row, and knows the row that it stood in."""

    __slots__ = ("row",)
    row: int


def moved(cell: str, row: int) -> str:
    """A cell for another row. One that no message could be about stays as it is."""
    if type(cell) is not str or not cell or cell.replace(".", "", 1).isdecimal():
        return cell
    kept = Moved(cell)
    kept.row = row
    return kept


class LeftOut:
    """Counts rows by the reason that they were left out for."""

    def __init__(self) -> None:
        self._rows: dict[str, list[int]] = {}
        self.unusual: list[int] = []
        """Rows that were kept, although they may be no runs."""

    def add(self, reason: str, *rows: int) -> None:
        if rows:
            self._rows.setdefault(reason, []).extend(rows)

    def update(self, other: "LeftOut") -> None:
        self.unusual += other.unusual
        for reason, rows in other._rows.items():
            self.add(reason, *rows)

    def notes(self, origins: Origins) -> list[str]:
        notes = [f"Left out {origins.count(rows)}: {why}." for why, rows in self._rows.items()]
        if self.unusual:
            notes.append(
                f"Kept {origins.count(self.unusual)} among the runs, although labelled unlike the "
                "others; to leave out a row, start it with '# '."
            )
        return notes
