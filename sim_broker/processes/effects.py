"""What disturbs a production tool, said so that both a simulation and a filter can follow it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from rlpc_core.signals import Array


@dataclass(frozen=True, eq=False)
class Effect:
    """One cause of error. It has a level for each value of the contexts that it goes `by`:

        before a run of that value   level ← level + wander × N(0, 1)
        after it                     level ← memory × level + slope

    A level starts as N(0, spread²), and its slope is drawn once from N(wear, wear_spread²).
    """

    by: tuple[str, ...] = ()
    """Empty for an effect of the whole tool."""
    spread: float = 0.0
    wander: float = 0.0
    wear: float = 0.0
    wear_spread: float = 0.0
    memory: float = 1.0
    """1 makes a random walk, and 0 a fresh draw for each wafer."""
    renewed: bool = False
    """Whether maintenance draws the level anew."""
    shape: Array | None = None
    """Outputs × modes, each mode with a level of its own. By default each output is a mode, in
    units of its noise."""

    def values(self, context: Mapping[str, str]) -> tuple[str, ...]:
        """Which of its levels acts on a run of this context."""
        return tuple(context[name] for name in self.by)

    def renewed_by(self, values: tuple[str, ...], part: Mapping[str, str]) -> bool:
        """Whether maintenance of this part, or of the whole tool if it is empty, renews a level."""
        return self.renewed and part.items() <= dict(zip(self.by, values, strict=True)).items()


@dataclass(frozen=True)
class Mix:
    """The values of one context name, and how they follow each other."""

    values: tuple[str, ...]
    lot: tuple[int, int] = (1, 1)
    """The fewest and the most runs in a row before the value is drawn again."""
    skew: float = 0.0
    """The n-th value is drawn in proportion to n^−skew: 0 is even, and 1 is Zipf's law."""

    def sequence(self, random: Generator) -> Iterator[str]:
        """The value of each run, without end."""
        shares = np.cumsum(np.arange(1.0, len(self.values) + 1) ** -self.skew)
        while True:
            value = self.values[np.searchsorted(shares, random.random() * shares[-1])]
            yield from [value] * random.integers(*self.lot, endpoint=True)


def numbered(stem: str, count: int) -> tuple[str, ...]:
    """Names such as P1, P2 and P3."""
    return tuple(f"{stem}{number}" for number in range(1, count + 1))
