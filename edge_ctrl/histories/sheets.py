"""A file as rows of text. A file may be read in several ways: one for each sheet or delimiter."""

import csv
import io
import re
import warnings
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol, TypeAlias

from edge_ctrl.errors import UsageError, missing_extra
from edge_ctrl.histories.cells import as_cell
from edge_ctrl.histories.encoding import STRAY_BYTES, detect_encoding
from edge_ctrl.histories.json_lines import JsonLines, is_json
from edge_ctrl.histories.options import ReadOptions, option_hint
from rlpc_core.errors import suggest

Row: TypeAlias = tuple[int, list[str]]
"""A row's number, as an editor or a spreadsheet shows it, and its cells."""


class Sheet(Protocol):
    """One way to read a file."""

    delimiter: str | None
    """None in a workbook, and in JSON lines."""
    notes: list[str]
    share_read: float

    def rows(self) -> Generator[Row, None, None]: ...


@contextmanager
def open_sheets(path: Path, options: ReadOptions, names: Iterable[str]) -> Iterator[list[Sheet]]:
    """Every way to read the file that the options leave open, the most usual first."""
    if not path.is_file():
        cause = "is a folder or a pipe" if path.exists() else "does not exist"
        raise UsageError(f"{path}: this history file {cause}; name a CSV, .xlsx or .jsonl file")
    try:
        with path.open("rb") as file:
            magic = file.read(4)
            if magic == b"\xd0\xcf\x11\xe0":
                raise UsageError(
                    f"{path}: this is an .xls or a locked workbook; save it as .xlsx or CSV"
                )
            if magic == b"PK\x03\x04":
                yield _worksheets(path, file, options.sheet)
            else:
                yield _texts(path, options, names)
    except OSError as error:
        raise UsageError(f"{path}: cannot be read ({error.strerror}); check its rights") from error


def _texts(path: Path, options: ReadOptions, names: Iterable[str]) -> list[Sheet]:
    encoding = options.encoding or detect_encoding(path, names)
    if is_json(path, encoding):
        return [JsonLines(path, encoding)]
    notes = []
    if not options.encoding and not encoding.startswith("utf"):
        notes.append(f"Not UTF-8, so read as {encoding}; if not, {option_hint('encoding')}.")
    delimiter = {"tab": "\t", "\\t": "\t"}.get(options.delimiter or "", options.delimiter)
    if delimiter and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise UsageError(f"{path}: the delimiter must be one character or tab, not {delimiter!r}")
    return [_Text(path, encoding, mark, notes) for mark in delimiter or ",;\t|"]


class _Text:
    def __init__(self, path: Path, encoding: str, delimiter: str, notes: list[str]) -> None:
        self.delimiter: str | None = delimiter
        self.notes, self.share_read = notes, 0.0
        self._path, self._encoding, self._mark = path, encoding, delimiter

    def rows(self) -> Generator[Row, None, None]:
        path, size, start = self._path, self._path.stat().st_size, 1
        errors = STRAY_BYTES if self._encoding.startswith("utf-8") else "replace"
        try:
            with path.open("rb") as raw, io.TextIOWrapper(raw, self._encoding, errors, "") as file:
                reader = csv.reader(file, delimiter=self._mark, skipinitialspace=True)
                for cells in reader:
                    if reader.line_num > start and any(map(self._holds_rows, cells)):
                        raise csv.Error
                    yield start, cells
                    start = reader.line_num + 1
                    if not start % 1024:
                        self.share_read = raw.tell() / size
        except csv.Error:
            raise UsageError(
                f'{path}, row {start}: a quotation mark (") opens a cell that runs on over the '
                "rows below, or this is not a table; close or remove the mark"
            ) from None
        except (LookupError, UnicodeError) as error:
            raise UsageError(
                f"{path}: cannot be read as {self._encoding!r} ({error}); "
                f"{option_hint('encoding')} to one such as utf-8, utf-16 or cp1252"
            ) from None

    def _holds_rows(self, cell: str) -> bool:
        numbers = re.compile(rf"{re.escape(self._mark)}\s*-?\d")
        return any(len(numbers.findall(line)) > 1 for line in cell.splitlines()[1:]) or (
            sum(bool(numbers.search(line)) for line in cell.splitlines()) > 2
        )


def _worksheets(path: Path, file: Any, name: str | None) -> list[Sheet]:
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise missing_extra("xlsx", f"{path}: reading a workbook") from None
    with _workbook_errors(path):
        sheets = load_workbook(file, read_only=True, data_only=True).worksheets
    titles = [sheet.title for sheet in sheets]
    if name is not None:
        sheets = [sheet for sheet in sheets if sheet.title.casefold() == name.casefold()]
        if not sheets:
            raise UsageError(f"{path}: there is no sheet {name!r}; {suggest(name, titles)}")
    sheets.sort(key=lambda sheet: sheet.sheet_state != "visible")
    return [_Worksheet(path, sheet, len(sheets)) for sheet in sheets]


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


class _Worksheet:
    delimiter: str | None = None

    def __init__(self, path: Path, sheet: Any, count: int) -> None:
        self._path, self._sheet, self._length = path, sheet, sheet.max_row or 0
        sheet.reset_dimensions()  # some programs declare too few rows
        self.share_read = 0.0
        choice = f"Read sheet {sheet.title!r} of {count}; for another, {option_hint('sheet')}."
        self.notes = [choice] if count > 1 else []

    def rows(self) -> Generator[Row, None, None]:
        with _workbook_errors(self._path):
            for number, values in enumerate(self._sheet.iter_rows(values_only=True), 1):
                self.share_read = number / max(self._length, number)
                yield number, [as_cell(value) for value in values]
