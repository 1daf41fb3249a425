"""The recipe for a linear model."""

import math

import numpy as np

from rlpc_core.signals import Array, Signals

RIDGE = 1e-4
"""Breaks ties towards the anchor, and costs the target one part in 1e8."""
DEPENDENT = 2e-4
"""Outputs whose gains are within this angle of each other cannot be steered apart."""
FAINT = 1e-5
"""No output is scaled below this part of the largest, so that rounding cannot drown it."""


def solve_linear(
    signals: Signals, gain: Array, miss: Array, anchor: Array, low: Array, high: Array
) -> Array:
    """The inputs within [low, high] that best move the outputs by `miss` from those at `anchor`.

    The weighted squared error comes first. Of equally good recipes, the one nearest to `anchor`
    wins, in inputs scaled by their ranges. An input that a limit holds equals that limit exactly.
    """
    if gain.shape == (1, 1):
        slope = gain.item() if signals.weights.item() else 0.0
        value = anchor.item() + (miss.item() / slope if slope else 0.0)
        return np.array([min(max(value, low.item()), high.item())])
    if any(output.weight != 1 for output in signals.outputs):
        root = np.sqrt(signals.weights)
        gain, miss = gain * root[:, None], miss * root
    return nearest_solution(gain, miss, anchor, low, high, signals.span)


def nearest_solution(
    slopes: Array, miss: Array, anchor: Array, low: Array, high: Array, span: Array
) -> Array:
    """`solve_linear`, for rows that are already weighted."""
    a = slopes * span
    if (step := _exact(a, miss)) is not None:
        inputs = anchor + step * span
        if _inside(inputs, low, high):
            return inputs
    sizes = np.linalg.norm(a, axis=1)
    if not (rows := sizes > 0).any():
        return np.clip(anchor, low, high)
    a, miss, sizes = a[rows], miss[rows], sizes[rows]
    least, most = (low - anchor) / span, (high - anchor) / span
    hit = False
    if step is not None:  # if every target can be met, the weights have no say
        step = _bounded(a / sizes[:, None], miss / sizes, least, most)
        hit = len(a) == 1 or np.abs((a @ step - miss) / sizes).max() <= 1e-7 * np.abs(step).max()
    if step is None or not hit:
        sizes = np.hypot(sizes, miss)
        lift = np.maximum(FAINT * sizes.max() / sizes, 1.0)
        step = _bounded(a * lift[:, None], miss * lift, least, most)
    inputs = np.where(step <= least, low, np.where(step >= most, high, anchor + step * span))
    return np.clip(inputs, low, high)


def _inside(values: Array, low: Array, high: Array) -> bool:
    triples = zip(low.tolist(), values.tolist(), high.tolist(), strict=True)
    return all(least <= value <= most for least, value, most in triples)


def _exact(a: Array, b: Array) -> Array | None:
    """The shortest x with ax = b, but for rows of zeros. None if the rows are nearly dependent."""
    sizes = np.sqrt(np.vecdot(a, a))
    rows = sizes > 0
    x, _, rank, _ = np.linalg.lstsq(
        a[rows] / sizes[rows, None], b[rows] / sizes[rows], rcond=DEPENDENT
    )
    return np.asarray(x, dtype=float) if rank == rows.sum() and np.isfinite(x).all() else None


def _bounded(a: Array, b: Array, least: Array, most: Array) -> Array:
    """Least squares within bounds, by active sets (Stark and Parker's BVLS).

    scipy has it too, but importing that would stall the daemon when a limit is first met.
    """
    solution, _, rank, singular = np.linalg.lstsq(a, b, rcond=1e-12)
    x: Array = np.asarray(solution, dtype=float)
    if _inside(x, least, most):
        return x
    size, unit = len(x), singular[rank - 1]
    a, b = np.vstack([a / unit, RIDGE * np.eye(size)]), np.append(b / unit, np.zeros(size))
    x = np.clip(x, least, most)
    free = (x > least) & (x < most)
    tried = least >= most  # let go in vain since x last improved
    best = math.inf
    for _ in range(10 * size + 10):
        if free.any():
            move = np.zeros(size)
            move[free] = np.linalg.lstsq(a[:, free], b - a @ x, rcond=1e-15)[0]
            bound = np.where(move > 0, most, least)
            room = np.divide(bound - x, move, out=np.full(size, np.inf), where=move != 0)
            first = int(room.argmin())
            x = np.clip(x + min(room[first], 1.0) * move, least, most)
            if room[first] <= 1:
                x[first], free[first] = bound[first], False
                continue
        error = b - a @ x
        if (cost := float(error.dot(error))) < best:
            best, tried = cost, least >= most
        pull = np.where(free | tried, 0.0, np.where(x <= least, 1.0, -1.0) * (error @ a))
        if pull[strongest := int(pull.argmax())] <= 0:
            break
        free[strongest] = tried[strongest] = True
    return x
