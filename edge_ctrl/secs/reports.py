"""Event reports: what ours hold, and finding them among those of other hosts."""

import zlib
from collections.abc import Iterator
from typing import Any

from edge_ctrl.secs.config import EquipmentConfig, Event, RunEvent, TraceEvent
from edge_ctrl.secs.items import Decoder, Raw, decode, parts


class MissingReport(ValueError):
    """An event came without the report that was set up for it."""


class Report:
    """The variables that one collection event carries for the sections that name it."""

    def __init__(self, event: int | str, config: EquipmentConfig) -> None:
        self.event = event
        self.sections = [section for section in config.events() if section.event == event]
        ids = [vid for section in self.sections for vid in _variables(section)]
        self.variables: list[Any] = list(dict.fromkeys(ids))
        # Its id follows from its content, so one that is defined already can stay. Deleting it
        # on each connection would lose the events of that moment.
        self.id = 1000 + zlib.crc32(repr((event, self.variables)).encode()) % 30_000

    def values(self, reports: Raw, *, annotated: bool = False) -> dict[Any, Any]:
        """Variable → value, from the reports of an S6F11 or S6F13. Others' are not read."""
        if not self.variables:
            return {}
        ours = next((values for report, values in listed(reports) if report == self.id), None)
        match None if ours is None else Decoder().read(ours):
            case [*found] if len(found) == len(self.variables):
                if not annotated:
                    return dict(zip(self.variables, found, strict=True))
                if (named := dict(found)).keys() == set(self.variables):
                    return named
        raise MissingReport(f"it lacks report {self.id} of {len(self.variables)} values")


def opened(data: Raw) -> tuple[Any, Raw]:
    """An event's id, and its reports, unread. Raises ValueError if it is no event."""
    _, event, reports = parts(data)
    if not isinstance(found := decode(event), int | str):
        raise ValueError("its event id is neither a number nor text")
    return found, reports


def listed(reports: Raw) -> Iterator[tuple[Any, Raw]]:
    """Each report's id, and its values, unread."""
    decoder = Decoder()
    for report in parts(reports):
        name, values = parts(report)
        yield decoder.read(name), values


def _variables(section: Event) -> list[Any]:
    if isinstance(section, TraceEvent) and section.period:
        return [section.run_id]
    clock = section.clock if isinstance(section, RunEvent) else None
    return section.addresses() + ([] if clock is None else [clock])
