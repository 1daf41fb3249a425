"""What the supervisor concludes when it finds a fault."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rlpc_core.runs import Alarm, Place, SettledRequest
from rlpc_core.signals import Array

if TYPE_CHECKING:
    from rlpc_core.controller import Controller


class Verdict(NamedTuple):
    """Whoever keeps the runs is to hold the proven recipe, and forget the faulty readings."""

    alarm: Alarm
    outputs: list[int]
    since: int
    """The first run whose readings of those outputs are not to be believed."""
    recipe: Array
    """The last recipe that a sound reading bore out."""
    proven: "Controller"
    """The controller as it was then."""
    modelled: bool
    """Whether that controller was proven too, so that it can choose for other contexts."""
    parts: Mapping[str, str] = MappingProxyType({})
    """The `hardware` values whose runs are at fault. If there are none, all runs are."""
    context: str | None = None
    """Whose recipe that was, if it is known."""
    rest: "Controller | None" = None
    """The controller with all that the other parts have taught, where `proven` lacks some."""

    def recipe_for(self, place: Place, targets: Array) -> Array:
        """The proven recipe for any context. The place's feedforward must be complete."""
        at, start = self.proven.signals.at, self.recipe
        initial = at(place.context).initial
        if self.context is not None and not np.array_equal(initial, at(self.context).initial):
            start = initial  # a context with a start of its own is never given another's recipe
        usual = place._replace(gauge="") if place.gauge else place
        recipe = settled_choice(self.proven, usual, targets, start) if self.modelled else None
        return start if recipe is None else recipe


def settled_choice(
    controller: "Controller", place: Place, aims: Array, last: Array
) -> Array | None:
    """The recipe that a controller wants, whatever `max_step`. None while it is exploring."""
    low, high = (signals := controller.signals.at(place.context)).low, signals.high
    inputs, status, _ = controller.propose(
        SettledRequest(place, aims, np.clip(last, low, high), low, high)
    )
    sound = status != "exploring" and inputs.shape == last.shape and np.isfinite(inputs).all()
    return inputs if sound else None
