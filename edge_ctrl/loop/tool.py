"""One tool as the loop sees it: its configuration, its state and its controller."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from edge_ctrl.config import ToolConfig
from edge_ctrl.loop.learner import Learner
from edge_ctrl.loop.ledger import Ledger
from edge_ctrl.loop.state import ContextState, Effects, ToolState
from edge_ctrl.messages.outgoing import Answer, RejectionError
from rlpc_core import Place


@dataclass(slots=True)
class Tool:
    id: str
    spec: ToolConfig
    state: ToolState
    contexts: dict[str, ContextState]
    learner: Learner = field(init=False)

    def __post_init__(self) -> None:
        self.learner = Learner(self.spec, self.state)

    def targets(self, key: str) -> dict[str, float]:
        """The targets of a context: by command for it, by command for all, or as configured."""
        own = self.contexts[key].targets if key in self.contexts else {}
        return {
            name: own.get(name, self.state.targets.get(name, target))
            for name, target in self.spec.targets_for(key).items()
        }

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
        return self.learner.place(state.run, state.path, state.period, key, feedforward or {})

    def last_inputs(self, key: str) -> dict[str, float] | None:
        """The context's last run, or for a new context, the tool's."""
        if (last := self.contexts[key].last) is None and self.state.last_context is not None:
            return self.contexts[self.state.last_context].last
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

    @property
    def controlling(self) -> bool:
        return not (self.bypass or self.tool.state.suspended)

    def reject(self, reason: str, detail: str) -> RejectionError:
        return RejectionError(reason, detail, self.effects.key)

    def reply(self, **more: Any) -> None:
        self.effects.answers.append(Answer("reply", {"id": self.effects.key, "ok": True, **more}))

    def repeat(self) -> None:
        self.effects.outcome = "repeat"
        self.reply(repeat=True)

    def alarm(self, kind: str, detail: str, run_id: str | None = None) -> None:
        body = {"tool": self.tool.id, "type": kind, "detail": detail}
        if run_id is not None:
            body["run_id"] = run_id
        self.effects.answers.append(Answer("alarm", body))
        state = self.tool.state
        state.alarm = {"type": kind, "detail": detail, "time": self.now, "measured": state.measured}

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

    def hold(self, reason: str) -> None:
        self.tool.state.hold = reason
        for key in self.tool.contexts:
            context = self.context(key)
            context.held = context.held or context.current
