"""From the `sensors` of a trace to each sensor's features. The samples go no further."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rlpc_core.sensing.traces import FEATURES, features

NO_READING = 1e30
"""From here on a value is a gap: instruments send 9.9e37, or the largest float, for "no value"."""

_PLAIN = {float, int, bool, type(None)}


def reduced(sensors: Mapping[str, Any]) -> dict[str, list[float | None]]:
    """Each sensor's `FEATURES`. A sensor with no number in it is left out, as if not sent."""
    return {name: found for name, value in sensors.items() if (found := _features(value))}


def _features(value: Any) -> list[float | None]:
    if type(value) is list:
        return features(_samples(value))
    given = value if type(value) is dict else {"mean": value}
    found = [_reading(given.get(name)) for name in FEATURES]
    while found and found[-1] is None:
        found.pop()
    return found


def _samples(values: list[Any]) -> Any:
    try:
        plain = values if _PLAIN.issuperset(map(type, values)) else list(map(_reading, values))
        samples = np.array(plain, dtype=float)
    except OverflowError:
        samples = np.array(list(map(_reading, values)), dtype=float)
    samples[np.abs(samples) >= NO_READING] = math.nan
    return samples


def _reading(value: Any) -> float | None:
    """A number, which may have been sent as a string or a boolean. Anything else is a gap."""
    if type(value) not in (float, int, bool, str) or (type(value) is str and "_" in value):
        return None
    try:
        number = float(value)
    except (ValueError, OverflowError):
        return None
    return number if abs(number) < NO_READING else None
