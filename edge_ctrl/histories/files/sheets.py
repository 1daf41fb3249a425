"""A file as rows of text. A file may be read in several ways: one for each sheet or delimiter."""

import csv
import io
import re
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

from edge_ctrl.errors import UsageError
from edge_ctrl.histories.cells import Row
from edge_ctrl.histories.files import REPORTED_ROWS, Progress
from edge_ctrl.histories.files.aligned import Aligned
from edge_ctrl.histories.files.encoding import STRAY_BYTES, detect_encoding
from edge_ctrl.histories.files.json_lines import JsonLines, is_json
from edge_ctrl.histories.files.workbook import worksheets
from edge_ctrl.histories.options import ReadOptions, option_hint


class Sheet(Protocol):
    """One way to read a file."""

    delimiter: str | None
    """None in a workbook, and in JSON lines."""
    title: str
    """Empty unless it is a sheet of a workbook."""
    hidden: bool
    notes: list[str]

    @property
    def counted(self) -> bool:
        """Whether cells are told apart only by counting, so that an empty one shifts the rest."""

    def rows(self) -> Generator[Row, None, None]: ...


@contextmanager
def open_sheets(
    path: Path, options: ReadOptions, names: Iterable[str], progress: Progress
) -> Iterator[Sequence[Sheet]]:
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
                yield worksheets(path, file, progress)
            else:
                yield _texts(path, options, names, progress)
    except OSError as error:
        raise UsageError(f"{path}: cannot be read ({error.strerror}); check its rights") from error


def _texts(
    path: Path, options: ReadOptions, names: Iterable[str], progress: Progress
) -> list[Sheet]:
    encoding = options.encoding or detect_encoding(path, names)
    if is_json(path, encoding):
        return [JsonLines(path, encoding, progress)]
    notes = []
    if not options.encoding and not encoding.startswith("utf"):
        notes.append(f"Not UTF-8, so read as {encoding}; if not, {option_hint('encoding')}.")

    def lines() -> Iterator[str]:
        return _lines(path, encoding, progress)

    delimiter = {"tab": "\t", "\\t": "\t"}.get(options.delimiter or "", options.delimiter)
    if delimiter == "space":
        return [Aligned(lines, notes)]
    if delimiter and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise UsageError(
            f"{path}: the delimiter must be one character, tab or space, not {delimiter!r}"
        )
    texts: list[Sheet] = [_Text(path, lines, mark, notes) for mark in delimiter or ",;\t|"]
    return texts if delimiter else [*texts, Aligned(lines, notes)]


def _lines(path: Path, encoding: str, progress: Progress) -> Iterator[str]:
    size = path.stat().st_size
    errors = STRAY_BYTES if encoding.startswith("utf-8") else "replace"
    try:
        with path.open("rb") as raw, io.TextIOWrapper(raw, encoding, errors, "") as file:
            for number, line in enumerate(file, 1):
                yield line
                if not number % REPORTED_ROWS:
                    progress(raw.tell() / size)
    except (LookupError, UnicodeError) as error:
        raise UsageError(
            f"{path}: cannot be read as {encoding!r} ({error}); "
            f"{option_hint('encoding')} to one such as utf-8, utf-16 or cp1252"
        ) from None


class _Text:
    title, hidden, counted = "", False, False

    def __init__(
        self, path: Path, lines: Callable[[], Iterator[str]], delimiter: str, notes: list[str]
    ) -> None:
        self.delimiter: str | None = delimiter
        self._path, self._lines, self._mark, self.notes = path, lines, delimiter, notes

    def rows(self) -> Generator[Row, None, None]:
        reader, start = csv.reader(self._lines(), delimiter=self._mark, skipinitialspace=True), 1
        try:
            for cells in reader:
                if reader.line_num > start and any(map(self._holds_rows, cells)):
                    raise csv.Error
                yield start, cells
                start = reader.line_num + 1
        except csv.Error:
            raise UsageError(
                f'{self._path}, row {start}: a quotation mark (") opens a cell that runs on over '
                "the rows below, or this is not a table; close or remove the mark"
            ) from None

    def _holds_rows(self, cell: str) -> bool:
        numbers = re.compile(rf"{re.escape(self._mark)}\s*-?\d")
        return any(len(numbers.findall(line)) > 1 for line in cell.splitlines()[1:]) or (
            sum(bool(numbers.search(line)) for line in cell.splitlines()) > 2
        )
