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
    known = np.asarray(samples, dtype=float)
    count, times = len(known), np.isfinite(known).nonzero()[0]
    if not (n := len(times)):
        return []
    if n < count:
        known = known[times]
    # Unlike a dot product, a plain sum rounds alike however many threads BLAS has.
    total = np.add.reduce
    mean, times = total(known) / n, times - total(times) / n
    errors = known - mean
    slope = (count - 1) * total(times * errors) / total(times * times) if n > 1 else 0.0
    found = mean, (total(errors * errors) / n) ** 0.5, known.min(), known.max(), slope, count
    return [float(f"{each:.{DIGITS}g}") for each in found]
