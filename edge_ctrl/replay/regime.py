"""What a trial varies besides the controller: the sensors, the readings, and who steers."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from edge_ctrl.histories import History
from edge_ctrl.loop.student import Origin
from rlpc_core.signals import Array


class Regime(NamedTuple):
    """The default is that of a plain replay."""

    steers: bool = True
    """If not, each run keeps its logged recipe, as in shadow mode."""
    predicts: bool = False
    one_in: int = 1
    """Of so many of the log's measured runs, one is measured. `sampling` overrules it."""
    origin: Origin | None = None
    """What the configured history teaches, if that is worked out once for several trials."""


PLAIN = Regime()


class Gauge:
    """Says which of the log's readings the loop is given."""

    def __init__(self, history: History, one_in: int) -> None:
        self.readings, self._one_in, self._contexts = 0, one_in, history.contexts
        self._owed, self._measured = 0, set(history.measured.tolist())
        self._turns: dict[str, int] = {}

    def measures(self, run: int, asked: bool | None) -> bool:
        """`asked` is the loop's `measure`. If the log lacks that reading, its next one serves.

        Without it, each context has its own turns, or products that alternate might get none.
        """
        self._owed += bool(asked)
        if run not in self._measured:
            return False
        if asked is None:
            turn = self._turns.setdefault(context := self._contexts[run], -len(self._turns))
            self._turns[context], self._owed = turn + 1, int(turn % self._one_in == 0)
        if due := self._owed > 0:
            self._owed, self.readings = self._owed - 1, self.readings + 1
        return due


@dataclass
class Predictions:
    """What the loop expected of each run before its reading came. NaN where it could not say."""

    names: Sequence[str]
    """The outputs. One with `sites` is predicted by their mean."""
    values: Array
    """Runs × outputs × the prediction and the two ends of its interval."""
    unlike: dict[int, list[str]] = field(default_factory=dict)
    """Each run that was not trusted, and the sensors that were the reason."""
    mattered: dict[str, Counter[str]] = field(default_factory=dict)
    """Output → sensor → how far it moved the predictions, summed over the runs."""
    traced: int = 0

    @classmethod
    def blank(cls, names: Sequence[str], runs: int) -> "Predictions":
        return cls(names, np.full((runs, len(names), 3), np.nan))

    def enter(self, run: int, prediction: dict[str, Any]) -> None:
        """Take a `prediction` message."""
        self.traced += 1
        for i, name in enumerate(self.names):
            ends = prediction["interval"][name] or (None, None)
            self.values[run, i] = prediction["outputs"][name], *ends
        if not prediction["trusted"]:
            self.unlike[run] = prediction.get("unlike", [])
        for name, moves in prediction.get("mattered", {}).items():
            self.mattered.setdefault(name, Counter()).update({s: abs(m) for s, m in moves.items()})
