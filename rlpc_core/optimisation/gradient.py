"""Algorithm 2's gradient as printed: one sample of (2.7) at a time."""

import numpy as np

from rlpc_core.process.distributions import Distribution
from rlpc_core.runs import Forecast, Request
from rlpc_core.signals import Array, Signals

ITERATIONS = 200
"""At the default α, so many leave about 2% of the error."""


def one_sample(
    outputs: Array, forecast: Forecast, gain: Array, cost: float, distribution: Distribution
) -> Array:
    """g = C(y) ∇ᵤ log p(y; u). An output whose spread is unknown or 0 adds nothing."""
    scores = [
        distribution.score(error / sd) / sd if sd > 0 and error == error else 0.0
        for error, sd in zip((outputs - forecast.mean).tolist(), forecast.sd.tolist(), strict=True)
    ]
    gradient: Array = cost * (np.array(scores) @ gain)
    return gradient


def search(
    signals: Signals,
    distribution: Distribution,
    request: Request,
    start: Array,
    forecast: Forecast,
    gain: Array,
    alpha: float | None,
    eta: float | None,
) -> Array:
    """Repeat u ← u − αg from `start`, whose `forecast` is given.

    A real tool gives each wafer once, so each y is drawn from the fitted distribution, with the
    run's number as the seed. An output that is on the right side of its goal has no cost. The move
    penalty needs no sample, and is taken as an implicit step, which is stable at any α.
    """
    random, weights, span = np.random.default_rng(request.place.run), signals.weights, signals.span
    step = alpha or 0.01 * span**2 / float(weights @ (gain**2 @ span**2))
    negligible = 1e-10 * float(weights @ forecast.sd**2)
    inputs, constraints = start, signals.limits.constraints
    pull = 2 * step * signals.move_penalties * (not request.settled)
    for _ in range(ITERATIONS):
        mean = forecast.mean + gain @ (inputs - start)
        outputs = mean + forecast.sd * [distribution.draw(random) for _ in mean]
        counted = weights * (signals.sides * (mean - request.targets) >= 0)
        cost = float(counted @ (outputs - request.targets) ** 2)
        move = step * one_sample(outputs, Forecast(mean, forecast.sd), gain, cost, distribution)
        move += (inputs - move - request.last) * pull / (1 + pull)
        inputs = np.minimum(np.maximum(inputs - move, request.low), request.high)
        if constraints:
            inputs = constraints.gather(inputs[None], request.low, request.high, span, sweeps=1)[0]
        if eta is None:
            if weights @ (gain @ move) ** 2 < negligible:
                break
        elif move @ move < eta**2:
            break
    return constraints.nearest(inputs, request.low, request.high)
