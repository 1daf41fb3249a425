"""Finding outliers in a finished regression."""

import numpy as np

from rlpc_core.signals import Array

MOST = 3
"""So many outliers can be found while they hide each other."""
NEWEST = 2
"""So many of the last rows are never called outliers, since they may be the start of a shift."""
STRICTNESS = 21.0
"""−2 log of the chance of a false finding, to which each further suspect adds 3."""


def find_outliers(design: Array, readings: Array, least: float = 0.0) -> list[int]:
    """The rows that fail Rosner's generalised ESD test (1983), on studentised residuals.

    The worst row is set aside, up to `MOST` times. Those up to the last one whose t² is too large
    for the fit without it, and whose t is above `least`, are outliers.
    """
    left, suspects, found = list(range(len(readings))), [], 0
    for _ in range(MOST):
        axes, singular, _ = np.linalg.svd(design[left], full_matrices=False)
        axes = axes[:, singular > 1e-9 * singular[0]]
        if (spare := len(left) - axes.shape[1] - 1) < 2:
            break
        residuals = readings[left] - axes @ (readings[left] @ axes)
        squares = residuals**2 / np.maximum(1 - np.vecdot(axes, axes), 1e-3)
        worst = int(squares.argmax())
        suspects.append(left.pop(worst))
        if suspects[-1] >= len(readings) - NEWEST:
            break
        noise, spread = (residuals.dot(residuals) - squares[worst]) / spare, readings[left].var()
        if noise <= 1e-12 * (spread + squares[worst]):
            # Rounded readings can fit exactly by chance. Only a gross error is then believed.
            noise = max(noise, spread / 25, 1e-18 * readings.dot(readings))
        limit = spare * np.expm1((STRICTNESS + 3 * len(suspects)) / spare)
        if squares[worst] > noise * max(limit, least**2):
            found = len(suspects)
    return suspects[:found]
