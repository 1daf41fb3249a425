"""One tool as the loop sees it: its configuration, its state and its controller."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from edge_ctrl.config import ToolConfig
from edge_ctrl.loop.effects import Effects
from edge_ctrl.loop.learner import Learner
from edge_ctrl.loop.ledger import Ledger
from edge_ctrl.loop.profiles import with_values
from edge_ctrl.loop.state import WHOLE, ContextState, ToolState
from edge_ctrl.messages.outgoing import Answer, RejectionError
from rlpc_core import Place, Signals
from rlpc_core.parts import next_on
from rlpc_core.signals import Array


def named(parts: Mapping[str, str]) -> str:
    """Parts in words, as in "chamber A, head 2"."""
    return ", ".join(f"{name} {value}" for name, value in parts.items())


def on_parts(parts: Mapping[str, str], sentence: str) -> str:
    """A sentence, headed by the parts that it is about."""
    return f"On {named(parts)}: {sentence}" if parts else sentence


@dataclass(slots=True)
class Tool:
    id: str
    spec: ToolConfig
    state: ToolState
    contexts: dict[str, ContextState]
    learner: Learner = field(init=False)
    lean: bool = field(default=False, init=False)
    """Whether only recipes are wanted: no actions, no forecasts and no grounds."""

    def __post_init__(self) -> None:
        self.learner = Learner(self.spec, self.state)

    def signals(self, key: str | None) -> Signals:
        """The limits and the configured targets of a context."""
        return self.spec.signals.at(key or "")

    def targets(self, key: str) -> Array:
        """The targets of a context: by command for it, by command for all, or as configured."""
        signals, own = self.signals(key), self.contexts[key].targets if key in self.contexts else {}
        return with_values(signals, signals.targets, self.state.targets | own)

    def key_of(self, values: Mapping[str, str | None]) -> str | None:
        """The key of a context, or None if one of its names has no value."""
        given = {
            name: value for name in self.spec.context if (value := values.get(name)) is not None
        }
        return (
            self.spec.signals.context_key(given) if len(given) == len(self.spec.context) else None
        )

    def next_place(self, key: str, feedforward: Mapping[str, float] | None = None) -> Place:
        """Where the controller would see the next run, if it were of this context."""
        state = self.state
        parts = next_on(state.ages, self.spec.signals.parts(key))
        return self.learner.place(
            state.run, state.path, state.period, key, feedforward or {}, parts
        )

    def last_inputs(self, key: str) -> dict[str, float] | None:
        """The context's last run. A new one has the tool's, unless it has a start of its own."""
        last, other = self.contexts[key].last, self.state.last_context
        if last is None and other is not None and not self.signals(key).own_start:
            return self.contexts[other].last
        return last


@dataclass(slots=True)
class Step:
    """The handling of one message.

    Nothing may change before the last chance to reject it, unless `effects.changed` is set.
    """

    tool: Tool
    ledger: Ledger
    now: float
    effects: Effects
    bypass: bool = False
    """The controller failed on this message: handle it without the controller."""
    replayed: bool = False
    """The broker had retained this message, for nobody knows how long."""

    @property
    def controlling(self) -> bool:
        return not (self.bypass or self.tool.state.suspended)

    def reject(self, reason: str, detail: str) -> RejectionError:
        return RejectionError(reason, detail, self.effects.key)

    def refuse_replay(self) -> None:
        """Call this before a message is taken for news."""
        if self.replayed:
            raise self.reject(
                "retained",
                "The broker had retained this message, so its age is unknown. If it is current, "
                "send it again; and have the gateway publish without retain.",
            )

    def reply(self, **more: Any) -> None:
        more |= {} if self.tool.spec.actions else {"final": True}
        self.effects.answers.append(Answer("reply", {"id": self.effects.key, "ok": True, **more}))

    def repeat(self, **more: Any) -> None:
        self.effects.outcome = "repeat"
        self.reply(repeat=True, **more)

    def alarm(
        self, kind: str, detail: str, run_id: str | None = None, context: Mapping[str, str] = WHOLE
    ) -> None:
        """Raise an alarm. One that is about a context names the parts that it runs on."""
        parts = {name: context[name] for name in self.tool.spec.hardware if name in context}
        about: dict[str, Any] = {"type": kind, "detail": on_parts(parts, detail)}
        about |= {"context": parts} if parts else {}
        body = {"tool": self.tool.id, **about} | ({} if run_id is None else {"run_id": run_id})
        self.effects.answers.append(Answer("alarm", body))
        state = self.tool.state
        state.alarm = {**about, "time": self.now, "measured": state.measured}

    def stale(self, detail: str) -> None:
        """Raise the alarm for missing metrology, once until the next measurement."""
        if not self.tool.state.stale:
            self.tool.state.stale = True
            self.alarm("stale", detail)

    def context_key(self, given: dict[str, str | None] | None) -> tuple[str, dict[str, str]]:
        """The key and the values of a message's context, which must be whole and have room."""
        tool, spec = self.tool, self.tool.spec
        if not spec.context:
            return "", {}
        values = {name: value for name, value in (given or {}).items() if value is not None}
        for name in spec.context:
            if name not in values:
                raise self.reject("missing_field", f"context.{name} is missing; add it.")
        key = spec.signals.context_key(values)
        if len(key) > 4096:
            raise self.reject("too_large", "The context is too long for a topic; shorten it.")
        if key not in tool.contexts and len(tool.contexts) >= spec.max_contexts:
            raise self.reject(
                "too_many_contexts",
                f"The tool has {len(tool.contexts)} contexts already; raise max_contexts, or "
                "keep lot and wafer ids out of the context.",
            )
        return key, values

    def context(self, key: str, values: dict[str, str] | None = None) -> ContextState:
        """A context that is about to change."""
        if key not in self.tool.contexts:
            self.tool.contexts[key] = ContextState(values or {})
        context = self.effects.contexts[key] = self.tool.contexts[key]
        return context
