"""A recipe as single values, followed by a handshake."""

import asyncio
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from edge_ctrl.bridges.assembly.feed import Feed
from edge_ctrl.bridges.values import raw, text
from edge_ctrl.bridges.writer import LOOK_AGAIN, Busy, Order, Refused, Unconfirmed, Writer

_LAST_HANDSHAKE = 32_767
"""The largest number that a PLC's 16-bit integer holds. After it comes 1."""
_SMALL_TYPES = {"Boolean": 1, "Int8": 127, "SByte": 127, "UInt8": 255, "Byte": 255}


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

    def token(self, order: Order) -> int | str:
        """What the handshake gets. After the largest number that its type holds comes 1."""
        last = _SMALL_TYPES.get(self.whole(self._recipe.handshake) or "", _LAST_HANDSHAKE)
        return (order.number - 1) % last + 1

    async def spent(self, order: Order) -> bool:
        tags = filter(None, (self._recipe.acknowledge, self._recipe.handshake))
        return any([await self._shows(tag, order) for tag in tags])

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
        """In the simple loop the equipment takes a recipe when it likes, so nothing is awaited."""
        recipe, token = self._recipe, self.token(order)
        shown: Any = recipe.acknowledge
        checked = shown is not None and order.run_id is not None
        if checked and await self._acknowledged(order):
            raise Unconfirmed(f"{shown.address} showed {token} before it was written")
        await self.send([(recipe.handshake, token)])
        sent = time.monotonic()
        while checked and not await self._acknowledged(order):
            if order.run_id not in (owed := self._feed.tool.recipes.owed):
                return  # its trace or its measurement has come
            if time.monotonic() - sent >= (self.read_back_within if owed[1:] else recipe.timeout):
                raise Unconfirmed(f"{shown.address} has not shown handshake {token}")
            await asyncio.sleep(LOOK_AGAIN)

    async def started(self, order: Order) -> bool | None:
        """The equipment is given time, since a handshake may be on its way or not yet read."""
        if self._recipe.acknowledge is None:
            return None
        until = time.monotonic() + self.read_back_within
        while not (taken := await self._acknowledged(order)) and time.monotonic() < until:
            await asyncio.sleep(LOOK_AGAIN)
        return taken

    async def _acknowledged(self, order: Order) -> bool | None:
        return await self._shows(self._recipe.acknowledge, order)

    async def _shows(self, tag: Any, order: Order) -> bool | None:
        with suppress(Refused, ValueError):
            [shown] = await self.read([tag])
            return text(tag, shown) == str(self.token(order))
        return None

    async def waiting(self, run_id: str) -> bool:
        if (waiting := self._feed.assembler.waiting(run_id)) is None:
            raise Busy("the equipment has not shown which run waits")
        return waiting

    async def flag(self, run_id: str, measure: bool) -> None:
        """Not once the tag belongs to a later run's recipe."""
        if self._recipe.measure and self._feed.tool.recipes.last_written == run_id:
            await self.send([(self._recipe.measure, measure)])
