"""The recipe for a curved model: least squares inside the limits, from one start or several."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from rlpc_core.optimisation.linear import nearest_solution
from rlpc_core.signals import Array

Errors: TypeAlias = Callable[[Array], tuple[Array, Array]]
"""From a recipe to its errors, and their slopes (errors × inputs)."""

STEPS = 25
"""Gauss-Newton needs a handful. So many bound the time that a recipe can take."""
SAMPLES, STARTS = 48, 6
"""Of so many recipes drawn for each input, so many of the best are descended from."""


def descend(
    errors: Errors, start: Array, low: Array, high: Array, span: Array, enough: float = 0.0
) -> tuple[Array, float]:
    """The nearest local minimum of the squared errors, and their sum there.

    Gauss-Newton with the shortest steps, in inputs scaled by `span`, damped where one fails.
    """
    inputs = np.clip(start, low, high)
    error, slopes = errors(inputs)
    cost, damping = float(error.dot(error)), 0.0
    if not np.isfinite(cost + slopes.sum()):
        return inputs, np.inf
    for _ in range(STEPS):
        a, b = slopes, -error
        if damping:
            a, b = np.vstack([a, np.diag(damping / span)]), np.append(b, np.zeros(len(span)))
        trial = nearest_solution(a, b, inputs, low, high, span)
        hoped = error + slopes @ (trial - inputs)
        promise = cost - float(hoped.dot(hoped))
        if promise <= 1e-5 * cost:
            break
        new_error, new_slopes = errors(trial)
        gained = cost - float(new_error.dot(new_error))
        if gained > 0.25 * promise:
            damping /= 2
        else:  # about the curvature that the step overlooked
            length = np.linalg.norm((trial - inputs) / span)
            overlooked = min(promise - gained, 10 * cost) if np.isfinite(gained) else cost
            damping = max(2 * damping, float(np.sqrt(overlooked) / length))
        if gained > 0 and np.isfinite(new_slopes.sum()):
            inputs, error, slopes = trial, new_error, new_slopes
            cost = float(error.dot(error))
            if cost <= enough:
                break
    return inputs, cost


def search(
    errors: Errors, last: Array, low: Array, high: Array, span: Array, tolerance: float
) -> tuple[Array, float]:
    """`descend` from the last recipe, and from others if that leaves a cost above `tolerance`.

    A distant minimum must be clearly better, so that the recipe does not hop between equals.
    """
    enough = 1e-2 * tolerance
    inputs, cost = descend(errors, last, low, high, span, enough)
    if cost <= tolerance:
        return inputs, cost
    samples = np.random.default_rng(0).uniform(low, high, (SAMPLES * len(span), len(span)))
    costs = [np.square(errors(sample)[0]).sum() for sample in samples]
    found = [
        descend(errors, samples[i], low, high, span, enough) for i in np.argsort(costs)[:STARTS]
    ]
    least = min(other for _, other in found)
    if not least < 0.9 * cost:
        return inputs, cost
    equals = [pair for pair in found if pair[1] <= max(1.01 * least, tolerance)]
    return min(equals, key=lambda pair: float(np.linalg.norm((pair[0] - last) / span)))
