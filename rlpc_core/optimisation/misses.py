"""Whether what a forecast misses its targets by is worth a move."""

import numpy as np

from rlpc_core.limits.active_set import excess
from rlpc_core.optimisation.linear import solve_linear
from rlpc_core.signals import Array, Signals

SOLVED = 1e-6
"""The solver leaves up to this part of a target that it has met, or of what the inputs can do."""


def on_target(signals: Signals, misses: Array, gain: Array | None) -> bool:
    """Whether every output that counts meets its goal. One without a forecast is passed over."""
    sizes = np.abs(signals.targets) + (0.0 if gain is None else np.abs(gain) @ signals.span)
    bands = np.maximum([o.dead_band for o in signals.outputs], SOLVED * sizes)
    return not ((np.abs(excess(misses, signals.sides)) > bands) & (signals.weights > 0)).any()


def in_dead_band(signals: Signals, misses: Array, gain: Array | None, last: Array) -> bool:
    """Whether the recipe `last`, which is expected to have these misses, is to be left alone.

    A profile can seldom be met at every site, so there only the miss that a recipe can mend counts.
    """
    costly = excess(misses, signals.sides)
    profiled = np.repeat([bool(o.sites) for o in signals.declared], signals.site_counts)
    if profiled.any() and gain is not None and np.isfinite(misses.sum() + gain.sum()):
        best = solve_linear(signals, gain, -misses, last, signals.low, signals.high, settled=True)
        costly = np.where(
            profiled, costly - excess(misses + gain @ (best - last), signals.sides), costly
        )
    pairs = zip(np.abs(costly).tolist(), signals.outputs, strict=True)
    return all(miss <= output.dead_band or not output.weight for miss, output in pairs)
