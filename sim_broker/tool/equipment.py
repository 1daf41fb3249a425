"""The GEM side of a simulated tool: control state, constants, commands, events and a spool."""

import asyncio
from collections import deque
from contextlib import suppress
from datetime import datetime
from typing import Any

from edge_ctrl.secs.config import Timers
from edge_ctrl.secs.hsms import Connection, NotUnderstood, Refused
from edge_ctrl.secs.items import decode, encode, identifier, item
from rlpc_core import Signals
from sim_broker.tool.gem_ids import CLOCK, CONTROL_STATE, EVENTS, LOT, MEASURE, START, GemIds
from sim_broker.tool.gem_reports import Reports

EQUIPMENT_OFF_LINE, HOST_OFF_LINE, LOCAL, REMOTE = 1, 3, 4, 5
_MODEL = [item("A", "edge-sim"), item("A", "1")]


class Equipment:
    """What a host has set up outlasts its connection, as on a real tool."""

    def __init__(self, signals: Signals, ids: GemIds | None = None) -> None:
        self.ids = ids or GemIds(signals)
        self.constants = {signal.name: float(signal.initial) for signal in signals.inputs}
        self.started: str | None = None
        """The run that the last START named; empty if it named none."""
        self.starts: list[str] = []
        self.measure: dict[str, bool] = {}
        """Run → what the host last said of measuring it."""
        self.link: Connection | None = None
        self.changed = asyncio.Event()
        self.reports = Reports(self.ids.variables)
        self.control = REMOTE
        self.busy: set[int] = set()
        """The functions of stream 2 that will next be answered with "not now"."""
        self.annotated = self.enhanced = False
        """Whether events go as S6F13, and whether commands must come as S2F49."""
        self.spool: deque[list[Any]] = deque()
        self.max_spool_transmit = 2
        self._unloading: asyncio.Task[None] | None = None
        self._inputs = {signal.name: signal for signal in signals.inputs}
        self._names = {ecid: name for name, ecid in self.ids.constants.items()}

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Serve one host. Events go to the host that last established communication."""

        async def answer(stream: int, function: int, data: bytes) -> Any:
            if (stream, function) == (1, 13):
                self.link = link
            return await self.answer(stream, function, data)

        link = Connection(reader, writer, answer, Timers())
        with suppress(OSError, asyncio.CancelledError):
            await link.serve(lambda: asyncio.sleep(0), active=False)
        if self.link is link:
            self.link = None
            self.changed.set()

    def switch(self, control: int) -> None:
        """As its operator."""
        self.control = control
        self.changed.set()

    async def send(self, event: int, values: dict[int, Any]) -> Connection | None:
        """Send an event again and again, until a host has accepted it; give that host's link.

        While the spool holds anything, the event joins it instead.
        """
        values = self._status() | values
        while True:
            self.changed.clear()
            if self.spool:
                self.keep(event, values)
                return self.link
            if not (link := self.link) or event not in self.reports.enabled or self.control < LOCAL:
                await self.changed.wait()
                continue
            with suppress(OSError, Refused):
                body = self.reports.body(event, values, annotated=self.annotated)
                if await self._transmit(link, body) == 0:
                    return link
            await asyncio.sleep(0.1)

    def keep(self, event: int, values: dict[int, Any]) -> None:
        """Put an event in the spool."""
        values = self._status() | values
        self.spool.append(self.reports.body(event, values, annotated=self.annotated))

    async def communicate(self) -> None:
        """Establish communication again, as after a message that went unanswered."""
        with suppress(OSError, Refused):
            if self.link:
                await self.link.request(1, 13, _MODEL)

    async def unload(self, most: int) -> None:
        """A message leaves the spool once it is answered."""
        with suppress(OSError, Refused):
            while most and self.spool and self.link:
                await self._transmit(self.link, self.spool[0])
                self.spool.popleft()
                self.changed.set()
                most -= 1

    async def _transmit(self, link: Connection, body: list[Any]) -> Any:
        if self.annotated:
            await link.request(6, 5, [body[0], identifier(len(encode(body)))])
        return await link.request(6, 13 if self.annotated else 11, body)

    async def answer(self, stream: int, function: int, data: bytes) -> Any:
        self.changed.set()
        if self.control < LOCAL and (stream, function) not in ((1, 13), (1, 17)):
            raise Refused
        try:
            return self._answer(stream, function, data)
        except (TypeError, ValueError):
            raise Refused from None

    def _answer(self, stream: int, function: int, data: bytes) -> Any:
        match stream, function, decode(data):
            case 1, 1, _:
                return _MODEL
            case 1, 3, [*variables]:
                return [self._status().get(variable, []) for variable in variables]
            case 1, 11, _:
                names = {CLOCK: "Clock", CONTROL_STATE: "ControlState"}
                return [[identifier(k), item("A", v), item("A", "")] for k, v in names.items()]
            case 1, 13, _:
                return [item("B", 0), _MODEL]
            case 1, 17, _:
                return item("B", self._go_on_line())
            case 6, 15, event:
                return self.reports.body(event, self._status())
            case 6, 23, 0:
                return item("B", self._request_spool())
            case 2, _, body:
                return self._control(function, body)
        raise NotUnderstood

    def _control(self, function: int, body: Any) -> Any:
        """Stream 2."""
        busy = function in self.busy or self.control == LOCAL
        self.busy.discard(function)
        match function, body:
            case 13, [*ids]:
                held = (self.constants.get(self._names.get(ecid, "")) for ecid in ids)
                return [[] if value is None else item("F8", value) for value in held]
            case 15, [*constants]:
                values = {self._names.get(ecid): value for ecid, value in constants}
                return item("B", 2 if busy else self._set(values))
            case 33, [_, [*reports]]:
                return item("B", self.reports.define(dict(reports)))
            case 35, [_, [*links]]:
                return item("B", self.reports.link(dict(links)))
            case 37, [enable, [*events]]:
                return item("B", self.reports.enable(enable, set(events or EVENTS)))
            case (41, [command, [*given]]) | (49, [_, _, command, [*given]]):
                if self.enhanced == (function == 49):
                    return [item("B", 2), []] if busy else self._command(command, dict(given))
        raise NotUnderstood

    def _status(self) -> dict[int, Any]:
        clock = datetime.now().strftime("%Y%m%d%H%M%S%f")[:16]
        return {CLOCK: item("A", clock), CONTROL_STATE: item("U1", self.control)}

    def _go_on_line(self) -> int:
        if self.control == HOST_OFF_LINE:
            self.control = REMOTE
            return 0
        return 2 if self.control >= LOCAL else 1

    def _request_spool(self) -> int:
        if self._unloading and not self._unloading.done():
            return 1
        if not self.spool:
            return 2
        self._unloading = asyncio.create_task(self.unload(self.max_spool_transmit))
        return 0

    def _set(self, values: dict[Any, Any]) -> int:
        if not values.keys() <= self._inputs.keys():
            return 1
        if not all(self._fits(name, value) for name, value in values.items()):
            return 3
        self.constants |= {name: float(value) for name, value in values.items()}
        return 0

    def _fits(self, name: str, value: Any) -> bool:
        return self._inputs[name].min <= float(value) <= self._inputs[name].max

    def _command(self, command: Any, parameters: dict[Any, Any]) -> list[Any]:
        if command not in (START, MEASURE):
            return [item("B", 1), []]
        run_id, measure = str(parameters.pop(LOT, "")), parameters.pop(MEASURE, None)
        if faults := [
            [identifier(name), item("B", 2 if name in self._inputs else 1)]
            for name, value in parameters.items()
            if name not in self._inputs or not self._fits(name, value)
        ]:
            return [item("B", 3), faults]
        if measure is not None:
            self.measure[run_id] = measure
        if command == START:
            self._set(parameters)
            self.started = run_id
            self.starts.append(run_id)
        return [item("B", 0), []]
