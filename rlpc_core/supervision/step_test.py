"""Whether the readings have answered the recipe's moves.

One reading cannot tell a faulty gauge from a real shift, but a real process answers a move:

    miss = ρ × expected effect of the recipe + level + ramps + wander + effects + noise

ρ is the real gain over the one in use. It is near 1 in health, 0 for a gauge or a tool that does
not respond, and negative for a wrong sign. It is found by generalised least squares, under each of
a few sizes of the other terms, and the likeliest by restricted likelihood is taken (Harville 1977).
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from rlpc_core.estimation.kalman import DIFFUSE
from rlpc_core.estimation.regression import TINY, regress

HEALTHY = (0.4, 4.0)
"""A rough gain is right to within this, either way."""
DEAD, EXCESSIVE = 0.1, 6.0
"""A ratio below the first or above the second is a fault."""
KNOWN_NOISE = 4.0
"""What was known of σ before counts for so many readings. The fault may have made it larger."""

_STEADY = [*product((0,), (0.03, 1), (0, 100), (0,))]
_CHANGING = [*product((0.25, 25), (0.03, 1), (2500,), (0,)), (25, 1, 2500, 4)]
_ALIKE = [
    (ramp, wander, offset, bend) for ramp, wander, _, bend in _CHANGING for offset in (0, 100)
]
_VARIANCES = np.array(_STEADY + _CHANGING).T, np.array(_STEADY + _CHANGING + _ALIKE).T
"""Those of a ramp, wander, contexts' offsets and a bend that are tried, over σ². A fault must show
even on a tool that is changing. Where effects add, few contexts come twice, so it is also tried
whether they have moved alike."""


class Point(NamedTuple):
    """One reading, in the output's units and counted from its target."""

    run: int
    context: str
    stretch: int
    """Rises when the level is known to have jumped."""
    expected: float
    """What the proven model expects of the recipe."""
    miss: float
    feedforward: list[float]
    gauge: str = ""
    excused: float = 0.0
    """The part of the miss that no recipe should remove."""
    variance: float = 0.0
    """That of the context's own effect, over σ²."""
    vague: bool = False
    """Whether the controller hardly knew what to expect, so that a miss means little."""

    @property
    def source(self) -> tuple[str, str]:
        """Readings of one source differ only by the recipe and by time."""
        return self.context, self.gauge


class Response(NamedTuple):
    """ρ, its standard error, and the noise that was found."""

    ratio: float = 1.0
    error: float = 1 / TINY
    noise: float = math.nan
    freedom: float = 1.0

    def _deviance(self, distance: float) -> float:
        """−2 log of Student's likelihood at so far from the ratio, over that at the ratio."""
        return (self.freedom + 1) * math.log1p((distance / self.error) ** 2 / self.freedom)

    @property
    def against(self) -> float:
        """−2 log of the likelihood of the nearest healthy ratio over that of the nearest fault."""
        healthy = max(HEALTHY[0] - self.ratio, self.ratio - HEALTHY[1], 0.0)
        faulty = max(min(self.ratio - DEAD, EXCESSIVE - self.ratio), 0.0)
        return self._deviance(healthy) - self._deviance(faulty)

    @property
    def strength(self) -> float:
        """How far a ratio that looks healthy stands from 0, in normal standard errors.

        An answer that is larger than expected is no better proof, since chance may have helped.
        """
        return math.sqrt(self._deviance(min(self.ratio, 1.0))) if self.against < 0 else 0.0


def step_test(
    points: list[Point], noise: float, *, additive: bool, first: bool
) -> tuple[Response, Response]:
    """The response if the tool is steady, and if it may be changing. `noise` is σ, or NaN.

    Contexts that are `additive` are alike as far as they have values in common, and share
    every ramp. In a loop's `first` runs their effects are never taken to be small, or the moves
    that make up for them would seem to do nothing.
    """
    columns = zip(*(point[:7] for point in points), strict=True)
    runs, contexts, stretches, expected, misses, upstream, gauges = map(np.array, columns)
    ramp, wander, offset, bend = _VARIANCES[additive and not first]
    upstream = (upstream - upstream[0])[:, np.ptp(upstream, axis=0) > 0]
    upstream = upstream / np.ptp(upstream, axis=0)
    gap = max(float(np.median(np.diff(runs))), 1.0) if len(runs) > 1 else 1.0
    times, known = (runs - runs[0]) / gap, noise > 0  # σ is that of a reading, however seldom
    same = (contexts[:, None] == contexts) & (gauges[:, None] == gauges)
    together, kin = stretches[:, None] == stretches, same * (not same.all())
    spare = len(points) - len(set(stretches)) - upstream.shape[1] - 1
    spare -= len({point.source for point in points if point.variance >= DIFFUSE})
    if spare < (0 if known else 1) or not np.ptp(expected):
        return Response(), Response()
    covariance = np.eye(len(points)) + DIFFUSE * (together + upstream @ upstream.T)
    if additive:
        values = np.array([[*point.context.split("/"), point.gauge] for point in points])
        kin = (values[:, None] == values).mean(2)
    own = np.sqrt([point.variance for point in points])
    covariance += np.outer(own, own) * same
    ramps = np.maximum(times[:, None] - times, 0)  # one begins at each reading
    for variances, shape in (
        (bend, ramps @ ramps.T),
        (ramp, np.outer(times, times) * (3 + (same | additive)) / 4),  # a context may have its own
        (wander, np.minimum.outer(times, times)),
        (offset, kin * together),
    ):
        covariance = covariance + variances[:, None, None] * shape
    try:
        root = np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:  # readings so far apart that a trend could explain anything
        return Response(), Response()
    table = np.column_stack([misses, expected])
    white = np.linalg.solve(root, (table - table[0])[None])
    fit = regress(np.einsum("mni,mnj->ijm", white, white), np.zeros((1, 1)))
    inverse, squares = fit.inverse[0, 0], fit.squares + (KNOWN_NOISE * noise**2 if known else 0)
    spare_each = spare + KNOWN_NOISE * known
    costs = 2 * np.log(root.diagonal(axis1=1, axis2=2)).sum(1) - np.log(inverse)
    costs += spare_each * np.log(squares)
    levels = len({(point.source, point.stretch) for point in points})
    if additive:
        levels = int(np.linalg.matrix_rank((1 + kin) * together + same * (own**2 >= DIFFUSE)))
    apart = len(points) - levels - upstream.shape[1] - 1

    def likeliest(first: int, last: int) -> Response:
        best = first + int(costs[first:last].argmin())
        free = spare_each + (apart - spare if offset[best] else 0)
        if free < 1:
            return Response()
        found = math.sqrt(squares[best] / free)
        error = max(found, noise) * math.sqrt(inverse[best])
        scatter = found * math.sqrt(1 + bend[best])  # a bend is as hard to foresee as noise
        return Response(float(fit.values[0, best]), error, scatter, free)

    return likeliest(0, len(_STEADY)), likeliest(len(_STEADY), len(costs))
