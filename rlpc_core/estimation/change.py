"""Change detection on standardised residuals z, which in health are independent and N(0, 1)."""

from dataclasses import dataclass


@dataclass(slots=True)
class Cusum:
    """Page's two-sided cumulative sum (1954):  S⁺ ← max(0, S⁺ + z − k),  S⁻ ← max(0, S⁻ − z − k).

    The step at which a sum last left 0 is the maximum-likelihood estimate of when a change began.
    """

    up: float = 0.0
    down: float = 0.0
    up_since: int = 0
    down_since: int = 0

    def learn(self, z: float, slack: float, step: int) -> float:
        """Count a residual, with k = `slack`, and give the larger sum."""
        if not self.up:
            self.up_since = step
        if not self.down:
            self.down_since = step
        self.up, self.down = max(self.up + z - slack, 0.0), max(self.down - z - slack, 0.0)
        return max(self.up, self.down)

    @property
    def since(self) -> int:
        """The step at which the larger sum began."""
        return self.up_since if self.up > self.down else self.down_since


@dataclass(slots=True)
class ResidualMonitor:
    """Moving averages m ← m + λ(x − m) of z, of |z| and of z times the z before (Roberts 1959).

    In health they stay near 0, 0.8 and 0, and the first and last have the variance λ / (2 − λ).
    """

    mean: float = 0.0
    size: float = 0.8
    correlation: float = 0.0
    last: float = 0.0

    def learn(self, z: float, weight: float, largest: float) -> None:
        """Count a residual with λ = `weight`. No outlier counts for more than `largest`."""
        z = min(max(z, -largest), largest)
        self.mean += weight * (z - self.mean)
        self.size += weight * (abs(z) - self.size)
        self.correlation += weight * (z * self.last - self.correlation)
        self.last = z
