"""The measured runs that the predictor remembers, as two tables with a row for each."""

from typing import Any
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from rlpc_core.estimation.packing import pack_shaped, unpack_shaped
from rlpc_core.sensing.cases import Case
from rlpc_core.sensing.columns import KNOWN, usable
from rlpc_core.signals import Array

RUN, EPOCH, AGE, VALUE, ERROR = range(5)
"""The facts of a row begin with these. ERROR is the reading less its prediction."""
NOISE, STEP, TOOL_STEPS, OWN_STEPS = range(5, 9)
"""The extra variance of a doubtful reading, that of a step of the level just before it, and the
sums of STEP so far, over the tool and over the row's context."""
SMOOTH, MEAN, LATELY, LAST = range(9, 13)
"""Forecasts of the reading: the curved process's, and its context's mean, recent mean and last."""
CONTEXT = 13
"""A code for the context. Those for its first labels follow."""
LABELS = 3
FACTS = CONTEXT + 1 + LABELS
MOST_ROWS, MOST_CELLS = 2400, 135_000
"""The tables' bounds. A cell is a sensor's value or half a fact: together, 0.7 MB when saved."""
RECENT = 8
"""A context's usual value is the mean of so many of its rows."""
WILD_SHARE = 0.93
"""A reading is wild if more than this share of its squared error was put down to extra noise."""


class History:
    """Rows are in run order, and have no gaps: a missing value is filled in as it arrives.

    The first `KNOWN` columns hold inputs and feedforward, and the sensors' follow. Each is kept in
    single precision, as the distance from its first value.
    """

    def __init__(self) -> None:
        self.facts: Array = np.zeros((0, FACTS))
        self.columns: NDArray[np.float32] = np.zeros((0, KNOWN), np.float32)
        self._origins: Array = np.full(KNOWN, np.nan)
        self._misses: Array = np.zeros((3, KNOWN))
        """The recent errors of each way to fill a gap."""
        self._absent: Array = np.zeros(KNOWN)
        """For how many rows each column has been missing."""

    def __len__(self) -> int:
        return len(self.facts)

    def row(self, case: Case) -> tuple[Array, Array]:
        """A run's facts and columns, as they would be kept."""
        facts = np.zeros(FACTS)
        facts[[RUN, EPOCH, AGE]] = case.run, case.epoch, case.age
        names = ["\0".join(case.labels), *case.labels[:LABELS]]
        codes = [crc32(name.encode(errors="replace")) for name in names]
        facts[CONTEXT : CONTEXT + len(names)] = codes
        own = self.rows_of(facts)
        facts[TOOL_STEPS] = self.facts[:, STEP].sum()
        facts[OWN_STEPS] = self.facts[own, STEP].sum()
        if len(sound := self.sound(own if len(own) else np.arange(len(self)))):
            values = self.facts[sound, VALUE]
            facts[[MEAN, LATELY, LAST]] = values.mean(), values[-RECENT:].mean(), values[-1]
        columns = _laid_out(case, len(self._origins))[: len(self._origins)] - self._origins
        if (gaps := np.isnan(columns)).any():
            fills = self._fills(own)[self._misses.argmin(0), np.arange(len(columns))]
            columns = np.where(gaps, fills, columns)
        return facts, columns

    def rows_of(self, facts: Array) -> NDArray[np.intp]:
        """The rows of the same context."""
        return np.flatnonzero(self.facts[:, CONTEXT] == facts[CONTEXT])

    def usual(self, facts: Array) -> Array:
        """The mean columns of the same context's last rows."""
        usual: Array = self._fills(self.rows_of(facts))[-1]
        return usual

    def sound(self, rows: NDArray[np.intp]) -> NDArray[np.intp]:
        """Those of the rows whose reading is not wild."""
        noise, error = self.facts[rows, NOISE], self.facts[rows, ERROR]
        return rows[np.flatnonzero(noise <= WILD_SHARE * error**2)]

    def add(self, case: Case, facts: Array) -> None:
        """Keep a measured run."""
        given = _laid_out(case, len(self._origins))
        if more := len(given) - len(self._origins):
            self.columns = np.pad(self.columns, ((0, 0), (0, more)))
            self._misses = np.pad(self._misses, ((0, 0), (0, more)))
            self._origins = np.append(self._origins, np.full(more, np.nan))
            self._absent = np.append(self._absent, np.zeros(more))
        self._origins = np.where(np.isnan(self._origins), given, self._origins)
        columns, gaps = self.row(case)[1], np.isnan(given)
        misses = np.abs(self._fills(self.rows_of(facts)) - columns)
        self._misses = np.where(gaps, self._misses, 0.97 * self._misses + misses)
        self._absent = (self._absent + 1) * gaps
        self.facts = np.vstack([self.facts, facts])
        self.columns = np.vstack([self.columns, columns.astype(np.float32)])

    def step_at(self, rows: NDArray[np.intp], variance: float) -> None:
        """Take some doubtful readings for the first ones after a step of the level."""
        self.facts[rows, NOISE], self.facts[rows[0], STEP] = 0.0, variance
        self._sum_steps()

    def trim(self) -> bool:
        """Forget the oldest eighth if the tables are full. Says whether it did."""
        most = max(min(MOST_ROWS, MOST_CELLS // (self.columns.shape[1] + 2 * FACTS)), 16)
        if len(self) <= most:
            return False
        kept = self.latest(most * 7 // 8)
        self.facts, self.columns = self.facts[kept], self.columns[kept]
        self._sum_steps()
        return True

    def latest(self, count: int) -> NDArray[np.intp]:
        """So many of the last rows. Up to a third are a rare context's last three."""
        contexts = self.facts[:, CONTEXT]
        if len(contexts) <= count:
            return np.arange(len(contexts))
        order = np.argsort(contexts, kind="stable")
        last = np.ones(len(order), bool)
        last[order[:-3]] = contexts[order[:-3]] != contexts[order[3:]]
        rank = np.arange(len(order))
        rank[np.flatnonzero(last[: -count * 2 // 3])[-(count // 3) :]] += len(order)
        return np.sort(np.argsort(rank)[-count:])

    def live(self) -> NDArray[np.bool_]:
        """The columns that have not been missing for long."""
        return self._absent < RECENT

    def _sum_steps(self) -> None:
        facts = self.facts
        facts[:, TOOL_STEPS], facts[:, OWN_STEPS] = facts[:, STEP].cumsum(), 0.0
        for row in np.flatnonzero(facts[:, STEP]):
            facts[row:, OWN_STEPS] += facts[row, STEP] * (
                facts[row:, CONTEXT] == facts[row, CONTEXT]
            )

    def _fills(self, own: NDArray[np.intp]) -> Array:
        """The last row, the context's last row, and the context's usual values."""
        if not len(self):
            return np.zeros_like(self._misses)
        recent = self.columns[own[-RECENT:]] if len(own) else self.columns[-RECENT:]
        return np.array([self.columns[-1], recent[-1], recent.mean(0)], float)

    def save(self) -> list[Any]:
        """As JSON data."""
        kept: tuple[NDArray[Any], ...]
        kept = self.facts, self.columns, self._origins, self._misses, self._absent
        return [pack_shaped(each) for each in kept]

    def restore(self, state: list[Any]) -> None:
        """Take up what `save` gave."""
        self.facts, self.columns, self._origins, self._misses, self._absent = map(
            unpack_shaped, state
        )


def _laid_out(case: Case, width: int) -> Array:
    """Inputs and sensors side by side, in at least so many columns, with NaN for the unusable."""
    given = np.full(max(width, KNOWN + len(case.sensors)), np.nan)
    given[: min(len(case.known), KNOWN)] = case.known[:KNOWN]
    given[KNOWN : KNOWN + len(case.sensors)] = case.sensors
    return usable(given)
