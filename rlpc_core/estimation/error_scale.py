"""How large prediction errors are, learned from the errors themselves."""

import math
from dataclasses import dataclass

MEMORY = 100
"""The scale is the mean of about so many errors."""
NORMAL_RATIO = math.sqrt(math.pi / 2)
"""A normal distribution's standard deviation over its mean absolute value."""


@dataclass(slots=True)
class ErrorScale:
    """The mean absolute error, times a factor that is steered to make intervals cover 95%.

    It assumes no distribution, and soon forgets the large errors of a loop that is starting up.
    """

    count: int = 0
    size: float = 0.0
    factor: float = NORMAL_RATIO

    @property
    def sd(self) -> float:
        """95% of errors lie within 1.96 times this. NaN until a few were seen."""
        return self.size * self.factor * (1 + 1.5 / self.count) if self.count >= 3 else math.nan

    def learn(self, error: float) -> None:
        """Count one error."""
        error = abs(error)
        if self.count >= 3 and self.size:
            step = 1.0 + 0.03 * ((error > 1.96 * self.sd) - 0.05)
            self.factor = min(max(self.factor * step, 0.5), 4.0)
            error = min(error, 20 * self.size)
        self.count = min(self.count + 1, 3 * MEMORY)
        self.size += (error - self.size) * 3 / (self.count + 2)

    def save(self) -> list[float]:
        """The arguments that make this scale again."""
        return [self.count, self.size, self.factor]
