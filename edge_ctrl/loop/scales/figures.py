"""The numbers of a configuration that are in one signal's unit."""

import operator
from collections.abc import Iterator
from statistics import fmean
from typing import Any, Literal, NamedTuple

from edge_ctrl.config import ToolConfig
from edge_ctrl.config.located import Keys
from edge_ctrl.config.maps import Pick
from edge_ctrl.config.units import Conversion
from rlpc_core.patterns import Patterns, split

Kind = Literal["level", "bound", "span", "valid"]
"""Where the signal is meant to be, an end of its range or spec, a step, or an end of `valid`."""

_KINDS: dict[str, Kind] = {
    **dict.fromkeys(("initial", "target"), "level"),
    **dict.fromkeys(("min", "max", "spec"), "bound"),
    **dict.fromkeys(("max_step", "resolution", "explore", "budget", "dead_band"), "span"),
    "valid": "valid",
}


class Figure(NamedTuple):
    keys: Keys
    """Where the tool's configuration has it."""
    kind: Kind
    value: float

    def under(self, conversion: Conversion) -> float:
        return (conversion.span if self.kind == "span" else conversion.level)(self.value)


class Slope(NamedTuple):
    keys: Keys
    output: str
    cause: str
    """The input or the feedforward."""
    value: float


def role(spec: ToolConfig, name: str) -> str | None:
    """The key under which a tool has this signal, if it has."""
    return next((r for r in ("inputs", "outputs", "feedforward") if name in getattr(spec, r)), None)


def patterns_of(spec: ToolConfig, contexts: list[str]) -> dict[str, tuple[str, ...]]:
    """The patterns of `by_context` and `targets` that each context matches, the weakest first."""
    given = [*spec.by_context, *(p for output in spec.outputs.values() for p in output.targets)]
    patterns, count = Patterns(dict.fromkeys(given), len(spec.context)), len(spec.context)
    return {key: patterns.matching(split(key, count)) if key and given else () for key in contexts}


def figures(spec: ToolConfig, name: str, patterns: tuple[str, ...]) -> dict[Keys, Figure]:
    """A signal's numbers where these patterns apply, by their keys below the signal."""
    if (group := role(spec, name)) not in ("inputs", "outputs"):
        return {}
    signal = getattr(spec, group)[name]
    found = dict(_figures((group, name), dict(signal)))
    for pattern in patterns:
        if (target := getattr(signal, "targets", {}).get(pattern)) is not None:
            found[("target",)] = Figure((group, name, "targets", pattern), "level", target)
        if own := getattr(spec.by_context.get(pattern), group, {}).get(name):
            found |= _figures(("by_context", pattern, group, name), dict(own))
    for end, beyond in ((("min",), operator.lt), (("max",), operator.gt)):
        if end in found and beyond(found[("initial",)].value, found[end].value):
            found[("initial",)] = found[end]._replace(kind="level")  # a context starts in its range
    return found


def _figures(keys: Keys, section: dict[str, Any]) -> Iterator[tuple[Keys, Figure]]:
    for key, kind in _KINDS.items():
        if (value := section.get(key)) is None:
            continue
        if key in ("spec", "valid"):
            for end, number in enumerate(value):
                if number is not None:
                    yield (key, end), Figure((*keys, key), kind, number)
        else:
            yield (key,), Figure((*keys, key), kind, _mean(value))


def slopes(spec: ToolConfig, patterns: tuple[str, ...]) -> dict[tuple[str, str], Slope]:
    """The sizes of the gains that are given, by output and cause."""
    tables: list[tuple[Keys, Any]] = [
        (("controller", key), spec.controller.settings.get(key))
        for key in ("gain", "feedforward_gain")
    ]
    for pattern in filter(spec.by_context.__contains__, patterns):
        tables.append((("by_context", pattern, "gain"), spec.by_context[pattern].gain))
    return {
        (output, cause): Slope((*keys, output, cause), output, cause, _mean(value))
        for keys, table in tables
        if isinstance(table, dict)
        for output, row in table.items()
        for cause, value in row.items()
    }


def _mean(value: Any) -> float:
    return fmean(value) if isinstance(value, list | tuple) else float(value)


def map_scales(spec: ToolConfig, name: str) -> dict[tuple[Keys, str], Conversion]:
    """What takes the equipment's numbers to the signal's, for each key and path of the map."""
    found: dict[tuple[Keys, str], Conversion] = {}
    for channel, reading in spec.map.readings().items():
        for group in ("inputs", "outputs", "feedforward"):
            if pick := (getattr(reading, group, None) or {}).get(name):
                found[("map", channel, group, name), pick.path] = Conversion(
                    pick.scale, pick.offset
                )
    for channel, answer in spec.map.answers().items():
        for keys, pick in _picks(("map", channel, "payload"), answer.payload):
            if pick.scale and pick.path.replace('"', "") == f"inputs.{name}":
                found[keys, pick.path] = Conversion(pick.scale, pick.offset).inverse()
    return {key: scale for key, scale in found.items() if scale.factor}


def _picks(keys: Keys, layout: Any) -> Iterator[tuple[Keys, Pick]]:
    if isinstance(layout, Pick):
        yield keys, layout
    elif isinstance(layout, dict | list):
        for key, item in layout.items() if isinstance(layout, dict) else enumerate(layout):
            yield from _picks((*keys, key), item)
