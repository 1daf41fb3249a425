"""Event reports: setting them up on the equipment, and turning them into messages."""

import zlib
from typing import Any

from edge_ctrl.bridges.values import message
from edge_ctrl.client.conversation import Request
from edge_ctrl.secs.config import EquipmentConfig
from edge_ctrl.secs.hsms import Connection, Refused
from edge_ctrl.secs.items import identifier, item

_ALREADY = 3  # DRACK: the report is defined. LRACK: the event is linked.
_MEANINGS = {
    (33, 4): "a variable id does not exist",
    (35, 4): "the event id does not exist",
    (37, 1): "the event id does not exist",
}


class MissingReport(ValueError):
    """An event came without the report that was set up for it."""


class Report:
    """The variables that one collection event carries, and the messages that they make."""

    def __init__(self, event: int | str, config: EquipmentConfig) -> None:
        self.event, self._format = event, config.id_format
        self._sections = [section for section in config.events() if section.event == event]
        ids: list[Any] = [vid for section in self._sections for vid in section.addresses()]
        self._variables = list(dict.fromkeys(ids))
        # Its id follows from its content, so one that is defined already can stay. Deleting it
        # on each connection would lose the events of that moment.
        self._id = 1000 + zlib.crc32(repr((event, self._variables)).encode()) % 30_000

    async def set_up(self, link: Connection, *, afresh: bool) -> None:
        """Define (S2F33), link (S2F35) and enable (S2F37) it."""
        zero, report, event = (identifier(i, self._format) for i in (0, self._id, self.event))
        if self._variables:
            if afresh:
                await link.request(2, 33, [zero, [[report, []]]])
            variables = [identifier(vid, self._format) for vid in self._variables]
            known = await self._ask(link, 33, [zero, [[report, variables]]], _ALREADY)
            linking = [zero, [[event, [report]]]]
            if await self._ask(link, 35, linking, _ALREADY) and not known:
                await self._ask(link, 35, [zero, [[event, []]]])
                await self._ask(link, 35, linking)
        await self._ask(link, 37, [item("BOOLEAN", True), [event]])

    def messages(self, reports: Any) -> list[Request]:
        """What an S6F11's list of reports comes to. Raises ValueError if it cannot be read."""
        found: Any = next((values for report, values in reports if report == self._id), [])
        if not isinstance(found, list) or len(found) != len(self._variables):
            raise MissingReport(f"it lacks report {self._id} of {len(self._variables)} values")
        values = dict(zip(self._variables, found, strict=True))
        return [message(section, values) for section in self._sections]

    async def _ask(self, link: Connection, function: int, body: Any, also: int = 0) -> bool:
        code = await link.request(2, function, body)
        if code not in (0, also):
            meaning = _MEANINGS.get((function, code)) if isinstance(code, int) else None
            raise Refused(
                f"S2F{function} for event {self.event} with variables {self._variables} was "
                f"refused with code {code}: {meaning or 'check the ids and id_format'}"
            )
        return bool(code)
