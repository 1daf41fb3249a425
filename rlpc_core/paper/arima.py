"""How an ARIMA(1,1,1) disturbance (3.4) spreads over a path."""

import numpy as np
from numpy.typing import ArrayLike

from rlpc_core.paper.arguments import finite, number, positive
from rlpc_core.signals import Array


def arima_variance(
    period: ArrayLike, phi: float, theta: float, sigma: float = 1.0, *, exact: bool = False
) -> Array:
    """The variance of the uncontrolled output at each `period`, by (3.5).

    The printed formula adds up the variances of the increments, and leaves out their covariances.
    `exact` puts them in. The two agree when `phi` equals `theta`.
    """
    periods = finite("period", period)
    phi, theta, sigma = number("phi", phi), number("theta", theta), positive("sigma", sigma)
    if (periods < 1).any() or (periods % 1).any():
        raise ValueError("period must be a whole number, from 1")
    if abs(phi) >= 1:
        raise ValueError(f"phi must lie between -1 and 1, not {phi:g}")
    # A shock moves the increment i periods later by ψ₀ = 1, ψᵢ = φ^(i−1) (φ − θ).
    lags = np.arange(periods.max(initial=1) - 1)
    impulse = np.concatenate([[1.0], phi**lags * (phi - theta)])
    growth = np.cumsum(impulse) ** 2 if exact else np.cumsum(impulse**2)
    variance: Array = sigma**2 * np.cumsum(growth)[periods.astype(int) - 1]
    return variance
