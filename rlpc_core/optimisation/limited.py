"""Which limits held a recipe back, for the people who read it."""

from collections.abc import Sequence

import numpy as np

from rlpc_core.description import GRID_TOLERANCE
from rlpc_core.limits.allowed import Window
from rlpc_core.runs import Recipe
from rlpc_core.signals import Array, Signals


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
        pressed = pressing and (value in (low, high) or wish in (low, high))
        marks.append(overstepped or pressed or not low <= wish <= high)
    if constraints := signals.limits.constraints:
        rounded = signals.limits.confined(wanted, window.low, window.high)
        met = constraints.touched(wanted) if pressing else constraints.broken(wanted)
        if not met.any() and np.abs((recipe - rounded) / signals.span).max() > GRID_TOLERANCE:
            met = constraints.broken(rounded)
        marks = (np.array(marks, dtype=bool) | constraints.inputs_of(met)).tolist()
    return [name for name, marked in zip(signals.input_names, marks, strict=True) if marked]


def lasting_limit(signals: Signals, recipe: Recipe, last: Sequence[float] | None) -> str | None:
    """The ranges or constraints that hold a recipe back, and what to do about them.

    None if there are none, or if max_step holds it too, so that the next recipe will be closer.
    """
    if not recipe.limited:
        return None
    values, constraints = np.array([*recipe.inputs.values()]), signals.limits.constraints
    limited, near = np.isin(signals.input_names, recipe.limited), 0.999 * signals.grid
    ended = limited & (np.minimum(values - signals.low, signals.high - values) <= near)
    inside, tied = limited & ~ended, constraints.rows.any(0)
    steps = np.array([signal.max_step or np.inf for signal in signals.inputs])
    hurried = np.abs(values - (values if last is None else last)) >= 0.999 * steps - near
    if (inside & (hurried | ~tied)).any():
        return None
    if ended.any():
        held, place = ended, "at the end of the range. Service the tool or widen the range"
    else:
        touched = constraints.touched(values, signals.grid) & ~constraints.equalities
        held = inside & constraints.inputs_of(touched) & (recipe.bounded is None)
        place = "held by the constraints. Service the tool or widen their bounds"
    pairs = zip(recipe.inputs.items(), held, strict=True)
    names = ", ".join(f"{name} ({value:g})" for (name, value), marked in pairs if marked)
    return f"{names} {place}" if names else None
