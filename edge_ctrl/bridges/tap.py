"""The equipment's own topics, for a protocol that runs over MQTT."""

import asyncio
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import paho.mqtt.client as mqtt

from edge_ctrl.bridges.wary import WaryLine
from edge_ctrl.bridges.writer import Refused
from edge_ctrl.client.line import Listener
from edge_ctrl.messages.topics import overlap

_MOST_UNREAD = 100_000


class Heard(NamedTuple):
    topic: str
    payload: bytes
    retained: bool


class Subscribed(NamedTuple):
    """A connection is ready. Retained messages follow."""

    denied: list[str]

    @property
    def refusal(self) -> str:
        topics = ", ".join(self.denied)
        return f"the broker does not let the bridge read {topics}; allow that in its ACL"


class Cut(NamedTuple):
    """Messages may have been missed from here on."""

    why: str


Event: TypeAlias = Heard | Subscribed | Cut


class Tap(Listener):
    """Make it before the line opens, and take its events in order with `await tap.next()`."""

    def __init__(self, line: WaryLine, filters: Iterable[str]) -> None:
        self.line, self.filters = line, list(dict.fromkeys(filters))
        self._exact = set(self.filters)
        self._wild = [topic for topic in self.filters if "+" in topic or "#" in topic]
        self._events: deque[Event] = deque()
        self._loop, self._news = asyncio.get_running_loop(), asyncio.Event()
        line.listeners.append(self)

    async def next(self) -> Event:
        while not self._events:
            self._news.clear()
            await self._news.wait()
        if len(self._events) >= _MOST_UNREAD:
            self._events.clear()
            if not self.line.trouble:
                self._events.appendleft(Subscribed([]))
            return Cut("messages came faster than the bridge could read them")
        return self._events.popleft()

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        """With QoS 0: a value that was resent after a cut could reach a later run.

        Raises ConnectionError if there is no connection, and then nothing was sent.
        """
        if not self.line.publish_now(topic, payload, retain=retain):
            raise ConnectionError(self.line.trouble or "the broker's connection has just ended")

    async def deliver(self, topic: str, payload: bytes) -> None:
        """As `publish`, but it returns only once the broker has read the message.

        After a ConnectionError it may or may not have. Raises Refused for a topic that is denied.
        """
        try:
            await asyncio.wrap_future(self.line.publish_once(topic, payload))
        except PermissionError as error:
            raise Refused(f"{error}; allow it in the broker's ACL") from None

    # On the line's thread.

    def subscribed(self, denied: list[str]) -> None:
        self._put(Subscribed(denied))

    def disconnected(self) -> None:
        self._put(Cut(self.line.trouble or ""))

    def hear(self, message: mqtt.MQTTMessage) -> None:
        topic = message.topic
        if topic in self._exact or any(overlap(topic, wild) for wild in self._wild):
            self._put(Heard(topic, bytes(message.payload), bool(message.retain)))

    def _put(self, event: Event) -> None:
        if len(self._events) < 2 * _MOST_UNREAD:
            self._events.append(event)
        with suppress(RuntimeError):  # the loop ends before the line does
            self._loop.call_soon_threadsafe(self._news.set)
