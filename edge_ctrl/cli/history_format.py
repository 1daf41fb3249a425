"""The options that say how to read a history file, for every command that reads one."""

import dataclasses
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from enum import StrEnum
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import Progress

from edge_ctrl.errors import UsageError


class DecimalMark(StrEnum):
    point = "point"
    comma = "comma"


class RowOrder(StrEnum):
    oldest_first = "oldest_first"
    newest_first = "newest_first"
    time = "time"


class Durations(StrEnum):
    minutes = "m:ss"
    hours = "h:mm"


def _option(text: str, *flags: str, **more: Any) -> Any:
    panel = "Reading the file (all detected if left out)"
    return typer.Option(*flags, help=text, rich_help_panel=panel, show_default=False, **more)


_FLAGS: dict[str, Any] = {
    "encoding": Annotated[str | None, _option("The text encoding, such as cp1252.")],
    "delimiter": Annotated[str | None, _option("The character between cells, 'tab' or 'space'.")],
    "decimal": Annotated[DecimalMark | None, _option("The decimal mark.")],
    "day_first": Annotated[
        bool | None, _option("How to read 01/02/2024.", "--day-first/--month-first")
    ],
    "order": Annotated[RowOrder | None, _option("The order of the rows; 'time' sorts them.")],
    "sheet": Annotated[str | None, _option("The sheet of a workbook; * matches several.")],
    "missing": Annotated[
        list[str] | None, _option("A value that means 'not measured'. Repeatable.")
    ],
    "column": Annotated[
        list[str] | None,
        _option("A name's column, if headed otherwise. Repeatable.", metavar="NAME=HEADING"),
    ],
    "join": Annotated[
        list[str] | None,
        _option("Another file with more of the runs' columns. Repeatable.", metavar="FILE"),
    ],
    "ids": Annotated[
        list[str] | None,
        _option("A column that names the run, such as Lot. Repeatable.", "--id", metavar="COLUMN"),
    ],
    "parameters": Annotated[
        str | None, _option("The column that names each row's parameter.", metavar="COLUMN")
    ],
    "values": Annotated[
        str | None, _option("The column with that parameter's value.", metavar="COLUMN")
    ],
    "durations": Annotated[Durations | None, _option("How to read 1:30.")],
    "skip_bad_cells": Annotated[
        bool | None, _option("Take a cell that is no number as not measured.", "--skip-bad-cells")
    ],
}


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command these options, in place of its `**flags`. Pass those to `read_options`."""
    signature = inspect.signature(command)
    *own, _ = signature.parameters.values()
    flags = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, kind in _FLAGS.items()
    ]
    command.__signature__ = signature.replace(parameters=[*own, *flags])  # type: ignore[attr-defined]
    command.__annotations__ |= _FLAGS
    return command


def reading_keys() -> list[str]:
    """The names of these options."""
    return list(_FLAGS)


def read_options(configured: Any, flags: Mapping[str, Any]) -> Any:
    """The configured `ReadOptions`, if any, with the command line's on top."""
    from edge_ctrl.histories import ReadOptions

    base = configured or ReadOptions()
    given = {key: getattr(v, "value", v) for key, v in flags.items() if v is not None}
    if missing := given.pop("missing", None):
        given["missing"] = (*(base.missing or ()), *missing)
    if column := given.pop("column", None):
        given["columns"] = (base.columns or {}) | pairs("--column", column, "NAME=HEADING")
    given |= {key: tuple(given.pop(key)) for key in ("join", "ids") if key in given}
    return dataclasses.replace(base, **given)


def pairs(flag: str, items: Sequence[str], form: str) -> dict[str, str]:
    """Values such as thickness=500, by name."""
    for item in items:
        if "=" not in item[1:]:
            raise UsageError(f"{flag} {item!r} lacks an equals sign; write {flag} {form}")
    cuts = [item.index("=", 1) for item in items]
    return {item[:i].strip(): item[i + 1 :].strip() for item, i in zip(items, cuts, strict=True)}


@contextmanager
def reading_bar() -> Iterator[Callable[[float], None]]:
    """A progress bar on standard error, if that is a terminal."""
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Reading", total=1)
        yield lambda share: bar.update(task, completed=share)
