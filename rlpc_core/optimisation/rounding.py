"""Putting a recipe on the inputs' resolutions without losing the target."""

import numpy as np

from rlpc_core.optimisation.limits import confine
from rlpc_core.optimisation.linear import solve_linear
from rlpc_core.runs import Request
from rlpc_core.signals import Array, Signals


def round_together(signals: Signals, wanted: Array, gain: Array, request: Request) -> Array:
    """Round the coarsest input first, and let those that are still free make up for it."""
    if len(wanted) == 1 or not np.isfinite(gain).all():
        return wanted
    coarseness = signals.grid**2 * (signals.weights @ gain**2)
    inputs, low, high = wanted.copy(), request.low.copy(), request.high.copy()
    free = np.flatnonzero((wanted > low) & (wanted < high))
    slopes = np.zeros_like(gain)
    slopes[:, free] = gain[:, free]
    for i in sorted(free[signals.grid[free] > 0], key=lambda i: -coarseness[i]):
        inputs[i] = low[i] = high[i] = confine(signals.inputs[i], inputs[i], low[i], high[i])
        slopes[:, i] = 0.0
        if slopes.any():
            inputs = solve_linear(signals, slopes, gain @ (wanted - inputs), inputs, low, high)
    return inputs
