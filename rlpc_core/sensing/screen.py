"""The screen, which sees every trace: it lays sensors out in columns, and names the odd ones.

A column is judged by its move since the last run, so one that wanders or wears may go anywhere.
A move far beyond its usual ones is withheld. If the column stays where it went, the sensor is taken
as recalibrated: the jump is taken off from then on, and the column goes on where it left off.
"""

import copy
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rlpc_core.estimation.packing import pack_shaped, unpack_shaped
from rlpc_core.sensing.columns import KNOWN, Columns, usable
from rlpc_core.sensing.jumps import HABIT, HABIT_MEMORY, Jumps
from rlpc_core.sensing.moves import Moves
from rlpc_core.sensing.recipe_effect import RecipeEffect
from rlpc_core.sensing.traces import Trace
from rlpc_core.sensing.usual import Usual
from rlpc_core.signals import Array

PRESENCE_MEMORY = 0.95
"""A sensor that has gone is missed for 14 runs, by when its presence has fallen to a half."""
MOST, NEARLY_ALL = 0.5, 0.75
"""A trace is untrusted that lacks most sensors, or nearly all where it is a habit to lack most."""


class Screened(NamedTuple):
    """A trace as the predictor takes it."""

    values: Array
    """A column for each feature, less the recipe's effect and `jumps`. NaN if missing or wild."""
    unlike: tuple[str, ...]
    """The sensors that make this trace unlike any known, worst first."""
    jumps: Array
    """What was taken off each column as recalibrations, for `Case.jumps`."""


class SensorScreen:
    """No array is changed in place, so a copy shares them all."""

    def __init__(self) -> None:
        self._columns, self._moves, self._recipe = Columns(), Moves(), RecipeEffect.unknown(KNOWN)
        self._usual = Usual(np.zeros((2, 0)), np.zeros((2, 0)), np.zeros(0), np.zeros(0))
        self._jumps = Jumps._make(np.zeros((4, 0)))
        self._known: Array = np.full(KNOWN, np.nan)
        self._effect: Array = np.zeros(0)
        """The sum of the recipe's effects on each column."""
        self._presence: Array = np.zeros(0)
        self._lapses = 0.0
        """How often most sensors have lately gone missing."""
        self._lapsed = False

    def take(
        self, trace: Trace, labels: tuple[str, ...], known: Array, maintained: bool = False
    ) -> Screened:
        """Judge the next run's trace, and learn from it.

        `known` are the run's inputs and feedforward. `maintained` marks the first run after a
        maintenance, when recipe and sensors may both jump without the one following the other.
        """
        values, context = self._laid_out(trace), "\0".join(labels)
        given, missing = np.full(KNOWN, np.nan), np.isnan(values)
        given[: len(known)] = usable(known[:KNOWN])
        changed = self._moves.changes_to(context)
        expected = self._moves.expected(context, KNOWN + len(values))
        inputs, moves = np.nan_to_num(given - expected[:KNOWN]), values - expected[KNOWN:]
        foreseen, leverage = self._recipe.expected(inputs)
        surprises, limits = moves - foreseen, self._usual.limits(changed, values, leverage)

        jumps = self._jumps = self._jumps.after(surprises, limits)
        wild = (jumps.streak > 0) & ~missing
        withheld = wild & ~jumps.settled
        badness = np.where(withheld & jumps.news, np.abs(surprises) / (limits + 1e-100), 0.0)
        unlike = self._missed(missing, np.isfinite(expected[KNOWN:])) or self._named(badness)

        counted = np.where(jumps.streak > 1, np.nan, surprises)
        self._usual = self._usual.after(changed, counted, limits, leverage, missing)
        self._usual = self._usual.stepped(np.where(withheld & jumps.news, np.nan, moves), values)
        if not maintained:
            self._recipe = self._recipe.after(
                inputs, np.where(wild | np.isnan(moves), foreseen, moves)
            )
        values = np.where(withheld, np.nan, values)
        unseen = np.where(wild | missing, foreseen, 0.0) + jumps.held * jumps.settled
        self._moves.follow(context, np.append(given, values), np.append(np.zeros(KNOWN), unseen))
        self._effect = self._effect + self._recipe.clear_part(np.nan_to_num(given - self._known))
        self._known = np.where(np.isnan(given), self._known, given)
        return Screened(values - jumps.total - self._effect, unlike, jumps.total)

    def _laid_out(self, trace: Trace) -> Array:
        self._columns = self._columns.grown_for(trace)
        if more := len(self._columns.features) - len(self._effect):

            def widened(each: Array) -> Array:
                return np.concatenate([each, np.zeros((*each.shape[:-1], more))], -1)

            self._recipe = RecipeEffect(self._recipe.gram, *map(widened, self._recipe[1:]))
            self._usual = Usual._make(map(widened, self._usual))
            self._jumps = Jumps._make(map(widened, self._jumps))
            self._effect, self._presence = widened(self._effect), widened(self._presence)
        return self._columns.values(trace)

    def _missed(self, missing: NDArray[np.bool_], shown: NDArray[np.bool_]) -> tuple[str, ...]:
        """The missing sensors, if they are most of those that this context has shown of late."""
        presence, due = self._presence, self._columns.means & shown & (self._presence > 0.5)
        share = (due & missing).sum() / max(due.sum(), 1)
        self._lapses = HABIT_MEMORY * self._lapses + float(share > MOST and not self._lapsed)
        self._lapsed = bool(share > MOST)
        self._presence = np.where(missing, presence * np.where(shown, PRESENCE_MEMORY, 1), 1.0)
        limit = MOST if self._lapses < HABIT else NEARLY_ALL
        return self._named(presence * (due & missing)) if share > limit else ()

    def _named(self, badness: Array) -> tuple[str, ...]:
        worst = np.argsort(-badness, kind="stable")[: np.count_nonzero(badness)]
        return tuple(dict.fromkeys(map(self.sensor_of, worst.tolist())))

    def sensor_of(self, column: int) -> str:
        """The sensor that a column is a feature of."""
        return self._columns.features[column][0]

    def copy(self) -> "SensorScreen":
        """A screen that goes on from here by itself."""
        twin = copy.copy(self)
        twin._moves = self._moves.copy()
        return twin

    def save(self) -> dict[str, Any]:
        """The state as JSON data."""
        return {
            "columns": [list(each) for each in self._columns.features],
            "moves": self._moves.save(),
            "recipe": [*map(pack_shaped, self._recipe)],
            "usual": [*map(pack_shaped, self._usual)],
            "jumps": [*map(pack_shaped, self._jumps)],
            "last": [*map(pack_shaped, (self._known, self._effect, self._presence))],
            "lapses": [self._lapses, self._lapsed],
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from what `save` gave."""
        self._columns = Columns((sensor, feature) for sensor, feature in state["columns"])
        self._moves.restore(state["moves"])
        self._recipe = RecipeEffect._make(map(unpack_shaped, state["recipe"]))
        self._usual = Usual._make(map(unpack_shaped, state["usual"]))
        self._jumps = Jumps._make(map(unpack_shaped, state["jumps"]))
        self._known, self._effect, self._presence = map(unpack_shaped, state["last"])
        self._lapses, self._lapsed = state["lapses"]
