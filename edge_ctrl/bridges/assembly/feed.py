"""An assembler at work for a tool, and the writer that goes with it."""

import asyncio
import time
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

from edge_ctrl.bridges.assembly.assembler import Assembler
from edge_ctrl.bridges.assembly.config import TagTool
from edge_ctrl.bridges.assembly.samples import Sample
from edge_ctrl.bridges.tool import Tool
from edge_ctrl.bridges.values import Note, raw
from edge_ctrl.bridges.writer import Busy, Order, Refused, Writer

_LOOK_AGAIN = 0.02


class Feed:
    """It gives the assembler a clock, and the tool what the assembler makes."""

    def __init__(self, config: TagTool[Any], tool: Tool) -> None:
        self.config, self.tool = config, tool
        self._stored = tool.recall("assembler")
        self.assembler = Assembler(config, self._stored)
        self._unstored: list[Note] = []
        self._timer: asyncio.TimerHandle | None = None
        self.interrupt()

    def update(self, samples: Iterable[tuple[Hashable, Sample]]) -> None:
        """Values that came together, by `Tag.address`."""
        self._hand_over(self.assembler.update(samples, time.monotonic()))

    def interrupt(self) -> None:
        """Call it whenever values may have been missed."""
        self._hand_over(self.assembler.interrupt())

    def _tick(self) -> None:
        self._hand_over(self.assembler.tick(time.monotonic()))

    def _hand_over(self, notes: list[Note]) -> None:
        if self._timer:
            self._timer.cancel()
        if (due := self.assembler.due) is not None:
            self._timer = asyncio.get_running_loop().call_later(due - time.monotonic(), self._tick)
        self._unstored += notes  # if the disk fails, they go with the next
        if self._unstored or self.assembler.memory != self._stored:
            self.tool.submit(self._unstored, {"assembler": self.assembler.memory})
            self._unstored, self._stored = [], self.assembler.memory


class TagWriter(Writer):
    """A protocol adds `send` and, if it can ask for values, `read`."""

    def __init__(self, feed: Feed) -> None:
        assert feed.config.recipe
        self._feed, self._recipe = feed, feed.config.recipe
        self.starts = self._recipe.handshake is not None

    async def send(self, values: Sequence[tuple[Any, Any]]) -> None:
        """Write each tag's value: a number in the equipment's units, a text or a boolean."""
        raise NotImplementedError

    async def read(self, tags: Sequence[Any]) -> list[Any]:
        """Each tag's present value; None for one that is unknown or bad."""
        samples = [self._feed.assembler.table.get(tag.address) for tag in tags]
        return [None if sample is None or sample.bad else sample.value for sample in samples]

    def whole(self, tag: Any) -> str | None:
        """The name of this tag's type, if that has no fractions."""
        return None

    def echoes(self) -> Mapping[str, Any]:
        """Input → the tag that it is read back from."""
        return self._recipe.read_back

    async def write(self, order: Order) -> None:
        recipe = self._recipe
        try:
            values: list[tuple[Any, Any]] = [
                (tag, raw(name, tag, order.inputs[name], self.whole(tag)))
                for name, tag in recipe.inputs.items()
            ]
        except ValueError as error:
            raise Refused(f"it was not sent: {error}") from None
        if recipe.measure:
            values.append((recipe.measure, order.measure is not False))
        if recipe.run_id:
            values.append((recipe.run_id, order.run_id))
        await self.send(values)

    async def read_back(self, order: Order) -> Mapping[str, Any]:
        echoes = self.echoes()
        return dict(zip(echoes, await self.read(list(echoes.values())), strict=True))

    async def start(self, order: Order) -> None:
        await self.send([(self._recipe.handshake, order.number)])

    async def started(self, order: Order) -> bool | None:
        """The equipment is given time, since a handshake may be on its way or not yet read."""
        if self._recipe.acknowledge is None:
            return None
        until = time.monotonic() + self.read_back_within
        while True:
            level = Sample(*await self.read([self._recipe.acknowledge])).level()
            if level == order.number:
                return True
            if time.monotonic() >= until:
                return None if level is None else False
            await asyncio.sleep(_LOOK_AGAIN)

    async def waiting(self, run_id: str) -> bool:
        if (waiting := self._feed.assembler.waiting(run_id)) is None:
            raise Busy("the equipment has not shown which run waits")
        return waiting

    async def flag(self, run_id: str, measure: bool) -> None:
        """Not once the tag belongs to a later run's recipe."""
        if self._recipe.measure and self._feed.tool.recipes.last_written == run_id:
            await self.send([(self._recipe.measure, measure)])
