"""The recipe for a curved model: least squares inside the limits, from one start or several."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from rlpc_core.limits.active_set import excess
from rlpc_core.limits.constraints import Constraints
from rlpc_core.optimisation.linear import nearest_solution
from rlpc_core.signals import Array

Errors: TypeAlias = Callable[[Array], tuple[Array, Array]]
"""From a recipe to its errors, and their slopes (errors × inputs)."""

STEPS = 25
"""Gauss-Newton needs a handful. So many bound the time that a recipe can take."""
SAMPLES, STARTS = 48, 6
"""Of so many recipes drawn for each input, so many of the best are descended from."""


def descend(
    errors: Errors,
    start: Array,
    low: Array,
    high: Array,
    span: Array,
    enough: float = 0.0,
    *,
    constraints: Constraints | None = None,
    sides: Array | None = None,
) -> tuple[Array, float]:
    """The nearest local minimum of the squared errors, and their sum there.

    Gauss-Newton with the shortest steps, in inputs scaled by `span`, damped where one fails.
    With `sides`, only the `excess` of the errors counts.
    """
    inputs = constraints.nearest(start, low, high) if constraints else np.clip(start, low, high)
    error, slopes = errors(inputs)
    cost, damping = _cost(error, sides), 0.0
    if not np.isfinite(cost + slopes.sum()):
        return inputs, np.inf
    for _ in range(STEPS):
        a, b, ways = slopes, -error, sides
        if damping:
            a, b = np.vstack([a, np.diag(damping / span)]), np.append(b, np.zeros(len(span)))
            ways = None if sides is None else np.append(sides, np.zeros(len(span)))
        trial = nearest_solution(a, b, inputs, low, high, span, constraints, ways)
        promise = cost - _cost(error + slopes @ (trial - inputs), sides)
        if promise <= 1e-5 * cost:
            break
        new_error, new_slopes = errors(trial)
        gained = cost - _cost(new_error, sides)
        if gained > 0.25 * promise:
            damping /= 2
        else:  # about the curvature that the step overlooked
            length = np.linalg.norm((trial - inputs) / span)
            overlooked = min(promise - gained, 10 * cost) if np.isfinite(gained) else cost
            damping = max(2 * damping, float(np.sqrt(overlooked) / length))
        if gained > 0 and np.isfinite(new_slopes.sum()):
            inputs, error, slopes = trial, new_error, new_slopes
            cost = _cost(error, sides)
            if cost <= enough:
                break
    return inputs, cost


def _cost(errors: Array, sides: Array | None) -> float:
    errors = excess(errors, sides)
    return float(errors.dot(errors))


def search(
    errors: Errors,
    last: Array,
    low: Array,
    high: Array,
    span: Array,
    tolerance: float,
    *,
    constraints: Constraints | None = None,
    sides: Array | None = None,
) -> tuple[Array, float]:
    """`descend` from the last recipe, and from others if that leaves a cost above `tolerance`.

    A distant minimum must be clearly better, so that the recipe does not hop between equals.
    """

    def descent(start: Array) -> tuple[Array, float]:
        enough = 1e-2 * tolerance
        return descend(errors, start, low, high, span, enough, constraints=constraints, sides=sides)

    inputs, cost = descent(last)
    if cost <= tolerance:
        return inputs, cost
    samples = np.random.default_rng(0).uniform(low, high, (SAMPLES * len(span), len(span)))
    samples = constraints.gather(samples, low, high, span) if constraints else samples
    costs = [_cost(errors(sample)[0], sides) for sample in samples]
    found = [descent(samples[i]) for i in np.argsort(costs)[:STARTS]]
    least = min(other for _, other in found)
    if not least < 0.9 * cost:
        return inputs, cost
    equals = [pair for pair in found if pair[1] <= max(1.01 * least, tolerance)]
    return min(equals, key=lambda pair: float(np.linalg.norm((pair[0] - last) / span)))
