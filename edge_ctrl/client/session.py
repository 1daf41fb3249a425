"""One tool's connection: it reconnects, and resends each request until it is answered."""

import json
import math
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import paho.mqtt.client as mqtt

from edge_ctrl.client.actions import CLEARED
from edge_ctrl.client.answers import Recipe, retirement
from edge_ctrl.client.conversation import Conversation, Request
from edge_ctrl.client.lookups import Lookup, Lookups
from edge_ctrl.client.transport import WRONG_PORT, mqtt_client, unreachable
from edge_ctrl.messages.topics import STATUS, Topics

_ANSWERS = ("action/#", "recipe", "prediction", "shadow/#", "reply", "rejected", "alarm")
_LONGEST_PAUSE = 30.0
_STATUS_POLL = 0.02  # seconds; silence brings no event
_RESENT_AT_ONCE = 20  # the oldest only, so that a long outage does not fill the broker's queue


def host_problem(host: str) -> str | None:
    """Why this cannot be a host's name. paho's thread would die of it."""
    with suppress(UnicodeError):
        if host.encode("idna") and host.isprintable():
            return None
    return f"must be a name or an address, not {host!r}"


class _Waiter(NamedTuple):
    context: str | None
    """None to wait only for the answers."""
    status_by: float
    """When it stops waiting for the controller's status."""
    future: Future[Recipe | None]


class Session:
    """All state belongs to one thread, which takes its work from a queue. There are no locks.

    `options` are those of `mqtt_client`.
    """

    def __init__(
        self, tool: str, host: str, port: int, *, prefix: str, resend: float = 1.0, **options: Any
    ) -> None:
        self.tool, self.conversation = tool, Conversation()
        self.trouble: str | None = f"the broker at {host}:{port} has not answered"
        """Why there is no connection; None while there is one."""
        self._address, self._topics, self._resend = (host, port), Topics(prefix), resend
        self._work: SimpleQueue[Callable[[], object] | None] = SimpleQueue()
        self._unstored: dict[int, Request] = {}
        self._waiting: list[_Waiter] = []
        self._thread = threading.Thread(target=self._serve, name=f"client {tool}", daemon=True)
        self._mqtt = client = mqtt_client(**options)
        self._lookups = Lookups(client)
        self._denied: list[str] = []
        self._stage = "connecting"  # these two belong to paho's thread
        self._subscription: int | None = None
        client.on_connect = self._on_connect
        client.on_connect_fail = self._on_connect_fail
        client.on_disconnect = self._on_disconnect
        client.on_subscribe = self._on_subscribe
        client.on_unsubscribe = lambda _, __, mid, *___: self._work.put(
            partial(self._lookups.acknowledged, mid)
        )
        client.on_publish = lambda _, __, mid, *___: self._work.put(partial(self._stored, mid))
        client.on_message = lambda _, __, message: self._work.put(partial(self._hear, message))

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    @property
    def silence(self) -> str:
        """The likeliest reason why no answer comes."""
        actions = self.conversation.actions
        if self.trouble:
            return self.trouble
        if self._denied:
            return f"the broker refused the subscription to {self._denied[0]}; check its ACL"
        if (reason := actions.retired) and reason not in ("shadow", CLEARED):
            return retirement(reason)
        if actions.offline:
            return f"the controller {actions.controller!r} is offline; start it, or read its log"
        return (
            "the broker is connected but the controller is silent; check that it runs, "
            "and that it has this tool and this prefix"
        )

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

    def send(self, request: Request) -> Request:
        """Queue a request. Requests leave in the order in which they were queued."""
        self._work.put(partial(self.conversation.pending.append, request))
        return request

    def publish(self, channel: str, payload: bytes) -> None:
        """Send a message that gets no answer."""
        self._work.put(partial(self._publish, channel, payload))

    def settled(self) -> Future[Recipe | None]:
        """Done once every request has been answered."""
        return self._when(None, 0)

    def action(self, context: str, patience: float = math.inf) -> Future[Recipe | None]:
        """The newest action, once every request has been answered; None if it is not to be run.

        It waits at most `patience` seconds to hear whether the controller is online.
        """
        return self._when(context, patience)

    def _when(self, context: str | None, patience: float) -> Future[Recipe | None]:
        waiter = _Waiter(context, time.monotonic() + patience, Future())
        self._work.put(partial(self._waiting.append, waiter))
        return waiter.future

    # On paho's thread.

    def _on_connect(self, client: mqtt.Client, _: Any, __: Any, reason: Any, ___: Any) -> None:
        if reason.is_failure:
            self._stage = "refused"
            self._lose(f"refused the connection ({reason}); check the user name and password")
            return
        self._stage = "subscribing"
        self._work.put(self.conversation.actions.reconnected)
        topics = [(self._topics.topic(self.tool, channel), 1) for channel in _ANSWERS]
        self._subscription = client.subscribe(topics)[1]

    def _on_subscribe(self, _: Any, __: Any, mid: int, codes: list[Any], ___: Any) -> None:
        if self._stage == "subscribing" and mid == self._subscription:
            self._stage = "subscribed"
            denied = [name for name, code in zip(_ANSWERS, codes, strict=False) if code.is_failure]
            self._work.put(partial(self._resume, denied))
        else:
            refused = any(code.is_failure for code in codes)
            self._work.put(partial(self._lookups.acknowledged, mid, refused=refused))

    def _on_connect_fail(self, *_: Any) -> None:
        self._lose(unreachable(sys.exception()))

    def _on_disconnect(self, *_: Any) -> None:
        stage, self._stage = self._stage, "connecting"
        if stage == "connecting":
            self._lose(f"hung up before it answered; {WRONG_PORT}")
        elif stage == "subscribing":
            topics = self._topics.topic(self.tool, "#")
            self._lose(f"hung up on the subscription; check that its ACL lets you read {topics}")
        elif stage == "subscribed":
            self._lose("closed the connection")

    def _lose(self, why: str) -> None:
        def note() -> None:
            self.trouble = "the broker at {}:{} {}".format(*self._address, why)
            self._lookups.disconnected()

        self._work.put(note)

    # On the session's thread.

    def _serve(self) -> None:
        polling = False
        while True:
            with suppress(Empty):
                pause = min(self._resend, 0.25) if self.conversation.pending else None
                if (job := self._work.get(timeout=_STATUS_POLL if polling else pause)) is None:
                    return
                job()
            if not self.trouble:
                self._send_what_is_due()
                self._looked_up("")
            polling = self._status_is_awaited() and bool(self._waiting)
            self._wake_waiters()

    def _resume(self, denied: list[str]) -> None:
        self.trouble, self._denied = None, [self._topics.topic(self.tool, c) for c in denied]
        for request in self.conversation.pending:
            request.due = 0.0  # its answer may have come while nobody listened

    def _send_what_is_due(self) -> None:
        now = time.monotonic()
        for place, request in enumerate(self.conversation.pending):
            if request.due > now or (request.sends and place >= _RESENT_AT_ONCE):
                continue
            if request.sends and request in self._unstored.values():
                continue  # paho repeats it by itself
            pause = self._resend * 2 ** min(request.sends, 16)
            request.due = now + max(self._resend, min(pause, _LONGEST_PAUSE))
            request.sends += 1
            self._unstored[self._publish(request.channel, request.payload)] = request

    def _publish(self, channel: str, payload: bytes) -> int:
        return self._mqtt.publish(self._topics.topic(self.tool, channel), payload, qos=1).mid

    def _stored(self, mid: int) -> None:
        if (request := self._unstored.pop(mid, None)) and not request.stored.done():
            request.stored.set_result(None)

    def _hear(self, message: mqtt.MQTTMessage) -> None:
        try:
            address = self._topics.parse(message.topic)
            payload = json.loads(message.payload or "{}")
        except (ValueError, RecursionError):
            return
        if not (address and isinstance(payload, dict)):
            return
        (tool, channel, context), actions = address, self.conversation.actions
        if tool == STATUS:
            # A client id has no slash, but RabbitMQ makes one of each dot.
            actions.hear_status(".".join([channel, *context.split("/")]).removesuffix("."), payload)
        elif tool == self.tool and message.payload:
            self.conversation.hear(channel, context, payload, retained=bool(message.retain))
        elif tool == self.tool and channel == "action":
            actions.hear_clearing(context)

    def _looked_up(self, context: str) -> bool:
        """Whether all is known that the broker retains of this context. If not, it is asked."""
        topics = (self._topics.topic(self.tool, name, context) for name in ("action", "shadow"))
        if done := all(self._lookups.done(Lookup("action", topic)) for topic in topics):
            self.conversation.actions.looked_up(context)
        return done

    def _status_is_awaited(self) -> bool:
        """Whether the controller's status may be about to come. It is asked for, if need be."""
        actions = self.conversation.actions
        if self.trouble or actions.controller is None:
            return False
        done = self._lookups.done(Lookup("status", self._topics.status(actions.controller)))
        return not (done or actions.status_heard)

    def _wake_waiters(self) -> None:
        for waiter in list(self._waiting):
            context, _, future = waiter
            if future.cancelled() or self._ready(waiter):
                self._waiting.remove(waiter)
                if future.set_running_or_notify_cancel():
                    actions = self.conversation.actions
                    future.set_result(None if context is None else actions.recipe(context))

    def _ready(self, waiter: _Waiter) -> bool:
        heard = self.conversation
        if waiter.context is None:
            return not heard.pending
        if not (self.trouble or self._looked_up(waiter.context)):
            return False
        if time.monotonic() < waiter.status_by and self._status_is_awaited():
            return False
        return not heard.pending and heard.actions.decided(waiter.context)
