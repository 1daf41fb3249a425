"""The effect of what is being made: an offset for each context, on top of what all share."""

from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from rlpc_core.estimation.kalman import DIFFUSE, FilterBank
from rlpc_core.process.disturbances import FAR, LEVEL
from rlpc_core.process.effect import Effect, Outlook
from rlpc_core.signals import Array

MOST = 2000
"""Beyond so many contexts, the one that has been idle longest is forgotten."""
PEERS, FEWEST_PEERS = 32, 8
"""A new context starts from so many of the latest, and takes their spread once there are enough."""
BIAS_WEIGHT, BIAS_LIMIT = 0.2, 1.0
"""An EWMA of a context's errors beyond this, three standard errors, shows that it has moved."""


class Offset(NamedTuple):
    """An offset is kept as a row of data, so that it stays right when the gain is corrected."""

    row: tuple[float, ...]
    variance: float
    run: int
    bias: float


class ContextOffsets(Effect):
    """reading = … + offset[context], each offset being a very slow random walk.

    The filters hold the running context's offset, and the others wait here without their
    covariances. So a step costs the same, and a context a few numbers, however many there are.
    """

    name = "contexts"
    wander = 5e-5

    def __init__(self) -> None:
        self._known: dict[str, Offset] = {}  # the least recently measured first
        self._jump = "", 0.0  # the only context that has run since the level jumped, and how far

    def enter(self, outlook: Outlook) -> None:
        place, bank, mixture = outlook.place, outlook.bank, outlook.mixture
        if known := self._known.get(place.context):
            if place.context != outlook.previous.context:
                variance = known.variance + self.wander * (place.run - known.run)
                bank.replace(self.state, _rows([known], bank.columns)[0], variance)
            return None
        outlook.unknown = self.state
        if not self._known:
            return bank.replace(self.state, np.zeros(bank.columns), 1.0)
        rows = _rows(list(islice(reversed(self._known.values()), PEERS)), bank.columns)
        spread = float(np.var(rows @ mixture.contrast(bank.columns))) / mixture.noise
        variance = min(spread, DIFFUSE) if len(rows) >= FEWEST_PEERS else DIFFUSE
        return bank.replace(self.state, rows.mean(0), variance)

    def learn(self, outlook: Outlook, row: Array, after: FilterBank, z: float) -> None:
        place, mixture, bias = outlook.place, outlook.mixture, 0.0
        if before := self._known.pop(place.context, None):
            bias = before.bias + BIAS_WEIGHT * (min(max(z, -4.0), 4.0) - before.bias)
        if abs(bias) > BIAS_LIMIT:
            after.inflate(self.state, bias * bias)
            bias = 0.0
        self._attribute(outlook, after, z)
        offset = tuple(mixture.row(after, self.state).tolist())
        variance = float(after.matrix[self.state, self.state].dot(mixture.weights))
        self._known[place.context] = Offset(offset, variance, place.run, bias)
        if len(self._known) > MOST:
            del self._known[next(iter(self._known))]

    def _attribute(self, outlook: Outlook, after: FilterBank, z: float) -> None:
        """A jump goes to the level. If the next context takes it back, it was the first one's."""
        context, mixture, (witness, jump) = outlook.place.context, outlook.mixture, self._jump
        if abs(z) <= FAR:
            self._jump = self._jump if context == witness else ("", 0.0)
            return
        change = mixture.row(after, LEVEL) - mixture.row(outlook.bank, LEVEL)
        size = float(change @ mixture.contrast(after.columns))
        if (known := self._known.get(witness)) and -1.5 * jump * jump < size * jump < 0:
            row = _rows([known], after.columns)[0] - change
            self._known[witness] = known._replace(row=tuple(row.tolist()))
        elif context != witness:
            witness, jump = context, 0.0
        self._jump = witness, jump + size

    def save(self) -> list[Any]:
        return [*self._jump, *([name, *rest, *row] for name, (row, *rest) in self._known.items())]

    def restore(self, state: list[Any]) -> None:
        self._jump = state[0], state[1]
        self._known = {
            name: Offset(tuple(row), variance, run, bias)
            for name, variance, run, bias, *row in state[2:]
        }


def _rows(offsets: list[Offset], columns: int) -> Array:
    return np.array([offset.row + (0.0,) * (columns - len(offset.row)) for offset in offsets])
