"""Recursive least squares for one output, in Potter's square-root form (Bierman 1977)."""

import math

import numpy as np

from rlpc_core.signals import Array

VAGUE = 1e5
"""A prior standard deviation that says nothing, and still leaves eleven digits to work with."""


class LeastSquares:
    """Fits y = x·θ + noise. A row is [x, y], and variances are multiples of the noise's.

    The covariance is kept as a root S, with P = SS', so rounding cannot make it negative, and
    the units of the features do not matter. A prior standard deviation of 0 fixes a coefficient.
    """

    def __init__(self, prior_sd: Array) -> None:
        self.matrix: Array = np.diag(np.append(prior_sd, 1.0))
        """[[S, −θ], [0, 1]]: all that was learned. A row times this is [S'x, y − x·θ]."""

    @property
    def coefficients(self) -> Array:
        """θ."""
        return -self.matrix[:-1, -1]

    @property
    def root(self) -> Array:
        """S."""
        return self.matrix[:-1, :-1]

    def check(self, row: Array) -> tuple[float, float]:
        """The error y − x·θ of a row, and the variance x'Px of its prediction (2.5)."""
        projected = row.dot(self.matrix)
        spread = projected[:-1]
        return projected.item(-1), float(spread.dot(spread))

    def update(self, row: Array, variance: float = 1.0) -> Array:
        """Learn from a row whose noise has this variance. Returns the change of θ."""
        projected = row.dot(self.matrix)
        error, spread = projected.item(-1), projected[:-1]
        total = variance + float(spread.dot(spread))
        # k = Px / (r + x'Px);  θ += k·e;  S −= k·(S'x)' / (1 + √(r / (r + x'Px)))
        step = self.root.dot(spread) / total
        spread /= 1 + math.sqrt(variance / total)
        self.matrix[:-1] -= step[:, None] * projected
        change: Array = step * error
        return change

    def assume(self, index: int, value: float, sd: float) -> None:
        """Set the prior of a coefficient whose feature has been 0 so far."""
        self.matrix[index, index], self.matrix[index, -1] = sd, -value

    def loosen(self, root: Array) -> None:
        """The coefficients may have changed: add root·root' to their covariance."""
        self.root[:] = np.linalg.qr(np.hstack([self.root, root]).T).R.T

    def forget(self, factor: float, largest_sd: Array) -> None:
        """Multiply the information by `factor`, but raise no standard error beyond `largest_sd`.

        The bound is what keeps the covariance finite in directions that nothing excites.
        """
        free = np.flatnonzero(self.root.any(axis=1))
        scale = largest_sd[free, None]
        axes, sd, _ = np.linalg.svd(self.root[free] / scale, full_matrices=False)
        sd = np.maximum(sd, np.minimum(sd / math.sqrt(factor), 1.0))
        self.root[free] = 0.0
        self.root[np.ix_(free, free)] = scale * axes * sd
