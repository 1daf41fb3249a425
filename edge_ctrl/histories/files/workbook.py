"""The sheets of an .xlsx workbook."""

import warnings
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from edge_ctrl.errors import UsageError, missing_extra
from edge_ctrl.histories.cells import Row, as_cell
from edge_ctrl.histories.files import REPORTED_ROWS, Progress

_BATCH_ROWS = 64


class Worksheet:
    delimiter: str | None = None
    counted = False

    def __init__(self, path: Path, sheet: Any, progress: Progress) -> None:
        self._path, self._sheet, self._length = path, sheet, sheet.max_row or 0
        sheet.reset_dimensions()  # some programs declare too few rows
        self.title: str = sheet.title
        self.hidden: bool = sheet.sheet_state != "visible"
        self.notes: list[str] = []
        self._progress = progress

    def rows(self) -> Generator[Row, None, None]:
        source = enumerate(self._sheet.iter_rows(values_only=True), 1)
        while True:
            with _workbook_errors(self._path):  # not around a yield: sheets are read by turns
                batch = list(islice(source, _BATCH_ROWS))
            if not batch:
                return
            for number, values in batch:
                if not number % REPORTED_ROWS:
                    self._progress(number / max(self._length, number))
                yield number, [as_cell(value) for value in values]


def worksheets(path: Path, file: Any, progress: Progress) -> list[Worksheet]:
    """Every sheet, in the workbook's order."""
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise missing_extra("xlsx", f"{path}: reading a workbook") from None
    with _workbook_errors(path):
        sheets = load_workbook(file, read_only=True, data_only=True).worksheets
        return [Worksheet(path, sheet, progress) for sheet in sheets]


@contextmanager
def _workbook_errors(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which we skip
            yield
    except Exception as error:  # a damaged archive fails in zipfile, zlib, XML or openpyxl
        raise UsageError(
            f"{path}: this is not a sound .xlsx workbook ({error}); save it again, or as CSV"
        ) from error
