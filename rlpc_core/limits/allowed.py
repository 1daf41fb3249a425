"""All the limits of a recipe together, in their order: range, constraints, resolution, max_step."""

import heapq
import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import count
from typing import NamedTuple, TypeAlias

import numpy as np

from rlpc_core.description import GRID_TOLERANCE, Array, Constraint, Input
from rlpc_core.limits.active_set import PARALLEL, minimise, null_space
from rlpc_core.limits.constraints import Constraints, moved
from rlpc_core.limits.lattice import roundings
from rlpc_core.limits.window import confine, window

Solve: TypeAlias = Callable[[Array, Array], Array]
"""From `low` and `high` to the best recipe between them that keeps the constraints, if one does."""

BRANCHES, BRANCHES_AT_START = 200, 4000
"""The search for a recipe on the grid ends after so many solutions, of about 0.3 ms each. The
second is for a context's first recipe, which is sought only once."""
PASSES = ((True, 32, 2.0), (True, 1024, 3.0), (False, 1024, 3.0), (False, 4096, 40.0))
"""The tries at rounding, cheapest first: whether each stays on the limits that bind, how many
roundings it makes, and by up to how many steps they scatter. The last is for awkward equalities."""
FLAT = 0.02
"""Where the constraints leave less than this part of an exploring step, nothing can be learned."""


class Window(NamedTuple):
    """How far the next recipe may go."""

    low: Array
    high: Array
    refuge: Array | None = None
    """With constraints: a recipe in the window that keeps every limit, close to the last one."""


class Limits:
    """The limits of one context. `reach` is the size of an exploring step."""

    def __init__(
        self, inputs: Sequence[Input], constraints: Sequence[Constraint], reach: Array | None = None
    ) -> None:
        self._inputs, self.constraints = inputs, Constraints(inputs, constraints)
        self._reach = self.constraints.span if reach is None else reach
        self._grid = np.array([signal.resolution or 0.0 for signal in inputs])
        self._stepped: list[int] = np.flatnonzero(self._grid).tolist()

    @property
    def quick(self) -> bool:
        """Whether an allowed recipe is found at once. An equality on a grid can take a search."""
        return not (self._stepped and self.constraints.equalities.any())

    @cached_property
    def ranges(self) -> tuple[Array, Array]:
        """The lowest and the highest value of each input that is on its grid."""
        low, high = np.array([window(signal, None) for signal in self._inputs], dtype=float).T
        return low, high

    @cached_property
    def start(self) -> Array:
        """The allowed recipe nearest to `initial`. If none is found, `initial` itself."""
        initial = self.confined(np.array([signal.initial for signal in self._inputs]), *self.ranges)
        if not self.constraints.broken(initial).any():
            return initial
        solve = partial(self.constraints.nearest, initial)
        found = self._find(solve, *self.ranges, branches=BRANCHES_AT_START)
        return initial if found is None else found

    def confined(self, inputs: Array, low: Array, high: Array) -> Array:
        """Each input by itself, on its grid and between `low` and `high`."""
        return np.array([*map(confine, self._inputs, inputs.tolist(), low.tolist(), high.tolist())])

    def after(self, last: Sequence[float]) -> Window:
        """The window after a run at `last`. Where max_step would leave no recipe that keeps the
        other limits, it is widened by as little as will do.
        """
        low, high = np.array([*map(window, self._inputs, last)], dtype=float).T
        if not self.constraints:
            return Window(low, high)
        near = self.confined(np.array(last, dtype=float), low, high)
        if not self.constraints.broken(near).any():
            return Window(low, high, near)
        refuge = self._find(partial(self.constraints.nearest, near), low, high)
        if refuge is None:
            refuge = self._find(partial(self._least_overstep, near, low, high), *self.ranges)
        refuge = self.start if refuge is None else refuge
        return Window(np.minimum(low, refuge), np.maximum(high, refuge), refuge)

    def _least_overstep(
        self, last: Array, least: Array, most: Array, low: Array, high: Array
    ) -> Array:
        """The recipe with the least Σ (distance outside [least, most] ÷ max_step)²."""
        span = self.constraints.span
        steps = np.array([signal.max_step or signal.max - signal.min for signal in self._inputs])
        rows, goals = np.diag(span / steps), (np.array([least, most]) - last) / steps
        polytope, sides = self.constraints.around(last, low, high), np.repeat([-1.0, 1], len(span))
        step = minimise(np.vstack([rows, rows]), goals.ravel(), polytope, sides)
        return self.constraints.nearest(moved(last, step, span, low, high), low, high)

    def _find(
        self, solve: Solve, low: Array, high: Array, branches: int = BRANCHES
    ) -> Array | None:
        """An allowed recipe close to what `solve` gives, or None if none is found."""
        inputs, span = solve(low, high), self.constraints.span
        if self.constraints.broken(inputs).any():
            return None
        if len(found := self.nearby(inputs, low, high, np.diag(1 / span), self._stepped)):
            best = self.confined(
                found[np.square((found - inputs) / span).sum(1).argmin()], low, high
            )
            if not self.constraints.broken(best).any():
                return best
        return self.on_grid(solve, low, high, self._stepped, branches)

    def nearby(
        self, inputs: Array, low: Array, high: Array, rows: Array, order: Sequence[int]
    ) -> Array:
        """`roundings` of a recipe that keep the limits to the last digits. There may be none."""
        if not order:
            return inputs[None]
        constraints, span = self.constraints, self.constraints.span
        sums, ends = constraints.rows * span, np.eye(len(span))[(inputs == low) | (inputs == high)]
        binding = np.vstack([sums[constraints.touched(inputs)], ends])
        scaled = inputs / span, self._grid / span, order, rows * span
        for stays, tries, scatter in PASSES:
            held = binding if stays else sums[constraints.equalities]
            found = span * roundings(*scaled, held, tries, scatter)
            kept = (
                np.abs(np.clip(found, low, high) - found) <= PARALLEL * (span + np.abs(inputs))
            ).all(1)
            if (kept := kept & ~constraints.broken(found).any(1)).any():
                break
        return np.asarray(found[kept])

    def on_grid(
        self,
        solve: Solve,
        low: Array,
        high: Array,
        order: Sequence[int],
        branches: int = BRANCHES,
    ) -> Array | None:
        """A recipe on the grid that keeps the constraints, or None if none is found.

        It rounds one input at a time, in `order`, and solves again for the rest. At a dead end it
        takes up the nearest of the values that it passed over (branch and bound).
        """
        constraints, serial = self.constraints, count(1)
        waiting, first = [(0.0, 0, low, high)], None
        while waiting and branches > 0:
            low, high = (ends.copy() for ends in heapq.heappop(waiting)[2:])
            inputs, branches = solve(low, high), branches - 1
            first = inputs.copy() if first is None else first
            for i in order:
                if constraints and constraints.broken(inputs).any():
                    break
                signal, wanted = self._inputs[i], inputs.item(i)
                value, grid = confine(signal, wanted, low[i], high[i]), signal.resolution or 0.0
                for end, beyond in enumerate((value + grid, value - grid) if constraints else ()):
                    box = np.array([low, high])
                    if low[i] - grid / 2 < beyond < high[i] + grid / 2:
                        box[end, i] = confine(signal, beyond, low[i], high[i])
                        far = math.hypot(*(np.clip(first, *box) - first) / constraints.span)
                        heapq.heappush(waiting, (far, next(serial), box[0], box[1]))
                inputs[i] = low[i] = high[i] = value
                off = abs(value - wanted) > GRID_TOLERANCE * grid
                if (low < high).any() and (off or constraints.broken(inputs).any()):
                    inputs, branches = solve(low, high), branches - 1
            if not (constraints and constraints.broken(inputs).any()):
                return inputs
        return None

    @cached_property
    def freedom(self) -> Array:
        """The directions in which the constraints leave room: orthonormal columns, in `reach`.

        An equality takes one away, and so do limits that add up to one.
        """
        step, size, start, span = self._reach, len(self._reach), self.start, self.constraints.span
        if not self.constraints:
            return np.eye(size)
        polytope = self.constraints.around(start, *self.ranges)
        unknown, free = np.eye(size), np.empty((0, size))
        while len(unknown):
            way = unknown[0]
            row, ends = (way * span / step)[None], np.array([[1.0], [-1.0]])
            there, back = (minimise(row, end, polytope) * span / step for end in ends)
            if way @ (there - back) > FLAT:
                way = (unknown @ (there - back)) @ unknown
                free = np.vstack([free, there - back])
            unknown = null_space((unknown @ way)[None]) @ unknown
        return np.eye(size) if len(free) == size else np.linalg.qr(free.T)[0]
