"""Intervals and chances from a forecaster's own past errors (conformal prediction).

Each error is kept as a multiple of the σ that the forecaster claimed for it, times how large such
multiples had lately been. The ranks of those ratios stand in for their distribution.
"""

import math

import numpy as np

from rlpc_core.signals import Array

KEPT = 300
"""Enough errors to place their 95th percentile to within about one in a hundred."""
RECENT = 15
"""About so many errors say whether the times are calm."""
LARGEST = 5.0
"""An error beyond so many times the usual counts as that in a mean square."""
FEW = 20
"""Fewer errors than this have no 95th percentile, so a normal distribution fills in for them."""


class Calibration:
    """All sizes are in units of the claimed σ."""

    def __init__(self) -> None:
        self.ratios: Array = np.zeros(0)
        self.lately = 1.0
        """The recent mean square of error ÷ claimed σ."""

    def learn(self, error: float) -> None:
        """Count an error, given as a multiple of the claimed σ."""
        ratio = abs(error) / self._unrest
        clipped = min(abs(error), LARGEST * self.spread()[0])
        self.lately += (clipped**2 - self.lately) / RECENT
        self.ratios = np.append(self.ratios[1 - KEPT :], ratio)

    def spread(self) -> tuple[float, float]:
        """The next error's standard deviation, and the size that 95% of errors stay within."""
        count = len(self.ratios)
        ordered = np.sort(self.ratios)
        clipped = np.minimum(ordered, LARGEST * ordered[count * 3 // 4]) if count else ordered
        sd = math.sqrt((clipped @ clipped + 2) / (count + 2))
        reach = 1.96 * sd * (1 + 2 / (count + 2))
        if count >= FEW:
            ranked = np.interp(0.95 * (count + 1) - 1, np.arange(count), ordered)
            reach += (ranked - reach) * count / (count + FEW)
        return sd * self._unrest, float(reach) * self._unrest

    def chance_above(self, distance: float) -> float:
        """The chance of an error above `distance`, which is in units of the 95% reach."""
        size = abs(distance) * self.spread()[1] / self._unrest
        # Both leave 5% beyond the reach. Far out it is the logistic, as few errors prove no more.
        normal = math.erfc(1.96 * abs(distance) / math.sqrt(2))
        assumed = max(normal, 1 - math.tanh(math.atanh(0.95) * abs(distance)))
        beyond = (int((self.ratios > size).sum()) + FEW * assumed) / (len(self.ratios) + FEW) / 2
        return beyond if distance >= 0 else 1 - beyond

    @property
    def _unrest(self) -> float:
        """Half-way, on a log scale, between the claimed σ and what the recent errors say."""
        return float(max(self.lately, 1e-4) ** 0.25)
