"""Which message answers which. No I/O, no clock."""

from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass, field

from edge_ctrl.client.actions import Actions
from edge_ctrl.client.answers import (
    Payload,
    Prediction,
    Recipe,
    Rejected,
    Repeat,
    context_key,
    read_prediction,
    read_recipe,
)

_NAMELESS_REJECTIONS = 3


@dataclass(eq=False)
class Request:
    """A message on its way to the controller."""

    channel: str
    id: str
    payload: bytes
    stored: Future[None] = field(default_factory=Future)
    """Done once the broker has it."""
    answer: Future[Recipe | None] = field(default_factory=Future)
    """A recipe only for a `run`, and not in shadow mode."""
    sends: int = 0
    due: float = 0.0
    """When it is next to be sent."""
    suspicions: int = 0
    handled: bool = False
    """Whether it was heard to take effect, so that a later `repeat` is of our own resending."""
    repeat: Repeat | None = None
    prediction: Prediction | None = None
    """For a `trace`, once it is answered, unless the prediction cannot reach us."""


class Conversation:
    """One tool's view of its controller."""

    def __init__(self) -> None:
        self.pending: list[Request] = []
        self.alarms: deque[Payload] = deque(maxlen=1000)
        self.actions = Actions()
        self._seen: deque[tuple[int, str]] = deque(maxlen=1000)

    def hear(self, channel: str, context: str, message: Payload, *, retained: bool) -> None:
        """Take in a message from the controller."""
        if channel == "action":
            self._hear_action(_true_context(context, message), message, retained)
        elif channel == "shadow":
            self._hear_shadow(message, retained)
        elif retained:
            return
        elif channel == "recipe" and (recipe := read_recipe(message)):
            self._settle(self._find(message.get("run_id"), "run"), recipe)
        elif channel == "prediction":
            self._hear_prediction(message)
        elif channel == "reply":
            self._hear_reply(message)
        elif channel == "rejected":
            self._hear_rejection(message)
        elif channel == "alarm":
            self.alarms.append(message)

    def _hear_action(self, context: str, message: Payload, retained: bool) -> None:
        recipe, seq = read_recipe(message), message.get("seq")
        if recipe is None or not isinstance(seq, int):
            return
        mark = (seq, str(message.get("after")))
        news = not retained and mark not in self._seen
        request = self._reported(message.get("after")) if news else None
        self._seen.append(mark)
        self.actions.hear_action(context, message, recipe, news=news, answer=request is not None)
        if request:
            request.handled = True
        if request and context and request.channel != "metrology":
            # Other contexts' actions follow. The reply to a repeat comes after the last of them.
            request.due = 0.0 if request.sends == 1 else request.due
        else:
            self._settle(request)

    def _hear_shadow(self, message: Payload, retained: bool) -> None:
        self.actions.hear_shadow(message, retained=retained)
        if not retained:
            self._settle(self._reported(message.get("after")))
            self._settle(self._find(message.get("run_id"), "run"))

    def _hear_prediction(self, message: Payload) -> None:
        request, prediction = self._find(message.get("run_id"), "trace"), read_prediction(message)
        if request and prediction:
            request.prediction = prediction
            self._settle(request)

    def _hear_reply(self, message: Payload) -> None:
        request = self._reported(message.get("id"))
        if message.get("channel") == "trace":  # that says nothing of the same run's metrology
            self._hear_repeated_trace(self._find(message.get("id"), "trace"))
        elif request is None:
            return
        elif message.get("ok") is False:
            self._settle(request, _rejection(message))
        elif message.get("repeat") or message.get("final"):
            if message.get("repeat") and not request.handled:
                request.repeat = _repeat(message)
            self._settle(request)
        else:
            request.handled = True
            if request.sends == 1:
                request.due = 0.0  # its action, if there is one, comes before the reply to a repeat

    def _hear_repeated_trace(self, request: Request | None) -> None:
        """Its prediction goes first. If that has twice failed to come, resending will not help."""
        if request and request.handled:
            self._settle(request)
        elif request:
            request.handled = True

    def _hear_rejection(self, message: Payload) -> None:
        channel = str(message.get("channel"))
        name = message.get("run_id") if message.get("id") is None else message["id"]
        if name is not None:
            self._settle(self._find(name, channel), _rejection(message))
        elif request := next((r for r in self.pending if r.channel == channel), None):
            # Too large or too broken to be named. It is ours if one follows every attempt.
            request.suspicions += 1
            if request.suspicions >= request.sends >= _NAMELESS_REJECTIONS:
                self._settle(request, _rejection(message))

    def _reported(self, name: object) -> Request | None:
        return self._find(name, "metrology", "event", "command")

    def _find(self, name: object, *channels: str) -> Request | None:
        if name is None:
            return None
        return next((r for r in self.pending if r.id == str(name) and r.channel in channels), None)

    def _settle(self, request: Request | None, outcome: Recipe | Rejected | None = None) -> None:
        if request is None:
            return
        self.pending.remove(request)
        if not request.stored.done():
            request.stored.set_result(None)
        if isinstance(outcome, Rejected):
            request.answer.set_exception(outcome)
        else:
            request.answer.set_result(outcome)


def _true_context(in_topic: str, message: Payload) -> str:
    """RabbitMQ delivers each `.` of a topic as a `/`. The payload has the values as they are."""
    values = message.get("context")
    key = context_key(values) if isinstance(values, dict) else in_topic
    return key if key.replace(".", "/") == in_topic else in_topic


def _repeat(message: Payload) -> Repeat:
    detail = message.get("detail") or "This id was handled before, so nothing was done now."
    return Repeat(str(detail), state if isinstance(state := message.get("state"), dict) else {})


def _rejection(message: Payload) -> Rejected:
    return Rejected(str(message.get("reason", "refused")), str(message.get("detail", "")))
