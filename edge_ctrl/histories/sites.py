"""An output's sites in a file: a column for each, or a list in one cell."""

import json
import re
from array import array
from collections.abc import Collection, Sequence
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from edge_ctrl.errors import UsageError
from edge_ctrl.histories.cells import as_cell, clean_text, parse_number
from edge_ctrl.histories.header import Header, matching
from edge_ctrl.histories.numbers import NumberColumn
from edge_ctrl.histories.options import ReadOptions, option_hint
from rlpc_core.signals import Array

_WORD = r"(?:site|point|pt|pos|position)"
_UNIT = re.compile(rf"\s*[(\[](?!{_WORD}?[\s_#]*\d+[)\]])[^()\[\]]*[)\]]\s*$", re.IGNORECASE)
_SITE = re.compile(rf"(?:{_WORD}|(?<![^\W_])[sp])?[\s_.#-]*(\d{{1,4}})(?=\D*$)", re.IGNORECASE)
_UNNAMED = re.compile(rf"{_WORD}[\s_.#-]*\d+", re.IGNORECASE)
_SEPARATORS = (";", "|", ", ", None, ",")


def site_columns(
    path: Path, header: Header, heading: str, count: int, taken: Collection[int], *, alone: bool
) -> list[int]:
    """The column of each site, or none if the file does not give each site a column.

    `heading` is the output's, or a pattern with *. Columns such as `site_1` name no output, so
    they are taken only for one that is `alone` in having sites.
    """
    headings = [h if c not in taken else "" for c, h in enumerate(header.headings)]
    bare = [_UNIT.sub("", h) for h in headings]
    numbers = {c: int(site[1]) for c, h in enumerate(bare) if (site := _SITE.search(h))}
    plain = [c for c in matching(heading, headings) if c not in numbers or bare[c] == heading]
    if "*" in heading and not plain:
        pattern = heading.casefold().replace("[", "[[]")
        columns = [c for c, h in enumerate(headings) if h and fnmatchcase(h.casefold(), pattern)]
    else:
        stems = [_SITE.sub(" ", h).strip() if c in numbers else "" for c, h in enumerate(bare)]
        columns = [c for c in matching(heading, stems) if c not in plain]
        unnamed = [c for c, h in enumerate(bare) if _UNNAMED.fullmatch(h)]
        columns = columns or (unnamed if alone else [])
    if not columns:
        return plain if len(plain) == count > 1 else []  # one heading, said again for each site
    dotted = len(plain) == 1 and all(
        headings[c].startswith(f"{headings[plain[0]]}.") for c in columns
    )
    if dotted and len(columns) == count - 1:  # pandas tells equal headings apart as x, x.1, x.2
        columns, numbers = [*plain, *columns], numbers | {plain[0]: 0}
    found = sorted({numbers[c] for c in columns if c in numbers})
    if len(found) == len(columns):
        columns.sort(key=numbers.__getitem__)
    unbroken = found in ([*range(count)], [*range(1, count + 1)])
    if len(columns) != count or not (unbroken or "*" in heading):
        first, last = headings[columns[0]], headings[columns[-1]]
        raise UsageError(
            f"{path}, row {header.row}: {heading!r} needs a column for each of its sites 1 to "
            f"{count}, and there are {len(columns)}, from {first!r} to {last!r}; correct 'sites' "
            f"or the headings, or {option_hint('columns')} to a pattern such as 'site_*'"
        )
    return columns


class ListColumn:
    """A column whose cells may each hold the readings of several sites."""

    def __init__(self, path: Path, heading: str, options: ReadOptions, sites: int | None) -> None:
        self._path, self._heading, self._sites = path, heading, sites
        self.numbers = NumberColumn(path, heading, options)
        self._lengths = array("i")

    def extend(self, rows: Sequence[int], cells: Sequence[str]) -> None:
        """Take the cells of these rows."""
        if not self._sites and "[" not in "".join(cells):
            self._lengths.extend([1] * len(cells))
            self.numbers.extend(rows, cells)
            return
        lists = [self._split(row, cell) for row, cell in zip(rows, cells, strict=True)]
        self._lengths.extend(lengths := [len(items) for items in lists])
        self.numbers.extend(np.repeat(rows, lengths).tolist(), [i for each in lists for i in each])

    def _split(self, row: int, cell: str) -> list[str]:
        text, sites = " ".join(clean_text(cell).split()), self._sites
        if text[:1] == "[" and (items := _json_list(text)) is not None:
            choices = [items or [""]]
        elif not sites or (sites <= 2 and parse_number(cell)):  # 1,5 is one number
            return [cell]
        else:
            inner = text[1:-1] if text[:1] + text[-1:] in ("[]", "()", "{}") else text
            choices = [inner.split(mark) or [""] for mark in _SEPARATORS]
        if fitting := next((c for c in choices if not sites or len(c) == sites), None):
            return fitting
        if choices[0] == [""] or parse_number(cell) or self.numbers.is_missing(cell):
            return choices[0] if choices[0] == [""] else [cell]
        raise UsageError(
            f"{self._path}, row {row}, column {self._heading!r}: {cell[:60]!r} is not a list of "
            f"{sites} sites; give a reading for each, with null or nothing where one failed"
        )

    def by_row(self, values: Array, rows: Sequence[int]) -> Array:
        """`numbers` as rows × sites. One column stands for the mean, or for a site in each row."""
        lengths = np.array(self._lengths, dtype=int)
        if len(values) == len(lengths):
            return values[:, None]
        starts = np.cumsum(lengths) - lengths
        if not self._sites:
            known = np.add.reduceat(~np.isnan(values), starts, dtype=float)
            sums = np.add.reduceat(np.nan_to_num(values), starts)
            return np.asarray(sums / np.where(known, known, np.nan))[:, None]
        if (lone := (lengths == 1) & ~np.isnan(values[starts])).any():
            raise UsageError(
                f"{self._path}, row {rows[int(np.argmax(lone))]}, column {self._heading!r}: one "
                f"number stands where other rows list {self._sites} sites; list them, or empty it"
            )
        return np.repeat(values, np.repeat(self._sites // lengths, lengths)).reshape(len(rows), -1)


def _json_list(text: str) -> list[str] | None:
    try:
        return [as_cell(item) for item in json.loads(text)]
    except (ValueError, RecursionError):
        return None
