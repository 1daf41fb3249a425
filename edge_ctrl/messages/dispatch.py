"""Giving a message on a mapped topic to the tools that it is for."""

from collections.abc import Collection, Iterator
from functools import partial
from typing import Any, NamedTuple

from pydantic_core import to_json

from edge_ctrl.config.maps import EventMap, RunMap
from edge_ctrl.errors import shorten
from edge_ctrl.messages.batches import elements
from edge_ctrl.messages.delivery import Delivery
from edge_ctrl.messages.expressions import search
from edge_ctrl.messages.incoming import MAX_PAYLOAD
from edge_ctrl.messages.outgoing import RejectionError
from edge_ctrl.messages.parsing import read_json
from edge_ctrl.messages.reading import translate
from edge_ctrl.messages.strangers import Kind, Strangers, no_such_tool

MOST_BYTES = 16 * MAX_PAYLOAD
"""What the runs of one payload may come to, since each may repeat the payload's own fields."""


class Group(NamedTuple):
    """How some tools behind one filter know their messages."""

    channel: str
    each: str | None
    naming: str | None
    when: str | None


Audience = dict[str, list[tuple[str, RunMap | EventMap]]]
"""A group's tools, by the name that messages give them."""
Readers = dict[Group, Audience]


class Dispatch:
    """The way of one message."""

    def __init__(self, topic: str, arrived: Delivery, strangers: Strangers) -> None:
        self._topic, self._arrived, self._strangers = topic, arrived, strangers
        self._unknown: dict[str, Audience] = {}
        self._filtered: list[str] = []

    def deliveries(self, matches: list[Readers], elsewhere: Collection[str]) -> list[Delivery]:
        """`elsewhere` has the names of other members' tools, which are no strangers."""
        groups = [each for readers in matches for each in readers.items()]
        found = [delivery for each in groups for delivery in self._for_group(*each)]
        split = any(group.each for group, _ in groups)
        for name, audience in self._unknown.items() if split or not found else ():
            if name not in elsewhere and not any(name in others for _, others in groups):
                detail = partial(no_such_tool, name, audience)
                self._strangers.note("tool", name, self._topic, detail)
        for when in () if found or self._unknown else dict.fromkeys(self._filtered):
            self._doubt("filter", when, "No message has passed this `when` so far; check it.")
        return found

    def _for_group(self, group: Group, audience: Audience) -> Iterator[Delivery]:
        arrived, size = self._arrived._replace(channel=group.channel), 0
        try:
            data = read_json(arrived.payload)
        except RejectionError as rejection:
            yield from _to_all(arrived, audience, rejection)
            return
        try:
            parts, failure = elements(group.each, data) if group.each else [data], None
        except RejectionError as rejection:  # `when` and `tool` may still say that it is not ours
            parts, failure = [data | {"parent": data} if type(data) is dict else data], rejection
        nameless: RejectionError | None = None
        for part in parts:
            try:
                tools = self._addressed(group, audience, part)
            except RejectionError as rejection:
                nameless = nameless or failure or rejection
                continue
            for tool, reading in tools:
                if group.each and size > MOST_BYTES:
                    failure = RejectionError("too_large", "The payload is too large; split it.")
                try:
                    if failure:
                        raise failure
                    payload = to_json(translate(group.channel, reading, part, self._doubt))
                    size += len(payload)
                    yield arrived._replace(tool=tool, payload=payload)
                except RejectionError as rejection:
                    yield arrived._replace(tool=tool, refusal=rejection)
        if nameless:
            yield from _to_all(arrived, audience, nameless)

    def _addressed(
        self, group: Group, audience: Audience, data: Any
    ) -> list[tuple[str, RunMap | EventMap]]:
        if group.when:
            if search(group.when, data) in (None, False, "", [], {}):
                self._filtered += [group.when] * (group.channel != "event")  # those are rare
                return []
            self._strangers.clear("filter", group.when)
        if not group.naming:
            return [each for tools in audience.values() for each in tools]
        if type(name := search(group.naming, data)) not in (str, int):
            detail = f"tool: the expression {group.naming!r} found {shorten(name)}, not a name."
            raise RejectionError("missing_field", detail)
        if str(name) not in audience:
            self._unknown[str(name)] = audience
        return audience.get(str(name), [])

    def _doubt(self, kind: Kind, name: str, reason: str | None) -> None:
        if reason is None:
            self._strangers.clear(kind, name)
        else:
            self._strangers.note(kind, name, self._topic, reason.__str__)


def _to_all(arrived: Delivery, audience: Audience, rejection: RejectionError) -> list[Delivery]:
    """Whose it was cannot be told, so all are told."""
    everyone = (tool for tools in audience.values() for tool, _ in tools)
    return [arrived._replace(tool=tool, refusal=rejection) for tool in everyone]
