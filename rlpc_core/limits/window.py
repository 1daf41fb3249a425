"""The limits of one input. Every recipe passes through `confine` on its way out."""

import math
from decimal import Decimal

from rlpc_core.description import GRID_TOLERANCE, Input


def window(signal: Input, last: float | None) -> tuple[float, float]:
    """The lowest and the highest value allowed after a run at `last`. Both are on the grid.

    Where `max_step` and the range disagree, the range wins. Without a `last`, it is the range.
    """
    low, high, step, grid = signal.min, signal.max, signal.max_step, signal.resolution
    if grid:
        low, high = _inward(low, high, grid)
        low, high = max(low, signal.min), min(high, signal.max)
    if step is None or last is None:
        return low, high
    down, up = last - step, last + step
    if grid:
        down, up = _inward(down, up, grid)
    else:  # the sums above may have been rounded outwards
        down = math.nextafter(down, last) if last - down > step else down
        up = math.nextafter(up, last) if up - last > step else up
    return min(max(down, low), high), max(min(up, high), low)


def confine(signal: Input, value: float, low: float, high: float) -> float:
    """The allowed value nearest to a finite `value`, given the input's `window`."""
    if signal.resolution and low < value < high:
        value = _multiple(round(value / signal.resolution), signal.resolution)
    return float(min(max(value, low), high))


def _inward(low: float, high: float, grid: float) -> tuple[float, float]:
    return (
        _multiple(math.ceil(low / grid - GRID_TOLERANCE), grid),
        _multiple(math.floor(high / grid + GRID_TOLERANCE), grid),
    )


def _multiple(count: int, grid: float) -> float:
    """In decimal, so that three times 0.1 is published as 0.3."""
    return float(count * Decimal(str(grid)))
