"""Event reports: setting them up on the equipment, and turning them into messages."""

import math
import zlib
from typing import Any

from edge_ctrl.client.base import request
from edge_ctrl.client.conversation import Request
from edge_ctrl.secs.config import EquipmentConfig, MaintenanceEvent, RunEvent, VariableConfig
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
        # One event may end a run and announce the next.
        events = config.events()
        order = [name for name in ("metrology", "maintenance", "run") if name in events]
        self._sections = {name: events[name] for name in order if events[name].event == event}
        ids = [vid for section in self._sections.values() for vid in _variables(section)]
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
        return [_message(name, section, values) for name, section in self._sections.items()]

    async def _ask(self, link: Connection, function: int, body: Any, also: int = 0) -> bool:
        code = await link.request(2, function, body)
        if code not in (0, also):
            meaning = _MEANINGS.get((function, code)) if isinstance(code, int) else None
            raise Refused(
                f"S2F{function} for event {self.event} with variables {self._variables} was "
                f"refused with code {code}: {meaning or 'check the ids and id_format'}"
            )
        return bool(code)


def _groups(section: RunEvent) -> dict[str, dict[str, VariableConfig]]:
    names = ("feedforward", "inputs", "outputs")
    return {name: group for name in names if (group := getattr(section, name, None))}


def _variables(section: RunEvent | MaintenanceEvent) -> list[int | str]:
    if isinstance(section, MaintenanceEvent):
        return [*([] if section.id is None else [section.id]), *section.context.values()]
    numbers = [v.id for group in _groups(section).values() for v in group.values()]
    gauge = getattr(section, "gauge", None)
    return [
        section.run_id,
        *section.context.values(),
        *numbers,
        *([] if gauge is None else [gauge]),
    ]


def _message(channel: str, section: RunEvent | MaintenanceEvent, values: dict[Any, Any]) -> Request:
    context = {name: _text(vid, values) for name, vid in section.context.items()} or None
    if isinstance(section, MaintenanceEvent):
        name = None if section.id is None else f"maintenance-{_text(section.id, values)}"
        return request("event", name, type="maintenance", context=context)
    fields: dict[str, Any] = {
        name: {signal: _number(v, values[v.id]) for signal, v in group.items()}
        for name, group in _groups(section).items()
    }
    if (gauge := getattr(section, "gauge", None)) is not None:
        fields["gauge"] = _text(gauge, values)
    return request(channel, _text(section.run_id, values), **fields, context=context)


def _text(vid: int | str, values: dict[Any, Any]) -> str:
    value = values[vid]
    if not isinstance(value, str | int) or not (text := str(value).strip(" \0")):
        raise ValueError(f"variable {vid} should be text or a whole number, but is {value!r:.60}")
    return text


def _number(variable: VariableConfig, value: Any) -> Any:
    """A number, site readings, or None for an item that is empty or NaN."""
    if isinstance(value, list):
        sites = [_number(variable, site) for site in value]
        return sites if any(site is not None for site in sites) else None
    if isinstance(value, str) and not (value := value.strip(" \0")):
        return None
    try:
        number = float(value)
    except ValueError:
        raise ValueError(f"variable {variable.id} is {value!r:.60}, not a number") from None
    return None if math.isnan(number) else number * variable.scale + variable.offset
