"""What is assumed of one output's coefficients: first the response's, then the effects'."""

import numpy as np

from rlpc_core.estimation.regression import TINY
from rlpc_core.signals import Array

GUESS_ERROR = 0.5
"""The standard deviation of an assumed slope, as a part of that slope."""
CROSS_ERROR = 0.1
"""What any term may do to an output, as a part of what the typical term does."""
VAGUE = 1e-10
"""The information, in readings, on a term of which nothing is assumed."""
SMALLEST_RATIO = 0.03
"""A slope below this part of the assumed one, or of the other sign, costs no more than at it."""


class Prior:
    """Independent normal priors, to which the estimates return as old evidence fades.

    That keeps the covariance bounded in directions that nothing excites (stabilised forgetting:
    Kulhavý and Zarrop 1993). `sizes` holds a typical move of each of the response's terms.
    """

    def __init__(self, sizes: Array) -> None:
        self.terms, self.leverage = len(sizes), sizes**2
        self.guess: Array | None = None
        """The slopes that a person gave, if any."""
        blank = np.zeros(self.terms)
        self.restore([blank.tolist(), blank.tolist(), (VAGUE * self.leverage).tolist()])

    def assume(
        self, slopes: Array, variance: Array | float = 0.0, error: Array | float = GUESS_ERROR
    ) -> None:
        """Take these as the response's rough coefficients, with at least this variance."""
        typical = np.mean(slopes**2 * self.leverage) / self.leverage
        rough = (error * slopes) ** 2 + CROSS_ERROR**2 * typical
        self.mean[: self.terms, 0] = slopes
        self.precision[: self.terms, 0] = 1 / np.maximum(rough + variance, TINY)
        self.ridge[: self.terms] = 0.0
        self._derive()

    def disagrees(self, slopes: Array) -> bool:
        """Whether these coefficients are more than a fifth away from those assumed."""
        apart = slopes - self.mean[: self.terms, 0]
        return bool((apart * apart - 0.04 * slopes * slopes).dot(self.leverage) > 0)

    def collapsed(self, slopes: Array) -> bool:
        """Whether these are under a quarter of the size of those assumed. A gauge that does not
        answer teaches that, and the loop would then push ever harder.
        """
        return bool((16 * slopes**2 - self.mean[: self.terms, 0] ** 2).dot(self.leverage) < 0)

    def add(self, sd: float) -> None:
        """Make room for one more effect's coefficient, whose standard deviation is sd × σ."""
        mean, precision, ridge = self.save()
        self.restore([[*mean, 0.0], [*precision, 0.0], [*ridge, sd**-2]])

    def log_density(self, values: Array) -> Array:
        """How well each member's slopes agree with those assumed, on a scale of ratios.

        In closed loop, "the tool is steady and the recipe does nothing" explains the readings as
        well as the truth does. Only the prior tells the two apart, so a gain near 0 must cost much.
        """
        ratio = np.log(np.maximum(values[: self.terms] * self._reciprocal, SMALLEST_RATIO))
        density: Array = self._stiffness.dot(ratio * ratio)
        return density - density.max()  # type: ignore[no-any-return]

    def _derive(self) -> None:
        slopes = self.mean[: self.terms]
        self.has_gain = bool(slopes.any())
        self.vague = (self.precision == 0).astype(float)
        self._reciprocal = 1 / np.where(np.abs(slopes) > TINY, slopes, np.inf)
        self._stiffness = -0.5 * (slopes**2 * self.precision[: self.terms]).ravel()

    def save(self) -> list[list[float]]:
        """The means, the precisions in the signals' own units, and those over 1 / σ²."""
        return [column.ravel().tolist() for column in (self.mean, self.precision, self.ridge)]

    def restore(self, state: list[list[float]]) -> None:
        """Take up what `save` gave."""
        self.mean, self.precision, self.ridge = np.array(state, dtype=float)[:, :, None]
        self._derive()
