"""Setting our reports up on equipment that other hosts may use too."""

from collections.abc import Iterable
from typing import Any

from edge_ctrl.bridges.tool import Tool
from edge_ctrl.bridges.writer import Busy, Refused
from edge_ctrl.secs.config import EquipmentConfig
from edge_ctrl.secs.control import Control
from edge_ctrl.secs.items import identifier, item
from edge_ctrl.secs.reports import Report, listed, opened

_ALREADY = 3  # DRACK: the report is defined. LRACK: the event has some report, ours or not.
_MEANINGS = {
    (33, 1): "the equipment has no room for another report",
    (33, 4): "a variable id does not exist",
    (35, 1): "the equipment has no room for another link",
    (35, 4): "the event id does not exist",
    (37, 1): "the event id does not exist",
}


class Linker:
    """The reports that are ours are remembered, so that only those are ever deleted."""

    def __init__(self, control: Control, config: EquipmentConfig, tool: Tool) -> None:
        self._control, self._config, self._tool = control, config, tool
        self._refusals: dict[int | str, Refused] = {}
        self.known = False
        """Whether the equipment had any of our reports already."""

    async def link(self, reports: Iterable[Report], missing: set[int | str]) -> None:
        """Define (S2F33) and link (S2F35) each. Those that are `missing` are made anew."""
        reports = list(reports)
        ours = [report.id for report in reports if report.variables]
        before = self._tool.recall("reports", [])
        for old in set(before) - set(ours):  # from an earlier configuration
            await self._delete(old)
        if before != ours:
            self._tool.submit(remember={"reports": ours})
        for report in reports:
            if report.event in missing:
                await self._delete(report.id)
                missing.discard(report.event)
            try:
                if report.variables:
                    await self._define_and_link(report)
            except Busy:
                raise
            except Refused as refusal:
                self._refusals[report.event] = refusal

    async def enable(self, reports: Iterable[Report]) -> None:
        """Enable (S2F37) at one stroke those that were linked. Raises Refused if any was not."""
        refusals = self._refusals
        linked = [report for report in reports if report.event not in refusals]
        body = [item("BOOLEAN", True), [self._id(report.event) for report in linked]]
        if linked and await self._control.request(2, 37, body) != 0:
            for report in linked:  # to learn which
                await self._enable(report)
        if refusals:
            raise next(iter(refusals.values()))

    async def _define_and_link(self, report: Report) -> None:
        known = await self._define(report)
        if not await self._link(report, [report.id], _ALREADY):
            return
        linked = await self._linked(report)
        if report.id in linked or (known and not linked):
            return
        if not linked and await self._was_ours(report):
            return
        policy = self._config.other_reports
        if policy == "leave" or (policy == "share" and not linked):
            await self._delete(report.id)  # so that being defined goes on meaning being linked
            fix = "`share` to link ours beside it, or to `replace`"
            if policy == "share":
                fix = "`replace`, since the equipment does not say which it is (S6F15)"
            raise Refused(
                f"event {report.event} has another host's report (LRACK 3), which was left alone; "
                f"use another event, or set other_reports to {fix}"
            )
        theirs = linked if policy == "share" else []
        await self._link(report, [])
        try:
            await self._link(report, [*theirs, report.id])
        except Refused:
            await self._link(report, linked)
            await self._enable(report)
            await self._delete(report.id)
            raise

    async def _define(self, report: Report) -> bool:
        """True if it was defined already."""
        definition = [[self._id(report.id), [self._id(vid) for vid in report.variables]]]
        known = await self._ask(report, 33, [self._id(0), definition], _ALREADY)
        self.known |= known
        return known

    async def _was_ours(self, report: Report) -> bool:
        """Some equipment lets a report be defined twice. Deleting ours frees a link of our own."""
        await self._delete(report.id)
        await self._define(report)
        ours = not await self._link(report, [report.id], _ALREADY)
        self.known |= ours
        return ours

    async def _linked(self, report: Report) -> list[Any]:
        """The ids of an event's reports; empty if the equipment does not say."""
        data = await self._control.inquire_unread(6, 15, self._id(report.event))
        try:
            return [name for name, _ in listed(opened(data)[1]) if isinstance(name, int | str)]
        except ValueError:
            return []

    async def _link(self, report: Report, ids: list[Any], also: int = 0) -> bool:
        links = [[self._id(report.event), [self._id(name) for name in ids]]]
        return await self._ask(report, 35, [self._id(0), links], also)

    async def _enable(self, report: Report) -> None:
        await self._ask(report, 37, [item("BOOLEAN", True), [self._id(report.event)]])

    async def _delete(self, report: int) -> None:
        await self._control.request(2, 33, [self._id(0), [[self._id(report), []]]])

    async def _ask(self, report: Report, function: int, body: Any, also: int = 0) -> bool:
        code = await self._control.request(2, function, body)
        if code not in (0, also):
            meaning = _MEANINGS.get((function, code)) if isinstance(code, int) else None
            raise Refused(
                f"S2F{function} for event {report.event} with variables {report.variables} was "
                f"refused with code {code!r:.40}: {meaning or 'check the ids and id_format'}"
            )
        return bool(code)

    def _id(self, value: int | str) -> Any:
        return identifier(value, self._config.id_format)
