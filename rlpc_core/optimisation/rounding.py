"""From any proposal to a recipe that keeps every limit, and loses little of the target."""

from collections.abc import Sequence

import numpy as np

from rlpc_core.description import GRID_TOLERANCE
from rlpc_core.limits.active_set import excess
from rlpc_core.limits.allowed import Window
from rlpc_core.limits.window import confine
from rlpc_core.optimisation.linear import nearest_solution, weighted_rows
from rlpc_core.runs import Proposal
from rlpc_core.signals import Array, Signals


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

    def cost(inputs: Array) -> float:
        return float(np.square(excess(rows @ (inputs - wanted) - room, sides)).sum())

    coarseness = signals.grid**2 * np.square(rows).sum(0)
    order = sorted(np.flatnonzero(signals.grid).tolist(), key=lambda i: -coarseness[i])
    found = limits.on_grid(solve, low, high, order)
    if found is None or (order and refuge is not None and cost(refuge) < cost(found)):
        return wanted if refuge is None else refuge
    return found


def held_back(
    signals: Signals,
    wanted: Array,
    recipe: Sequence[float],
    last: Sequence[float] | None,
    window: Window,
    *,
    pressing: bool,
) -> list[str]:
    """The inputs that a limit kept from what was wanted, or that had to pass their max_step.

    A `pressing` controller chose inside the limits, so any limit that it stands on held it back.
    """
    ends = zip(window.low.tolist(), window.high.tolist(), strict=True)
    rows = zip(signals.inputs, wanted.tolist(), recipe, last or recipe, ends, strict=True)
    marks = []
    for signal, wish, value, before, (low, high) in rows:
        step = signal.max_step and signal.max_step + GRID_TOLERANCE * (signal.resolution or 0)
        overstepped = step and abs(value - before) > step
        marks.append(overstepped or not low <= wish <= high or (pressing and value in (low, high)))
    if constraints := signals.limits.constraints:
        rounded = signals.limits.confined(wanted, window.low, window.high)
        met = constraints.touched(wanted) if pressing else constraints.broken(wanted)
        if not met.any() and np.abs((recipe - rounded) / signals.span).max() > GRID_TOLERANCE:
            met = constraints.broken(rounded)
        marks = (np.array(marks, dtype=bool) | constraints.inputs_of(met)).tolist()
    return [name for name, marked in zip(signals.input_names, marks, strict=True) if marked]
