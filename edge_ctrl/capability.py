"""Process capability: how well readings fit between their specification limits.

Both indices are the distance from the mean to the nearer limit, in units of three standard
deviations. Readings come in run order, and may have a row of sites for each run. NaN is skipped.
An index is None without a limit, or without any spread.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from rlpc_core.signals import Array

D2 = 2 / math.sqrt(math.pi)
"""The mean range of two normal readings, in standard deviations: the tables' 1.128."""


def ppk(readings: ArrayLike, lsl: float | None, usl: float | None) -> float | None:
    """Ppk, from the overall standard deviation: what the process did, drift and all."""
    values = _known(readings)
    return _index(values, float(values.std(ddof=1)), lsl, usl) if len(values) > 1 else None


def cpk_within(readings: ArrayLike, lsl: float | None, usl: float | None) -> float | None:
    """Cpk, from the mean moving range ÷ d₂: what the process could do if it did not drift.

    With sites, the range is that of the runs' means, and the variance between sites is added.
    """
    rows = np.asarray(readings, dtype=float)
    rows = rows[:, None] if rows.ndim == 1 else rows
    known = np.isfinite(rows)
    counts = known.sum(axis=1)
    if np.count_nonzero(counts) < 2:
        return None
    means = np.where(known, rows, 0.0).sum(axis=1) / np.maximum(counts, 1)
    between_runs = np.abs(np.diff(means[counts > 0])).mean() / D2
    between_sites = np.square(rows - means[:, None])[known].mean()
    return _index(rows[known], math.sqrt(between_runs**2 + between_sites), lsl, usl)


cpk = ppk
"""The name under which `ppk` was first released."""


def _known(readings: ArrayLike) -> Array:
    values = np.asarray(readings, dtype=float)
    known: Array = values[np.isfinite(values)]
    return known


def _index(values: Array, sd: float, lsl: float | None, usl: float | None) -> float | None:
    if (lsl is None and usl is None) or values.min() == values.max():
        return None
    mean = float(values.mean())
    room = min(math.inf if lsl is None else mean - lsl, math.inf if usl is None else usl - mean)
    return room / (3 * sd)
