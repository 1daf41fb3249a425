"""What a trial counts from: the best that the proven model can do for a run, and how sure it is."""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rlpc_core.optimisation.linear import solve_linear
from rlpc_core.runs import Forecast, Place
from rlpc_core.signals import Array
from rlpc_core.supervision.scope import Scope

if TYPE_CHECKING:
    from rlpc_core.controller import Controller


class Sound(NamedTuple):
    """The last runs before a trial."""

    recipe: Array
    """The last recipe that a sound reading bore out."""
    context: str
    """Whose recipe that was."""
    others: dict[str, list[float]]
    """Other contexts' recipes, where a `goal` leaves many recipes equally good."""


class Baseline:
    """The proven model's view of one run, on the scale of the reference gauge.

    Nothing in it depends on a recipe that was chosen during the trial. Or else a fault could widen
    its own bound, by leading the recipe to where the model is less sure.
    """

    def __init__(
        self, scope: Scope, proven: "Controller", sound: Sound, place: Place, targets: Array
    ) -> None:
        self._scope, self._proven, self._sound, self._targets = scope, proven, sound, targets
        self.place = place._replace(gauge="") if place.gauge else place
        signals = self._signals = scope.signals.at(place.context)
        self._apart = not np.array_equal(signals.initial, signals.at(sound.context).initial)
        start = signals.initial if self._apart else sound.recipe
        self._start = np.array(sound.others.get(place.context, start))
        self.aims = self._best(0.0)[1] if scope.compromise else targets
        """What counts as on target at each position."""

    def expect(self, inputs: Array) -> Array:
        """The miss that the proven model expects of a recipe, at each position."""
        return self._proven.predict(inputs, self.place).mean - self.aims

    @cached_property
    def _tangent(self) -> tuple[Array, Array]:
        def mean(inputs: Array) -> Array:
            known = self._proven.predict(inputs, self.place).mean
            return np.where(np.isnan(known), self._targets, known)

        return mean(self._start), self._signals.slopes(mean, self._start)

    def _best(self, shift: Array | float) -> tuple[Array, Array]:
        """The recipe to come to rest at if the outputs have shifted, and what it would give."""
        signals, start, (mean, gain) = self._signals, self._start, self._tangent
        miss = self._targets - mean - shift
        inputs = solve_linear(signals, gain, miss, start, signals.low, signals.high, settled=True)
        return inputs, mean + shift + gain @ (inputs - start)

    @cached_property
    def at_start(self) -> Array:
        """The miss that is expected of the recipe that this context stood at."""
        return self._tangent[0] - self.aims

    def excused(self, inputs: Array, place: Place, controller: "Controller") -> Array:
        """The part of a reading's miss that no recipe should remove, by what the controller has
        learned since: a gauge's new offset, and what of a shift is out of reach or costs nothing.

        The reach is judged by the proven gain, since a dead gauge teaches that nothing helps.
        """
        excused = np.zeros(len(self.aims))
        if place.gauge or self._scope.compromise:
            now, then = (each.predict(inputs, self.place) for each in (controller, self._proven))
            shift = np.nan_to_num(now.mean - then.mean)
            if place.gauge:
                now, then = (each.predict(inputs, place) for each in (controller, self._proven))
                excused += np.nan_to_num(now.mean - then.mean) - shift
            if self._scope.compromise:
                excused += self._best(shift)[1] - self.aims
        return excused

    @cached_property
    def _own(self) -> tuple[Array, Forecast]:
        inputs = self._best(0.0)[0]
        return inputs, self._proven.predict(inputs, self.place)

    @property
    def stranger(self) -> bool:
        """Whether the context starts from an `initial` of its own, and the proven model has not
        seen it. That model then knows what a move does there, but not what a recipe gives.
        """
        return self._apart and bool(np.isnan(self._own[1].sd).any())

    def variances(self, controller: "Controller") -> tuple[Array, Array]:
        """For each channel: how much less sure the proven model is of this context than of the
        last sound one, and how much of that the controller has learned since. NaN if unknown.
        """
        of, place, sound = self._scope.channels.of, self.place, self._sound
        if self._scope.plain or place.context == sound.context:
            return (zeros := np.zeros(len(self._scope.channels.spans))), zeros
        inputs, (_, sd) = self._own
        usual = self._proven.predict(sound.recipe, place._replace(context=sound.context)).sd
        own = np.maximum(of(sd**2 - usual**2), 0.0)
        learned = of(sd**2 - controller.predict(inputs, place).sd ** 2)
        return own, np.clip(learned, 0.0, own)
