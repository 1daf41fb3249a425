"""A trace: what a tool's sensors read during one run, reduced to a few numbers for each."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

FEATURES = ("mean", "sd", "min", "max", "slope", "count")
"""What is kept of a sensor's samples. The slope is the change of a fitted line over the run."""
DIGITS = 9
"""Features are stored with each run, to so many significant digits. No sensor gives more."""

Trace: TypeAlias = Mapping[str, Sequence[float | None]]
"""Sensor → its `FEATURES`, or the first of them. A summary number counts as the mean."""


def features(samples: Sequence[float | None]) -> list[float | None]:
    """The `FEATURES` of samples taken at even intervals. None and NaN are gaps."""
    values = np.array(samples, dtype=float)
    at = np.flatnonzero(np.isfinite(values))
    if not len(at):
        return []
    known, times = values[at], (at - at.mean()) / max(len(values) - 1, 1)
    mean = known.mean()
    slope = times.dot(known - mean) / times.dot(times) if len(at) > 1 else 0.0
    found = mean, known.std(), known.min(), known.max(), slope, len(values)
    return [float(f"{each:.{DIGITS}g}") for each in found]
