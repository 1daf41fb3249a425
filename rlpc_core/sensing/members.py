"""The predictor's own four forecasters, and when each is fitted anew."""

from typing import Any

import numpy as np

from rlpc_core.estimation.packing import pack_shaped, unpack_shaped
from rlpc_core.sensing import design
from rlpc_core.sensing import history as h
from rlpc_core.sensing.kriging import Kriging
from rlpc_core.sensing.relevance import Choice
from rlpc_core.sensing.trees import Trees
from rlpc_core.sensing.tuning import Tuning
from rlpc_core.signals import Array

COUNT = 4
"""The linear process, the curved one, trees on the curved forecast, and trees on the mean."""
HANDICAP, PROBATION = 4.0, 150
"""Trees start so far behind, in log odds, since a stand-in's errors say nothing of theirs. That
fades once they have so many readings."""
LINEAR_ROWS, CURVED_ROWS = 200, 400
"""A fit's cost grows with the cube of its rows. Slopes need fewer than curves do."""
CURVED_FROM, TREES_FROM = 12, 48
"""With fewer readings than these, the linear process stands in for the member."""
REGROW = 8
"""A forest is grown anew once the history has grown by one in so many, or by `MOST_UNGROWN`."""
MOST_UNGROWN = 40
BASES = h.SMOOTH, h.MEAN


class Members:
    """They all learn from one history, which must have a row before they are asked."""

    def __init__(self, history: h.History) -> None:
        self._history = history
        self._tunings = Tuning(), Tuning()
        self._processes: list[Kriging] = []
        self.choice = Choice(np.zeros((0, 0)), np.zeros(0), 0.0)
        self._trees: list[Trees] = []
        self._ungrown = 0

    @property
    def linear(self) -> Kriging:
        """The member that needs the fewest readings."""
        return self._processes[0]

    @property
    def favour(self) -> Array:
        """Each member's log odds, before its errors are counted."""
        handicap = HANDICAP * min(PROBATION / max(len(self._history), 1), 1.0)
        return np.array([0.0, 0.0, -handicap, -handicap])

    def predict(self, facts: Array, columns: Array) -> tuple[Array, Array]:
        """Each member's mean and standard deviation. Enters the curved forecast in `facts`."""
        found = [each.predict(facts, columns) for each in self._processes]
        facts[h.SMOOTH] = found[-1][0]
        found += [(each.predict(facts, columns), found[-1][1]) for each in self._trees]
        means, sds = np.array(found + found[:1] * (COUNT - len(found))).T
        return means, sds

    def contributions(self, facts: Array, columns: Array, usual: Array) -> Array:
        """For each member, how far each column moved its forecast."""
        found = [each.contributions(facts, columns, usual) for each in self._processes]
        if self._trees:
            facts[h.SMOOTH] = self._processes[-1].predict(facts, columns)[0]
        for trees in self._trees:
            found.append(trees.contributions(facts, columns) + found[1] * (trees.base == h.SMOOTH))
        return np.array(found + found[:1] * (COUNT - len(found)))

    def learn(self, anew: bool) -> None:
        """Take the history's new row. `anew` says that earlier rows have changed too."""
        history, fitted = self._history, self._processes
        due = [anew or k >= len(fitted) or fitted[k].stale(history) for k in range(2)]
        if due[0]:
            rows = history.latest(LINEAR_ROWS)
            kernel, self.choice = design.linear(history, rows, self._tunings[0])
            fitted[:1] = [Kriging(history, kernel, rows, self._tunings[0])]
        if due[1] and len(history) >= CURVED_FROM:
            rows = history.latest(CURVED_ROWS)
            kernel = design.curved(history, rows, self._tunings[1], self.choice)
            fitted[1:] = [Kriging(history, kernel, rows, self._tunings[1])]
        for each in fitted:
            each.catch_up(history)
        self._ungrown += 1
        if len(history) >= TREES_FROM and self._ungrown >= min(
            len(history) // REGROW, MOST_UNGROWN
        ):
            self._trees, self._ungrown = (
                [Trees.grown(history, self.choice, base) for base in BASES],
                0,
            )

    def save(self) -> dict[str, Any]:
        """As JSON data."""
        return {
            "tunings": [each.save() for each in self._tunings],
            "processes": [each.save() for each in self._processes],
            "choice": [pack_shaped(self.choice.evidence), self.choice.proof],
            "trees": [each.save() for each in self._trees],
            "ungrown": self._ungrown,
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Take up what `save` gave, once the history has."""
        for tuning, saved in zip(self._tunings, state["tunings"], strict=True):
            tuning.restore(saved)
        self._processes = [Kriging.restored(self._history, each) for each in state["processes"]]
        (evidence, proof), self._ungrown = state["choice"], state["ungrown"]
        groups = self.linear.kernel.groups if self._processes else np.zeros((0, 0))
        self.choice = Choice(groups, unpack_shaped(evidence), proof)
        self._trees = [*map(Trees.restored, state["trees"])]
