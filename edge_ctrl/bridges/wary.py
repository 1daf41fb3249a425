"""A line that copes with a broker which hangs up on a denied topic, as MQTT 3.1.1 allows."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from typing import Any, NamedTuple

import paho.mqtt.client as mqtt

from edge_ctrl.bridges.bars import Bars
from edge_ctrl.client.line import Line, Listener

_NEVER_SUBSCRIBED = "edge-ctrl/round-trip"
"""A broker answers an unsubscription after all that came before it, and no ACL denies one."""
_ANSWER_WITHIN = 2.0
"""Seconds after which others stop waiting for a message. A broker may ignore one that it denies."""


class _Message(NamedTuple):
    topic: str
    payload: bytes
    retain: bool
    once: bool
    done: Future[None]


class WaryLine(Line, Listener):
    """On each connection the first message to a topic travels alone, so a hang-up has one suspect.

    A topic or a listener's subscription that keeps ending the connection is barred for a while,
    and all else goes on.
    """

    def __init__(self, host: str, port: int, **options: Any) -> None:
        super().__init__(host, port, **options)
        self.bars = Bars()
        """Its keys are topics and listeners."""
        self.optional_will: Callable[[], tuple[str, bytes]] | None = None
        """Serves if there is no `will`, unless the broker takes no connection that has it."""
        self._queue: deque[_Message] = deque()
        self._held: dict[str, list[_Message]] = {}
        self._flying: dict[int | None, _Message] = {}
        self._proven: set[str] = set()
        self._trial: tuple[int | None, str | Listener] | None = None
        self._answer_by = 0.0
        self._willing, self._will_taken = True, False  # these two belong to paho's thread
        self._mqtt.on_unsubscribe = self._on_unsubscribe

    def open(self) -> None:
        self.listeners.append(self)  # last, so that its turn sees what the others have begun
        super().open()

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> Future[None]:
        return self._add(_Message(topic, payload, retain, False, Future()))

    def publish_once(self, topic: str, payload: bytes) -> Future[None]:
        """With QoS 0, on this connection or never. Done once the broker has read it.

        It fails with ConnectionError, or with PermissionError if the topic is barred.
        """
        return self._add(_Message(topic, payload, False, True, Future()))

    def _add(self, message: _Message) -> Future[None]:
        self.do(self._queue.append, message)
        if message.once:
            self.do(self._drop_once)
        return message.done

    # On paho's thread.

    def _on_pre_connect(self, client: Any, _: Any) -> None:
        with client._out_message_mutex:  # paho would resend them all at once, and has no switch
            client._out_messages.clear()
        client.will_clear()
        if will := self.will or (self.optional_will if self._willing else None):
            client.will_set(*will(), qos=1, retain=True)

    def _on_connect(self, client: mqtt.Client, _: Any, __: Any, reason: Any, ___: Any) -> None:
        self._will_taken = not reason.is_failure and (self._will_taken or self._willing)
        super()._on_connect(client, _, __, reason, ___)

    def _filters(self, listener: Listener) -> Sequence[str]:
        if listener not in self.bars.barred:
            return listener.filters
        self.do(listener.subscribed, list(listener.filters))
        return ()

    def _on_subscribe(self, _: Any, __: Any, mid: int, codes: list[Any], ___: Any) -> None:
        if listener := self._subscribing.get(mid):
            self.do(self.bars.allowed, listener)
        super()._on_subscribe(_, __, mid, codes, ___)
        self.do(self._subscribed_again, mid, [code.is_failure for code in codes])

    def _on_unsubscribe(self, _: Any, __: Any, mid: int, *___: Any) -> None:
        self.do(self.lookups.acknowledged, mid)
        self.do(self._stored, mid)

    def _on_disconnect(self, *_: Any) -> None:
        if self._stage != "connected":
            self._willing = self._will_taken or not self._willing
        elif self._subscribing:
            self.do(self.bars.hung_up_on, next(iter(self._subscribing.values())))
        super()._on_disconnect()

    # On the line's thread.

    def turn(self) -> float | None:
        if self.trouble:
            return None
        if self._trial and isinstance(topic := self._trial[1], str) and self._overdue():
            self._proven.add(topic)
            self._trial = None
        for topic in [topic for topic in self._held if not self.bars.holds(topic)]:
            self._queue.extendleft(reversed(self._held.pop(topic)))
        for key in self.bars.barred:
            if isinstance(key, Listener) and not self.bars.holds(key) and self._alone(key):
                self._trial = self._mqtt.subscribe([(topic, 1) for topic in key.filters])[1], key
        while self._queue and self._dispatch(self._queue[0]):
            self._queue.popleft()
        return 0.5 if self._queue or self._trial or self.bars.barred else None

    def disconnected(self) -> None:
        if self._trial:
            self.bars.hung_up_on(self._trial[1])
        self._queue.extendleft(reversed(self._flying.values()))
        self._flying, self._proven, self._trial = {}, set(), None
        self._drop_once()

    def _dispatch(self, message: _Message) -> bool:
        """False if it has to wait, and all that follow with it."""
        topic, payload, retain, once, done = message
        if self.bars.holds(topic) and once:
            _finish(done, PermissionError(f"the broker hangs up on a message to {topic}"))
        elif self.bars.holds(topic):
            self._held.setdefault(topic, []).append(message)
        elif self._trial or not (topic in self._proven or self._alone(topic)):
            return False
        elif not done.cancelled():
            mid: int | None = self._mqtt.publish(topic, payload, 0 if once else 1, retain).mid
            if once:
                mid = self._mqtt.unsubscribe(_NEVER_SUBSCRIBED)[1]
            self._flying[mid], self._answer_by = message, time.monotonic() + _ANSWER_WITHIN
            self._trial = None if topic in self._proven else (mid, topic)
        return True

    def _alone(self, key: str | Listener) -> bool:
        others = self._flying and not self._overdue()
        return not (self._trial or others or (self.lookups.busy and self.bars.suspected(key)))

    def _overdue(self) -> bool:
        return time.monotonic() >= self._answer_by

    def _stored(self, mid: int) -> None:
        if message := self._flying.pop(mid, None):
            self._proven.add(message.topic)
            self.bars.allowed(message.topic)
            self._trial = None if self._trial == (mid, message.topic) else self._trial
            _finish(message.done)

    def _subscribed_again(self, mid: int, refused: list[bool]) -> None:
        if self._trial and self._trial[0] == mid and isinstance(key := self._trial[1], Listener):
            self._trial = None
            self.bars.allowed(key)
            key.subscribed([topic for topic, no in zip(key.filters, refused, strict=False) if no])

    def _drop_once(self) -> None:
        dropped = [message for message in self._queue if message.once and self.trouble]
        for message in dropped:
            self._queue.remove(message)
            _finish(message.done, ConnectionError(self.trouble))


def _finish(future: Future[None], error: Exception | None = None) -> None:
    with suppress(InvalidStateError):  # whoever waited has given up
        future.set_exception(error) if error else future.set_result(None)
