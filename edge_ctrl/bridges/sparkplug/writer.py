"""Recipes as commands, each value in its metric's own type."""

import asyncio
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from edge_ctrl.bridges.assembly.writing import TagWriter
from edge_ctrl.bridges.sparkplug import payloads
from edge_ctrl.bridges.sparkplug.config import Metric, SparkplugConfig
from edge_ctrl.bridges.sparkplug.datatypes import FLOATS, TEXTS, DataType
from edge_ctrl.bridges.sparkplug.mirror import Mirror
from edge_ctrl.bridges.sparkplug.schema import Payload
from edge_ctrl.bridges.sparkplug.topics import NodeId
from edge_ctrl.bridges.tap import Tap
from edge_ctrl.bridges.writer import Busy, Order, Refused

_RESEND_AFTER = 1.5
"""Seconds after which values that do not read back are sent again, since QoS 0 may drop them."""


class CommandWriter(TagWriter):
    """`in_step` says whether every message that the node is known to have sent has been read."""

    def __init__(
        self, config: SparkplugConfig, mirror: Mirror, tap: Tap, in_step: Callable[[], bool]
    ) -> None:
        super().__init__(mirror.feed)
        self._config, self._mirror, self._tap, self._in_step = config, mirror, tap, in_step
        self._device = config.device_of(config.written()[0])
        self._sent: Sequence[tuple[Metric, Any]] = []
        self._sent_at = 0.0

    def whole(self, tag: Metric) -> str | None:
        kind = self._kind(tag)
        return None if kind in FLOATS or kind in TEXTS else kind.name

    def echoes(self) -> Mapping[str, Metric]:
        return self._config.echoes()

    async def read(self, tags: Sequence[Metric]) -> list[Any]:
        return await super().read(tags) if self._in_step() else [None] * len(tags)

    async def read_back(self, order: Order) -> Mapping[str, Any]:
        self._insist()
        if time.monotonic() - self._sent_at >= _RESEND_AFTER:
            if order.run_id and not await self.waiting(order.run_id):
                raise Refused("the run went on before its values were read back")
            await self.send(self._sent)
        return await super().read_back(order)

    async def waiting(self, run_id: str) -> bool:
        self._insist()
        return await super().waiting(run_id)

    async def flag(self, run_id: str, measure: bool) -> None:
        while not self._in_step():
            await asyncio.sleep(0.02)
        await super().flag(run_id, measure)

    async def send(self, values: Sequence[tuple[Metric, Any]]) -> None:
        """The handshake has the run's id and `measure` before it, since these are not read back."""
        self._insist()
        recipe = self._recipe
        if values[0][0] is recipe.handshake:
            again = [each for each in self._sent if each[0] in (recipe.run_id, recipe.measure)]
            values = [*again, *values]
        payload = Payload(timestamp=payloads.now())
        birth = self._mirror.births[self._device]
        for tag, value in values:
            try:
                birth.put(payload, tag.metric, value, self._config.command_by)
            except ValueError as error:
                raise Refused(f"{tag.address} was not written: {error}") from None
        self._sent, self._sent_at = values, time.monotonic()
        topic = NodeId(self._config.group, self._config.node).topic("CMD", self._device)
        await self._tap.deliver(topic, payload.SerializeToString())

    def _kind(self, tag: Metric) -> DataType:
        self._insist()
        return self._mirror.births[self._device].metrics[tag.metric].kind

    def _insist(self) -> None:
        if not self._in_step():
            raise Busy("a message of the node is still awaited")
