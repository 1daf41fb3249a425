"""The runs of an experiment: two levels of each input, in mirrored pairs, in random order.

Each run is followed by its mirror image, so whatever drifts slowly cancels within the pair. Of many
random orders, the one is kept whose slopes are surest beside a linear and a quadratic trend.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import hadamard
from scipy.special import stdtrit

from edge_ctrl.errors import UsageError
from edge_ctrl.gains.regression import RIDGE
from edge_ctrl.gains.study import USEFUL_MARGIN
from edge_ctrl.onboarding.experiment.sizing import Sizing
from rlpc_core import Signals
from rlpc_core.description import GRID_TOLERANCE
from rlpc_core.limits.allowed import Limits
from rlpc_core.signals import Array

FEWEST_RUNS, MOST_RUNS = 12, 32
"""Unless the number is given, or the inputs need more. One cassette holds 25 wafers."""
ORDERS = 40
"""So many orders are drawn. More would leave little to chance."""
POWER = 1.28
"""So many standard errors more than are needed find the gain nine times in ten."""
WORTH_FINDING = 0.5
"""The experiment is long enough to find a gain of this part of the expected one."""


@dataclass(frozen=True)
class Plan:
    recipes: Array
    detectable: Array
    """Positions × inputs: the smallest slope that would be found, or ∞ if the input is tied."""
    gentle: bool
    """Whether the first pair takes half steps."""


def plan_runs(signals: Signals, sizing: Sizing, runs: int | None, seed: int) -> Plan:
    """The shortest plan that finds a gain worth finding, or one of so many `runs`."""
    inputs = len(signals.inputs)
    if runs is not None and (runs % 2 or runs < 2 * inputs + 6):
        raise UsageError(f"--runs must be an even number, {2 * inputs + 6} or more")
    patterns = hadamard(2 ** math.ceil(math.log2(inputs)))[:, :inputs]
    full, half = (
        _pairs(signals, sizing.centre, sizing.steps * part, patterns) for part in (1, 0.5)
    )
    if not np.ptp(full, axis=(0, 1)).any():
        raise UsageError("the ranges and the constraints leave no input any room; widen them")
    fewest = max(FEWEST_RUNS, 2 * len(patterns) + 4)
    for count in [runs] if runs else range(fewest, max(MOST_RUNS, fewest) + 1, 4):
        random = np.random.default_rng(seed)
        orders = [_order(full, half, count, random) for _ in range(ORDERS)]
        variances, recipes = min(
            ((_variances((own - sizing.centre) / sizing.steps), own) for own in orders),
            key=lambda pair: float(np.log(pair[0]).sum()),
        )
        errors = np.where(variances < 1e3, np.sqrt(variances), np.inf) / sizing.steps
        needed = stdtrit(count - inputs - 2, 0.975) / USEFUL_MARGIN + POWER
        detectable = np.outer(sizing.noise, needed * errors)
        weak = (detectable > WORTH_FINDING * sizing.gain).all(axis=0) & np.isfinite(errors)
        if not weak.any():
            break
    return Plan(recipes, detectable, not np.array_equal(full, half))


def _pairs(signals: Signals, centre: Array, steps: Array, patterns: Array) -> Array:
    """Patterns × 2 × inputs: the allowed recipe nearest to each corner, and to the opposite one."""
    grid = np.where(signals.grid > 0, signals.grid, steps)
    steps = grid * np.maximum(np.floor(steps / grid + GRID_TOLERANCE), 1)
    least, most = signals.limits.ranges
    low, high = np.maximum(least, centre - steps), np.minimum(most, centre + steps)
    # Where one step of the resolution is all that max_step allows, only one side is used.
    tight = (
        high - low > np.array([signal.max_step or np.inf for signal in signals.inputs]) * 1.000001
    )
    low = np.where(tight, centre, low)

    def nearest(signs: Array) -> Array:
        corner = np.where(signs > 0, high, low)
        if not signals.limits.constraints.broken(corner).any():
            return corner
        ends = zip(
            signals.inputs, low, np.maximum(high, np.nextafter(low, np.inf)), corner, strict=True
        )
        box = [replace(signal, min=a, max=b, initial=c) for signal, a, b, c in ends]
        found = Limits(box, signals.constraints).start
        return centre if signals.limits.constraints.broken(found).any() else found

    return np.array([[nearest(signs), nearest(-signs)] for signs in patterns])


def _order(full: Array, half: Array, runs: int, random: np.random.Generator) -> Array:
    rounds = [random.permutation(len(full)) for _ in range(runs // 2 // len(full) + 1)]
    pairs = [random.permutation(half), full[np.concatenate(rounds)][: runs // 2 - 1]]
    chosen = np.concatenate([pairs[0][:1], pairs[1]])
    return np.concatenate([random.permutation(pair) for pair in chosen])


def _variances(moves: Array) -> Array:
    """Of each slope, over σ², beside a level, a ramp and a bend in time."""
    columns = np.hstack([moves, np.vander(np.linspace(-1, 1, len(moves)), 3)])
    inverse = np.linalg.inv(columns.T @ columns + 1e3 * RIDGE * np.eye(len(columns.T)))
    variances: Array = inverse.diagonal()[: moves.shape[1]]
    return variances


def outlook(signals: Signals, sizing: Sizing, plan: Plan) -> list[str]:
    """What the experiment can detect, in sentences."""
    sentences = []
    for column, name in enumerate(signals.input_names):
        if np.isinf(plan.detectable[:, column]).any():
            sentences.append(
                f"The limits leave {name!r} no move of its own, so its gain will not show by "
                "itself; the controller can still start from these runs."
            )
            continue
        for output, at in signals.positions.items():
            if np.isfinite(least := plan.detectable[at, column].mean()):
                weak = least > sizing.gain[at, column].max()
                sentences.append(
                    f"Nine times in ten it finds a gain of {output!r} on {name!r} of "
                    f"{least:.2g} or more."
                    + " That is more than is expected: give more --runs, or a larger --step."
                    * bool(weak)
                )
    if plan.gentle:
        sentences.append("The first two runs take half steps: measure them before you go on.")
    return sentences
