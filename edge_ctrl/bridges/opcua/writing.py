"""Writes recipes to nodes."""

from collections.abc import Mapping, Sequence
from typing import Any

from edge_ctrl.bridges.assembly.feed import Feed
from edge_ctrl.bridges.assembly.samples import Sample
from edge_ctrl.bridges.assembly.writing import TagWriter
from edge_ctrl.bridges.opcua import statuses
from edge_ctrl.bridges.opcua.config import Node
from edge_ctrl.bridges.opcua.space import Description, Space
from edge_ctrl.bridges.opcua.values import WHOLE, good, sample, typed
from edge_ctrl.bridges.writer import Busy, Order, Refused

_BUSY = {"BadInvalidState", "BadResourceUnavailable", "BadTooManyOperations", "BadLocked"}
_BUSY |= {"BadNotConnected", "BadOutOfService", "BadServerTooBusy"}
_IN_DOUBT = (
    "Uncertain",
    "BadTimeout",
    "BadCommunicationError",
    "BadNoCommunication",
    "BadDeviceFailure",
    "BadInternalError",
    "BadUnexpectedError",
)
"""A gateway that answers so may have passed the value on all the same."""


class NodeWriter(TagWriter):
    def __init__(self, feed: Feed, space: Space, nodes: Mapping[str, Description]) -> None:
        super().__init__(feed)
        self._space, self._nodes = space, nodes
        handshake = self._recipe.handshake
        self._type = nodes[handshake.node].type if handshake else ""

    def whole(self, tag: Node) -> str | None:
        type = self._nodes[tag.node].type
        return type if type in WHOLE else None

    def echoes(self) -> Mapping[str, Any]:
        inputs = self._recipe.inputs.items()
        own = {name: tag for name, tag in inputs if self._nodes[tag.node].readable}
        return own | self._recipe.read_back

    async def read(self, tags: Sequence[Node]) -> list[Any]:
        found = await self._space.read([self._nodes[tag.node].id for tag in tags])
        values = [None if each.bad else each.value for each in map(sample, found)]
        return [int(value) if isinstance(value, bool) else value for value in values]

    async def send(self, values: Sequence[tuple[Node, Any]]) -> None:
        """Nothing is written unless every value fits its node."""
        writes = []
        for tag, value in values:
            node = self._nodes[tag.node]
            try:
                writes.append((node.id, typed(value, node.type)))
            except ValueError as error:
                fix = "change the node's type, or the range or the scale of what it gets"
                raise Refused(f"it was not sent: for {tag.node}, {error}; {fix}") from None
        results = zip(values, await self._space.write(writes), strict=True)
        if not (failed := {tag.node: code for (tag, _), code in results if not good(code)}):
            self._feed.tool.alarms.clear("setup_refused")
            return
        why = ". ".join(f"{a} was answered {statuses.explained(c)}" for a, c in failed.items())
        if len(failed) < len(values) and not self.starts:
            why += ". The other values were written, so the equipment holds a mix of two recipes"
        names = set(map(statuses.name, failed.values()))
        doubtful = {name for name in names if name.startswith(_IN_DOUBT)}
        if doubtful and values[0][0] == self._recipe.handshake:
            raise ConnectionError(why)
        raise (Busy if names <= _BUSY | doubtful else Refused)(why)

    async def write(self, order: Order) -> None:
        """A Boolean handshake is lowered first, and its acknowledgement must follow it down."""
        if self._type == "Boolean" and (handshake := self._recipe.handshake):
            await self.send([(handshake, False)])
            if (shown := self._recipe.acknowledge) and await self.read([shown]) == [1]:
                raise Busy(f"{shown.node} stays true, though the handshake is false")
        await super().write(order)

    async def started(self, order: Order) -> bool | None:
        """The handshake's own node tells, unless the equipment has cleared it."""
        if self._type == "Boolean" or not self._recipe.handshake:
            return None
        level = Sample(*await self.read([self._recipe.handshake])).level()
        if level == self.token(order):
            return True
        if level == self.token(order._replace(number=order.number - 1)):
            return False
        return await super().started(order)
