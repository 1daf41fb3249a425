"""Multiple-model estimation: the members of a bank, weighted into one estimate (Magill 1965).

    mean = Σ wₖ meanₖ          variance = Σ wₖ (varianceₖ + (meanₖ − mean)²)

Each weight follows the member's recent squared forecast errors rather than its likelihood, since
control is judged by squared errors.
"""

from typing import NamedTuple

import numpy as np

from rlpc_core.estimation.kalman import FilterBank
from rlpc_core.estimation.regression import TINY, Fit
from rlpc_core.signals import Array

WORST_SCORE = -20.0
"""No member falls further behind the best, in log weight, so that each can come back soon."""


def rescored(scores: Array, errors: Array, variance: float, memory: float) -> Array:
    """The members' log weights after one more error each: s ← memory × s − e² / (2 × variance)."""
    scores = scores * memory - errors * errors * (0.5 / variance)
    return (scores - scores.max()).clip(WORST_SCORE)  # type: ignore[no-any-return]


class Prediction(NamedTuple):
    """What each member, and their mixture, expects of a reading."""

    means: Array
    variances: Array
    mean: float
    variance: float


class Mixture:
    """The members' fits, their noise variances and their weights. It never changes."""

    __slots__ = ("coefficients", "fit", "noise", "scales", "weights")

    def __init__(self, fit: Fit, scales: Array, log_weights: Array) -> None:
        weights = np.exp(log_weights) + TINY
        self.fit, self.scales = fit, scales
        self.weights: Array = weights / weights.sum()
        self.coefficients: Array = fit.values.dot(self.weights)
        self.noise = float(self.weights.dot(scales))
        """σ²: the variance of a step's fresh draws."""

    def covariance(self) -> Array:
        """Of the coefficients, within and between the members."""
        apart = self.fit.values - self.coefficients[:, None]
        within = self.fit.inverse.dot(self.weights * self.scales)
        covariance: Array = within + (apart * self.weights).dot(apart.T)
        return covariance

    def contrast(self, columns: int) -> Array:
        """[1, −θ]: times a row of data, it gives what the regressors do not explain."""
        contrast = np.zeros(columns)
        contrast[0], contrast[1 : len(self.coefficients) + 1] = 1.0, -self.coefficients
        return contrast

    def row(self, bank: FilterBank, state: int) -> Array:
        """One state as one row of data, which is exact for the mixture's coefficients."""
        rows, count = bank.rows(state), len(self.coefficients) + 1
        row: Array = rows.dot(self.weights)
        explained = (rows[1:count] * self.fit.values).sum(0).dot(self.weights)
        row[0] += row[1:count].dot(self.coefficients) - explained
        return row

    def predict(self, expected: Array, variance: Array, regressors: Array) -> Prediction:
        """The forecast, from the filters' expected rows and the variances S of their innovations.

        With d the regressors less their expected values:  ŷ = hᵀA[0] + θᵀd,  σ²(S + dᵀ(G + Λ)⁻¹d).
        """
        values, count = self.fit.values, len(self.coefficients)
        innovation = regressors[:count, None] - expected[1 : count + 1]
        means = expected[0] + (values * innovation).sum(0)
        leverage = ((self.fit.inverse * innovation).sum(1) * innovation).sum(0)
        variances = (variance + np.abs(leverage)) * self.scales
        mean = float(self.weights.dot(means))
        apart = means - mean
        spread = float(self.weights.dot(variances + apart * apart))
        return Prediction(means, variances, mean, max(spread, TINY))
