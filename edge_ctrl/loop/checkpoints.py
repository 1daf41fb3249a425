"""How often a controller's state is put away, and where."""

from collections import deque
from collections.abc import Callable
from typing import Any

from edge_ctrl.loop.effects import Effects
from edge_ctrl.loop.ledger import RECENT, Ledger
from edge_ctrl.loop.state import ORIGIN

SPACING = 16
"""Runs between checkpoints."""
LANDMARK = 1024
"""Runs between the checkpoints that are kept for good."""
BYTES_A_RUN = 2048
"""A larger state is stored less often, so that it adds about this much to what a run writes."""
COPIED_A_RUN = 65_536
"""And a very large one is copied less often, so that this many bytes, or 2 ms, fall to a run."""
SENSED_SPACING = 64
"""A run with a trace takes long to learn, so a restart has at most so many of them to go over."""
IN_MEMORY = 4
"""So many of a large state's checkpoints stay in memory, for metrology that is out of order."""


class Checkpoints:
    """A small state is stored at every checkpoint. A large one, as of thousands of contexts, is
    stored at every few. Recipes are the same either way, since a state is restored exactly.
    """

    def __init__(self, *, sensed: bool = False) -> None:
        self._made_every = self._stored_every = SPACING
        self._longest = SENSED_SPACING if sensed else RECENT
        self._held: deque[tuple[int, dict[str, Any]]] = deque(maxlen=IN_MEMORY)

    def weigh(self, size: int) -> None:
        """Hear how many bytes a checkpoint took in the store."""
        self._made_every = _spacing(size / COPIED_A_RUN)
        self._stored_every = max(min(_spacing(size / BYTES_A_RUN), self._longest), self._made_every)

    def pass_to(
        self,
        run: int,
        learned_to: int,
        save: Callable[[int], dict[str, Any]],
        effects: Effects,
        *,
        thin: bool,
    ) -> None:
        """Make the checkpoint that is due before a run. With `thin`, only one to keep for good."""

        def passes(spacing: int) -> bool:
            return run // spacing > learned_to // spacing

        if learned_to == ORIGIN or not passes(LANDMARK if thin else self._made_every):
            return
        key = run // SPACING * SPACING
        saved = save(key)
        if passes(self._stored_every):
            effects.checkpoints.append((key, passes(LANDMARK), saved))
        if self._stored_every > SPACING:
            self._held.append((key, saved))

    def before(self, run: int, ledger: Ledger) -> tuple[int, dict[str, Any] | None]:
        """The newest checkpoint from which a run can be learned again. Later ones are void."""
        while self._held and self._held[-1][0] > run:
            self._held.pop()
        if self._held and self._stored_every > SPACING:
            return self._held[-1]
        self._held.clear()
        return ledger.checkpoint(run) or (ORIGIN, None)


def _spacing(runs: float) -> int:
    """At least so many runs, as a power of two, so that all spacings fall on the same runs."""
    spacing = SPACING
    while spacing < min(runs, RECENT):
        spacing *= 2
    return spacing
