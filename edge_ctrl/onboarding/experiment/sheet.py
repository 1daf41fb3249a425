"""An experiment as a sheet to fill in. It describes its tool, so it reads back with no flags."""

import csv
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from edge_ctrl.config import ToolConfig
from edge_ctrl.errors import UsageError, missing_extra
from edge_ctrl.reports.history import guarded
from rlpc_core import SignalError, Signals
from rlpc_core.signals import Array

DESCRIPTION = "for edge-ctrl (leave as it is)"
"""The heading of the last column, whose first cell describes the tool."""
LONGEST_CELL = 32_000
"""A spreadsheet holds no more."""
_NOT_CARRIED = {"controller", "mode", "history_format"}


class Described(NamedTuple):
    tool: str
    keys: dict[str, Any]
    signals: Signals


def sheet_rows(
    tool: str, spec: ToolConfig, context: Mapping[str, str], recipes: Array
) -> list[list[Any]]:
    """The headings, and a row for each run with empty cells for what is to be measured."""
    signals = spec.signals
    blanks = [*signals.feedforward, *signals.output_names]
    names = [*context, *signals.input_names, *blanks]
    counter = "run_id" if "run" in map(str.casefold, names) else "run"
    rows: list[list[Any]] = [
        [run, *context.values(), *(float(f"{u:.14g}") for u in recipe), *[None] * len(blanks), None]
        for run, recipe in enumerate(recipes.tolist(), 1)
    ]
    keys = spec.model_dump(mode="json", exclude_defaults=True, exclude=_NOT_CARRIED, by_alias=True)
    if len(text := json.dumps({tool: keys})) > LONGEST_CELL:
        return [[counter, *names], *(row[:-1] for row in rows)]
    rows[0][-1] = text
    return [[counter, *names, DESCRIPTION], *rows]


def write_sheet(path: Path, rows: Sequence[Sequence[Any]]) -> None:
    """A workbook if the name ends in .xlsx, and else CSV."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix.lower() != ".xlsx":
        plain = all(str(cell).isascii() for row in rows for cell in row)
        with path.open("w", newline="", encoding="utf-8" if plain else "utf-8-sig") as file:
            csv.writer(file).writerows([map(guarded, row) for row in rows])
        return
    try:
        from openpyxl import Workbook
    except ImportError:
        raise missing_extra("xlsx", "writing a workbook") from None
    book = Workbook()
    sheet = book.active
    sheet.title, sheet.freeze_panes = "experiment", "A2"
    for number, row in enumerate(rows, 1):
        for column, value in enumerate(row, 1):
            cell = sheet.cell(number, column, value)
            if isinstance(value, str):
                cell.data_type, cell.quotePrefix = "s", guarded(value) != value
            if number == 1:
                sheet.column_dimensions[cell.column_letter].width = max(len(value) + 2, 10)
    book.save(path)


def described_in(path: Path, cells: Sequence[str]) -> Described:
    """The tool, from the cells under `DESCRIPTION`."""
    try:
        ((tool, keys),) = json.loads(next(cell for cell in cells if cell)).items()
        keys = {key: value for key, value in keys.items() if key not in _NOT_CARRIED}
        spec = ToolConfig.model_validate(keys | {"controller": {"kind": "model"}})
        return Described(tool, keys, spec.signals)
    except (StopIteration, ValueError, AttributeError, ValidationError, SignalError):
        raise UsageError(
            f"{path}: the cell under {DESCRIPTION!r} was changed or lost; name the columns with "
            "--input and --output instead"
        ) from None
