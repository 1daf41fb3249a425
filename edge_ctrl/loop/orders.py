"""Events and commands."""

import json

from edge_ctrl.loop.advice import publish_actions
from edge_ctrl.loop.runs import relearn
from edge_ctrl.loop.state import ORIGIN
from edge_ctrl.loop.tool import Step
from edge_ctrl.messages.incoming import Command, Event
from rlpc_core.errors import suggest


def obey(step: Step, channel: str, message: Event | Command) -> None:
    fields = message.model_dump(exclude_none=True, exclude={"id"})
    content = json.dumps(fields, sort_keys=True)
    if (known := step.ledger.order(channel, message.id)) == content:
        return step.repeat()
    if known is not None:
        raise step.reject("conflict", f"This id was used for {known[:200]}; use a new id.")
    if isinstance(message, Event):
        step.tool.state.path, step.tool.state.period = step.tool.state.path + 1, 1
    else:
        _COMMANDS[message.type](step, message)
    step.effects.order = content
    publish_actions(step, message.id)
    if isinstance(message, Command) or not step.effects.grounds:
        step.reply()
    return None


def _hold(step: Step, command: Command) -> None:
    step.hold(step.tool.state.hold or f"Held by the command {command.id!r}.")


def _resume(step: Step, command: Command) -> None:
    state = step.tool.state
    state.hold, state.proven, state.suspended = None, None, False
    state.dealt_with()
    for i, span in enumerate(state.faults):
        if span.end is None:
            state.faults[i] = span._replace(end=state.run)
            state.curbed = True  # the readings that are missing are the fault's
    for key in step.tool.contexts:
        context = step.context(key)
        context.held, context.invalid = None, {}


def _reset(step: Step, command: Command) -> None:
    state = step.tool.state
    if state.suspended:
        _resume(step, command)
    state.since = state.run
    step.tool.learner.owe(ORIGIN)


def _set_target(step: Step, command: Command) -> None:
    tool, targets = step.tool, command.targets
    if not targets:
        raise step.reject("missing_field", "set_target needs 'targets': {output: number}.")
    for name, target in targets.items():
        if name not in tool.spec.outputs:
            detail = f"{name[:100]!r} is no output here; {suggest(name[:100], tool.spec.outputs)}"
            raise step.reject("unknown_output", detail)
        if not tool.spec.outputs[name].accepts(target):
            detail = f"A target of {target:g} for {name} lies outside its 'valid' readings."
            raise step.reject("out_of_range", detail)
    if command.context is not None and tool.spec.context:
        step.context(*step.context_key(command.context)).targets |= targets
        return
    tool.state.targets |= targets
    for key in tool.contexts:
        context = step.context(key)
        context.targets = {name: t for name, t in context.targets.items() if name not in targets}


def _withdraw(step: Step, command: Command) -> None:
    if command.run_id is None:
        raise step.reject("missing_field", "withdraw needs the 'run_id' of the wrong measurement.")
    record = step.ledger.run(command.run_id)
    if record is None or not record.outputs:
        raise step.reject("unknown_run", f"Run {command.run_id!r} has no measurement to withdraw.")
    record.withdrawn.append(record.outputs)
    record.outputs, record.forecast, record.alarms = {}, {}, []
    step.tool.state.measured -= 1
    step.effects.record = record
    relearn(step, record)


_COMMANDS = {
    "hold": _hold,
    "resume": _resume,
    "reset": _reset,
    "set_target": _set_target,
    "withdraw": _withdraw,
}
