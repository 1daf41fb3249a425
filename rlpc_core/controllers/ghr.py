"""The general harmonic rule (He, Wang and Jiang 2009; Xie and He 2015)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from rlpc_core.controllers.ewma.base import Belief, FilterController, FilterSettings
from rlpc_core.settings import Problem, range_problems
from rlpc_core.signals import Signals


@lru_cache(maxsize=1024)
def transition(phi: float, theta: float, runs: int) -> tuple[float, float, float, float, float]:
    """Over so many runs: the slope's reach and its decay, then the noise that builds up.

    One run is: level ← level + slope + w;  slope ← φ slope + (φ − θ)w. The noise is the level's
    variance, the covariance and the slope's variance, each over that of w.
    """
    # A shock k runs old has moved the level by c − bφᵏ and the slope by (φ − θ)φᵏ.
    kick, decay = phi - theta, phi**runs
    b = kick / (1 - phi)
    c, once, twice = 1 + b, (1 - decay) / (1 - phi), (1 - decay**2) / (1 - phi**2)
    level = c * c * runs - 2 * b * c * once + b * b * twice
    return once, decay, level, kick * (c * once - b * twice), kick * kick * twice


@dataclass(frozen=True, kw_only=True)
class GhrSettings(FilterSettings):
    """The settings of `ghr`: Δd = φΔd₋₁ + w − θw₋₁ (3.4), by default with the paper's values."""

    phi: float = 0.6
    theta: float = 0.5
    restart: bool = True

    def problems(self, signals: Signals) -> Iterator[Problem]:
        yield from super().problems(signals)
        yield from range_problems("phi", self.phi, above=-1, below=1)
        yield from range_problems("theta", self.theta, at_least=-1, at_most=1)


class GhrController(FilterController):
    """The Kalman filter for a known ARIMA(1,1,1) disturbance on top of an unknown offset.

    With φ = 0 and θ = 1 the disturbance is white noise, and the weights are Grubbs's 1, ½, ⅓, …
    A reading gives the level exactly, so `shape` holds the slope's variance alone.
    """

    settings_type = GhrSettings

    def advance(self, belief: Belief, runs: int) -> tuple[float, float]:
        reach, _, noise, _, _ = transition(self.settings.phi, self.settings.theta, max(runs, 1))
        return belief.level + reach * belief.slope, noise + reach**2 * sum(belief.shape)

    def correct(self, belief: Belief, runs: int, offset: float, readings: int) -> Belief:
        phi, theta = self.settings.phi, self.settings.theta
        reach, decay, _, shared, own = transition(phi, theta, max(runs, 1))
        prior = sum(belief.shape)
        slope, variance = decay * belief.slope, own + decay**2 * prior
        if readings > 1:  # the first reading goes wholly to the unknown offset
            expected, total = self.advance(belief, runs)
            shared += reach * decay * prior
            slope += shared / total * (offset - expected)
            variance = max(variance - shared**2 / total, 0.0)
        return Belief(offset, slope, (variance,))
