"""The holds that `observe` begins after a fault, for a caller that keeps no record of runs."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from rlpc_core.runs import Alarm, Place
from rlpc_core.signals import Array
from rlpc_core.supervision.verdict import Verdict

if TYPE_CHECKING:
    from rlpc_core.controller import Controller

PAUSE = 20
"""In a notebook nobody may be there to resume, so a hold ends by itself after so many runs."""


@dataclass
class Pause:
    """A hold on the whole tool, or on the runs that are made on `parts`."""

    parts: dict[str, str]
    reason: str
    when: list[Any]
    """The place of the run that showed the fault."""
    recipe: list[float]
    context: str | None
    modelled: bool
    left: int = PAUSE
    held: dict[str, list[list[float]]] = field(default_factory=dict)
    """Context → targets and recipe. The other parts go on teaching the controller, so a recipe
    that has once been held is kept."""

    @classmethod
    def after(cls, verdict: Verdict, place: Place) -> "Pause":
        """The hold that a verdict calls for."""
        when = place._replace(feedforward=np.zeros(0), gauge="").save()
        proven = verdict.recipe.tolist(), verdict.context, verdict.modelled
        return cls(dict(verdict.parts), verdict.alarm.detail, when, *proven)

    def covers(self, place: Place) -> bool:
        """Whether a run is held."""
        return self.parts.items() <= {part[:2] for part in place.parts}

    def ends_with(self, parts: Mapping[str, str]) -> bool:
        """Whether it ends when these parts are resumed. Without any, the whole tool is."""
        return not parts or not parts.items().isdisjoint(self.parts.items())

    def recipe_for(self, controller: "Controller", place: Place, targets: Array) -> list[float]:
        """The proven recipe of a place's context, for its usual feedforward."""
        if (held := self.held.get(place.context)) and held[0] == targets.tolist():
            return held[1]
        usual, fault = np.full(len(place.feedforward), np.nan), Place.load(self.when)
        parts = fault.parts if self.parts else place.parts
        then = Place(*fault[:3], place.context, usual, parts=parts)
        verdict = Verdict(Alarm("", ""), [], 0, np.array(self.recipe), controller, self.modelled)
        return controller.proven_recipe(verdict._replace(context=self.context), then, targets)

    def keep(self, controller: "Controller", place: Place, targets: Array) -> None:
        """Fix the recipe of a context that has been run."""
        self.held[place.context] = [targets.tolist(), self.recipe_for(controller, place, targets)]

    def save(self) -> dict[str, Any]:
        """The arguments from which it can be made again, as JSON data."""
        return asdict(self)
