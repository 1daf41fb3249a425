"""The disturbances that a tool might have, as families of state-space models.

Every model has the states level, slope and swing:

    level ← level + slope + wander     slope ← slope + bend     swing ← φ × swing + shock
    reading = level + swing + effects + noise

These are Harvey's structural time series models (1989). Each variance is a multiple of a scale σ²
that is fitted to the model, so units do not matter.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from rlpc_core.estimation.kalman import DIFFUSE, Expectation, FilterBank, StateSpace
from rlpc_core.signals import Array

LEVEL, SLOPE, SWING = range(3)
STATES = 3
JUMP = 25.0
"""The variance, over σ², of a shift or of an outlier that a model allows for."""
FAR = 4.5
"""An error of so many standard deviations is no noise: some state has jumped."""


class Disturbance(NamedTuple):
    """One hypothesis. All numbers but `prior`, `phi` and the two chances are variances."""

    name: str
    prior: float
    """Its weight before any run is seen."""
    noise: float = 0.0
    wander: float = 0.0
    slope: float = 0.0
    """Of the drift, at the start."""
    bend: float = 0.0
    phi: float = 0.0
    shock: float = 0.0
    coupling: float = 0.0
    """The covariance of wander and shock."""
    shifts: float = 0.0
    """The chance in a run of a lasting shift."""
    outliers: float = 0.0
    """The chance in a run of an outlier."""
    apart: float = 0.0
    """1 if each part of the machine has a level of its own, which the next four describe."""
    part_wander: float = 0.0
    part_slope: float = 0.0
    part_spread: float = 0.0
    """Of the difference between two parts' slopes."""
    part_bend: float = 0.0


def ima(name: str, prior: float, weight: float, **more: float) -> Disturbance:
    """IMA(1,1): the disturbance for which an EWMA of this weight is the best forecast."""
    return Disturbance(name, prior, noise=1 - weight, wander=weight**2 + 1e-6, **more)


def ar(prior: float, phi: float, noise: float, wander: float, **more: float) -> Disturbance:
    """AR(1), with white noise and a slow random walk."""
    name = "swings that die away"
    return Disturbance(name, prior, noise=noise, wander=wander, phi=phi, shock=1 - noise, **more)


def arima(prior: float, phi: float, theta: float, **more: float) -> Disturbance:
    """ARIMA(1,1,1), split into its lasting and its passing part (Beveridge and Nelson 1981)."""
    lasting = (1 - theta) / (1 - phi)
    parts = {"wander": lasting**2, "shock": (1 - lasting) ** 2, "coupling": lasting * (1 - lasting)}
    return Disturbance("wander with momentum", prior, phi=phi, **parts, **more)


class Family:
    """The disturbances that one controller weighs against each other."""

    def __init__(self, *members: Disturbance) -> None:
        self.members, self.log_prior = members, np.log([member.prior for member in members])
        self._shifting = (self.column("shifts") > 0).astype(float)
        chance = self.column("shifts") + self.column("outliers")
        self._odds = chance / (1 - chance) / JUMP**0.5
        self.heavy_tailed = bool(chance.any())
        self.model = self._model()

    def __deepcopy__(self, memo: dict[int, Any]) -> "Family":
        return self  # it never changes

    def column(self, field: str) -> Array:
        """One field of each member."""
        return np.array([getattr(member, field) for member in self.members], dtype=float)

    def _model(self) -> StateSpace:
        column = self.column
        transition, spread, initial = np.zeros((3, STATES, STATES, len(self.members)))
        transition[LEVEL, LEVEL] = transition[LEVEL, SLOPE] = transition[SLOPE, SLOPE] = 1.0
        transition[SWING, SWING] = column("phi")
        spread[LEVEL, LEVEL], spread[SWING, SWING] = column("wander"), column("shock")
        spread[LEVEL, SWING] = spread[SWING, LEVEL] = column("coupling")
        # Even a steady drift is remembered for no more than about a thousand runs.
        spread[SLOPE, SLOPE] = column("bend") + 1e-6 * column("wander") * (column("slope") > 0)
        initial[LEVEL, LEVEL], initial[SLOPE, SLOPE] = DIFFUSE, column("slope")
        initial[SWING, SWING] = column("shock") / (1 - column("phi") ** 2)
        observed = np.ones(STATES)
        observed[SLOPE] = 0.0
        return StateSpace(transition, spread, observed, column("noise"), initial)

    def allow_for_jump(self, bank: FilterBank, usual: Expectation, squares: Array) -> Expectation:
        """Let the members that allow for shifts or outliers weigh the odds that this is one.

        `squares` is each member's squared innovation over its variance. The two cases are merged
        by matching their moments (Harrison and Stevens 1976). This inflates the bank's level.
        """
        projection, variance = usual.projection.copy(), usual.variance
        odds = self._odds * np.exp(np.minimum(0.48 * squares, 50.0))
        chance, square = odds / (1 + odds), np.minimum(squares * variance, 1e12)
        wider = 1 / ((1 - chance) / variance + chance / (variance + JUMP + square))
        jump = (wider - variance) * self._shifting
        undecided = chance * (1 - chance) * square * self._shifting
        bank.inflate(LEVEL, jump + undecided * (1 - projection[LEVEL] / variance) ** 2)
        projection[LEVEL] += jump
        return Expectation(projection, wider)

    def likeliest(self, weights: Array) -> tuple[str, float]:
        """The kind of disturbance with the most weight, and that weight."""
        shares = dict.fromkeys((member.name for member in self.members), 0.0)
        for member, weight in zip(self.members, weights.tolist(), strict=True):
            shares[member.name] += weight
        return max(shares.items(), key=lambda share: share[1])


_DRIFT = {"slope": 4.0, "bend": 1e-9}

ANY_TOOL = Family(
    ima("white noise", 4, 0.0),
    *(ima("wander", 1, weight) for weight in (0.04, 0.1, 0.2, 0.35, 0.5, 0.7, 1.0)),
    ima("steady drift", 4, 0.0, **_DRIFT),
    *(ima("wander and drift", 1, w, **_DRIFT) for w in (0.07, 0.18, 0.35, 0.55, 0.75)),
    ima("wander and drift", 2, 1.0, **_DRIFT),
    *(
        ima("a drift that changes", 0.3, weight, slope=100.0, bend=bend)
        for weight, bend in ((0.0, 2e-5), (0.1, 1e-3), (0.3, 0.03), (1.0, 3e-3), (1.0, 0.2))
    ),
    *(ar(0.7, phi, 0.0, 1e-5) for phi in (-0.5, 0.3, 0.55, 0.75, 0.9)),
    *(ar(0.5, phi, 0.0, 0.02) for phi in (-0.4, 0.4)),
    *(ar(2, phi, noise, 3e-3) for phi, noise in ((0.75, 0.88), (0.9, 0.8), (0.95, 0.96))),
    *(ar(1.5, phi, 0.5, 0.01) for phi in (0.6, 0.92)),
    *(ar(0.3, phi, 0.0, 1e-3, **_DRIFT) for phi in (0.4, 0.8)),
    *(arima(0.5, phi, theta) for phi, theta in ((0.4, 0), (0.65, 0.4), (0.75, 0), (0.85, 0.6))),
    arima(0.3, 0.55, 0.2, **_DRIFT),
    ima("sudden shifts", 1, 0.0, shifts=0.004),
    ima("sudden shifts", 1, 0.02, shifts=0.025),
    ima("wander and sudden shifts", 0.5, 0.25, shifts=0.02),
    ima("drift and sudden shifts", 0.5, 0.03, shifts=0.015, **_DRIFT),
    *(ima("wander and stray readings", 0.3, w, outliers=0.04) for w in (0.08, 0.25, 0.55)),
)
"""A grid over what tools are known to do, dense enough that the nearest member loses about 1%."""

ANY_SHAPE = Family(
    ima("white noise", 2, 0.0),
    *(ima("wander", 1, weight) for weight in (0.08, 0.2, 0.45, 0.9)),
    ima("steady drift", 2, 0.0, **_DRIFT),
    *(ima("wander and drift", 1, weight, **_DRIFT) for weight in (0.12, 0.4, 0.9)),
    ar(1, 0.8, 0.5, 0.01),
)
"""A coarser grid, for the shapes of a profile. They are many, and each counts for little."""

REPEATING_TOOL = Family(
    ima("white noise", 1, 0.0),
    *(ima("wander", p, w) for p, w in ((0.14, 0.04), (0.08, 0.17), (0.08, 0.45), (0.05, 0.9))),
)
"""The level is taken to stand still, as in the paper's (3.1), until the readings say otherwise."""

ARIMA_GRID = (
    *((0.0, theta) for theta in (0.0, -0.5, -0.25, 0.15, 0.3, 0.45, 0.6, 0.72, 0.83, 0.92, 1.0)),
    *((0.5, theta) for theta in (0.15, 0.4, 0.75, 1.0)),
    *((0.8, theta) for theta in (0.2, 0.7, 1.0)),
    *((0.95, theta) for theta in (0.65, 0.88)),
)
"""(φ, θ) of the paper's (3.4): from a random walk, through a smooth trend, to white noise."""
WANDERING_TOOL = Family(*(arima(1 if any(pair) else 1000, *pair) for pair in ARIMA_GRID))
"""The paper's own choice, the random walk of (2.8), has a long head start. Under feedback,
white noise and a gain of 0 explain the readings just as well."""


def _apart(weight: float, shared: float, slope: float, spread: float) -> Disturbance:
    """Each part is IMA(1,1) with this weight, and the tool wanders by `shared` times as much."""
    return Disturbance(
        "parts that drift apart" if slope else "parts that wander apart",
        prior=0.5,
        noise=1 - weight,
        wander=shared * weight**2 + 1e-6,
        slope=4.0 if slope and shared else 0.0,
        apart=1.0,
        part_wander=weight**2,
        part_slope=slope,
        part_spread=spread,
        part_bend=1e-6 * weight**2 + 1e-9 if slope else 0.0,
    )


@cache
def with_parts(family: Family) -> Family:
    """The family, and beside it tools whose chambers or heads go their own ways.

    The parts do not drift, drift alike or drift unlike, and the tool wanders as well or does not.
    """
    drifts = ((0.0, 0.0), (4.0, 1e-3), (4.0, 4.0))
    alone = [(weight, 0.0) for weight in (0.0, 0.07, 0.16, 0.3, 0.55, 1.0)]
    together = [(0.07, 2.0), (0.2, 0.5), (0.45, 0.5)]
    members = [_apart(*wanders, *drift) for wanders in alone + together for drift in drifts]
    return Family(*family.members, *members, _apart(0.1, 0.0, 4.0, 4.0)._replace(part_bend=1e-3))
