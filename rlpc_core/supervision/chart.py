"""A control chart on one output's forecast errors."""

from dataclasses import dataclass, field
from typing import Any

from rlpc_core.estimation.change import ResidualMonitor

WEIGHT, WIDTH = 0.12, 3.6
"""λ and L of the chart. They find a shift of 1σ in about 17 runs, and chance rarely trips them."""
INDEPENDENT = WEIGHT / (2 - WEIGHT)
"""The variance of the moving average of independent errors."""
SIZE_LIMIT, SIZE_CALM = 1.5, 1.1
"""For the mean absolute error, which in health is 0.8: where the alarm comes, and where it ends."""
FEWEST, MEMORY = 20, 300
"""The usual lag is judged from at least the first so many errors, and at most the last so many."""


@dataclass(slots=True)
class Chart:
    """EWMA charts (Roberts 1959) of the standardised error and of its size.

    A controller that always lags, as an EWMA does under drift, is in its usual state: the first
    chart's limits widen to what the loop has shown.
    """

    monitor: ResidualMonitor = field(default_factory=ResidualMonitor)
    usual: float = INDEPENDENT
    count: int = 0
    alarmed: bool = False

    def learn(self, z: float) -> str | None:
        """Count an error. On leaving the limits, and not again until back inside, say how."""
        self.monitor.learn(z, WEIGHT, largest=3.0)
        mean, size = self.monitor.mean, self.monitor.size
        square, limit = mean * mean, WIDTH**2 * max(self.usual, INDEPENDENT)
        self.count = min(self.count + 1, MEMORY)
        self.usual += (min(square, limit) - self.usual) / self.count
        if self.alarmed:
            self.alarmed = square > limit / 9 or size > SIZE_CALM
        elif self.count >= FEWEST and (square > limit or size > max(SIZE_LIMIT, limit**0.5)):
            self.alarmed = True
            if abs(mean) > 0.6 * size:
                return f"has been {'above' if mean > 0 else 'below'} its forecast for several runs"
            return "scatters around its forecast far more than it did"
        return None

    def trip(self) -> bool:
        """Go out of control on other evidence, and tell whether that is new."""
        new, self.alarmed, self.monitor.size = not self.alarmed, True, SIZE_LIMIT
        return new

    def save(self) -> list[Any]:
        """For `load`."""
        return [self.monitor.mean, self.monitor.size, self.usual, self.count, self.alarmed]

    @classmethod
    def load(cls, state: list[Any]) -> "Chart":
        """What `save` was called on."""
        return cls(ResidualMonitor(*state[:2]), *state[2:])
