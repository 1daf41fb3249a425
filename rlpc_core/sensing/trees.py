"""A member of the predictor that is a forest: it corrects a simpler forecast, by the whole history.

Trees find steps and interactions, and they can afford many more rows than a Gaussian process.
They cannot extrapolate, which is left to the forecast that they start from.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rlpc_core.estimation.boosting import Forest, boost
from rlpc_core.estimation.packing import pack_shaped, unpack_shaped
from rlpc_core.sensing import history as h
from rlpc_core.sensing.relevance import Choice
from rlpc_core.signals import Array

COLUMNS = 128
UNSETTLED = 8
"""So many first rows are left out, since their forecasts rest on next to nothing."""


class Trees(NamedTuple):
    """A forest, and what it is fed."""

    base: int
    """The fact that it starts from."""
    columns: NDArray[np.intp]
    forest: Forest

    @classmethod
    def grown(cls, history: h.History, choice: Choice, base: int) -> "Trees":
        """Fit the history. The last run's number seeds the random draws."""
        rows = history.sound(np.arange(UNSETTLED, len(history)))
        facts, x = history.facts[rows], history.columns[rows]
        columns = choice.offered(
            (np.ptp(x, axis=0) > 0) & history.live(), COLUMNS, np.zeros(x.shape[1])
        )
        targets = facts[:, h.VALUE] - facts[:, base]
        bound = 4 * np.quantile(np.abs(targets), 0.95)
        seed = abs(int(facts[-1, h.RUN])) + base
        forest = boost(_features(facts, x[:, columns], base), targets.clip(-bound, bound), seed)
        return cls(base, columns, forest)

    def predict(self, facts: Array, columns: Array) -> float:
        """The reading."""
        return float(facts[self.base]) + self.forest.predict(self._row(facts, columns))

    def contributions(self, facts: Array, columns: Array) -> Array:
        """How far the splits on each column moved the prediction."""
        moves = np.zeros(len(columns))
        moves[self.columns] = self.forest.contributions(self._row(facts, columns))[
            : len(self.columns)
        ]
        return moves

    def _row(self, facts: Array, columns: Array) -> Array:
        row: Array = _features(facts[None], columns[None, self.columns], self.base)[0]
        return row

    def save(self) -> list[Any]:
        """As JSON data."""
        return [
            self.base,
            pack_shaped(self.columns),
            *(pack_shaped(np.asarray(x)) for x in self.forest),
        ]

    @classmethod
    def restored(cls, state: list[Any]) -> "Trees":
        """What `save` was given."""
        columns, *forest = map(unpack_shaped, state[1:])
        return cls(state[0], columns, Forest(*forest))


def _features(facts: Array, columns: NDArray[Any], base: int) -> Array:
    recent = facts[:, [h.LATELY, h.LAST]] - facts[:, base, None]
    return np.column_stack([columns, recent, facts[:, h.CONTEXT]])
