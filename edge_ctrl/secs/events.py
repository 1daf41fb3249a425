"""What the equipment says of its own accord."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from edge_ctrl.bridges.tool import Tool
from edge_ctrl.bridges.values import Lost, message, text
from edge_ctrl.client.awaitable import finished
from edge_ctrl.client.conversation import Request
from edge_ctrl.secs.backlog import Backlog
from edge_ctrl.secs.config import EquipmentConfig, RunEvent, TraceEvent
from edge_ctrl.secs.reports import MissingReport, Report, opened
from edge_ctrl.secs.sampler import Sampler

_LONG = 1 << 16
"""Bytes. A longer event is searched in a thread, so that other tools need not wait."""


class Events:
    """It outlives each connection. It calls `set_up_again` when a report has gone missing."""

    def __init__(
        self, config: EquipmentConfig, tool: Tool, set_up_again: Callable[[], None]
    ) -> None:
        self._tool, self._set_up_again = tool, set_up_again
        self._clock = config.run.clock if config.run else None
        self.reports = {each.event: Report(each.event, config) for each in config.events()}
        self.missing: set[int | str] = set()
        """The events whose reports have to be made anew."""
        self.backlog = Backlog(config, tool)
        trace = config.trace
        self.sampler = Sampler(trace, config.id_format) if trace and trace.period else None
        self._in_turn = asyncio.Lock()

    async def event(self, function: int, data: bytes) -> bool:
        """An S6F11 or S6F13. True once it is accepted, and the broker has its messages."""
        async with self._in_turn:
            try:
                event, reports = opened(data)
            except ValueError as error:
                return self._refuse(f"an S6F{function}", error)
            if not (report := self.reports.get(event)):
                return True
            if self._tool.full:
                return False
            name, annotated = f"event {event} (S6F{function})", function == 13
            try:
                if len(data) > _LONG:
                    values = await asyncio.to_thread(report.values, reports, annotated=annotated)
                else:
                    values = report.values(reports, annotated=annotated)
            except (TypeError, ValueError) as error:
                if any(isinstance(section, RunEvent) for section in report.sections):
                    self.backlog.turns.overtake()
                if isinstance(error, MissingReport) and not self.backlog.spooled:
                    self.missing.add(event)
                    self._set_up_again()
                return self._refuse(name, error)
            messages, accepted = self._messages(name, report, values)
            self.backlog.take(messages, values.get(self._clock))
        for each in messages:
            await finished(each.stored)
        return accepted or bool(messages)

    def trace_data(self, data: bytes) -> None:
        """An S6F1. One that cannot be read may be another host's, and is at worst a gap."""
        if self.sampler:
            with suppress(ValueError):
                self.sampler.hear(data)

    def _messages(
        self, name: str, report: Report, values: dict[Any, Any]
    ) -> tuple[list[Request], bool]:
        """One event may end a run and announce the next. A fault in one does not cost the other."""
        messages, accepted = [], True
        for section in report.sections:
            try:
                samples = {}
                if isinstance(section, TraceEvent) and self.sampler:
                    run_id = text(section.run_id, values[section.run_id])
                    try:
                        samples = self.sampler.samples(run_id)
                    except ValueError as error:
                        self._tool.recipes.gone(run_id)
                        self._tool.submit([Lost("trace", str(error), run_id)])
                        continue
                messages.append(message(section, values | samples))
            except ValueError as error:
                if isinstance(section, RunEvent):
                    self.backlog.turns.overtake()
                accepted = self._refuse(name, error)
        return messages, accepted

    def _refuse(self, name: str, error: Exception) -> bool:
        """A spooled event is accepted all the same, or it could block those behind it."""
        self._tool.alarms.sound("bad_event", f"{name} was not passed on: {error}")
        return self.backlog.spooled
