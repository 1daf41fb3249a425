"""The mistakes in one tool that no single key shows.

These run on whatever parts are readable, so that one mistake does not hide the next.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any

from pydantic import ValidationError

from edge_ctrl.config.description import Description, mapping, readable
from edge_ctrl.config.located import Keys, Problem, explain
from edge_ctrl.config.maps import ToolMap
from edge_ctrl.config.tool import settings_adapter
from edge_ctrl.messages.mapping import layout_problems
from edge_ctrl.messages.topics import SENSING
from rlpc_core import Controller, SettingError, Signals
from rlpc_core.errors import suggest
from rlpc_core.registry import controller_type


def tool_problems(raw: dict[str, Any]) -> Iterator[Problem]:
    description = Description(raw)
    yield from description.problems
    signals, settings = description.signals(), mapping(raw.get("controller"))
    if type(kind := settings.get("kind")) in (str, int, float):
        try:
            controller = controller_type(str(kind))
        except SettingError as error:
            yield ("controller", "kind"), str(error)
        else:
            yield from controller.refusals(signals) if signals else ()
            for keys, text in _controller_problems(controller, settings, signals):
                yield ("controller", *keys), text
    known = description.groups["feedforward"]
    for name in mapping(raw.get("feedforward_units")).keys() - known:
        yield ("feedforward_units", name), f"is no feedforward here; {suggest(name, known)}"
    known = [*known, *description.groups["inputs"], *description.groups["outputs"]]
    for name in mapping(raw.get("rescaled")).keys() - known:
        yield ("rescaled", name), f"is not a signal here; {suggest(name, known)}"
    if tool_map := readable(ToolMap, raw.get("map")):
        for keys, text in _map_problems(tool_map, description.groups):
            yield ("map", *keys), text
        for keys, text in _sensor_map_problems(tool_map, raw.get("sensors")):
            yield ("map", *keys), text


def _controller_problems(
    controller: type[Controller], raw: dict[str, Any], signals: Signals | None
) -> Iterator[Problem]:
    kind = raw["kind"]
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
        findings = reversed(list(explain(error, None)))
        yield from {_users_keys(keys, given) or keys[:1]: text for keys, text in findings}.items()
        return
    if signals:
        yield from settings.problems(signals)


def _users_keys(keys: Keys, given: Any) -> Keys:
    """These keys, as far as the user gave them."""
    if not (keys and isinstance(given, dict) and keys[0] in given):
        return ()
    return (keys[0], *_users_keys(keys[1:], given[keys[0]]))


def _map_problems(tool_map: ToolMap, groups: dict[str, list[str]]) -> Iterator[Problem]:
    for channel, reading in tool_map.readings().items():
        for group, names in groups.items():
            for name in getattr(reading, group, None) or ():
                if name not in names:
                    yield (channel, group, name), f"is not a signal here; {suggest(name, names)}"
    for channel, answer in tool_map.answers().items():
        for keys, text in layout_problems(answer.payload, channel, groups):
            yield (channel, "payload", *keys), text


def _sensor_map_problems(tool_map: ToolMap, sensors: Any) -> Iterator[Problem]:
    for channel in () if sensors else SENSING:
        if getattr(tool_map, channel):
            yield (channel,), "is of no use without sensors; give the tool `sensors: auto`"
    named = tool_map.trace and tool_map.trace.sensors
    if isinstance(named, dict) and sensors and isinstance(sensors, list | tuple):
        known = [str(name) for name in sensors]
        for name in (name for name in named if name not in known):
            yield ("trace", "sensors", name), f"is not among `sensors`; {suggest(name, known)}"
