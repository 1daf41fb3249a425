"""One cell: as text, and as a number in any of its spellings."""

import datetime
import json
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from edge_ctrl.histories.values.durations import parse_duration
from edge_ctrl.histories.words import is_unit

Row: TypeAlias = tuple[int, list[str]]
"""A row's number, as an editor or a spreadsheet shows it, and its cells."""

MISSING = frozenset(
    {"", "-", "--", "---", "–", "—", "?", ".", "*", "\\n", "n/a", "n.a.", "n.a", "na", "n/d"}
    | {"nan", "nat", "<na>", "null", "(null)", "none", "nil", "missing", "(blank)", "k.a."}
    | {"#n/a", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "not measured"}
    | {"inf", "+inf", "-inf", "infinity", "+infinity", "-infinity"}
)
"""What stands for "no value", in lower case."""

OTHER_SCALE = 3
"""Values that differ by this factor are not one quantity in one unit: units differ tenfold."""

_NUMBER = re.compile(
    r"(?P<sign>[-+]?) ?(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?)(?P<power>[eE][-+]?\d+)?(?P<after>-?)"
    r" ?(?P<unit>(?:[^\W\d_]|[%°/])[^\s\d]{0,11}(?:[23](?:/\w+)?)?)?"
)
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*")
_RULE = re.compile(r"[-=_~*+:|\s─━═┼]+")
_ZEROS = str.maketrans("123456789", "0" * 9)
_SIGNS = str.maketrans("−–’", "--'")


class Typed(str):
    """The text of a number in a workbook or in JSON, whose point is a decimal point for certain."""


class Number(NamedTuple):
    """A number, and what its spelling tells of the file's decimal mark."""

    value: float
    mark: str
    """The character that was read as the decimal mark, if any."""
    doubtful: bool
    """Whether that mark could as well separate thousands, as in 1,234."""
    unit: str


def as_cell(value: object) -> str:
    """A workbook's value, or one from JSON, as the text of a cell."""
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else Typed(value)
    if isinstance(value, list):
        return json.dumps(value)
    # JSON allows a lone surrogate, which no text can hold.
    return "" if value is None else str(value).encode(errors="replace").decode()


def clean_text(cell: str) -> str:
    """Without padding, or the apostrophe that keeps a spreadsheet from seeing a formula."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).replace("\xa0", " ").replace("\ufeff", "")
    cell = cell.strip().strip("\0\x1a")
    return cell[1:] if cell[:1] == "'" and cell[1:2] in tuple("=+-@\t\r ") else cell


@lru_cache(maxsize=4096, typed=True)
def parse_number(cell: str) -> Number | None:
    """The number that a cell spells, or None."""
    if isinstance(cell, Typed):
        return Number(float(cell), "", False, "")
    text = cell.strip().strip("\0").lstrip("'")
    if not text.isascii():
        if re.search("[\\d.,][⁰¹²³⁴-⁹⁻¼-¾]", text):  # NFKC would make 10³ into 103
            return None
        text = unicodedata.normalize("NFKC", text).translate(_SIGNS)
    if text[:1] == "(" and text[-1:] == ")":
        text = f"-{text[1:-1]}"
    if not (match := _NUMBER.fullmatch(text)) or (match["sign"] and match["after"]):
        return None
    sign, digits, power, after, unit = match.groups("")
    last = max(digits.rfind("."), digits.rfind(","))
    mark = digits[last] if last >= 0 and digits.count(digits[last]) == 1 else ""
    whole, fraction = (digits[:last], digits[last + 1 :]) if mark else (digits, "")
    doubtful = bool(mark and not power and _GROUPED.fullmatch(digits))
    if whole and not whole.isdecimal():
        if not (grouped := _GROUPED.fullmatch(whole)):
            return None
        whole = whole.replace(grouped[1], "")
    if fraction and not fraction.isdecimal():
        return None
    return Number(float(f"{sign}{after}{whole}.{fraction}{power}"), mark, doubtful, unit)


def is_number(cell: str) -> bool:
    """Whether a cell is a quantity: a number, with a known unit or none, or a duration."""
    if number := parse_number(cell):
        return not number.unit or is_unit(number.unit)
    return parse_duration(cell) is not None


def outline(cell: str) -> str:
    """A cell with every digit as 0, so that W07 and W12 look the same."""
    return cell.translate(_ZEROS)


def is_rule(cells: Sequence[str]) -> bool:
    """Whether a row is a line drawn under the headings, or above the totals."""
    return bool(_RULE.fullmatch("".join(cells))) and any(len(c.strip()) > 2 for c in cells)
