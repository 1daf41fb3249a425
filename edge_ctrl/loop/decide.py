"""The one function that turns a message into a tool's new state and its answers. No I/O."""

from typing import Any, NamedTuple

from edge_ctrl.loop.effects import Effects
from edge_ctrl.loop.ledger import Ledger
from edge_ctrl.loop.orders import obey
from edge_ctrl.loop.runs import announce, mark_stale, measure
from edge_ctrl.loop.tool import Step, Tool
from edge_ctrl.loop.traces import sense
from edge_ctrl.messages.incoming import Announcement, Command, Event, Metrology, TraceMessage
from edge_ctrl.messages.outgoing import RejectionError
from edge_ctrl.messages.parsing import parse

SILENCE = "silence"
"""The channel on which the daemon tells a tool that its metrology is overdue."""
NOTICE = "notice"
"""The channel on which the daemon has a tool raise an alarm, given as its `type` and `detail`."""


class Fault(NamedTuple):
    """Why an earlier try at the same message came to nothing."""

    detail: str
    hung: bool = False


def decide(
    tool: Tool,
    channel: str,
    data: Any,
    ledger: Ledger,
    now: float,
    *,
    retained: bool = False,
    fault: Fault | None = None,
) -> Effects:
    """Handle one decoded message. `tool` changes only if it is accepted, or if `changed` is set.

    The second is for a reading outside `valid`, which can send the loop back to its proven recipe.

    If this raises, the controller failed and `tool` is spoilt. Call again with the tool as it was
    last stored and a `fault`: the message is then recorded, and answered with the standing recipe.
    """
    step = Step(tool, ledger, now, Effects(), bypass=fault is not None, replayed=retained)
    if channel == SILENCE:
        if now - (tool.state.measured_at or now) >= tool.spec.stale_seconds:
            mark_stale(step, f"{tool.spec.stale_seconds:g} seconds")
        return step.effects
    if channel == NOTICE:
        step.alarm(data["type"], data["detail"])
        return step.effects
    try:
        message = parse(channel, data, tool.spec.signals, retained=retained)
        step.effects.key = message.id if isinstance(message, Event | Command) else message.run_id
        if isinstance(message, Metrology):
            measure(step, message)
        elif isinstance(message, Announcement):
            announce(step, message)
        elif isinstance(message, TraceMessage):
            sense(step, message)
        else:
            obey(step, channel, message)
    except RejectionError as rejection:
        if not step.effects.changed:
            return refusal(channel, rejection)
        step.effects.outcome = "rejected"
        step.effects.answers[:0] = rejection.answers(channel)
    if fault and step.effects.outcome != "repeat":
        _report(step, fault)
    return step.effects


def refusal(channel: str, rejection: RejectionError) -> Effects:
    return Effects(rejection.key, "rejected", rejection.answers(channel))


def _report(step: Step, fault: Fault) -> None:
    record = step.effects.record
    fate = "recorded" if step.effects.outcome == "accepted" else "rejected"
    detail = f"{fault.detail} The message is {fate}, and the recipe stays as it was"
    if fault.hung:
        step.tool.state.suspended = True
        detail += " until `resume` or `reset`"
        step.tool.state.hold = detail + "."
    step.alarm("controller_failed", detail + ".", record.run_id if record else None)
