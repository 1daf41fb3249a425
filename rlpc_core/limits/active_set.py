"""Least squares inside a polytope, by a primal active-set method.

With bounds alone it is Stark and Parker's BVLS. Every iterate is feasible, so the limit on their
number can cost optimality but never a constraint. docs/optimisation.md says why it is not scipy's.
"""

from typing import NamedTuple

import numpy as np

from rlpc_core.description import Array, Mask

RIDGE = 1e-4
"""Breaks ties towards 0, and costs the target one part in 1e8."""
PARALLEL = 1e-13
"""An angle below this is rounding error."""


class Polytope(NamedTuple):
    """least ≤ x ≤ most, and lower ≤ rows · x ≤ upper to within `slack`. Each row has length 1."""

    least: Array
    most: Array
    rows: Array = np.empty((0, 0))
    lower: Array = np.empty(0)
    upper: Array = np.empty(0)
    slack: Array = np.empty(0)

    def holds(self, x: Array) -> bool:
        """Whether x is inside."""
        triples = zip(self.least.tolist(), x.tolist(), self.most.tolist(), strict=True)
        return all(least <= value <= most for least, value, most in triples) and not (
            len(self.rows) and self.beyond(x).any()
        )

    def beyond(self, x: Array) -> Array:
        """For each row: 1 if it is too high, −1 if it is too low, and else 0."""
        values = self.rows @ x
        return 1.0 * (values > self.upper + self.slack) - (values < self.lower - self.slack)


def excess(errors: Array, sides: Array | None) -> Array:
    """The errors that cost: a side of 1 counts those above 0, −1 those below, and 0 both."""
    return errors if sides is None else np.where(sides * errors < 0, 0.0, errors)


def null_space(rows: Array) -> Array:
    """Orthonormal rows that span the directions in which none of these rows changes."""
    _, singular, axes = np.linalg.svd(rows / np.linalg.norm(rows, axis=1, keepdims=True))
    return np.asarray(axes[(singular > PARALLEL).sum() :])


def minimise(a: Array, b: Array, polytope: Polytope, sides: Array | None = None) -> Array:
    """The shortest x in the polytope with the least ‖excess(ax − b)‖. `a` must not be all zeros.

    If the polytope is empty, x keeps its bounds and comes as near to the rest as it can.
    """
    solution, _, rank, singular = np.linalg.lstsq(a, b, rcond=1e-12)
    x: Array = np.asarray(solution, dtype=float)
    if sides is None and polytope.holds(x):
        return x
    size, unit = len(x), singular[rank - 1]
    if len(polytope.rows) or sides is not None:
        x = np.zeros(size)  # the last recipe, which mostly stands on the limits that will bind
    x = np.clip(x, polytope.least, polytope.most)
    if len(polytope.rows) and not polytope.holds(x := _enter(polytope, x)):
        return x
    a, b = np.vstack([a / unit, RIDGE * np.eye(size)]), np.append(b / unit, np.zeros(size))
    return _descend(a, b, None if sides is None else np.append(sides, np.zeros(size)), polytope, x)


def _enter(polytope: Polytope, x: Array) -> Array:
    """A first feasible point: the broken rows become goals, and the others stay limits."""
    sides = polytope.beyond(x)
    if not (broken := sides != 0).any():
        return x
    _, _, rows, lower, upper, slack = polytope
    rest = polytope._replace(
        lower=np.where(sides < 0, -np.inf, lower), upper=np.where(sides > 0, np.inf, upper)
    )
    goals = np.where(sides > 0, upper, lower)[broken]
    return _descend(rows[broken], goals, sides[broken], rest, x, slack.min() ** 2 / 16)


def _descend(
    a: Array, b: Array, sides: Array | None, polytope: Polytope, x: Array, enough: float = 0.0
) -> Array:
    """From a feasible x: go to the best point of a face, and leave the face if that pays."""
    face = _Face(polytope, x)
    counted = np.full(len(b), True) if sides is None else sides * (a @ x - b) >= 0
    seen: set[bytes] = set()  # since the cost last fell, so that ties cannot make a cycle
    best = np.inf
    for _ in range(10 * len(face.sides) + 10):
        errors, length, then = a @ x - b, 1.0, counted
        if sides is None:
            move = face.best_move(a, errors)
        else:
            move = face.best_move(a[counted], errors[counted])
        room, first, side = face.room(x, move)
        if sides is not None:
            length, then = _line_search(errors, a @ move, sides, min(room, 1.0))
        x = np.minimum(np.maximum(x + min(room, length) * move, polytope.least), polytope.most)
        same, counted = then is counted or (then == counted).all(), then
        if room <= length:
            face.hold(first, side, x)
            continue
        errors = excess(a @ x - b, sides)
        if (cost := float(errors.dot(errors))) <= enough:
            break
        if cost < best:
            best, seen = cost, set()
        if not same and counted.tobytes() not in seen:
            seen.add(counted.tobytes())
        elif not face.release(errors @ a, seen):
            break
    return face.land(x)


def _line_search(errors: Array, change: Array, sides: Array, most: float) -> tuple[float, Mask]:
    """The best length of a move up to `most`, and the rows that count there.

    The slope of the cost is linear between the lengths at which an error changes its sign.
    """
    crossing = (sides != 0) & (errors * (errors + most * change) < 0)
    lengths = np.concatenate([[0.0], np.sort(-errors[crossing] / change[crossing]), [most]])
    length, piece = most, 1
    if len(lengths) > 2:
        slopes = excess(errors + lengths[:, None] * change, sides) @ change
        piece = int(np.clip(np.searchsorted(slopes, 0.0), 1, len(lengths) - 1))
        length = float(np.interp(0.0, slopes, lengths))
    return length, sides * (errors + lengths[piece - 1 : piece + 1].mean() * change) >= 0


class _Face:
    """The limits that x is held on: the bounds first, and then the rows."""

    def __init__(self, polytope: Polytope, x: Array) -> None:
        self._size = size = len(x)
        self._polytope, self._rows = polytope, polytope.rows.reshape(-1, size)
        self._normals = np.concatenate([np.eye(size), self._rows])
        self._lower = np.concatenate([polytope.least, polytope.lower])
        self._upper = np.concatenate([polytope.most, polytope.upper])
        values, slack = self._normals @ x, np.concatenate([np.zeros(size), polytope.slack])
        self.sides = np.where(values <= self._lower + slack, -1, values >= self._upper - slack)
        """1 for a limit that is held at its upper end, −1 at its lower, and 0 if it is not held."""
        self._loose = self._lower < self._upper

    def best_move(self, a: Array, errors: Array) -> Array:
        """The move along the face with the least ‖errors + a · move‖."""
        self._free, self._held = self.sides[: self._size] == 0, self.sides[self._size :] != 0
        self._inverse = None
        move, free = np.zeros(self._size), self._free
        if not free.any():
            return move
        if not self._held.any():
            move[free] = np.linalg.lstsq(a[:, free], -errors, rcond=1e-15)[0]
            return move
        left, singular, right = np.linalg.svd(self._rows[self._held][:, free])
        rank = int((singular > PARALLEL).sum())
        self._inverse = left[:, :rank] / singular[:rank] @ right[:rank]
        if len(along := right[rank:]):
            move[free] = np.linalg.lstsq(a[:, free] @ along.T, -errors, rcond=1e-15)[0] @ along
        return move

    def room(self, x: Array, move: Array) -> tuple[float, int, int]:
        """The length of the move at which it meets a limit, which limit, and which end of it."""
        rates = self._normals @ move
        least = 0.0 if self._inverse is None else PARALLEL * np.abs(move).max()
        gaps = np.where(rates > 0, self._upper, self._lower) - self._normals @ x
        meets = (self.sides == 0) & (np.abs(rates) > least)
        rooms = np.divide(gaps, rates, out=np.full(len(gaps), np.inf), where=meets)
        first = int(rooms.argmin())
        return max(rooms.item(first), 0.0), first, 1 if rates[first] > 0 else -1

    def hold(self, limit: int, side: int, x: Array) -> None:
        """Stay on one more limit. If it is a bound, x is put on it exactly."""
        self.sides[limit] = side
        if limit < self._size:
            x[limit] = (self._upper if side > 0 else self._lower)[limit]

    def release(self, gradient: Array, seen: set[bytes]) -> bool:
        """Let go of the limit whose Lagrange multiplier is most wrong. False if none is."""
        forces, least = np.zeros(len(self._rows)), 0.0
        if self._inverse is not None:
            forces[self._held] = self._inverse @ gradient[self._free]
            least = PARALLEL * np.abs(forces).max()
        pulls = np.concatenate([gradient - forces @ self._rows, forces]) * self.sides * self._loose
        for limit in np.argsort(-pulls, kind="stable")[: (pulls > least).sum()].tolist():
            if (step := self.sides.tobytes() + limit.to_bytes(4, "big")) not in seen:
                seen.add(step)
                self.sides[limit] = 0
                return True
        return False

    def land(self, x: Array) -> Array:
        """x without the rounding errors that it has gathered on the rows that are held."""
        if self._inverse is None:
            return x
        polytope, held = self._polytope, self._held
        ends = np.where(self.sides[self._size :] > 0, polytope.upper, polytope.lower)
        gaps, landed = (ends - self._rows @ x)[held], x.copy()
        landed[self._free] += np.where(np.abs(gaps) < polytope.slack[held], gaps, 0) @ self._inverse
        return landed if polytope.holds(landed) else x
