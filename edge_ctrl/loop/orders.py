"""Events and commands. Each may give a remark, which its reply carries as `detail`."""

import json
from collections.abc import Callable

from edge_ctrl.loop.advice import publish_actions
from edge_ctrl.loop.counting import count_event
from edge_ctrl.loop.holds import begin_hold, end_holds
from edge_ctrl.loop.pooling import forget_sibling, start_from
from edge_ctrl.loop.readings import Readings
from edge_ctrl.loop.runs import relearn
from edge_ctrl.loop.state import ORIGIN, Hold
from edge_ctrl.loop.tool import Step, named, on_parts
from edge_ctrl.messages.incoming import Command, Event
from rlpc_core.description import profile_problem
from rlpc_core.errors import suggest
from rlpc_core.patterns import own_output

SHOWN_PARTS = 10
"""So many held parts are named in a sentence."""


def obey(step: Step, channel: str, message: Event | Command) -> None:
    fields = message.model_dump(exclude_none=True, exclude={"id"})
    content = json.dumps(fields, sort_keys=True)
    if (known := step.ledger.order(channel, message.id)) == content:
        return _repeat(step)
    if known is not None:
        raise step.reject("conflict", f"This id was used for {known[:200]}; use a new id.")
    step.refuse_replay()
    if isinstance(message, Event):
        remark = _maintenance(step, message)
    else:
        remark = _COMMANDS[message.type](step, message)
    step.effects.order = content
    publish_actions(step, message.id)
    if remark:
        step.reply(detail=remark)
    elif isinstance(message, Command) or not step.effects.grounds:
        step.reply()
    return None


def _repeat(step: Step) -> None:
    """A button that always sends one id must not seem to have worked a second time."""
    state = step.tool.state
    parts = [dict(hold.parts) for hold in state.held_parts]
    held = "; ".join(map(named, parts[:SHOWN_PARTS])) + "; and more" * (len(parts) > SHOWN_PARTS)
    standing = "held" if state.hold else f"held on {held}" if parts else "not held"
    step.repeat(
        detail=f"This id was handled before, so nothing was done now. The tool is {standing}. "
        "To have it done again, send it under a new id.",
        state={
            "status": state.status,
            "held": bool(state.hold),
            "held_parts": parts,
            "period": state.period,
            "seq": state.seq,
            "targets": {name: o.target for name, o in step.tool.spec.outputs.items()}
            | state.targets,
        },
    )


def _parts(step: Step, message: Event | Command) -> dict[str, str]:
    """The parts that an order is for. There are none if it is for the whole tool."""
    hardware, parts = step.tool.spec.hardware, {}
    for name, value in (message.context or {}).items() if hardware else ():
        if name not in hardware:
            raise step.reject(
                "not_hardware",
                f"{message.type} is for the whole tool or for one part of it, and {name[:100]!r} "
                f"is no part. Give a value of {' or '.join(hardware)}, or leave out the context.",
            )
        if value is None:
            raise step.reject("missing_field", f"context.{name} is null; name the part.")
        parts[name] = value
    return parts


def _unseen(step: Step, parts: dict[str, str]) -> str | None:
    """A remark on parts that have had no run, since they may be misspelt."""
    ages = step.tool.state.ages
    new = {name: value for name, value in parts.items() if value not in ages.get(name, ())}
    return f"No run has been seen on {named(new)}; check the spelling." if new else None


def _maintenance(step: Step, event: Event) -> str | None:
    count_event(step.tool.state, parts := _parts(step, event))
    return _unseen(step, parts)


def _hold(step: Step, command: Command) -> str | None:
    state, parts = step.tool.state, _parts(step, command)
    if parts and len(state.held_parts) >= step.tool.spec.max_contexts:
        raise step.reject("too_many_contexts", "Too many parts are held already; resume some.")
    for part in [{name: value} for name, value in parts.items()] or [{}]:
        if not state.hold_on(part):
            begin_hold(state, Hold(part, on_parts(part, f"Held by the command {command.id!r}.")))
    return _unseen(step, parts)


def _resume(step: Step, command: Command) -> str | None:
    state = step.tool.state
    if (parts := _parts(step, command)) and state.hold:
        detail = f"The whole tool is held, not just {named(parts)}; resume it without a context."
        raise step.reject("conflict", detail)
    ended = end_holds(step, parts)
    return f"There was no hold on {named(parts)}." if parts and not ended else None


def _reset(step: Step, command: Command) -> None:
    state = step.tool.state
    if state.suspended:
        end_holds(step, {})
    state.since = state.run
    step.tool.learner.owe(ORIGIN)
    forget_sibling(step)


def _set_target(step: Step, command: Command) -> None:
    tool, targets = step.tool, command.targets
    if not targets:
        raise step.reject("missing_field", "set_target needs 'targets': {output: number}.")
    own = command.context is not None and bool(tool.spec.context)
    key, values = step.context_key(command.context) if own else (None, {})
    for name, target in targets.items():
        _check_target(step, key, name, target)
    if key is not None:
        step.context(key, values).targets |= targets
        return
    tool.state.targets |= targets
    for name in targets:
        forget_own_targets(step, name)


def _check_target(step: Step, key: str | None, name: str, target: float | list[float]) -> None:
    """A target for every context must lie inside the `valid` of each."""
    spec = step.tool.spec
    if name not in spec.outputs:
        detail = f"{name[:100]!r} is no output here; {suggest(name[:100], spec.outputs)}"
        raise step.reject("unknown_output", detail)
    output = step.tool.signals(key).declared[[*spec.outputs].index(name)]
    if problem := profile_problem(target, output.sites):
        raise step.reject("malformed", f"targets.{name} {problem}.")
    scales = {"": output}
    for pattern, override in spec.signals.by_context.items() if key is None else ():
        if "valid" in override["outputs"].get(name, ()):
            scales[f" in {pattern}; give a context"] = own_output(output, override)
    for where, scale in scales.items():
        for value in target if isinstance(target, list) else [target]:
            if not scale.accepts(value):
                detail = f"A target of {value:g} for {name} lies outside its 'valid' readings"
                raise step.reject("out_of_range", f"{detail}{where}.")


def forget_own_targets(step: Step, name: str) -> None:
    """Drop the targets of an output that commands gave to single contexts."""
    for key in [key for key, context in step.tool.contexts.items() if name in context.targets]:
        del step.context(key).targets[name]


def _withdraw(step: Step, command: Command) -> None:
    if command.run_id is None:
        raise step.reject("missing_field", "withdraw needs the 'run_id' of the wrong measurement.")
    record = step.ledger.run(command.run_id)
    if record is None or not record.outputs:
        raise step.reject("unknown_run", f"Run {command.run_id!r} has no measurement to withdraw.")
    record.withdrawn.append(Readings.of(record).claims(step.tool.spec.signals))
    record.outputs, record.sites, record.gauges = {}, {}, {}
    record.forecast, record.alarms = {}, []
    step.tool.state.measured -= 1
    step.effects.record = record
    relearn(step, record)


_COMMANDS: dict[str, Callable[[Step, Command], str | None]] = {
    "hold": _hold,
    "resume": _resume,
    "reset": _reset,
    "set_target": _set_target,
    "withdraw": _withdraw,
    "start_from": start_from,
}
