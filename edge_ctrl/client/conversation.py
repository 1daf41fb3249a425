"""Which message answers which, and which action is the newest. No I/O, no clock."""

from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass, field

from edge_ctrl.client.answers import Payload, Recipe, Rejected, read_recipe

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


class Conversation:
    """One tool's view of its controller."""

    def __init__(self) -> None:
        self.pending: list[Request] = []
        self.alarms: deque[Payload] = deque(maxlen=1000)
        self.shadow = False
        self._actions: dict[str, tuple[int, Recipe]] = {}
        self._seen: deque[tuple[int, str]] = deque(maxlen=1000)

    def action(self, context: str) -> Recipe | None:
        """The newest action heard of."""
        return self._actions[context][1] if context in self._actions else None

    def hear(self, channel: str, context: str, message: Payload, *, retained: bool) -> None:
        """Take in a message from the controller."""
        if channel == "action":
            self._hear_action(context, message, retained)
        elif channel == "shadow":
            self._hear_shadow(message, retained)
        elif retained:
            return
        elif channel == "recipe" and (recipe := read_recipe(message)):
            self._settle(self._find(message.get("run_id"), "run"), recipe)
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
        self.shadow &= not news
        # An answer counts even with a lower seq: the controller may have started afresh.
        if request or context not in self._actions or seq > self._actions[context][0]:
            self._actions[context] = (seq, recipe)
        if request and context and request.channel != "metrology":
            # Other contexts' actions follow. The reply to a repeat comes after the last of them.
            request.due = 0.0 if request.sends == 1 else request.due
        else:
            self._settle(request)

    def _hear_shadow(self, message: Payload, retained: bool) -> None:
        if not retained:
            self.shadow = True
            self._settle(self._reported(message.get("after")))
            self._settle(self._find(message.get("run_id"), "run"))
        elif isinstance(seq := message.get("seq"), int):
            # Retained actions come first. Whichever kind is newer tells the present mode.
            self.shadow |= all(seq > newest for newest, _ in self._actions.values())

    def _hear_reply(self, message: Payload) -> None:
        request = self._reported(message.get("id"))
        if message.get("ok") is False:
            self._settle(request, _rejection(message))
        elif message.get("repeat") or message.get("final"):
            self._settle(request)
        elif request and request.sends == 1:
            request.due = 0.0  # its action, if there is one, comes before the reply to a repeat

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


def _rejection(message: Payload) -> Rejected:
    return Rejected(str(message.get("reason", "refused")), str(message.get("detail", "")))
