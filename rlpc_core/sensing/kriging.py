"""A member of the predictor that is a Gaussian process over the latest rows of the history.

Now and then it is fitted anew, with the kernel that its tuning has reached. In between, rows are
only added. Its factor is not saved: a restore works it out again, by the very same steps.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rlpc_core.estimation.gaussian_process import GaussianProcess
from rlpc_core.sensing.history import History
from rlpc_core.sensing.kernel import Kernel, Points, curves
from rlpc_core.sensing.tuning import Tuning
from rlpc_core.signals import Array

STALE = 40
"""A fit is made anew once its rows have grown by one in so many."""


class Kriging:
    """It never changes its kernel or its first rows."""

    def __init__(
        self, history: History, kernel: Kernel, rows: NDArray[np.intp], tuning: Tuning | None = None
    ) -> None:
        """Fit some rows of the history, and let a `tuning` learn from the fit."""
        self.kernel, self._rows, self._end = kernel, rows, int(rows[-1]) + 1
        self._points = points = kernel.points(history.facts[rows], history.columns[rows])
        terms = kernel.terms(points, points)
        covariance = kernel.total(points, points, terms) + np.diag(kernel.noise(points))
        self._process = GaussianProcess(covariance, kernel.values(points))
        if tuning:
            tuning.step(kernel, points, terms, self._process)

    def stale(self, history: History) -> bool:
        """Whether it is time for a new fit."""
        return len(history) - self._end > len(self._rows) // STALE

    def catch_up(self, history: History) -> None:
        """Add the rows that the history has gained."""
        for row in range(self._end + len(self._process) - len(self._rows), len(history)):
            point = self.kernel.points(history.facts[row, None], history.columns[row, None])
            self._process.add(*self._covariances(point), self.kernel.values(point).item())
            self._points = self._points.joined(point)

    def predict(self, facts: Array, columns: Array) -> tuple[float, float]:
        """A reading's mean and standard deviation."""
        point, levels = self.kernel.points(facts[None], columns[None]), self.kernel.levels
        mean, variance = self._process.predict(*self._covariances(point))
        return levels.mean + levels.unit * mean, levels.unit * variance**0.5

    def contributions(self, facts: Array, columns: Array, usual: Array) -> Array:
        """For each column, the prediction less what it would be with that one as `usual`."""
        kernel, known, alpha = self.kernel, self._points, self._process.weights()
        both = kernel.points(np.array([facts, facts]), np.array([columns, usual]))
        moves = kernel.slopes() * (alpha @ known.columns) * (both.columns[0] - both.columns[1])
        if len(kernel.curved):
            here, there = ((known.stretched - each) ** 2 for each in both.stretched)
            there[:, -1] = here[:, -1]
            shapes = curves(np.sqrt(np.maximum(here.sum(1)[:, None] - here + there, 0)))
            own = kernel.levels.terms(facts[None], known.facts).get("context", np.zeros((1, 1)))[0]
            heights = kernel.variances["own curve"] * (alpha * own) @ shapes["curve"]
            for name, shape in shapes.items():
                heights += kernel.variances[name] * alpha @ shape
            moves[kernel.curved] += heights[-1] - heights[:-1]
        return np.pad(kernel.levels.unit * moves, (0, len(columns) - len(moves)))

    def oddest(self) -> tuple[int, float, float]:
        """The row that the others predict worst, with that error and its standard deviation."""
        count, unit = len(self._rows), self.kernel.levels.unit
        sds = self._process.precision().diagonal()[:count] ** -0.5
        scores = self._process.weights()[:count] * sds
        at = np.abs(scores).argmax()
        return int(self._rows[at]), float(unit * scores[at] * sds[at]), float(unit * sds[at])

    def _covariances(self, point: Points) -> tuple[Array, float]:
        kernel, known = self.kernel, self._points
        shared = kernel.total(point, known, kernel.terms(point, known))[0]
        own = kernel.total(point, point, kernel.terms(point, point)) + kernel.noise(point)
        return shared, own.item()

    def save(self) -> list[Any]:
        """As JSON data."""
        return [self.kernel.save(), self._rows.tolist()]

    @classmethod
    def restored(cls, history: History, state: list[Any]) -> "Kriging":
        """What `save` was given, for the history of that time."""
        member = cls(history, Kernel.restored(state[0]), np.array(state[1]))
        member.catch_up(history)
        return member
