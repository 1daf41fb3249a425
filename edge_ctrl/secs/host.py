"""The GEM host of one tool: events go to the broker, and recipes to the equipment."""

import asyncio
import time
from contextlib import nullcontext, suppress
from typing import Any

from edge_ctrl.bridges.tool import Tool
from edge_ctrl.bridges.writer import Busy, Refused
from edge_ctrl.secs.config import EquipmentConfig
from edge_ctrl.secs.control import Control
from edge_ctrl.secs.events import Events
from edge_ctrl.secs.hsms import Connection
from edge_ctrl.secs.items import item
from edge_ctrl.secs.linking import Linker
from edge_ctrl.secs.writing import GemWriter

_YES, _NO = item("B", 0), item("B", 1)
_STOCK_REPLIES = {(1, 1): [], (1, 13): [_YES, []], (5, 1): _YES, (6, 5): _YES, (10, 1): _YES}
_EVENTS = ((6, 11), (6, 13))
_FIRST_LOOK = 0.25
"""Seconds that the set-up waits for the control state, which some equipment never gives."""


class Host:
    """It outlives each connection."""

    def __init__(self, config: EquipmentConfig, tool: Tool) -> None:
        self.config, self._tool, self.log = config, tool, tool.log
        self._again = asyncio.Event()  # whether the equipment has to be set up again
        self._events = Events(config, tool, self._interrupt)
        self._backlog = self._events.backlog
        self._communicating = False

    async def talk(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, *, active: bool
    ) -> None:
        """Serve one connection, until it ends."""
        timers, session = self.config.timers, self.config.session_id
        link = Connection(reader, writer, self._answer, timers, session, self._bad_event)
        self._communicating = False
        self._interrupt()
        try:
            await link.serve(lambda: self._work(link), active=active)
        except OSError as error:
            self.complain("link_down", str(error))
        except Refused as refusal:
            self.complain("setup_refused", str(refusal))

    def complain(self, type: str, detail: str) -> None:
        """The link is down, or cannot be set up."""
        self._tool.link_down(f"{self.config.host}:{self.config.port}: {detail}", type)

    def _bad_event(self, detail: str) -> None:
        self._tool.alarms.sound("bad_event", detail)

    def _interrupt(self) -> None:
        """The equipment was out of our reach, so it may have spooled, or lost our reports."""
        self._backlog.reopen()
        self._again.set()
        if self._events.sampler:
            self._events.sampler.interrupt()

    # From the equipment.

    async def _answer(self, stream: int, function: int, data: bytes) -> Any:
        kind = (stream, function)
        if kind in ((1, 13), (9, 9)) and self._communicating:  # it had given us up
            self._interrupt()
        spooled = self._backlog.spooled and stream not in (1, 9)
        with self._backlog.hearing() if spooled or kind in _EVENTS else nullcontext():
            return await self._reply(kind, data)

    async def _reply(self, kind: tuple[int, int], data: bytes) -> Any:
        if kind in _EVENTS:
            return _YES if await self._events.event(kind[1], data) else _NO
        if kind == (6, 1):
            self._events.trace_data(data)
            return _YES
        if kind == (2, 17):
            return item("A", time.strftime("%Y%m%d%H%M%S00"))
        if kind in ((6, 3), (6, 9)):
            self._bad_event(f"an S6F{kind[1]} was refused; set the equipment to send S6F11")
        if kind not in _STOCK_REPLIES:
            raise Refused
        return _STOCK_REPLIES[kind]

    # To the equipment.

    async def _work(self, link: Connection) -> None:
        if not (isinstance(reply := await link.request(1, 13, []), list) and reply[:1] == [0]):
            raise Refused("S1F13 was denied; enable communication on the equipment")
        control = Control(link, self.config, self._tool, self._interrupt)
        async with asyncio.TaskGroup() as tasks:
            await asyncio.wait([tasks.create_task(control.look())], timeout=_FIRST_LOOK)
            tasks.create_task(control.follow())
            writing = None
            while True:
                await self._set_up(control)
                tasks.create_task(control.find_variable())
                if writing and not self.config.run:  # the operator may have changed the constants
                    writing.cancel()
                    writing = None
                if self.config.recipe and not writing:
                    writer = GemWriter(control, self.config, self._backlog, self._events.sampler)
                    writing = tasks.create_task(self._tool.recipes.serve(writer))
                draining = tasks.create_task(self._backlog.drain(lambda: self._ask_spool(control)))
                await self._again.wait()
                draining.cancel()

    async def _set_up(self, control: Control) -> None:
        """The link is kept while the equipment is off-line, or refuses a report."""
        reports, timers = self._events.reports.values(), self.config.timers
        while True:
            linker = Linker(control, self.config, self._tool)
            try:
                await linker.link(reports, self._events.missing)
                self._backlog.enabling(known=linker.known)
                await linker.enable(reports)
            except Busy:
                self._again.clear()
                if self._tool.control == "offline":
                    with suppress(TimeoutError):
                        async with asyncio.timeout(timers.t5):
                            await self._again.wait()
            except Refused as refusal:
                state = self._tool.control
                self.complain("setup_refused", str(refusal))
                self._tool.control = state
                await asyncio.sleep(timers.t5)
            else:
                if not self._events.missing:
                    break
        self._again.clear()
        self._communicating = True
        self._tool.link_up()
        self.log.info("communicating", host=self.config.host, port=self.config.port)

    async def _ask_spool(self, control: Control) -> Any:
        """RSDA, or None if the equipment has no spooling."""
        ask = control.request if self.config.spool else control.inquire
        while True:
            try:
                return await ask(6, 23, item("U1", 0))
            except Busy:
                await asyncio.sleep(self.config.timers.t5)
            except Refused as refusal:
                self.log.warning("no spool", detail=str(refusal))
                return None
