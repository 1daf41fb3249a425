"""Lengths of time, as in 1:30, 1m 30s or PT1M30S."""

import re
import unicodedata
from functools import lru_cache
from typing import Literal, NamedTuple

_N = r"(\d{1,9}(?:[.,]\d+)?)"
_CLOCK = re.compile(r"(?:(\d{1,4}) days?,? )?(\d{1,6}):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?")
_WORDS = re.compile(
    rf"(?:pt)?(?:{_N} ?(?:hours?|hrs?|h|std|時間|小时)\.?,? ?)?"
    rf"(?:{_N} ?(?:minutes?|mins?|m|'|′|’|分)\.?,? ?)?"
    rf"(?:{_N} ?(seconds?|secs?|sek|s|\"|''|′′|”|秒)?\.?)?"
)
_SECONDS = {r"s|secs?|seconds?|sek": 1.0, r"m|mins?|minutes?": 60.0, r"h|hrs?|hours?": 3600.0}


class Duration(NamedTuple):
    seconds: float
    """With 1:30 read as minutes and seconds."""
    fields: int
    """How many numbers stand between colons; 0 if it was spelt in words."""


@lru_cache(maxsize=4096)
def parse_duration(cell: str) -> Duration | None:
    """The length of time that a cell spells, or None. A bare number is none."""
    text = " ".join(unicodedata.normalize("NFKC", cell).casefold().lstrip("'").split())
    if clock := _CLOCK.fullmatch(re.sub(r" ?min$", "", text)):
        days, *fields, fraction = clock.groups()
        numbers = [int(field) for field in reversed(fields) if field]
        seconds = sum(number * 60**place for place, number in enumerate(numbers))
        return Duration(86400 * int(days or 0) + seconds + _value(fraction), len(numbers))
    if not (words := _WORDS.fullmatch(text)):
        return None
    hours, minutes, last, unit = words.groups()
    if not (hours or minutes or unit):
        return None
    scale = 1 if unit or minutes else 60  # 1h30
    return Duration(3600 * _value(hours) + 60 * _value(minutes) + scale * _value(last), 0)


def _value(digits: str | None) -> float:
    return float((digits or "0").replace(",", "."))


def seconds_in(unit: str) -> float | None:
    """How long a unit is, if it is one of time."""
    word = unit.casefold().rstrip(".")
    return next((length for units, length in _SECONDS.items() if re.fullmatch(units, word)), None)


def stated_layout(heading: str) -> Literal["m:ss", "h:mm"] | None:
    """What a heading such as "Time (mm:ss)" or "Soak (h)" says of 1:30."""
    text = heading.casefold()
    if re.search(r"\bh\w*:m\w*:s", text):
        return None
    if re.search(r"\bm(?:m|in\w*)? ?: ?s", text):
        return "m:ss"
    return "h:mm" if re.search(r"\bh\w* ?: ?m|[(\[](?:h|hrs?|hours?)[)\]]", text) else None
