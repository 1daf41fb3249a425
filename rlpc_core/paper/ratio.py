"""Appendix B: the estimated recipe is a ratio of two correlated normals (Hinkley, 1969)."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from rlpc_core.paper.arguments import finite, number, positive, row, table
from rlpc_core.paper.regression import inverse_moments
from rlpc_core.signals import Array


@dataclass(frozen=True, kw_only=True)
class RecipeDistribution:
    """The distribution of û = (y* − ĉ) / b̂, for the model y = bu + c + e (2.3)."""

    gap: float
    """μ₁, the mean of y* − ĉ: how far the input has to move the output."""
    gain: float
    """μ₂, the mean of b̂. Either sign."""
    gap_sd: float
    """σ₁."""
    gain_sd: float
    """σ₂."""
    covariance: float = 0.0
    """σ₁₂, between y* − ĉ and b̂."""

    def __post_init__(self) -> None:
        number("gap", self.gap)
        if not number("gain", self.gain):
            raise ValueError("gain must not be 0: no recipe would reach the target")
        most = positive("gap_sd", self.gap_sd) * positive("gain_sd", self.gain_sd)
        if abs(number("covariance", self.covariance)) >= most:
            raise ValueError(f"covariance must be smaller in size than gap_sd × gain_sd ({most:g})")

    @classmethod
    def from_design(
        cls,
        past_inputs: ArrayLike,
        *,
        gap: float,
        gain: float,
        noise_sd: float,
        past_features: ArrayLike | None = None,
        features: ArrayLike = 1.0,
    ) -> Self:
        """The distribution after a least-squares fit to these runs, by (B.3).

        c is linear in the other features: `past_features` has a row of them for each run, and
        `features` are those of the run to come. By default c is a constant.
        """
        past = table("past_inputs", past_inputs)
        if past.shape[1] != 1:
            raise ValueError("past_inputs must be one input's values: the theory covers no more")
        ones = np.ones_like(past)
        others = ones if past_features is None else table("past_features", past_features)
        if len(others) != len(past):
            raise ValueError(f"past_features must have {len(past)} rows, as past_inputs has")
        now = row("features", features, others.shape[1])
        moments = inverse_moments("past_inputs", np.hstack([past, others]))
        moments *= positive("noise_sd", noise_sd) ** 2
        return cls(
            gap=gap,
            gain=gain,
            gap_sd=math.sqrt(now @ moments[1:, 1:] @ now),
            gain_sd=math.sqrt(moments[0, 0]),
            covariance=-float(now @ moments[1:, 0]),
        )

    @property
    def optimum(self) -> float:
        """u*, the recipe that hits the target."""
        return self.gap / self.gain

    @property
    def centre(self) -> float:
        """ū = σ₁₂ / σ₂², the weighted mean of the past inputs, where the fit is surest."""
        return self.covariance / self.gain_sd**2

    @property
    def wrong_sign(self) -> float:
        """Φ(−|μ₂| / σ₂): the chance that b̂ has the wrong sign. `approximate_cdf` errs no more."""
        return 0.5 * math.erfc(abs(self.gain) / self.gain_sd / math.sqrt(2))

    def miss_variance(self, recipe: ArrayLike) -> Array:
        """g(u) (B.8), the variance of the predicted output at a recipe."""
        least = self.gap_sd**2 * (1 - (self.covariance / (self.gap_sd * self.gain_sd)) ** 2)
        return least + (self.gain_sd * (finite("recipe", recipe) - self.centre)) ** 2

    def pdf(self, recipe: ArrayLike) -> Array:
        """The density (B.4), with μ₂² in the last term of c, where the paper prints μ₁²."""
        from scipy.special import erf

        u = finite("recipe", recipe)
        h, k, r, s = self._standardised(u)
        # In the terms of (B.5): γ(u) = exp(−h²/2), β / (α √(1−ρ²)) = −q, c / (1−ρ²) = h² + q².
        q = (k - r * h) / s
        bulk = q * erf(q / math.sqrt(2)) / math.sqrt(2 * math.pi) + np.exp(-(q**2) / 2) / math.pi
        scale = self.gain_sd * s / np.sqrt(self.miss_variance(u))
        return np.asarray(scale * np.exp(-(h**2) / 2) * bulk)

    def cdf(self, recipe: ArrayLike) -> Array:
        """P(û ≤ recipe), exactly (B.5)."""
        from scipy.special import owens_t

        h, k, r, s = self._standardised(recipe)
        h = np.where(h == 0, 1e-100, h)  # the sum is continuous at 0, though its terms are not
        # L(h, k; r) + L(−h, −k; r), by Owen's T function.
        tails = owens_t(h, (k - r * h) / (h * s)) + owens_t(k, (h - r * k) / (k * s))
        return np.asarray(np.clip((h * k > 0) - 2 * tails, 0.0, 1.0))

    def approximate_cdf(self, recipe: ArrayLike) -> Array:
        """F*(u) (B.6), turned round for a negative gain."""
        from scipy.special import ndtr

        return np.asarray(ndtr(-np.sign(self.gain) * self._standardised(recipe)[0]))

    def _standardised(self, recipe: ArrayLike) -> tuple[Array, float, Array, Array]:
        """The arguments h, k and r of L in (B.5), and √(1 − r²) without cancellation."""
        u = finite("recipe", recipe)
        sd = np.sqrt(self.miss_variance(u))
        h, r = (self.gap - self.gain * u) / sd, self.gain_sd * (u - self.centre) / sd
        return h, -self.gain / self.gain_sd, r, np.sqrt(self.miss_variance(self.centre)) / sd
