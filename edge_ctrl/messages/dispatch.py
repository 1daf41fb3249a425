"""Giving a message on a mapped topic to the tools that it is for."""

from collections.abc import Collection, Iterator
from functools import partial
from typing import Any, NamedTuple

from pydantic_core import to_json

from edge_ctrl.config.maps import Reading
from edge_ctrl.errors import shorten
from edge_ctrl.messages.batches import elements
from edge_ctrl.messages.delivery import Delivery
from edge_ctrl.messages.expressions import search
from edge_ctrl.messages.incoming import MAX_PAYLOAD
from edge_ctrl.messages.outgoing import RejectionError
from edge_ctrl.messages.payloads import alone, decode, name_of
from edge_ctrl.messages.reading import translate
from edge_ctrl.messages.strangers import Kind, Strangers, no_such_tool
from edge_ctrl.messages.traces import SignalsOf, compact, decode_trace

MOST_BYTES = 16 * MAX_PAYLOAD
"""What the runs of one payload may come to, since each may repeat the payload's own fields."""
_IN_TURN = ("run", "trace", "metrology", "event")
"""The order of a trace and of the other messages that the same payload stands for."""


class Group(NamedTuple):
    """How some tools behind one filter know their messages."""

    channel: str
    each: str | None
    naming: str | None
    when: str | None


Audience = dict[str, list[tuple[str, Reading]]]
"""A group's tools, by the name that messages give them."""
Readers = dict[Group, Audience]


class Dispatch:
    """The way of one message."""

    def __init__(
        self, topic: str, arrived: Delivery, strangers: Strangers, signals: SignalsOf
    ) -> None:
        self._topic, self._arrived, self._strangers = topic, arrived, strangers
        self._signals = signals
        self._unknown: dict[str, Audience] = {}
        self._filtered: list[str] = []

    def deliveries(self, matches: list[Readers], elsewhere: Collection[str]) -> list[Delivery]:
        """`elsewhere` has the names of other members' tools, which are no strangers."""
        groups = [each for readers in matches for each in readers.items()]
        payload = self._arrived.payload
        if traced := any(group.channel == "trace" for group, _ in groups):
            groups.sort(key=lambda each: _IN_TURN.index(each[0].channel))
        # This much goes with a rejection into the journal, where no samples may go.
        self._arrived = self._arrived._replace(payload=b"" if traced else payload[:MAX_PAYLOAD])
        try:
            data = decode_trace(payload) if traced else decode(payload)
        except RejectionError as rejection:
            return [
                delivery
                for group, audience in groups
                for delivery in _to_all(
                    self._arrived._replace(channel=group.channel), audience, rejection
                )
            ]
        found = [delivery for each in groups for delivery in self._for_group(*each, data)]
        split = any(group.each for group, _ in groups)
        for name, audience in self._unknown.items() if split or not found else ():
            if name not in elsewhere and not any(name in others for _, others in groups):
                detail = partial(no_such_tool, name, audience)
                self._strangers.note("tool", name, self._topic, detail)
        for when in () if found or self._unknown else dict.fromkeys(self._filtered):
            self._doubt("filter", when, "No message has passed this `when` so far; check it.")
        return found

    def _for_group(self, group: Group, audience: Audience, data: Any) -> Iterator[Delivery]:
        arrived, size = self._arrived._replace(channel=group.channel), 0
        try:
            parts, failure = elements(group.each, data) if group.each else [data], None
        except RejectionError as rejection:  # `when` and `tool` may still say that it is not ours
            whole = alone(data)
            parts, failure = [whole | {"parent": whole} if type(whole) is dict else data], rejection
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
                    message = translate(group.channel, reading, part, self._doubt)
                    delivery = self._carrying(arrived._replace(tool=tool), message)
                    size += len(delivery.payload)
                    yield delivery
                except RejectionError as rejection:
                    yield arrived._replace(tool=tool, refusal=rejection)
        if nameless:
            yield from _to_all(arrived, audience, nameless)

    def _carrying(self, arrived: Delivery, message: dict[str, Any]) -> Delivery:
        if arrived.channel != "trace":
            return arrived._replace(payload=to_json(message))
        return compact(arrived, message, self._signals(arrived.tool), self._topic, self._strangers)

    def _addressed(self, group: Group, audience: Audience, data: Any) -> list[tuple[str, Reading]]:
        if group.when:
            if search(group.when, data) in (None, False, "", [], {}):
                self._filtered += [group.when] * (group.channel != "event")  # those are rare
                return []
            self._strangers.clear("filter", group.when)
        if not group.naming:
            return [each for tools in audience.values() for each in tools]
        if (name := name_of(found := search(group.naming, data))) is None:
            detail = f"tool: the expression {group.naming!r} found {shorten(found)}, not a name."
            raise RejectionError("missing_field", detail)
        if name not in audience:
            self._unknown[name] = audience
        return audience.get(name, [])

    def _doubt(self, kind: Kind, name: str, reason: str | None) -> None:
        if reason is None:
            self._strangers.clear(kind, name)
        else:
            self._strangers.note(kind, name, self._topic, reason.__str__)


def _to_all(arrived: Delivery, audience: Audience, rejection: RejectionError) -> list[Delivery]:
    """Whose it was cannot be told, so all are told."""
    everyone = (tool for tools in audience.values() for tool, _ in tools)
    return [arrived._replace(tool=tool, refusal=rejection) for tool in everyone]
