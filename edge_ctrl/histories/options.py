"""What a user can say about a history file, where the file itself leaves a doubt."""

from dataclasses import dataclass
from typing import Literal

WHOLE_TOOL = ""
"""Stands for the tool itself among the `hardware` names."""


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field is a key under a tool's `history_format`. One that is left out is detected."""

    encoding: str | None = None
    """The text encoding, such as cp1252 or shift_jis."""
    delimiter: str | None = None
    """The character between cells; `tab` stands for a tab."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark."""
    day_first: bool | None = None
    """Whether 01/02/2024 is the first of February."""
    order: Literal["oldest_first", "newest_first", "time"] | None = None
    """The order of the rows; `time` sorts them by their time column."""
    sheet: str | None = None
    """The sheet of a workbook."""
    missing: tuple[float | str, ...] | None = None
    """More values that stand for "not measured", such as -200."""
    columns: dict[str, str] | None = None
    """Signal (or run_id, period, gauge and the like) → its heading, where the two differ."""
    fixed: dict[str, float] | None = None
    """Input → the value that it had in every run, for an input that has no column."""
    rates: tuple[str, ...] | None = None
    """The outputs whose column holds the rate, so that the reading is that rate × the time."""


def option_hint(key: str) -> str:
    """How to set an option, in the configuration and on the command line."""
    flag = "column" if key == "columns" else key.replace("_", "-")
    return f"set history_format.{key} (or --{flag})"


def age_column(owner: str, kind: str) -> str:
    """The name of the `path` or `period` column that belongs to a `hardware` name or the tool."""
    return f"{owner or 'overall'}_{kind}"


def gauge_column(output: str) -> str:
    """The name of the column for an output that another gauge measured than the one in `gauge`."""
    return f"{output}_gauge"
