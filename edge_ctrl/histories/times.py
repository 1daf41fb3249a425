"""Dates and times in their many spellings."""

import math
import re
import unicodedata
from array import array
from collections.abc import Sequence
from datetime import date, datetime
from functools import lru_cache

import numpy as np

from edge_ctrl.histories.cells import parse_number
from rlpc_core.signals import Array

_MONTHS = (
    *("jan ene gen", "feb fév", "mar mär mrz", "apr avr abr", "may mai mag", "jun giu juin"),
    *("jul lug juil", "aug aoû ago", "sep set", "oct okt ott", "nov", "dec dez déc dic"),
)
_CLOCK = re.compile(
    r"(?:^|[\sT_,]+|(?<=日))(?P<h>\d{1,2})(?::(?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?"
    r"|(?<!^\d)\.(?P<dm>\d\d)\.(?P<ds>\d\d))\s*(?P<half>[ap]\.?m\.?)?"
    r"\s*(?:[a-z]{1,4})?\s*(?:(?P<sign>[-+])(?P<zh>\d\d):?(?P<zm>\d\d)?)?$",
    re.IGNORECASE,
)
_EPOCH = datetime(1970, 1, 1)
_EPOCH_DAY = _EPOCH.toordinal()
_UNKNOWN = (math.nan, math.nan)


def parse_time(cell: str) -> tuple[float, float]:
    """Seconds since 1970, read day first and month first. NaN where a reading is impossible."""
    text = cell.strip()
    if text[4:5] == "-":
        try:
            moment = datetime.fromisoformat(text)
            seconds = moment.timestamp() if moment.tzinfo else (moment - _EPOCH).total_seconds()
            return seconds, seconds
        except ValueError:
            pass
    text = unicodedata.normalize("NFKC", text)
    clock = _CLOCK.search(text)
    if clock is None or (clock.start() == 0 and clock["dm"]):  # 01.02.24 is a date
        return _parse_date(text)
    day_first, month_first = _parse_date(text[: clock.start()])
    seconds = _seconds(clock)
    return day_first + seconds, month_first + seconds


def is_date(cell: str) -> bool:
    return not all(map(math.isnan, parse_time(cell)))


def parse_clock(cell: str) -> float | None:
    """Seconds since midnight, if the cell holds a time of day and nothing else."""
    clock = _CLOCK.fullmatch(f" {cell.strip()}")
    return _seconds(clock) if clock else None


def _seconds(clock: re.Match[str]) -> float:
    hour = int(clock["h"])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"][0] in "pP")
    zone = int(clock["zh"] or 0) * 60 + int(clock["zm"] or 0)
    minutes = hour * 60 + int(clock["m"] or clock["dm"]) + (zone if clock["sign"] == "-" else -zone)
    return minutes * 60 + float((clock["s"] or clock["ds"] or "0").replace(",", "."))


@lru_cache(maxsize=1024)
def _parse_date(text: str) -> tuple[float, float]:
    parts = re.findall(r"\d{1,9}", text)
    if len(parts) == 2:  # the month by name; the last match, as "mar" is a Tuesday too
        words = re.findall(r"[^\W\d_]{3,}", text.lower())
        named = [n for w in words for n, m in enumerate(_MONTHS, 1) if w.startswith((*m.split(),))]
        if not named:
            return _UNKNOWN
        year, day = parts if len(parts[0]) == 4 else parts[::-1]
        return (_midnight(year, str(named[-1]), day),) * 2
    if len(parts) != 3 or re.search(r"^[A-Za-z]{1,2}\d|:", text):
        return _UNKNOWN
    if len(parts[0]) == 4:
        return (_midnight(*parts),) * 2
    return _midnight(parts[2], parts[1], parts[0]), _midnight(parts[2], parts[0], parts[1])


def _midnight(year: str, month: str, day: str) -> float:
    if len(year) not in (2, 4):
        return math.nan
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    try:
        return (date(century + int(year), int(month), int(day)).toordinal() - _EPOCH_DAY) * 86400.0
    except ValueError:
        return math.nan


class TimeColumn:
    """A column of dates, or of numbers that rise with time, under both readings."""

    def __init__(self, heading: str, *, dated: bool) -> None:
        self.heading, self.dated = heading, dated
        self._seconds = array("d")

    def extend(self, cells: Sequence[str], clocks: Sequence[str] | None) -> None:
        """Take a batch of cells, and their times of day if those have a column of their own."""
        for i, cell in enumerate(cells):
            if self.dated:
                day_first, month_first = parse_time(cell)
                clock = (parse_clock(clocks[i]) or 0.0) if clocks else 0.0
                self._seconds.extend((day_first + clock, month_first + clock))
            else:
                number = parse_number(cell)
                value = number.value if number and math.isfinite(number.value) else math.nan
                self._seconds.extend((value, value))

    def take(self, rows: Sequence[int]) -> "TimeColumn":
        """The column of these rows alone."""
        part = TimeColumn(self.heading, dated=self.dated)
        part._seconds = array("d", np.array(self._seconds).reshape(-1, 2)[list(rows)].tobytes())
        return part

    def readings(self, day_first: bool | None) -> list[Array]:
        """The readings that explain the most cells: one, or two if the dates are ambiguous."""
        days, months = np.array(self._seconds).reshape(-1, 2).T
        if day_first is None and not np.array_equal(days, months, equal_nan=True):
            lead = int(np.isnan(months).sum() - np.isnan(days).sum())
            return [days, months] if not lead else [days if lead > 0 else months]
        return [days if day_first else months]


def most_orderly(readings: Sequence[Array]) -> Array:
    """Days read as months step against the order, or else spread over a longer time."""

    def disorder(times: Array) -> tuple[int, float]:
        steps = np.diff(times[~np.isnan(times)])
        return min(int((steps > 0).sum()), int((steps < 0).sum())), float(np.abs(steps).sum())

    return min(readings, key=disorder)
