"""Predictions as weak measurements of one output, between two real ones.

A run's residual r is its prediction less the controller's forecast, both of which know the same
readings. An EWMA of the residuals since the last reading says how far the tool has moved unseen:

    c = Σ wₖ × shareₖ × EWMAₖ(r)

Each hypothesis k is weighted by how well its c foretold real readings (Magill 1965), and one of
them is that the predictions are worth nothing. A reading ends the EWMAs and takes their place.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rlpc_core.description import Array
from rlpc_core.estimation.mixture import rescored

GAINS = np.array([1.0, 0.6, 0.25])
"""Of the EWMAs. Sensors that see the level call for the first, and noisy ones for the last."""
SHARES = np.array([0.35, 0.7, 1.0])
"""The parts of an EWMA that may prove real."""
SCEPTICISM = math.log(len(GAINS) * len(SHARES))
"""At first, that predictions are worth nothing is as likely as all other hypotheses together."""
MEMORY = 0.985
"""The hypotheses are judged on about the last 70 readings, and errors are sized on as many."""
FEWEST = 4
"""So many readings must have shown how large errors are, before any prediction is acted on."""
CLIP = 4.0
"""No error or step counts for more than so many standard deviations."""
JUMP, LEAST_STEP = 3.5, 0.4
"""A residual that moves by more than so many of its usual steps is as likely a sensor's fault as
the tool's, and that move is left out. A usual step is at least this part of the usual error."""
REACH, LEAST_REACH = 3.0, 2.0
"""c is at most so many times the error that the controller makes without it: further than that,
the tool has not been seen to move between two readings. A spec lowers it as far as the second."""


class Track(NamedTuple):
    """The residuals since the last reading, of the tool or of one part."""

    step: float = 0.0
    """The mean square of the residual's change from one run to the next. It outlasts readings."""
    epoch: int | None = None
    last: float = 0.0
    left_out: float = 0.0
    """The sum of the jumps."""
    levels: tuple[float, ...] = (0.0,) * len(GAINS)


class WeakMeasurements:
    """What real readings have shown the predictions to be worth. Its owner keeps the tracks."""

    def __init__(self) -> None:
        self._scores = np.array([0.0, *[-SCEPTICISM] * (len(GAINS) * len(SHARES))])
        self._readings = 0
        self._with = self._without = 0.0  # the mean squared errors, with c and without

    @property
    def ready(self) -> bool:
        """Whether it is known how large errors are."""
        return self._readings >= FEWEST

    def follow(self, track: Track, residual: float, sd: float, epoch: int) -> Track:
        """The track after one more residual. `sd` is that of the controller's forecast."""
        if not (self.ready and math.isfinite(residual)):
            return track
        usual = math.sqrt(max(track.step, LEAST_STEP**2 * self._with))
        allowed = JUMP * usual
        if track.epoch != epoch:  # maintenance may have moved the tool as far as is expected of it
            track, allowed = Track(track.step), max(allowed, REACH * sd if sd > 0 else 0.0)
        move = residual - track.last
        step = track.step + (1 - MEMORY) * (min(move**2, (CLIP * usual) ** 2) - track.step)
        left_out = track.left_out + move * (abs(move) > allowed)
        levels = np.array(track.levels)
        levels += GAINS * (residual - left_out - levels)
        return Track(step, epoch, residual, left_out, tuple(levels.tolist()))

    def _candidates(self, track: Track, epoch: int) -> Array:
        levels = np.array(track.levels) * (track.epoch == epoch)
        return np.append(0.0, np.outer(SHARES, levels))

    @property
    def _weights(self) -> Array:
        weights: Array = np.exp(self._scores)
        return weights / float(weights.sum())

    @property
    def share(self) -> float:
        """The part of what the predictions show that is acted on."""
        return float(self._weights[1:].dot(SHARES.repeat(len(GAINS))))

    def correction(self, track: Track, epoch: int, budget: float, margin: float) -> float:
        """c. `budget` is the output's own, and `margin` the distance to its spec; NaN if none."""
        usual = math.sqrt(self._without)
        reach = budget if budget > 0 else max(min(REACH * usual, margin), LEAST_REACH * usual)
        return min(max(float(self._weights.dot(self._candidates(track, epoch))), -reach), reach)

    def learn(self, track: Track, epoch: int, error: float) -> None:
        """Count a real reading, which was `error` from the controller's forecast without c."""
        candidates = self._candidates(track, epoch)
        rest = error - float(self._weights.dot(candidates))
        if self.ready and self._with > 0:
            most = CLIP * math.sqrt(self._with)
            errors = error - rest + min(max(rest, -most), most) - candidates
            if candidates.any():
                self._scores = rescored(self._scores, errors, self._with, 1.0)
                self._scores[1:] += (1 - MEMORY) * (self._scores[0] - SCEPTICISM - self._scores[1:])
        self._readings += 1
        self._with, self._without = self._mean(self._with, rest), self._mean(self._without, error)

    def _mean(self, square: float, error: float) -> float:
        """Recent errors count most, since the first ones are mostly those of the gain."""
        known = self._readings > FEWEST and square > 0
        latest = min(error**2, CLIP**2 * square) if known else error**2
        return square + max(2 / (self._readings + 1), 1 - MEMORY) * (latest - square)

    def save(self) -> list[Any]:
        """As JSON data."""
        return [self._scores.tolist(), self._readings, self._with, self._without]

    def restore(self, state: list[Any]) -> None:
        """Take up what `save` gave."""
        self._scores, (self._readings, self._with, self._without) = np.array(state[0]), state[1:]
