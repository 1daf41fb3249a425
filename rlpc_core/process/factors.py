"""The ways in which runs differ: by each context name, and by their combination."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from rlpc_core.estimation.kalman import DIFFUSE
from rlpc_core.estimation.offsets import FLAT
from rlpc_core.estimation.packing import pack, unpack
from rlpc_core.patterns import split
from rlpc_core.recent import remember
from rlpc_core.runs import Place
from rlpc_core.signals import Array, Signals

COMBINATION = "combination"
LARGEST_SPREAD = 100 * DIFFUSE
"""A wider prior, or a larger jump, would be lost in rounding."""
PINNED = 1e-9
"""The prior variance, over σ², of an offset that is 0 by definition."""
MOST_SHELVED = 4000
"""Beyond so many values of one factor, the one that has been idle longest is forgotten."""
PRIOR_COUNT, UNLIKE, ALIKE = 0.4, 1.0, 0.05
"""A weak prior on the variance between values, over σ², that is worth so many values. Products are
expected to be unlike. Gauges are meant to be alike, and most combinations add nothing."""


class Shelved(NamedTuple):
    """An offset that waits outside the filter, without its covariances."""

    information: float
    """Over 1 / σ², and without the prior."""
    last: float
    """The number of the tool's reading that was its last."""
    prior: float
    """The variance, over σ², under which its row was shrunk."""
    row: Array


@dataclass
class Factor:
    """The offsets of its values are taken as draws from N(0, `spread` × σ²)."""

    name: str
    value: Callable[[Place], str]
    hazard: float
    """How often one of its values jumps, beside how often a gauge does."""
    spread: float = DIFFUSE
    main: bool = True
    """Whether a new value may be anywhere, until enough of them have shown the spread."""
    shared: bool = True
    """Whether its offsets hold for a like tool too."""
    pinned: str | None = None
    """The value from which the others are counted, if there is one."""

    def __post_init__(self) -> None:
        self.shelf: dict[str, str] = {}  # packed, the least recently measured first

    def prior(self, value: str, before: float = 0.0) -> float:
        """The prior variance of a value's offset, over σ². One that was not shrunk stays so."""
        return FLAT if before == FLAT else PINNED if value == self.pinned else self.spread

    def shelve(self, value: str, offset: Shelved) -> None:
        """Keep an offset until its value is measured again."""
        remember(self.shelf, value, pack(np.array([*offset[:3], *offset.row])), MOST_SHELVED)

    def shelved(self, value: str) -> Shelved | None:
        """A value's offset, if it is on the shelf."""
        if value not in self.shelf:
            return None
        numbers = unpack(self.shelf[value], (-1,))
        return Shelved(numbers.item(0), numbers.item(1), numbers.item(2), numbers[3:])

    def learn_spread(self, squares: float, determined: float) -> None:
        """From Σb² / σ² and the number of offsets that the readings determine (MacKay 1992)."""
        squares += PRIOR_COUNT * (UNLIKE if self.main and self.pinned is None else ALIKE)
        self.spread = min(float(squares / (determined + PRIOR_COUNT)), LARGEST_SPREAD)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Factor":
        twin = replace(self)
        twin.shelf = dict(self.shelf)
        return twin


def _value(position: int, names: int, place: Place) -> str:
    values = split(place.context, names)
    return values[position] if position < len(values) else ""


def described_factors(signals: Signals) -> list[Factor]:
    """One for each context name but the hardware, and one for their combination."""
    count = len(signals.context)
    factors = [
        Factor(name, partial(_value, position, count), hazard=0.3)
        for position, name in enumerate(signals.context)
        if name not in signals.hardware
    ]
    if count > 1:
        whole, shared = attrgetter("context"), not signals.hardware
        factors.append(Factor(COMBINATION, whole, 0.1, spread=1.0, main=False, shared=shared))
    return factors
