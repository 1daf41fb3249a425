"""From any proposal to a recipe that keeps every limit, and loses little of the target."""

import numpy as np

from rlpc_core.limits.active_set import RIDGE, excess
from rlpc_core.limits.allowed import Window
from rlpc_core.limits.window import confine
from rlpc_core.optimisation.linear import nearest_solution, weighted_rows
from rlpc_core.runs import Proposal
from rlpc_core.signals import Array, Signals

WANDERING = 0.1
"""A rounding pays this part of what each of its moves would cost alone. Without it, inputs that
cancel each other would wander from run to run, for the last digit of the target."""


def allowed_recipe(
    signals: Signals, proposal: Proposal, window: Window, misses: Array | None = None
) -> list[float]:
    """The recipe in the window, on the grid and inside the constraints that is most like a
    finite proposal: in its outputs if it has a gain, and else in its inputs.

    `misses` is what the proposal is expected to miss by. It tells what room a one-sided goal has.
    """
    wanted, gain, (low, high, _) = proposal.inputs, proposal.gain, window
    if signals.constraints or (len(wanted) > 1 and np.count_nonzero(signals.grid)):
        gain = gain if gain is not None and np.isfinite(gain).all() else None
        if signals.constraints or gain is not None:
            wanted = _together(signals, wanted, gain, window, misses)
    return [*map(confine, signals.inputs, wanted.tolist(), low.tolist(), high.tolist())]


def _together(
    signals: Signals, wanted: Array, gain: Array | None, window: Window, misses: Array | None
) -> Array:
    """Round the coarsest input first, and let those that are still free make up for it."""
    (low, high, refuge), limits, span = window, signals.limits, signals.span
    constraints, wanted = limits.constraints, np.clip(wanted, signals.low, signals.high)
    if gain is None:
        rows, room, sides = np.diag(1 / span), np.zeros(len(span)), None
    else:
        misses = np.zeros(len(gain)) if misses is None else np.nan_to_num(misses)
        rows, room, sides = weighted_rows(signals, gain, excess(misses, signals.sides) - misses)
    if not constraints:  # an input that a limit holds stays there
        wanted = np.clip(wanted, low, high)
        low, high = np.where(wanted < high, low, high), np.where(wanted > low, high, low)

    def solve(low: Array, high: Array) -> Array:
        anchor = np.clip(wanted, low, high)
        if (anchor == wanted).all() and not (constraints and constraints.broken(anchor).any()):
            return anchor
        free, miss = rows * (low < high), room + rows @ (wanted - anchor)
        return nearest_solution(free, miss, anchor, low, high, span, constraints, sides)

    coarseness = signals.grid**2 * np.square(rows).sum(0)
    order = sorted(np.flatnonzero(signals.grid).tolist(), key=lambda i: -coarseness[i])
    if refuge is None or not order:
        found = limits.on_grid(solve, low, high, order)
        return found if found is not None else wanted if refuge is None else refuge
    recipes = limits.nearby(solve(low, high), low, high, rows[room == 0], order)
    if not len(recipes) and (found := limits.on_grid(solve, low, high, order)) is not None:
        recipes = found[None]
    recipes = np.vstack([recipes, refuge])
    moves, alone = recipes - wanted, np.square(rows * span).sum(0)
    costs = np.square(excess(moves @ rows.T - room, sides)).sum(1)
    costs += np.square(moves / span) @ (WANDERING * alone + RIDGE * (alone.max() or 1.0))
    best = limits.confined(recipes[costs.argmin()], low, high)
    return refuge if constraints.broken(best).any() else best
