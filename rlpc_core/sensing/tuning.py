"""Steps towards the kernel that makes the readings likeliest, one at each refit.

With α = K⁻¹y, a term C of variance v is moved by MacKay's rule, v ← v αᵀCα / tr(K⁻¹C). The curved
part's weight on each column is moved up the gradient of the likelihood, by Adam's rule.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rlpc_core.estimation.gaussian_process import GaussianProcess
from rlpc_core.estimation.packing import pack_shaped, unpack_shaped
from rlpc_core.sensing import levels
from rlpc_core.sensing.kernel import FAR, Kernel, Points, distances
from rlpc_core.sensing.relevance import GROUPS
from rlpc_core.signals import Array

START = levels.START | dict.fromkeys(GROUPS, 0.3) | {"wandering": 0.5, "all": 0.05}
START |= {"curve": 0.3, "smooth curve": 0.3, "own curve": 0.1}
PULL, WEIGHT_PULL = 0.3, 0.15
"""The precisions of normal priors on the logarithm of a variance and of a weight."""
CALM = 0.3
"""Added to both sides of MacKay's ratio, so that a term which the data hardly show moves slowly."""
STRIDE = 0.3
"""About the largest step of a log weight: a column is switched on or off in some twenty refits."""


class Tuning:
    """What the next refit will use."""

    def __init__(self) -> None:
        self.variances = dict(START)
        self._weights: Array = np.zeros((3, 1))
        """For each column and then for time: the log weight, and its gradient's mean and square."""

    def log_weights(self, width: int) -> Array:
        """For so many columns, and then for time."""
        if more := width + 1 - self._weights.shape[1]:
            self._weights = np.insert(self._weights, [-1] * more, 0.0, axis=1)
        return self._weights[0].copy()  # type: ignore[no-any-return]

    def step(
        self, kernel: Kernel, points: Points, terms: dict[str, Array], process: GaussianProcess
    ) -> None:
        """Learn from a process that was just fitted."""
        alpha, precision, x = process.weights(), process.precision(), points.columns
        sides = {name: (alpha @ c @ alpha, np.vdot(precision, c)) for name, c in terms.items()}
        sides["noise"] = alpha @ alpha, precision.trace()
        linear = kernel.groups @ (alpha @ x) ** 2, kernel.groups @ ((precision @ x) * x).sum(0)
        sides |= zip(GROUPS, zip(*linear, strict=True), strict=True)
        for name, (found, expected) in sides.items():
            variance = kernel.variances[name]
            off = PULL * math.log(variance / START[name])
            above = variance * max(float(found), 0) + CALM + max(-off, 0)
            below = variance * max(float(expected), 0) + CALM + max(off, 0)
            variance *= min(max(above / below, 1 / 3), 3) ** 0.8
            self.variances[name] = float(min(max(variance, 1e-5 * START[name]), 1e7))
        if len(kernel.stretch):
            misfit = np.outer(alpha, alpha) - precision
            self._climb(np.append(kernel.curved, -1), _gradient(kernel, points, terms, misfit))

    def _climb(self, slots: NDArray[np.intp], gradient: Array) -> None:
        logs, mean, square = self._weights[:, slots]
        gradient = gradient - WEIGHT_PULL * logs
        mean = (mean + gradient) / 2
        square = np.where(square > 0, 0.9 * square + 0.1 * gradient**2, gradient**2)
        logs = (logs + STRIDE * mean / np.sqrt(square + 0.05)).clip(-10, 8)
        self._weights[:, slots] = logs, mean, square

    def save(self) -> list[Any]:
        """As JSON data."""
        return [dict(self.variances), pack_shaped(self._weights)]

    def restore(self, state: list[Any]) -> None:
        """Take up what `save` gave."""
        self.variances, self._weights = dict(state[0]), unpack_shaped(state[1])


def _gradient(kernel: Kernel, points: Points, terms: dict[str, Array], misfit: Array) -> Array:
    """Of the log likelihood, by the log weights. `misfit` is ααᵀ − K⁻¹."""
    variances, z = kernel.variances, points.stretched
    rough = variances["curve"] + variances["own curve"] * terms.get("context", np.zeros(1))
    fall = rough * np.exp(-np.minimum(distances(z, z), FAR))
    fall = misfit * (fall + variances["smooth curve"] * terms["smooth curve"])
    gradient: Array = ((z * (fall @ z)).sum(0) - fall.sum(1) @ z**2) / 2
    return gradient
