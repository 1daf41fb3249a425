"""What a user can say about a history file, where the file itself leaves a doubt."""

import shlex
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

WHOLE_TOOL = ""
"""Stands for the tool itself among the `hardware` names."""


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field is a key under a tool's `history_format`. One that is left out is detected."""

    encoding: str | None = None
    """The text encoding, such as cp1252 or shift_jis."""
    delimiter: str | None = None
    """The character between cells; `tab` stands for a tab, and `space` for aligned text."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark."""
    day_first: bool | None = None
    """Whether 01/02/2024 is the first of February."""
    order: Literal["oldest_first", "newest_first", "time"] | None = None
    """The order of the rows; `time` sorts them by their time column."""
    sheet: str | None = None
    """The sheet of a workbook, or a pattern with * for several."""
    missing: tuple[float | str, ...] | None = None
    """More values that stand for "not measured", such as -200."""
    columns: dict[str, str] | None = None
    """Signal (or run_id, period, gauge and the like) → its heading, where the two differ."""
    fixed: dict[str, float] | None = None
    """Input → the value that it had in every run, for an input that has no column."""
    rates: tuple[str, ...] | None = None
    """The outputs whose column holds the rate, so that the reading is that rate × the time."""
    join: tuple[str, ...] | None = None
    """All the files that hold the runs together, such as the recipes and the metrology.

    `init --from A --from B` lists both. The file that a command is given stands in for the one
    that has its headings.
    """
    ids: tuple[str, ...] | None = None
    """The headings that together name a run, such as Lot and Wafer. Rows of one run are sites."""
    parameters: str | None = None
    """The heading of the column that says which parameter a row holds."""
    values: str | None = None
    """The heading of the column that holds that parameter's value."""
    durations: Literal["m:ss", "h:mm"] | None = None
    """Whether 1:30 is 90 seconds or 90 minutes."""
    skip_bad_cells: bool | None = None
    """Whether a cell that is no number counts as not measured, instead of being refused."""

    def anchored(self, resolve: Callable[[str], Path]) -> "ReadOptions":
        """With the files in `join` found from the configuration's folder."""
        return replace(self, join=self.join and tuple(str(resolve(name)) for name in self.join))


def option_hint(key: str) -> str:
    """How to set an option, in the configuration and on the command line."""
    return f"set history_format.{key} (or {_flag(key)})"


def flag_hint(key: str, *values: str) -> str:
    """An option with its values, spelt so that it can be pasted into a command."""
    flags = " ".join(f"{_flag(key)} {shlex.quote(value)}" for value in values) or _flag(key)
    return f"add {flags} (history_format.{key})"


def _flag(key: str) -> str:
    return "--" + {"columns": "column", "ids": "id"}.get(key, key.replace("_", "-"))


def age_column(owner: str, kind: str) -> str:
    """The name of the `path` or `period` column that belongs to a `hardware` name or the tool."""
    return f"{owner or 'overall'}_{kind}"


def gauge_column(output: str) -> str:
    """The name of the column for an output that another gauge measured than the one in `gauge`."""
    return f"{output}_gauge"
