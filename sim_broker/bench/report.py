"""What a part of the benchmark is asked for, and what it hands back."""

import math
import operator
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Self, TypeAlias

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from edge_ctrl.errors import UsageError, shorten
from rlpc_core.errors import suggest

Cell: TypeAlias = str | int | float | None

_COMPARE = {"≤": operator.le, "<": operator.lt, "≥": operator.ge}


@dataclass(frozen=True, kw_only=True)
class Options:
    """The flags of `edge-sim bench`."""

    quick: bool = False
    long: bool = False
    seed: int = 0
    """The first seed."""
    workers: int | None = None
    data: Path | None = None
    seeds: int | None = None
    """How many seeds. This and `cases` narrow `applications` and `sensors`."""
    cases: tuple[str, ...] = ()
    kinds: tuple[str, ...] = ()
    daemon: bool = False
    """Whether `sensors` is played through a broker and the daemon."""


def chosen(flag: str, names: Sequence[str], known: Collection[str]) -> list[str]:
    """The names that were given with a flag, each once. An unknown one is a `UsageError`."""
    for name in names:
        if name not in known:
            raise UsageError(f"{flag}: {shorten(name)} is unknown; {suggest(name, list(known))}")
    return list(dict.fromkeys(names))


@dataclass(frozen=True)
class Table:
    """Figures. A cell of None does not apply."""

    title: str
    columns: list[str]
    rows: list[list[Cell]]
    note: str = ""


@dataclass(frozen=True)
class Goal:
    """A measured figure, and the limit that the project sets for it."""

    name: str
    value: float
    limit: float
    relation: Literal["≤", "<", "≥"] = "≤"

    @property
    def met(self) -> bool:
        """False for NaN, too."""
        return bool(_COMPARE[self.relation](self.value, self.limit))


@dataclass(frozen=True)
class Report:
    """The results of one part."""

    tables: list[Table] = field(default_factory=list)
    goals: list[Goal] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def joined(cls, reports: Sequence["Report"], *notes: str) -> Self:
        """Several reports as one, with further notes at the end."""
        return cls(
            [table for report in reports for table in report.tables],
            [goal for report in reports for goal in report.goals],
            [*(note for report in reports for note in report.notes), *notes],
        )

    def as_json(self) -> dict[str, Any]:
        """Plain data, with null for a figure that is not finite."""
        return {
            "tables": [
                {
                    "title": table.title,
                    "note": table.note,
                    "rows": [
                        dict(zip(table.columns, map(_finite, row), strict=True))
                        for row in table.rows
                    ],
                }
                for table in self.tables
            ],
            "goals": [
                {**vars(goal), "value": _finite(goal.value), "met": goal.met} for goal in self.goals
            ],
            "notes": self.notes,
        }

    def show(self, console: Console) -> None:
        """Print the tables, then the goals."""
        verdicts: list[list[Cell]] = [
            [g.name, g.value, f"{g.relation} {g.limit:g}", "met" if g.met else "MISSED"]
            for g in self.goals
        ]
        goals = [Table("Goals", ["goal", "measured", "limit", ""], verdicts)] if verdicts else []
        for table in self.tables + goals:
            console.print(Text(table.title, style="bold"))
            console.print(_draw(table))
            console.print(Text(table.note + "\n" if table.note else "", style="dim"))
        for note in self.notes:
            console.print(Text(note))


def _finite(cell: Cell) -> Cell:
    return None if isinstance(cell, float) and not math.isfinite(cell) else cell


def _draw(table: Table) -> RichTable:
    drawn = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for i, name in enumerate(table.columns):
        words = all(isinstance(row[i], str) for row in table.rows)
        drawn.add_column(Text(name), justify="left" if words else "right", overflow="fold")
    for row in table.rows:
        drawn.add_row(*(Text(_spell(c), style="red" if c == "MISSED" else "") for c in row))
    return drawn


def _spell(cell: Cell) -> str:
    if cell is None or isinstance(cell, str):
        return "–" if cell is None else cell
    if isinstance(cell, int) or not math.isfinite(cell):
        return f"{cell:,}"
    if abs(cell) < 10:
        return f"{cell:.3f}"
    return f"{cell:.1f}" if abs(cell) < 1000 else f"{cell:,.0f}" if cell < 1e7 else f"{cell:.1e}"
