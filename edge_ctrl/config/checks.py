"""The mistakes in one tool that no single key shows.

These run on whatever parts are readable, so that one mistake does not hide the next.
"""

import dataclasses
from collections import Counter
from collections.abc import Iterator
from typing import Any, TypeVar

from pydantic import ValidationError

from edge_ctrl.config.located import Problem, explain
from edge_ctrl.config.maps import ToolMap
from edge_ctrl.config.section import Section
from edge_ctrl.config.tool import InputConfig, OutputConfig, settings_adapter
from edge_ctrl.messages.mapping import layout_problems
from rlpc_core import Input, Output, SettingError, SignalError, Signals
from rlpc_core.errors import suggest
from rlpc_core.registry import controller_type

Part = TypeVar("Part", bound=Section)


def tool_problems(raw: dict[str, Any]) -> Iterator[Problem]:
    inputs, outputs = [], []
    context, feedforward = _names(raw.get("context")), _names(raw.get("feedforward"))
    for name, value in _mapping(raw.get("inputs")).items():
        config = _readable(InputConfig, value)
        found = list(config.signal(name).problems()) if config else []
        yield from ((("inputs", name, key), text) for key, text in found)
        inputs.append(config.signal(name) if config and not found else Input(name, 0, 1, 0))
    for name, value in _mapping(raw.get("outputs")).items():
        if output := _readable(OutputConfig, value):
            for keys, text in _output_problems(name, output, context):
                yield ("outputs", name, *keys), text
        outputs.append(Output(name, 0))

    groups = {
        "inputs": [signal.name for signal in inputs],
        "outputs": [signal.name for signal in outputs],
        "context": context,
        "feedforward": feedforward,
    }
    counts = Counter(name for names in groups.values() for name in names)
    for group, names in groups.items():
        for name in names:
            if counts[name] > 1:
                yield (group, name), "names two signals of this tool; rename one"
            elif not name or not name.isprintable():
                yield (group, name), "a signal needs a name of printable characters"
    try:
        signals = Signals(inputs, outputs, context=context, feedforward=feedforward)
    except SignalError:
        signals = None
    for keys, text in _controller_problems(_mapping(raw.get("controller")), signals):
        yield ("controller", *keys), text
    if tool_map := _readable(ToolMap, raw.get("map")):
        for keys, text in _map_problems(tool_map, groups):
            yield ("map", *keys), text


def _output_problems(name: str, output: OutputConfig, context: list[str]) -> Iterator[Problem]:
    yield from (((key,), text) for key, text in output.signal(name).problems())
    if not all(map(output.accepts, t if isinstance(t := output.target, tuple) else [t])):
        yield ("target",), "lies outside 'valid', so a run on target would be rejected"
    for key, target in output.targets.items():
        if not context or (len(context) > 1 and key.count("/") != len(context) - 1):
            wanted = "/".join(context) or "add 'context' to the tool first"
            yield ("targets", key), f"must give one value for each context name: {wanted}"
        yield from ((("targets", key), text) for _, text in Output(name, target).problems())


def _controller_problems(raw: dict[str, Any], signals: Signals | None) -> Iterator[Problem]:
    if not isinstance(kind := raw.get("kind"), str):
        return
    try:
        controller = controller_type(kind)
    except SettingError as error:
        yield ("kind",), str(error)
        return
    if controller.needs_history and not raw.get("history"):
        yield ("history",), f"is required for {kind!r}; name a file of past runs"
    known = [field.name for field in dataclasses.fields(controller.settings_type)]
    for key in raw.keys() - {"kind", "history", *known}:
        yield (key,), f"unknown key for {kind!r}; {suggest(key, [*known, 'history'])}"
    given = {key: value for key, value in raw.items() if key in known}
    try:
        settings = settings_adapter(kind).validate_python(given)
    except ValidationError as error:
        # A union reports once for each of its branches, under a key that is not the user's.
        found = {keys[0]: (keys, text) for keys, text in reversed(list(explain(error, None)))}
        for keys, text in found.values():
            yield (keys if isinstance(given.get(str(keys[0])), dict) else keys[:1]), text
        return
    if signals:
        yield from settings.problems(signals)


def _map_problems(tool_map: ToolMap, groups: dict[str, list[str]]) -> Iterator[Problem]:
    for channel, reading in tool_map.readings().items():
        for group, names in groups.items():
            for name in getattr(reading, group, None) or ():
                if name not in names:
                    yield (channel, group, name), f"is not a signal here; {suggest(name, names)}"
    for channel, answer in tool_map.answers().items():
        for keys, text in layout_problems(answer.payload, channel, groups):
            yield (channel, "payload", *keys), text


def _readable(model: type[Part], value: Any) -> Part | None:
    try:
        known = {key: item for key, item in _mapping(value).items() if key in model.model_fields}
        return model.model_validate(known)
    except ValidationError:
        return None


def _mapping(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _names(value: Any) -> list[str]:
    return (
        [str(name) for name in value] if isinstance(value, list) else [str(value)] if value else []
    )
