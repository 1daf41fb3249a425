"""The GEM side of a simulated tool: reports, constants, a START command, and events."""

import asyncio
from contextlib import suppress
from typing import Any

from edge_ctrl.secs.config import Timers
from edge_ctrl.secs.hsms import Connection, Refused
from edge_ctrl.secs.items import decode, identifier, item
from rlpc_core import Signals
from sim_broker.tool.gem_ids import EVENTS, LOT, START, GemIds


class Equipment:
    """What a host has set up outlasts its connection, as on a real tool."""

    def __init__(self, signals: Signals) -> None:
        self.ids = GemIds(signals)
        self.constants = {signal.name: float(signal.initial) for signal in signals.inputs}
        self.started: str | None = None
        """The run that the last START named; empty if it named none."""
        self.starts: list[str] = []
        self.link: Connection | None = None
        self.changed = asyncio.Event()
        self._inputs = {signal.name: signal for signal in signals.inputs}
        self._reports: dict[Any, list[Any]] = {}
        self._links: dict[Any, list[Any]] = {}
        self._enabled: set[Any] = set()

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Serve one host. Events go to the host that last established communication."""

        async def answer(stream: int, function: int, data: bytes) -> Any:
            if (stream, function) == (1, 13):
                self.link = link
            return self._answer(stream, function, data)

        link = Connection(reader, writer, answer, Timers())
        with suppress(OSError, asyncio.CancelledError):
            await link.serve(lambda: asyncio.sleep(0), active=False)
        if self.link is link:
            self.link = None
            self.changed.set()

    async def send(self, event: int, values: dict[int, Any]) -> Connection:
        """Send an S6F11 again and again, until a host has accepted it; give that host's link."""
        while True:
            self.changed.clear()
            if not (link := self.link) or event not in self._enabled:
                await self.changed.wait()
                continue
            reports = [
                [identifier(report), [values.get(vid, []) for vid in self._reports[report]]]
                for report in self._links.get(event, [])
            ]
            with suppress(OSError, Refused):
                if await link.request(6, 11, [identifier(0), identifier(event), reports]) == 0:
                    return link
            await asyncio.sleep(0.1)

    def _answer(self, stream: int, function: int, data: bytes) -> Any:
        self.changed.set()
        model = [item("A", "edge-sim"), item("A", "1")]
        try:
            match stream, function, decode(data):
                case 1, 1, _:
                    return model
                case 1, 13, _:
                    return [item("B", 0), model]
                case 2, 15, [*constants]:
                    names = {ecid: name for name, ecid in self.ids.constants.items()}
                    return item("B", self._set({names.get(k): v for k, v in constants}))
                case 2, 33, [_, [*reports]]:
                    return item("B", self._define(dict(reports)))
                case 2, 35, [_, [*links]]:
                    return item("B", self._link(dict(links)))
                case 2, 37, [enable, [*events]]:
                    return item("B", self._enable(enable, set(events or EVENTS)))
                case 2, 41, [command, [*parameters]]:
                    return [item("B", self._start(dict(parameters)) if command == START else 1), []]
        except (TypeError, ValueError):
            pass
        raise Refused

    def _set(self, values: dict[Any, Any]) -> int:
        if not values.keys() <= self._inputs.keys():
            return 1
        numbers = {name: float(value) for name, value in values.items()}
        if not all(self._inputs[k].min <= v <= self._inputs[k].max for k, v in numbers.items()):
            return 3
        self.constants |= numbers
        return 0

    def _start(self, parameters: dict[Any, Any]) -> int:
        run_id = str(parameters.pop(LOT, ""))
        if self._set(parameters):
            return 3
        self.started = run_id
        self.starts.append(run_id)
        return 0

    def _define(self, reports: dict[Any, list[Any]]) -> int:
        if any(vids and report in self._reports for report, vids in reports.items()):
            return 3
        if any(set(vids) - self.ids.variables for vids in reports.values()):
            return 4
        kept = {report: vids for report, vids in (self._reports | reports).items() if vids}
        self._reports = kept if reports else {}
        self._links = {e: [r for r in rs if r in self._reports] for e, rs in self._links.items()}
        return 0

    def _link(self, links: dict[Any, list[Any]]) -> int:
        if links.keys() - EVENTS:
            return 4
        if any(reports and self._links.get(event) for event, reports in links.items()):
            return 3
        if any(set(reports) - self._reports.keys() for reports in links.values()):
            return 5
        self._links |= links
        return 0

    def _enable(self, enable: bool, events: set[Any]) -> int:
        if events.difference(EVENTS):
            return 1
        self._enabled = self._enabled | events if enable else self._enabled - events
        return 0
