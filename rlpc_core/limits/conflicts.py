"""Constraints that cannot be kept, in words for the person who wrote them."""

from collections.abc import Iterator, Sequence

import numpy as np

from rlpc_core.description import Constraint, Input, Problem
from rlpc_core.limits.allowed import Limits
from rlpc_core.limits.constraints import Constraints


def conflicts(
    inputs: Sequence[Input], constraints: Sequence[Constraint], *, start: bool = True
) -> Iterator[Problem]:
    """Constraints that no recipe keeps, or else those that `initial` breaks, if it is the `start`.

    Each input and each constraint must be sound by itself.
    """
    if not constraints:
        return
    limits = Limits(inputs, constraints)
    initial = limits.confined(np.array([signal.initial for signal in inputs]), *limits.ranges)
    if not (broken := np.flatnonzero(limits.constraints.broken(initial)).tolist()):
        return
    if not _possible(inputs, constraints):
        culprits = list(range(len(constraints)))
        for i in reversed(range(len(constraints))):  # leave out each that the conflict can spare
            if not _possible(inputs, [constraints[j] for j in culprits if j != i]):
                culprits.remove(i)
        named = " and ".join(_written(constraints[i]) for i in culprits)
        yield (
            ("constraints", str(culprits[-1])),
            f"no recipe inside the inputs' ranges keeps {named}; widen a bound or a range",
        )
    elif limits.constraints.broken(limits.start).any():
        named = " and ".join(_written(constraints[i]) for i in broken)
        yield (
            ("constraints", str(broken[0])),
            f"no recipe on the inputs' resolutions was found that keeps {named} and the other "
            "limits; widen the bounds, use a finer resolution, or give an initial that keeps them",
        )
    elif start:
        pairs = zip(inputs, limits.start.tolist(), strict=True)
        fix = ", ".join(f"{s.name}: {v:.12g}" for s, v in pairs if v != s.initial)
        for i in broken:
            yield (
                ("constraints", str(i)),
                f"the initial recipe breaks {_written(constraints[i])}, with a sum of "
                f"{limits.constraints.rows[i] @ initial:.14g}; widen the bounds, or change "
                f"initial to about {fix}",
            )


def _possible(inputs: Sequence[Input], constraints: Sequence[Constraint]) -> bool:
    """Whether some recipe inside the ranges keeps them, on the grid or off it."""
    sums = Constraints(inputs, constraints)
    initial, low, high = np.array([(s.initial, s.min, s.max) for s in inputs], dtype=float).T
    return not sums.broken(sums.nearest(initial, low, high)).any()


def _written(constraint: Constraint) -> str:
    """As in `-0.4 ≤ zone_1 − zone_2 ≤ 0.4`."""
    terms = " ".join(
        f"{'+' if weight > 0 else '-'} {f'{abs(weight):g} × ' * (abs(weight) != 1)}{name}"
        for name, weight in constraint.sum.items()
        if weight
    ).removeprefix("+ ")
    low, high = constraint.min, constraint.max
    if low is None or high is None:
        return f"{terms} ≤ {high:g}" if low is None else f"{terms} ≥ {low:g}"
    return f"{terms} = {low:g}" if low == high else f"{low:g} ≤ {terms} ≤ {high:g}"
