"""Least squares, with error bars that allow for a disturbance that wanders."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rlpc_core.signals import Array

RIDGE = 1e-11
"""With it, a column that others explain gets a huge variance instead of a singular matrix."""
WILD = 7.0
"""A residual of this many standard deviations is a wild reading."""

_MEMORIES = [
    (phi, theta)
    for phi, theta in product((0.3, 0.6, 0.8, 0.9, 0.97, 1), (-0.4, 0, 0.3, 0.5, 0.7, 0.85, 0.95))
    if theta < phi
]


class Fit(NamedTuple):
    coefficients: Array
    variances: Array
    residuals: Array
    spare: int
    """The degrees of freedom that are left."""
    log_likelihood: float
    """With the coefficients and the noise's size integrated out."""

    @property
    def squares(self) -> float:
        return float(self.residuals @ self.residuals)


def fit(columns: Array, values: Array) -> Fit:
    """Ordinary least squares."""
    norms = np.linalg.norm(columns, axis=0)
    norms[norms == 0] = 1.0
    scaled = columns / norms
    strengths, directions = np.linalg.eigh(scaled.T @ scaled)
    spare = len(values) - int((strengths > RIDGE).sum())
    strengths = np.maximum(strengths, 0) + RIDGE
    inverse = (directions / strengths) @ directions.T
    coefficients = directions @ (directions.T @ (scaled.T @ values) / strengths)
    residuals = values - scaled @ coefficients
    # Even a perfect fit keeps the error of its arithmetic, so that what is unknown stays so.
    squares = float(residuals @ residuals + 1e-10 * (values @ values)) + 1e-300
    variances = np.diag(inverse) / norms**2 * squares / max(spare, 1)
    volume = float(np.log(strengths).sum() + 2 * np.log(norms).sum())
    likelihood = -(spare * float(np.log(squares)) + volume) / 2
    return Fit(coefficients / norms, variances, residuals, spare, likelihood)


def fit_wandering(columns: Array, values: Array, paths: NDArray[np.intp]) -> Fit:
    """Generalised least squares, averaged over kinds of disturbance by their likelihood.

    The kinds are white noise, which has half the prior weight, and d = φd₋₁ + w − θw₋₁ for a grid
    of φ and θ, either running on through maintenance or starting afresh after it.
    """
    table = np.column_stack([columns, values])
    best = white = fit(columns, values)
    fits = [white._replace(residuals=np.empty(0))]
    for whitened in _whitened(table, paths):
        found = fit(whitened[:, :-1], whitened[:, -1])
        best = found if found.log_likelihood > best.log_likelihood else best
        fits.append(found._replace(residuals=np.empty(0)))
    weights = np.exp([found.log_likelihood - best.log_likelihood for found in fits])
    weights[0] *= len(fits) - 1
    weights /= weights.sum()
    mean = weights @ np.array([found.coefficients for found in fits])
    spread = weights @ np.array([f.variances + (f.coefficients - mean) ** 2 for f in fits])
    return best._replace(coefficients=mean, variances=spread, spare=white.spare)


def _whitened(table: Array, paths: NDArray[np.intp]) -> Iterator[Array]:
    from scipy.signal import lfilter  # slow to import, and the daemon needs only the screen

    runs = np.arange(len(table))
    start = np.maximum.accumulate(np.where(paths != np.roll(paths, 1), runs, 0))
    for phi, theta in _MEMORIES:
        shocks = lfilter([1, -phi], [1, -theta], table, axis=0)  # w = d − φd₋₁ + θw₋₁
        yield shocks
        if start.any():
            carried = (shocks - table)[start]
            yield shocks - carried * (float(theta) ** (runs - start))[:, None]


def wild(residuals: Array) -> NDArray[np.bool_]:
    """The readings that stand far out. Of several in a row, the first: the rest are its echo."""
    distance = np.abs(residuals - np.median(residuals))
    far = distance > WILD * 1.4826 * np.median(distance)
    first: NDArray[np.bool_] = far & ~np.r_[False, far[:-1]]
    return first & (len(residuals) >= 20 and far.mean() < 0.1)
