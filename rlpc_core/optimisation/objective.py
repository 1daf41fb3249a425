"""The objective of a learned model, to be minimised inside the limits:

Σ weight × excess(ŷ(u) − target)² + Σ move_penalty × (u − last)²
"""

from functools import partial

import numpy as np

from rlpc_core.limits.active_set import excess
from rlpc_core.optimisation.linear import solve_linear, weighted_rows
from rlpc_core.optimisation.nonlinear import Errors, descend, search
from rlpc_core.process.surface import Surface
from rlpc_core.signals import Array, Mask, Signals

CERTAIN = 2.0
"""A forecast is taken at its word where the variance of its mean is below so many σ²."""


class Objective:
    """`used` marks the outputs whose gain counts, and `aimed` those that are to go to `targets`.

    An output that is used but not aimed is to stay where it is.
    """

    def __init__(
        self, signals: Signals, surface: Surface, targets: Array, used: Mask, aimed: Mask
    ) -> None:
        self._signals, self._surface, self._used = signals, surface, used
        self._miss = np.where(aimed, targets - surface.means, 0.0)
        self._slopes = surface.slopes * used[:, None]
        self._sides = signals.sides if signals.sides.any() else None
        self._descend = partial(descend, span=signals.span, constraints=signals.limits.constraints)

    def gain(self, inputs: Array) -> Array:
        """Outputs × inputs."""
        return self._surface.response.gain(self._slopes, inputs)

    def best(self, low: Array, high: Array, *, settled: bool = False) -> Array:
        """The best recipe if the model is right, and of equals the nearest to the last.

        A `settled` recipe is the one that repeated moves would come to: it has no move penalty.
        """
        signals, last = self._signals, self._surface.last
        if not self._surface.response.curved:
            return solve_linear(signals, self._slopes, self._miss, last, low, high, settled=settled)
        goal = self._curved(low, high)
        if settled or not signals.move_penalties.any():
            return goal

        def errors(inputs: Array) -> tuple[Array, Array]:
            miss = self._miss - self._slopes @ self._surface.moved(inputs)
            rows, aims, _ = weighted_rows(signals, self.gain(inputs), miss)
            return np.append(-aims[: len(miss)], rows[len(miss) :] @ (inputs - last)), rows

        sides = weighted_rows(signals, self.gain(last), self._miss)[2]
        found = [self._descend(errors, start, low, high, sides=sides) for start in (last, goal)]
        return min(found, key=lambda pair: pair[1])[0]

    def cautious(self, best: Array, low: Array, high: Array) -> Array:
        """Cautious control (Åström and Wittenmark 1995): aim at what `best` promises, with the
        least Σ ((ŷ − promise)² + var ŷ) / σ². A one-sided goal keeps the room that it has.
        """
        surface, used = self._surface, self._used
        if not (surface.leverages(best[None])[used] > CERTAIN).any():
            return best
        (offsets, roots), slopes = (
            surface.uncertainty,
            (self._slopes / surface.noise[:, None])[used],
        )
        promise, sides = slopes @ surface.moved(best), None
        if self._sides is not None:
            over = promise - (self._miss / surface.noise)[used]
            promise -= over - excess(over, self._sides[used])
            sides = np.append(self._sides[used], np.zeros(offsets[used].size))
        offset = np.concatenate([-promise, offsets[used].ravel()])
        errors = self._errors(offset, np.vstack([slopes, np.hstack(list(roots[used])).T]))
        starts = [surface.last, best] if surface.response.curved else [surface.last]
        found = [self._descend(errors, start, low, high, sides=sides) for start in starts]
        return min(found, key=lambda pair: pair[1])[0]

    def onward(self, cautious: Array, best: Array) -> Array:
        """Caution alone would never learn what it lacks. If it falls short of the targets by more
        than σ, go one exploring step further.
        """
        surface = self._surface
        short = self._slopes @ (surface.moved(best) - surface.moved(cautious)) / surface.noise
        if np.abs(short).max() <= 1:
            return cautious
        steps = np.abs((best - cautious) / self._signals.probe).max()
        return best if steps <= 1 else cautious + (best - cautious) / steps

    def _errors(self, offset: Array, rows: Array) -> Errors:
        surface = self._surface
        return lambda u: (offset + rows @ surface.moved(u), surface.response.gain(rows, u))

    def _curved(self, low: Array, high: Array) -> Array:
        """Meet every target if that can be done, whatever the units. If not, go by the weights."""
        signals, surface, span = self._signals, self._surface, self._signals.span
        last, root, whole = surface.last, np.sqrt(signals.weights), (signals.low, signals.high)
        rounding = 1e-7 * np.abs(self._slopes) @ surface.response.sizes(span)
        slack = np.maximum(surface.noise / 10, rounding)  # a miss that nobody would notice
        errors, weighted = (
            self._errors(-scale * self._miss, scale[:, None] * self._slopes)
            for scale in (1 / slack, root)
        )
        constraints, down = signals.limits.constraints, partial(self._descend, sides=self._sides)
        seek = partial(search, constraints=constraints, sides=self._sides)
        near, cost = down(errors, last, low, high, enough=0.01)
        if cost <= 1:
            return near
        tolerance = float(np.sum((root * slack)[self._used] ** 2))
        goal, cost = seek(weighted, last, *whole, span, tolerance)
        if cost <= tolerance:  # which says nothing of an output in much smaller units
            even, even_cost = seek(errors, goal, *whole, span, 1.0)
            goal = even if even_cost <= 1 else goal
        if (goal >= low).all() and (goal <= high).all():
            return goal
        if down(weighted, last, *whole)[1] > max(1.1 * cost, tolerance):
            return constraints.nearest(goal, low, high)  # over a ridge, as fast as max_step allows
        return down(weighted, last, low, high)[0]
