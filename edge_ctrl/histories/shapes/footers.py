"""Statistics under a table in which nothing but their values tells them from runs."""

import re
from collections.abc import Sequence

import numpy as np

from edge_ctrl.histories.cells import parse_number
from rlpc_core.signals import LARGEST, Array, Mask

MOST_ROWS = 10
"""People work out no more statistics than so many."""
FEWEST_RUNS = 5
"""The statistics of fewer runs are too easily met by chance."""


def footer_rows(rows: Sequence[list[str]], columns: Sequence[int]) -> int:
    """How many of the last rows each hold, to the digit, one statistic of the rows above them.

    A run may happen to equal the least or the mean of the others. So one of the rows must also be
    no likely run: it lies far outside them all, or is written with more decimals.
    """
    cells = [[own[c] if c < len(own) else "" for c in columns] for own in rows]
    values = np.array([[n.value if (n := parse_number(c)) else np.nan for c in r] for r in cells])
    values[np.abs(values) > LARGEST] = np.nan
    decimals = np.array([[_decimals(cell) for cell in own] for own in cells])
    for count in range(min(MOST_ROWS, len(rows) - FEWEST_RUNS), 0, -1):
        read = (~np.isnan(values[:-count])).sum(axis=0) >= FEWEST_RUNS
        runs, last, written = values[:-count, read], values[-count:, read], decimals[-count:, read]
        if not read.any() or not _are_statistics(last, written, runs).all():
            continue
        low, high = np.nanmin(runs, axis=0), np.nanmax(runs, axis=0)
        far = np.maximum(low - last, last - high) > high - low
        if ((far | (written > decimals[:-count, read].max(axis=0))) & (high > low)).any():
            return count
    return 0


def _decimals(cell: str) -> int:
    return len(match[1]) if (match := re.search(r"[.,](\d+)\D*$", cell)) else 0


def _are_statistics(last: Array, decimals: Array, runs: Array) -> Mask:
    """For each of the last rows, whether one statistic fits all of its numbers."""
    plain = (np.nanmean, np.nanmedian, np.nanmin, np.nanmax, np.nansum)
    mean, median, low, high, total = (statistic(runs, axis=0) for statistic in plain)
    known = [mean, median, low, high, total, high - low, (~np.isnan(runs)).sum(axis=0)]
    for sd in (np.nanstd(runs, axis=0, ddof=ddof) for ddof in (0, 1)):
        known += [sd, sd**2, 3 * sd, mean - 3 * sd, mean + 3 * sd]
    rounding = 0.51 * 10.0**-decimals + 1e-9 * np.abs(last)
    fits = ~(np.abs(np.array(known)[:, None] - last) > rounding)
    return np.asarray(fits.all(axis=2).any(axis=0) & ~np.isnan(last).all(axis=1))
