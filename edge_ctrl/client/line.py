"""One connection to the broker, which any number of tools can share. It reconnects by itself."""

import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

import paho.mqtt.client as mqtt

from edge_ctrl.client.lookups import Lookups
from edge_ctrl.client.transport import WRONG_PORT, mqtt_client, unreachable


class Listener:
    """A user of a line. The line calls each of these methods on its own thread."""

    filters: Sequence[str] = ()
    """What is subscribed to on each connection, in one request."""

    @property
    def rights(self) -> str:
        """The topics that an ACL must let it read."""
        return ", ".join(self.filters)

    def connected(self) -> None:
        """The broker has accepted a connection. No message of that connection has come yet."""

    def subscribed(self, denied: list[str]) -> None:
        """The broker has answered the subscription, and refused these filters."""

    def disconnected(self) -> None:
        """The connection has ended, or an attempt at one has failed."""

    def hear(self, message: mqtt.MQTTMessage) -> None:
        """A message has come, for this listener or for another."""

    def turn(self) -> float | None:
        """Do what is due. Give the seconds until the next turn, if no event need bring it."""
        return None


class Line:
    """All state belongs to one thread, which takes its work from a queue. There are no locks.

    `options` are those of `mqtt_client`. Listeners and the will are set before it is opened.
    """

    def __init__(self, host: str, port: int, **options: Any) -> None:
        self.listeners: list[Listener] = []
        self.trouble: str | None = f"the broker at {host}:{port} has not answered"
        """Why there is no connection; None while there is one."""
        self.will: Callable[[], tuple[str, bytes]] | None = None
        """Gives the topic and the payload of a retained will, before each attempt to connect."""
        self._address = (host, port)
        self._work: SimpleQueue[Callable[[], object] | None] = SimpleQueue()
        self._unstored: dict[int, Future[None]] = {}
        self._thread = threading.Thread(target=self._serve, name="client", daemon=True)
        self._mqtt = client = mqtt_client(**options)
        self.lookups = Lookups(client)
        self._stage = "connecting"  # these two belong to paho's thread
        self._subscribing: dict[int | None, Listener] = {}
        client.on_pre_connect = self._on_pre_connect
        client.on_connect = self._on_connect
        client.on_connect_fail = lambda *_: self._lose(unreachable(sys.exception()))
        client.on_disconnect = self._on_disconnect
        client.on_subscribe = self._on_subscribe
        client.on_unsubscribe = lambda _, __, mid, *___: self.do(self.lookups.acknowledged, mid)
        client.on_publish = lambda _, __, mid, *___: self.do(self._stored, mid)
        client.on_message = lambda _, __, message: self.do(self._hear, message)

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    def open(self) -> None:
        """Start connecting, without waiting for the broker."""
        self._mqtt.connect_async(*self._address, keepalive=15)
        self._thread.start()
        self._mqtt.loop_start()

    def close(self) -> None:
        self._work.put(None)
        self._thread.join()
        self._mqtt.disconnect()
        self._mqtt.loop_stop()

    def do(self, job: Callable[..., object], *arguments: Any) -> None:
        """Have the line's thread call this, after all that was asked before."""
        self._work.put(partial(job, *arguments))

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> Future[None]:
        """Send with QoS 1, on this connection or a later one. Done once the broker has it."""
        stored: Future[None] = Future()

        def send() -> None:
            self._unstored[self._mqtt.publish(topic, payload, 1, retain).mid] = stored

        self.do(send)
        return stored

    def publish_now(self, topic: str, payload: bytes, *, retain: bool = False) -> bool:
        """Send with QoS 0, so never twice and never late. False if there is no connection."""
        return not (self.trouble or self._mqtt.publish(topic, payload, 0, retain).rc)

    # On paho's thread.

    def _on_pre_connect(self, client: mqtt.Client, _: Any) -> None:
        if self.will:
            client.will_set(*self.will(), qos=1, retain=True)

    def _on_connect(self, client: mqtt.Client, _: Any, __: Any, reason: Any, ___: Any) -> None:
        if reason.is_failure:
            self._stage = "refused"
            self._lose(f"refused the connection ({reason}); check the user name and password")
            return
        self._stage, self._subscribing = "connected", {}
        for listener in self.listeners:
            self.do(listener.connected)
        for listener in self.listeners:
            if topics := [(topic, 1) for topic in self._filters(listener)]:
                self._subscribing[client.subscribe(topics)[1]] = listener
        if not self._subscribing:
            self.do(self._resume)

    def _filters(self, listener: Listener) -> Sequence[str]:
        return listener.filters

    def _on_subscribe(self, _: Any, __: Any, mid: int, codes: list[Any], ___: Any) -> None:
        refused = [code.is_failure for code in codes]
        if listener := self._subscribing.pop(mid, None):
            denied = [topic for topic, no in zip(listener.filters, refused, strict=False) if no]
            self.do(listener.subscribed, denied)
            if not self._subscribing:
                self.do(self._resume)
        else:
            self.do(partial(self.lookups.acknowledged, mid, refused=any(refused)))

    def _on_disconnect(self, *_: Any) -> None:
        stage, self._stage = self._stage, "connecting"
        if stage == "connecting":
            self._lose(f"hung up before it answered; {WRONG_PORT}")
        elif stage == "connected" and self._subscribing:
            topics = next(iter(self._subscribing.values())).rights
            self._lose(f"hung up on the subscription; check that its ACL lets you read {topics}")
        elif stage == "connected":
            self._lose("closed the connection")

    def _lose(self, why: str) -> None:
        def note() -> None:
            self.trouble = "the broker at {}:{} {}".format(*self._address, why)
            self.lookups.disconnected()
            for listener in self.listeners:
                listener.disconnected()

        self.do(note)

    # On the line's thread.

    def _serve(self) -> None:
        pause = None
        while True:
            with suppress(Empty):
                if (job := self._work.get(timeout=pause)) is None:
                    return
                job()
            pause = min(filter(None, [each.turn() for each in self.listeners]), default=None)

    def _resume(self) -> None:
        self.trouble = None

    def _stored(self, mid: int) -> None:
        if stored := self._unstored.pop(mid, None):
            stored.set_result(None)

    def _hear(self, message: mqtt.MQTTMessage) -> None:
        with suppress(UnicodeDecodeError):  # paho decodes the topic only when it is read
            for listener in self.listeners:
                listener.hear(message)
