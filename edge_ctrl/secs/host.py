"""The GEM host of one tool: events go to the broker, and recipes to the equipment."""

import asyncio
from typing import Any

from edge_ctrl.bridges.tool import Tool
from edge_ctrl.client.awaitable import finished
from edge_ctrl.secs.config import EquipmentConfig
from edge_ctrl.secs.hsms import Connection, Refused
from edge_ctrl.secs.items import decode, item
from edge_ctrl.secs.reports import MissingReport, Report
from edge_ctrl.secs.writing import GemWriter

_YES, _NO = item("B", 0), item("B", 1)
_STOCK_REPLIES = {(1, 1): [], (1, 13): [_YES, []], (5, 1): _YES, (6, 5): _YES, (10, 1): _YES}


class Host:
    """It outlives each connection."""

    def __init__(self, config: EquipmentConfig, tool: Tool) -> None:
        self.config, self._tool, self.log = config, tool, tool.log
        self._reports = {e.event: Report(e.event, config) for e in config.events()}
        self._afresh = False

    async def talk(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, *, active: bool
    ) -> None:
        """Serve one connection, until it ends."""
        config = self.config
        link = Connection(reader, writer, self._answer, config.timers, config.session_id)
        try:
            await link.serve(lambda: self._work(link), active=active)
        except OSError as error:
            self.complain("link_down", str(error))
        except Refused as refusal:
            self.complain("setup_refused", str(refusal))

    def complain(self, type: str, detail: str) -> None:
        """The link is down, or cannot be set up."""
        self._tool.link_down(f"{self.config.host}:{self.config.port}: {detail}", type)

    # From the equipment.

    async def _answer(self, stream: int, function: int, data: bytes) -> Any:
        if (stream, function) == (6, 11):
            return await self._event(data)
        if (stream, function) not in _STOCK_REPLIES:
            raise Refused
        return _STOCK_REPLIES[stream, function]

    async def _event(self, data: bytes) -> Any:
        try:
            _, event, reports = decode(data)
            messages = self._reports[event].messages(reports) if event in self._reports else []
        except (TypeError, ValueError) as error:
            self._tool.alarms.sound("bad_event", f"an S6F11 was not passed on: {error}")
            if isinstance(error, MissingReport):
                self._afresh = True
                raise ConnectionError("reconnecting, to define the reports anew") from None
            return _NO
        if self._tool.full:
            return _NO
        self._tool.submit(messages)
        for message in messages:
            await finished(message.stored)
        return _YES

    # To the equipment.

    async def _work(self, link: Connection) -> None:
        if not (isinstance(reply := await link.request(1, 13, []), list) and reply[:1] == [0]):
            raise Refused("S1F13 was denied; enable communication on the equipment")
        for report in self._reports.values():
            await report.set_up(link, afresh=self._afresh)
        if self.config.spool:
            await link.request(6, 23, item("U1", 0))
        self._afresh = False
        self._tool.link_up()
        self.log.info("communicating", host=self.config.host, port=self.config.port)
        if recipe := self.config.recipe:
            await self._tool.recipes.serve(GemWriter(link, recipe, self.config.id_format))
