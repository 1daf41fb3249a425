"""Bayesian linear regression from cross-products, for many data sets at once.

With G = XᵀX, c = Xᵀy and a normal prior N(m, σ²Λ⁻¹) whose Λ is diagonal:

    θ = (G + Λ)⁻¹(c + Λm)          cov θ = σ²(G + Λ)⁻¹

The data sets lie along the last axis of every array.
"""

from typing import NamedTuple

import numpy as np

from rlpc_core.signals import Array

TINY = 1e-100
"""Stands in for a variance of 0, so that nothing is divided by it."""
RESOLUTION = 1e-13
"""What is below this part of a sum of squares is rounding error, and not noise."""


class Fit(NamedTuple):
    """A posterior for each data set."""

    values: Array
    """θ, as coefficients × data sets."""
    inverse: Array
    """(G + Λ)⁻¹."""
    squares: Array
    """The sum of the squared residuals at θ."""
    used: Array
    """For each coefficient, the degrees of freedom that it took from the data, from 0 to 1."""


def regress(products: Array, ridge: Array, mean: Array | float = 0.0) -> Fit:
    """The posterior, from the cross-products of rows [y, x…], Λ (`ridge`) and m (`mean`)."""
    total, cross, gram = products[0, 0], products[1:, 0], products[1:, 1:]
    # The small part of the diagonal keeps columns that are exactly collinear solvable.
    ridge = ridge + 100 * RESOLUTION * np.abs(gram.diagonal().T) + TINY
    inverse = _inverse(gram, ridge)
    values = (inverse * (cross + ridge * mean)).sum(1)
    squares = total - (values * (cross + ridge * (values - mean))).sum(0)
    squares = np.maximum(squares, RESOLUTION * total + TINY)
    return Fit(values, inverse, squares, 1 - ridge * inverse.diagonal().T)


def _inverse(gram: Array, ridge: Array) -> Array:
    """(G + Λ)⁻¹ by the sweep operator (Goodnight 1979), which needs no scaling of the columns."""
    if len(gram) == 1:
        return 1 / (np.abs(gram) + ridge)
    matrix = gram.copy()
    for i, extra in enumerate(ridge):
        row = matrix[i]
        reciprocal = 1 / (np.abs(row[i]) + extra)
        scaled = row * reciprocal
        matrix -= row[:, None] * scaled
        scaled[i] = -reciprocal
        matrix[i] = matrix[:, i] = scaled
    return -matrix


def student(spare: float) -> float:
    """Student's t over the normal quantile, at 97.5%, with so many degrees of freedom."""
    return 1 + 1.2 / spare + 2.4 / spare**2
