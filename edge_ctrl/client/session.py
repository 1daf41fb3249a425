"""One tool's side of a connection: it resends each request until it is answered."""

import json
import math
import time
from collections import Counter
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import paho.mqtt.client as mqtt

from edge_ctrl.client.actions import CLEARED
from edge_ctrl.client.answers import Recipe, retirement
from edge_ctrl.client.conversation import Conversation, Request
from edge_ctrl.client.line import Line, Listener
from edge_ctrl.client.lookups import Lookup
from edge_ctrl.messages.topics import STATUS, Topics

_ANSWERS = ("action/#", "recipe", "shadow/#", "reply", "rejected", "alarm")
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


class Dialogue(Listener):
    """One tool's requests and answers, on a line that is not open yet and that others may share."""

    def __init__(self, tool: str, line: Line, *, prefix: str, resend: float = 1.0) -> None:
        self.tool, self.line, self.conversation = tool, line, Conversation()
        self._topics, self._resend = Topics(prefix), resend
        self.filters = [self._topics.topic(tool, channel) for channel in _ANSWERS]
        self.denied: list[str] = []
        """The filters that the broker refused."""
        self._unstored: set[Request] = set()
        self._waiting: list[_Waiter] = []
        self._lookups = line.lookups
        line.listeners.append(self)

    @property
    def trouble(self) -> str | None:
        """Why there is no connection; None while there is one."""
        return self.line.trouble

    @property
    def rights(self) -> str:
        return self._topics.topic(self.tool, "#")

    @property
    def silence(self) -> str:
        """The likeliest reason why no answer comes."""
        actions = self.conversation.actions
        if self.trouble:
            return self.trouble
        if self.denied:
            return f"the broker refused the subscription to {self.denied[0]}; check its ACL"
        if (reason := actions.retired) and reason not in ("shadow", CLEARED):
            return retirement(reason)
        if actions.offline:
            return f"the controller {actions.controller!r} is offline; start it, or read its log"
        if any(request.channel == "trace" for request in self.conversation.pending):
            return (
                "the controller is silent; check that it runs, that this tool has `sensors` "
                "there, and that the broker's ACL allows `trace` and `prediction`"
            )
        return (
            "the broker is connected but the controller is silent; check that it runs, "
            "and that it has this tool and this prefix"
        )

    def send(self, request: Request) -> Request:
        """Queue a request. Requests leave in the order in which they were queued."""
        self.line.do(self.conversation.pending.append, request)
        return request

    def publish(self, channel: str, payload: bytes) -> Future[None]:
        """Send a message that gets no answer. Done once the broker has it."""
        return self.line.publish(self._topics.topic(self.tool, channel), payload)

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
        self.line.do(self._waiting.append, waiter)
        return waiter.future

    # On the line's thread.

    def turn(self) -> float | None:
        if not self.trouble:
            self._send_what_is_due()
            self._looked_up("")
        polling = self._status_is_awaited() and bool(self._waiting)
        self._wake_waiters()
        if polling:
            return _STATUS_POLL
        return min(self._resend, 0.25) if self.conversation.pending else None

    def connected(self) -> None:
        self.conversation.actions.reconnected()

    def subscribed(self, denied: list[str]) -> None:
        self.denied = denied
        for request in self.conversation.pending:
            request.due = 0.0  # its answer may have come while nobody listened

    def _send_what_is_due(self) -> None:
        now, places = time.monotonic(), Counter[bool]()
        predictions = Lookup("prediction", self._topics.topic(self.tool, "prediction"))
        for request in self.conversation.pending:
            if (trace := request.channel == "trace") and not self._lookups.done(predictions):
                return  # the later ones wait too, so that the order holds
            places[trace] += 1  # traces that get no answer must not keep a report from its turn
            if request.due > now or (request.sends and places[trace] > _RESENT_AT_ONCE):
                continue
            if request.sends and request in self._unstored:
                continue  # paho repeats it by itself
            pause = self._resend * 2 ** min(request.sends, 16)
            request.due = now + max(self._resend, min(pause, _LONGEST_PAUSE))
            request.sends += 1
            self._unstored.add(request)
            stored = self.publish(request.channel, request.payload)
            stored.add_done_callback(partial(self._stored, request))

    def _stored(self, request: Request, _: object) -> None:
        self._unstored.discard(request)
        if not request.stored.done():
            request.stored.set_result(None)

    def hear(self, message: mqtt.MQTTMessage) -> None:
        address = self._topics.parse(message.topic)
        if not address or address[0] not in (self.tool, STATUS):
            return
        try:
            payload = json.loads(message.payload or "{}")
        except (ValueError, RecursionError):
            return
        if not isinstance(payload, dict):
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


class Session(Dialogue):
    """A tool with a line of its own. `options` are those of `mqtt_client`."""

    def __init__(
        self, tool: str, host: str, port: int, *, prefix: str, resend: float = 1.0, **options: Any
    ) -> None:
        super().__init__(tool, Line(host, port, **options), prefix=prefix, resend=resend)

    @property
    def running(self) -> bool:
        return self.line.running

    def open(self) -> None:
        """Start connecting, without waiting for the broker."""
        self.line.open()

    def close(self) -> None:
        self.line.close()
