"""From the `sensors` of a trace to each sensor's features. The samples go no further."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rlpc_core.sensing.traces import FEATURES, features

NO_READING = 1e30
"""From here on a value is a gap: instruments send 9.9e37, or the largest float, for "no value"."""
MOST_WORDS = 20
"""A sensor may have words for its gaps. With more different ones it is a text, such as a time."""


def reduced(sensors: Mapping[str, Any]) -> dict[str, list[float | None]]:
    """Each sensor's `FEATURES`. A sensor with no number in it is left out, as if not sent."""
    return {name: found for name, value in sensors.items() if (found := _features(value))}


def by_name(found: list[float | None]) -> dict[str, float | None]:
    """Features as a message gives them. `reduced` turns these into the same list again."""
    return dict(zip(FEATURES, found, strict=False))


def rescaled(value: Any, scale: float, offset: float) -> Any:
    """A sensor's value in other units, by its features. A gap stays a gap."""
    found = by_name(_features(value))
    if scale < 0:
        found["min"], found["max"] = found.get("max"), found.get("min")
    changes = {"sd": (abs(scale), 0.0), "slope": (scale, 0.0), "count": (1.0, 0.0)}
    for name, number in found.items():
        factor, shift = changes.get(name, (scale, offset))
        found[name] = None if number is None else float(f"{number * factor + shift:.15g}")
    return found


def _features(value: Any) -> list[float | None]:
    if isinstance(value, list | tuple | np.ndarray):
        return features(_samples(value))
    given = value if type(value) is dict else {"mean": value}
    found = [_reading(given.get(name)) for name in FEATURES]
    while found and found[-1] is None:
        found.pop()
    return found


def _samples(values: Any) -> Any:
    try:
        samples = np.fromiter(values, float, len(values))
    except (TypeError, ValueError, OverflowError):
        samples = np.array(_one_by_one(values), float)
    samples[np.abs(samples) >= NO_READING] = math.nan
    return samples


def _one_by_one(values: Any) -> list[float | None]:
    samples: list[float | None] = []
    words: set[str] = set()
    for value in values:
        if type(value) is float or value is None:
            samples.append(value)
        elif isinstance(value, str) and value in words:
            samples.append(None)
        else:
            samples.append(_reading(value))
            if samples[-1] is None and isinstance(value, str):
                words.add(value)
                if len(words) > MOST_WORDS:
                    return []
    return samples


def _reading(value: Any) -> float | None:
    """A number, which may have been sent as a string or a boolean. Anything else is a gap."""
    if value is None or isinstance(value, list | dict):
        return None
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if abs(number) < NO_READING else None
