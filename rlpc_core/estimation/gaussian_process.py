"""Gaussian-process regression that takes one reading at a time (Rasmussen and Williams 2006).

With K = LLᵀ the covariance of the readings y, and k their covariance with a new point:

    mean = (L⁻¹k)ᵀ(L⁻¹y)          variance = k₀ − |L⁻¹k|²
"""

import math

import numpy as np

from rlpc_core.signals import Array

BLOCK = 48
"""A triangle up to this size is inverted whole, and a larger one by halves, which is quicker."""
JITTER = 1e-10
"""The share of its own variance that each reading gains as noise, so that K stays positive."""


def whitener(covariance: Array) -> Array:
    """L⁻¹, which makes readings with this covariance independent, each of variance 1."""
    steadied = covariance.copy()
    steadied.flat[:: len(covariance) + 1] *= 1 + JITTER
    return _inverted(np.asarray(np.linalg.cholesky(steadied), float))


def _inverted(lower: Array) -> Array:
    if len(lower) <= BLOCK:
        return np.tril(np.linalg.inv(lower))
    half, inverse = len(lower) // 2, np.zeros_like(lower)
    inverse[:half, :half] = first = _inverted(lower[:half, :half])
    inverse[half:, half:] = second = _inverted(lower[half:, half:])
    inverse[half:, :half] = -second @ (lower[half:, :half] @ first)
    return inverse


class GaussianProcess:
    """What some readings of mean zero say of other points."""

    def __init__(self, covariance: Array, values: Array) -> None:
        self._whitener = whitener(covariance)
        self._white = self._whitener @ values

    def __len__(self) -> int:
        return len(self._white)

    def predict(self, shared: Array, own: float) -> tuple[float, float]:
        """A point's mean and variance, from its covariance with the readings and with itself."""
        along = self._whitener @ shared
        return float(along @ self._white), max(own - float(along @ along), JITTER * own)

    def add(self, shared: Array, own: float, value: float) -> None:
        """Take one more reading."""
        along, count = self._whitener @ shared, len(self)
        sd = math.sqrt(max(own - float(along @ along), JITTER * own))
        grown = np.zeros((count + 1, count + 1))
        grown[:count, :count] = self._whitener
        grown[count, :count], grown[count, count] = along @ self._whitener / -sd, 1 / sd
        self._whitener = grown
        self._white = np.append(self._white, (value - along @ self._white) / sd)

    def weights(self) -> Array:
        """α = K⁻¹y. A point's mean is kᵀα."""
        return self._white @ self._whitener

    def precision(self) -> Array:
        """K⁻¹. The log likelihood changes with K by ½ tr((ααᵀ − K⁻¹) dK)."""
        return self._whitener.T @ self._whitener
