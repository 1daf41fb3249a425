"""A message's `time` as a number, so that two can be compared."""

import math

from edge_ctrl.histories.times import parse_time

LATEST = 1e11
"""In seconds since 1970, this is the year 5138. A larger number counts in a finer unit."""


def moment(time: str | None) -> float | None:
    """Seconds, or None for a time that is absent, unreadable, or a date such as 01/02/2026."""
    if time is None:
        return None
    try:
        seconds = float(time)
    except ValueError:
        day_first, month_first = parse_time(time)
        readings = {each for each in (day_first, month_first) if not math.isnan(each)}
        return readings.pop() if len(readings) == 1 else None
    if not 0 < seconds < math.inf:  # 0 is what a gateway sends when it has no time
        return None
    while seconds > LATEST:
        seconds /= 1000
    return seconds
