"""Whose turn it is, when several runs wait and a recipe cannot say which it is for.

Some equipment queues its runs, and starts the oldest. Other equipment has one at a time, and
announces the next when it has given up on the last, whose recipe would then go to the wrong run.
"""

import math
import time

from edge_ctrl.bridges.recipes import Recipes
from edge_ctrl.secs.config import RecipeConfig

_IN_A_ROW = 1.0
"""Seconds. No equipment gives up on a run and loads the next so soon, so both must be waiting."""
_HELD_UP = 3.0
"""Seconds. Behind an event that took us so long, others may have piled up at the equipment."""
_OVERTAKEN = (
    "a later run was announced, and the recipe names no run, so that one could have got it; "
    "set recipe.run_id_parameter, or recipe.queue if the equipment takes its runs in turn"
)


class Turns:
    """Unless `recipe.queue` says otherwise, runs in a row form a queue, until none of it waits."""

    def __init__(self, config: RecipeConfig | None, recipes: Recipes) -> None:
        self._recipes = recipes
        self._queue = config.queue if config and config.run_id_parameter is None else True
        self._formed = len(recipes.owed) > 1
        self._last = self._catching_up = -math.inf

    @property
    def queueing(self) -> bool:
        """Whether the runs that wait are known to keep their turn."""
        return self._formed and bool(self._recipes.owed) if self._queue is None else self._queue

    def announce(self) -> None:
        """A run is about to join those that wait."""
        now = time.monotonic()
        in_a_row = self._queue is None and self._catching_up < now < self._last + _IN_A_ROW
        if not (in_a_row or self.queueing):
            self.overtake()
        self._formed, self._last = bool(self._recipes.owed), now

    def answered(self, seconds: float) -> None:
        """An event took so long. Runs that piled up come in a row, however far apart they were."""
        now = time.monotonic()
        if seconds > _HELD_UP or now < self._catching_up:
            self._catching_up = now + _IN_A_ROW

    def overtake(self) -> None:
        """A run was announced that may have taken the place of those that wait."""
        for run_id in () if self._queue else self._recipes.owed:
            self._recipes.gone(run_id, _OVERTAKEN)
