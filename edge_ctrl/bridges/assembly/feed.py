"""An assembler at work for a tool."""

import asyncio
import time
from collections.abc import Callable, Hashable, Iterable
from typing import Any

from edge_ctrl.bridges.assembly.assembler import Assembler
from edge_ctrl.bridges.assembly.config import TagTool
from edge_ctrl.bridges.assembly.samples import Sample
from edge_ctrl.bridges.tool import Tool
from edge_ctrl.bridges.values import Note
from edge_ctrl.client.conversation import Request

_SHORTEST_WAIT = 0.005
"""A protocol's own clock may stand still just before a trigger has settled."""


class Feed:
    """It gives the assembler a clock, and the tool what the assembler makes."""

    def __init__(
        self, config: TagTool[Any], tool: Tool, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.config, self.tool, self._clock = config, tool, clock
        self._stored = tool.recall("assembler")
        self.assembler = Assembler(config, self._stored)
        self._unstored: list[Note] = []
        self._timer: asyncio.TimerHandle | None = None
        self.interrupt()

    def update(self, samples: Iterable[tuple[Hashable, Sample]]) -> None:
        """Values that came together, by `Tag.address`."""
        self._hand_over(self.assembler.update(samples, self._clock()))

    def interrupt(self, *, keep_whole: bool = False) -> None:
        """Call it whenever values may have been missed."""
        self._hand_over(self.assembler.interrupt(keep_whole=keep_whole))

    def _tick(self) -> None:
        self._hand_over(self.assembler.tick(self._clock()))

    def _hand_over(self, notes: list[Note]) -> None:
        if self._timer:
            self._timer.cancel()
        if (due := self.assembler.due) is not None:
            wait = max(due - self._clock(), _SHORTEST_WAIT)
            self._timer = asyncio.get_running_loop().call_later(wait, self._tick)
        for note in notes:
            if isinstance(note, Request) and note.channel == "run":
                self._report_reused(note.id)
        self._unstored += notes  # if the disk fails, they go with the next
        if self._unstored or self.assembler.memory != self._stored:
            self.tool.submit(self._unstored, {"assembler": self.assembler.memory})
            self._unstored, self._stored = [], self.assembler.memory

    def _report_reused(self, run_id: str) -> None:
        """A run that asks anew, and is never answered, would leave the equipment to wait unseen."""
        assert self.config.run
        recipes, asking = (
            self.tool.recipes,
            self.assembler.table.get(self.config.run.trigger.address),
        )
        anew = self.config.recipe and asking and not asking.replayed
        spent = not (recipes.may_ask(run_id) or run_id in recipes.owed)
        if anew and spent and self.assembler.waiting(run_id):
            why = "a run with this id was started or measured before, so it is not started again"
            self.tool.alarms.sound("no_recipe", f"{why}; give each run an id of its own", run_id)
