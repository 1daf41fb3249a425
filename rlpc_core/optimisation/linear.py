"""The recipe for a linear model."""

import numpy as np

from rlpc_core.limits.active_set import Polytope, excess, minimise
from rlpc_core.limits.constraints import Constraints, moved
from rlpc_core.signals import Array, Signals

DEPENDENT = 2e-4
"""Outputs whose gains are within this angle of each other cannot be steered apart."""
FAINT = 1e-5
"""No output is scaled below this part of the largest, so that rounding cannot drown it."""


def solve_linear(
    signals: Signals,
    gain: Array,
    miss: Array,
    anchor: Array,
    low: Array,
    high: Array,
    *,
    settled: bool = False,
) -> Array:
    """The inputs within [low, high] and the constraints that minimise

        Σ weight × excess(gain · Δ − miss)² + Σ move_penalty × Δ²,    Δ = inputs − anchor

    Of equally good recipes, the one nearest to `anchor` wins, in inputs scaled by their ranges. An
    input that a limit holds equals that limit exactly. A `settled` recipe is the one that repeated
    moves would come to, so it has no move penalty.
    """
    if gain.shape == (1, 1) and not signals.constraints:
        slope, wanted = gain.item() if signals.weights.item() else 0.0, miss.item()
        move = wanted / slope if slope and signals.sides.item() * wanted <= 0 else 0.0
        if move and not settled and (penalty := signals.move_penalties.item()):
            move *= (worth := signals.weights.item() * slope * slope) / (worth + penalty)
        return np.array([min(max(anchor.item() + move, low.item()), high.item())])
    rows, miss, sides = weighted_rows(signals, gain, miss, settled=settled)
    constraints = signals.limits.constraints
    return nearest_solution(rows, miss, anchor, low, high, signals.span, constraints, sides)


def weighted_rows(
    signals: Signals, gain: Array, miss: Array, *, settled: bool = False
) -> tuple[Array, Array, Array | None]:
    """The objective as least squares: a row for each output, and for each move penalty.

    It gives the rows, what they should come to, and their sides if any has one.
    """
    rows = gain
    if any(output.weight != 1 for output in signals.declared):
        root = np.sqrt(signals.weights)
        rows, miss = gain * root[:, None], miss * root
    sides = signals.sides if np.count_nonzero(signals.sides) else None
    if settled or not np.count_nonzero(signals.move_penalties):
        return rows, miss, sides
    penalties, zeros = np.diag(np.sqrt(signals.move_penalties)), np.zeros(len(signals.inputs))
    sides = None if sides is None else np.append(sides, zeros)
    return np.vstack([rows, penalties]), np.append(miss, zeros), sides


def nearest_solution(
    slopes: Array,
    miss: Array,
    anchor: Array,
    low: Array,
    high: Array,
    span: Array,
    constraints: Constraints | None = None,
    sides: Array | None = None,
) -> Array:
    """`solve_linear`, for rows that are already weighted. `span` must be that of `constraints`."""
    a = slopes * span
    if (step := _exact(a, miss)) is not None and sides is None:
        inputs = anchor + step * span
        if Polytope(low, high).holds(inputs) and not (
            constraints and constraints.broken(inputs).any()
        ):
            return inputs
    sizes = np.linalg.norm(a, axis=1)
    if not (rows := sizes > 0).any():
        return constraints.nearest(anchor, low, high) if constraints else np.clip(anchor, low, high)
    a, miss, sizes = a[rows], miss[rows], sizes[rows]
    if constraints:
        polytope = constraints.around(anchor, low, high)
    else:
        polytope = Polytope((low - anchor) / span, (high - anchor) / span)
    hit, sides = False, None if sides is None else sides[rows]
    if step is not None or sides is not None:  # if every target can be met, weights have no say
        step = minimise(a / sizes[:, None], miss / sizes, polytope, sides)
        left = np.abs(excess((a @ step - miss) / sizes, sides)).max()
        hit = len(a) == 1 or left <= 1e-7 * np.abs(step).max()
    if step is None or not hit:
        sizes = np.hypot(sizes, excess(-miss, sides))
        lift = np.maximum(FAINT * sizes.max() / sizes, 1.0)
        step = minimise(a * lift[:, None], miss * lift, polytope, sides)
    return moved(anchor, step, span, low, high)


def _exact(a: Array, b: Array) -> Array | None:
    """The shortest x with ax = b, but for rows of zeros. None if the rows are nearly dependent."""
    sizes = np.sqrt(np.vecdot(a, a))
    if np.count_nonzero(rows := sizes > 0) > a.shape[1]:
        return None
    x, _, rank, _ = np.linalg.lstsq(
        a[rows] / sizes[rows, None], b[rows] / sizes[rows], rcond=DEPENDENT
    )
    return np.asarray(x, dtype=float) if rank == rows.sum() and np.isfinite(x).all() else None
