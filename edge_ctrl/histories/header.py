"""Finding the header among a file's first rows, and each name's column in it."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from difflib import get_close_matches
from functools import lru_cache
from pathlib import Path

from edge_ctrl.errors import UsageError
from edge_ctrl.histories.cells import clean_text, parse_number
from edge_ctrl.histories.options import option_hint
from edge_ctrl.histories.sheets import Row, Sheet

SEARCHED_ROWS = 200

_UNIT = re.compile(r"\s*[(\[{].*[)\]}]\s*$|(?:\s*[,\n]|\s+/|\s+in\s)\s*\S+$", re.DOTALL)
_BARE_UNIT = re.compile(
    r"[\s_/]+(?:nm|um|μm|mm|å|s|sec|ms|rpm|psi|k?pa|m?torr|m?bar|sccm|slm|°c|degc|%|pct)"
    r"(?:/\w+)?$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Header:
    """A table's headings, and the first rows below them."""

    sheet: Sheet
    row: int
    headings: list[str]
    sample: list[Row]

    def holds(self, column: int, test: Callable[[str], bool]) -> bool:
        """Whether most of the column's first cells pass a test."""
        cells = [row[column] for _, row in self.sample[:30] if column < len(row) and row[column]]
        return 2 * sum(map(test, cells)) > len(cells)


def fold(text: str) -> str:
    """Without case, spaces or punctuation, so that "Dep Time" is dep_time."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", text).casefold()) or text


def without_unit(heading: str) -> str:
    """ "Thickness (nm)" is "Thickness"."""
    return _UNIT.sub("", unicodedata.normalize("NFKC", heading)) or heading


def unit_of(heading: str) -> str:
    """The unit in "Thickness (nm)", "Bow / µm" or "rate_A_per_min", or "" if none is named."""
    if bracketed := re.search(r"[(\[{]([^()\[\]{}]*[^\W\d_%°][^()\[\]{}]*|[%°])[)\]}]", heading):
        return bracketed[1].strip()
    if spelt := re.search(r"(?:^|[\s_])([^\W\d_]{1,9})[\s_]per[\s_]([^\W\d_]+)$", heading):
        return f"{spelt[1]}/{spelt[2]}"
    bare = _BARE_UNIT.search(unicodedata.normalize("NFKC", heading))
    return bare[0].lstrip(" _/\n") if bare else ""


@lru_cache(maxsize=4096)
def _spellings(heading: str) -> tuple[str, ...]:
    plain = without_unit(heading)
    return heading, heading.casefold(), fold(heading), fold(plain), fold(_BARE_UNIT.sub("", plain))


def matching(name: str, headings: Sequence[str]) -> list[int]:
    """The columns whose heading is the nearest to a name: as typed, folded, or without a unit."""
    name = unicodedata.normalize("NFC", name)
    for level, wanted in enumerate((name, name.casefold(), *[fold(name)] * 3)):
        if found := [i for i, h in enumerate(headings) if h and _spellings(h)[level] == wanted]:
            return found
    return []


def find_header(path: Path, sheets: Sequence[Sheet], names: Sequence[str]) -> Header:
    """The row that holds the most of these names, or else looks the most like a header."""
    best, best_score = None, (0, False, 0)
    failure = UsageError(f"{path}: there is no table in this file; export it again")
    for sheet in sheets:
        rows: list[Row] = []
        with closing(sheet.rows()) as source:
            try:
                for number, cells in source:
                    if "".join(cells).strip():
                        rows.append((number, cells))
                    if len(rows) == SEARCHED_ROWS:
                        break
            except UsageError as error:  # perhaps only under the wrong delimiter
                failure = error
        words = [sum(bool(c.strip()) and not parse_number(c) for c in cells) for _, cells in rows]
        for i, (number, cells) in enumerate(rows):
            if not words[i]:
                continue
            headings, below = [clean_text(cell) for cell in cells], rows[i + 1 :]
            named = sum(bool(matching(name, headings)) for name in names)
            numbers_follow = any(
                2 * len(row) > len(cells) and any(map(parse_number, row)) for _, row in below[:3]
            )
            # Without names to go by, a later sheet must not win by being wider.
            rival = best is None or best.sheet is sheet or sheet.delimiter or not best_score[1]
            score = (named, numbers_follow and len(cells) > 1, words[i] if rival else 0)
            if score > best_score:
                best, best_score = Header(sheet, number, headings, below), score
    if best is None or not all(c.isprintable() or c.isspace() for c in "".join(best.headings)):
        raise failure
    return best


def locate(
    path: Path, header: Header, wanted: Mapping[str, str], optional: Mapping[str, str]
) -> dict[str, int]:
    """Name → column, given name → heading. An optional name yields its column to a wanted one."""
    found: dict[str, int] = {}
    where, headings, absent = f"{path}, row {header.row}", header.headings, []
    for name, heading in {**wanted, **optional}.items():
        columns = matching(heading, headings)
        if name not in wanted:
            columns = [column for column in columns if column not in found.values()][:1]
        if len(columns) > 1:
            rivals = " and ".join(f"{c + 1} ({headings[c]!r})" for c in columns)
            raise UsageError(
                f"{where}: columns {rivals} could each be {name!r}; rename one, or "
                f"{option_hint('columns')}"
            )
        if not columns:
            absent += [heading] * (name in wanted)
        elif twin := next((other for other, c in found.items() if c == columns[0]), None):
            raise UsageError(
                f"{where}: column {headings[columns[0]]!r} would be both {twin!r} and {name!r}; "
                "give each a column of its own"
            )
        else:
            found[name] = columns[0]
    if absent:
        free = {fold(h): h for i, h in enumerate(headings) if h and i not in found.values()}
        near = [get_close_matches(fold(name), free, n=1) for name in absent]
        lacking = ", ".join(
            f"{name!r} (is it {free[close[0]]!r}?)" if close else repr(name)
            for name, close in zip(absent, near, strict=True)
        )
        shown = ", ".join(repr(h[:40]) for h in headings[:60] if h)
        raise UsageError(
            f"{where}: there is no column {lacking}. The headings are {shown}. "
            f"Correct the name or the heading, or {option_hint('columns')}"
        )
    return found
