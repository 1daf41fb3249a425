"""What the blocking and the async client share: everything but the waiting."""

import json
import logging
import ssl
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import replace
from datetime import datetime
from typing import Any, Literal, NamedTuple, TypeAlias
from uuid import uuid4

from edge_ctrl.client.actions import CLEARED
from edge_ctrl.client.answers import (
    NoAnswer,
    Payload,
    Prediction,
    Recipe,
    Repeat,
    Retired,
    context_key,
    retirement,
)
from edge_ctrl.client.conversation import Request
from edge_ctrl.client.session import Session, host_problem
from edge_ctrl.client.transport import Transport
from edge_ctrl.messages.topics import BY_RUN, level_problem, topic_problem

RunId: TypeAlias = str | int
Numbers: TypeAlias = Mapping[str, float]
Context: TypeAlias = Mapping[str, str]
Outputs: TypeAlias = Mapping[str, float | Sequence[float | None] | None]
Sensors: TypeAlias = Mapping[str, float | Iterable[float | None] | Numbers | None]
Time: TypeAlias = datetime | str | float
Fallback: TypeAlias = Numbers | Literal["last"] | None

_FALLBACKS_REMEMBERED = 10_000
_log = logging.getLogger("edge_ctrl.client")


def request(channel: str, name: RunId | None, **fields: Any) -> Request:
    """A message, without the fields that are None. An event or command may go unnamed."""
    name = uuid4().hex if name is None else str(name)
    key = "run_id" if channel in BY_RUN else "id"
    message = {key: name} | {k: v for k, v in fields.items() if v is not None}
    try:
        text = json.dumps(message, allow_nan=channel == "trace", default=_plain)
        if channel == "trace" and ("NaN" in text or "Infinity" in text):  # each is a gap
            text = json.dumps(json.loads(text, parse_constant=lambda _: None))
        return Request(channel, name, text.encode())
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{channel} {name!r} cannot be sent ({error}); give finite numbers, "
            "and None for an output that was not measured"
        ) from None


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, datetime):
        return (value if value.tzinfo else value.astimezone()).isoformat()
    if hasattr(value, "tolist"):
        return value.tolist()
    return (
        list(value)
        if isinstance(value, Iterable) and not isinstance(value, bytes)
        else float(value)
    )


class Question(NamedTuple):
    """A recipe that has been asked for. `run_id` is None in the simple loop."""

    answer: Future[Recipe | None]
    run_id: RunId | None
    fields: Payload


class BaseClient:
    """One tool's connection to its controller.

    `timeout` is how many seconds a call waits; `math.inf` is for ever. `fallback` is what
    `recipe` gives when that time runs out, or when the controller is in shadow mode or has retired
    the action: these inputs, or the context's `"last"` recipe. Without one it raises `NoAnswer`.
    `resend` is the first pause before an unanswered message is repeated.
    """

    def __init__(
        self,
        tool: str,
        host: str = "127.0.0.1",
        port: int = 1883,
        *,
        prefix: str = "fab",
        timeout: float = 10.0,
        fallback: Fallback = None,
        resend: float = 1.0,
        client_id: str | None = None,
        username: str | None = None,
        password: str | None = None,
        tls: ssl.SSLContext | None = None,
        transport: Transport = "tcp",
        websocket_path: str = "/mqtt",
    ) -> None:
        if problem := level_problem(tool):
            raise ValueError(f"tool {tool!r} {problem}")
        if problem := topic_problem(prefix, wildcards=False):
            raise ValueError(f"prefix {prefix!r} {problem}")
        if problem := host_problem(host):
            raise ValueError(f"host {problem}")
        if not (timeout >= 0 and resend > 0):
            raise ValueError("timeout must be 0 or more seconds, and resend more than 0")
        self.timeout, self.fallback = timeout, _checked(fallback)
        self._session = Session(
            tool,
            host,
            port,
            prefix=prefix,
            resend=resend,
            client_id=client_id,
            username=username,
            password=password,
            tls=tls,
            transport=transport,
            websocket_path=websocket_path,
        )
        self._actions, self._said_offline = self._session.conversation.actions, False
        self._last: dict[str, Numbers] = {}
        self._fallbacks: dict[str, Payload] = {}

    @property
    def shadow(self) -> bool:
        """Whether the controller was in shadow mode when it was last heard."""
        return self._actions.shadow

    @property
    def offline(self) -> bool:
        """Whether the controller's status says that it is offline. False if that is not known."""
        return self._actions.offline

    @property
    def retired(self) -> str | None:
        """Why the tool's actions are no longer kept up, as in `Retired.reason`; else None."""
        return self._actions.retired

    def take_alarms(self) -> list[Payload]:
        """The tool's `alarm` messages since the last call, oldest first; 1,000 at most."""
        alarms = self._session.conversation.alarms
        return [alarms.popleft() for _ in range(len(alarms))]

    def _seconds(self, timeout: float | None) -> float | None:
        seconds = self.timeout if timeout is None else timeout
        return None if seconds > 1e6 else seconds

    def _open_session(self) -> Session:
        if not self._session.running:
            raise RuntimeError("the client is not open; use it in a `with` block")
        return self._session

    def _send(self, channel: str, name: RunId | None, **fields: Any) -> Request:
        return self._open_session().send(request(channel, name, **fields))

    def _report(self, run_id: RunId, **fields: Any) -> Future[Recipe | None]:
        given = {key: value for key, value in fields.items() if value is not None}
        return self._send(
            "metrology", run_id, **self._fallbacks.get(str(run_id), {}) | given
        ).answer

    def _ask(self, run_id: RunId | None, timeout: float | None, **fields: Any) -> Question:
        if run_id is not None:
            return Question(self._send("run", run_id, **fields).answer, run_id, fields)
        if fields["feedforward"] or fields["period"] or fields["time"] is not None:
            raise ValueError("feedforward, period and time need the full loop; give a run_id too")
        patience = (self.timeout if timeout is None else timeout) / 2
        action = self._open_session().action(context_key(fields["context"]), patience)
        return Question(action, None, fields)

    def _recipe(self, question: Question, fallback: Fallback) -> Recipe:
        """The outcome of a question whose answer has come, or whose time is up."""
        answer, run_id, fields = question
        context, answered = context_key(fields["context"]), answer.done()
        if answered and (recipe := answer.result()):
            self._last[context] = dict(recipe.inputs)
            self._fallbacks.pop(str(run_id), None)
            return recipe if run_id is not None else self._noting_status(recipe)
        if run_id is None:
            answer.cancel()
        retired = self._actions.retirement(context)
        if run_id is not None and retired == CLEARED:  # the full loop needs no actions
            retired = None
        if retired and (answered or not self._session.trouble):
            why = retirement(retired)
        else:
            why = "the controller is in shadow mode" if answered else self._session.silence
        fallback = self.fallback if fallback is None else _checked(fallback)
        inputs = self._last.get(context) if isinstance(fallback, str) else fallback
        if inputs is None:
            text = f"no recipe for {self._session.tool}: {why}"
            raise Retired(text, retired) if retired else NoAnswer(text)
        if run_id is not None:
            # The controller must learn from what was run, not from what it recommended.
            self._fallbacks[str(run_id)] = used = fields | {"inputs": dict(inputs)}
            if len(self._fallbacks) > _FALLBACKS_REMEMBERED:
                del self._fallbacks[next(iter(self._fallbacks))]
            self._send("run", run_id, **used)
        return Recipe(dict(inputs), "fallback", fallback=why, offline=self.offline, retired=retired)

    def _noting_status(self, recipe: Recipe) -> Recipe:
        """An action stays good while its daemon is away, but nothing will follow it."""
        offline = self.offline
        if offline and not self._said_offline:
            _log.warning(
                "the controller %r is offline, so %s gets its last action; start it again",
                self._actions.controller,
                self._session.tool,
            )
        self._said_offline = offline
        return replace(recipe, offline=offline)

    def _prediction(self, trace: Request) -> Prediction:
        """The outcome of a trace whose answer has come, or whose time is up."""
        self._confirm(trace.answer)
        if trace.prediction is None:
            raise NoAnswer(
                f"the controller has the trace {trace.id!r}, but its prediction does not arrive; "
                "check that the broker's ACL allows it, and that no map sends it elsewhere"
            )
        return trace.prediction

    def _obeyed(self, order: Request, *, named: bool) -> Repeat | None:
        """The outcome of an event or a command. An id that we made up cannot have been used."""
        self._confirm(order.answer)
        if named and order.repeat:
            _log.warning("%s %r: %s", order.channel, order.id, order.repeat.detail)
        return order.repeat if named else None

    def _confirm(self, answer: Future[Recipe | None], *, waited: bool = True) -> None:
        """Raise unless the controller has accepted a message."""
        if waited and answer.done():
            answer.result()
            return
        answer.add_done_callback(_log_rejection)
        if waited:
            raise NoAnswer(f"no answer for {self._session.tool}: {self._session.silence}")

    def _close(self) -> None:
        self._session.close()
        for lost in self._session.conversation.pending:
            where = "the broker has it" if lost.stored.done() else "it was not delivered"
            _log.warning("%s %r was never answered; %s", lost.channel, lost.id, where)


def _checked(fallback: Fallback) -> Fallback:
    if fallback is None or fallback == "last" or isinstance(fallback, Mapping):
        return fallback
    raise ValueError(f'fallback must be inputs by name, "last" or None, not {fallback!r}')


def _log_rejection(answer: Future[Recipe | None]) -> None:
    if error := answer.exception():
        _log.warning("%s", error)
