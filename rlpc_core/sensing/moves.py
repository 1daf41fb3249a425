"""How far each column has moved since the last run, beyond what a change of context explains."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rlpc_core.estimation.packing import pack_shaped, unpack_shaped
from rlpc_core.signals import Array

MOST_CONTEXTS, MOST_CELLS = 1000, 100_000
"""Bounds on the contexts' offsets. The context that ran longest ago is forgotten first."""
LEAST_SHARE = 0.2
"""Of a surprise at a change of context, at least this is put down to the context's offset."""


class Moves:
    """A column is the tool's level plus the context's offset. No array is changed in place."""

    def __init__(self) -> None:
        self.level: Array = np.zeros(0)
        self._contexts: dict[str, tuple[int, NDArray[np.float32]]] = {}
        """How often each was changed to, and its offsets. The latest comes last."""

    def changes_to(self, context: str) -> bool:
        """Whether the last run was of another context."""
        return context != next(reversed(self._contexts), context)

    def expected(self, context: str, width: int) -> Array:
        """The columns, if nothing moved. NaN for those that the context has never shown."""
        return _filled(self.level, width) + self._offsets(context, width)

    def follow(self, context: str, values: Array, unseen: Array) -> None:
        """Take a run's values. Where there is none, the level moves by `unseen`."""
        width, changed = len(values), self.changes_to(context)
        level, offsets = _filled(self.level, width), self._offsets(context, width)
        visits = self._contexts.pop(context, (0,))[0] + changed
        level = np.where(np.isnan(level), values, level + unseen)
        surprise = np.nan_to_num(values - level - offsets)
        share = max(1 / max(visits, 1), LEAST_SHARE) if changed else 0.0
        offsets = np.where(np.isnan(offsets), values - level, offsets + share * surprise)
        self.level = level + (1 - share) * surprise
        self._contexts[context] = visits, offsets.astype(np.float32)
        while len(self._contexts) > min(MOST_CONTEXTS, MOST_CELLS // max(width, 1)):
            del self._contexts[next(iter(self._contexts))]

    def _offsets(self, context: str, width: int) -> Array:
        return _filled(self._contexts.get(context, (0, np.zeros(0)))[1], width)

    def copy(self) -> "Moves":
        """One that goes on from here by itself."""
        twin = Moves()
        twin.level, twin._contexts = self.level, dict(self._contexts)
        return twin

    def save(self) -> list[Any]:
        """As JSON data."""
        contexts = [
            [name, n, pack_shaped(offsets)] for name, (n, offsets) in self._contexts.items()
        ]
        return [pack_shaped(self.level), contexts]

    def restore(self, state: list[Any]) -> None:
        """Take up what `save` gave."""
        self.level = unpack_shaped(state[0])
        self._contexts = {name: (n, unpack_shaped(offsets)) for name, n, offsets in state[1]}


def _filled(values: NDArray[Any], width: int) -> Array:
    return np.append(values, np.full(width - len(values), np.nan))
