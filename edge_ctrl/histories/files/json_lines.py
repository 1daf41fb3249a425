"""JSON lines as a table. `edge-ctrl history --format jsonl` writes such a file."""

import json
import re
from collections.abc import Generator, Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from edge_ctrl.errors import UsageError
from edge_ctrl.histories.cells import Row, as_cell
from edge_ctrl.histories.files import REPORTED_ROWS, Progress

GROUPS = ("context", "feedforward", "inputs", "outputs")
"""The keys of these objects are columns too, as they are in a `metrology` message."""
_REMARKS = ("#", "//", "```")
_START = re.compile(r'[\s\ufeff]*(?:(?:#|//|```).*\s+)?(?:\[\s*)?\{\s*"')


def is_json(path: Path, encoding: str) -> bool:
    """Whether a file starts as JSON does."""
    with (
        suppress(LookupError, UnicodeError),
        path.open(encoding=encoding, errors="replace") as file,
    ):
        return bool(_START.match(file.read(1024)))
    return False


class JsonLines:
    """An object in each line. Its keys make a header, which stands in row 0."""

    delimiter: str | None = None
    title, hidden, counted = "", False, False

    def __init__(self, path: Path, encoding: str, progress: Progress) -> None:
        self._path, self._encoding, self._progress = path, encoding, progress
        self.notes: list[str] = []

    def rows(self) -> Generator[Row, None, None]:
        headings, last = self._outline
        yield 0, headings
        for number, values in self._lines():
            if not number % REPORTED_ROWS:
                self._progress(number / last)
            yield number, [as_cell(values.get(key)) for key in headings]

    @cached_property
    def _outline(self) -> tuple[list[str], int]:
        """Every key, since a line may leave out what was not measured; and the last line."""
        keys: dict[str, Any] = {}
        last = 1
        for number, values in self._lines():
            keys, last = keys | values, number
        return list(keys), last

    def _lines(self) -> Iterator[tuple[int, dict[str, Any]]]:
        with self._path.open(encoding=self._encoding, errors="replace") as file:
            for number, line in enumerate(file, 1):
                text = line.strip(" \t\r\n\ufeff\0\x1a").removesuffix(",")
                if text and not text.startswith(_REMARKS):
                    yield number, self._flat(number, text)

    def _flat(self, number: int, text: str) -> dict[str, Any]:
        try:
            line = json.loads(text)  # unlike orjson, it takes NaN
        except (ValueError, RecursionError):
            line = None
        if not isinstance(line, dict):
            raise UsageError(
                f"{self._path}, row {number}: {text[:60]!r} is not a whole JSON object; write one "
                "run in each line, with null for what was not measured"
            )
        flat = {key: value for key, value in line.items() if not isinstance(value, dict)}
        if isinstance(line.get("sensors"), dict):  # as in a `trace` message
            flat |= {name: value for name, value in line["sensors"].items() if name not in flat}
        for group in GROUPS:
            flat |= line[group] if isinstance(line.get(group), dict) else {}
        return flat
