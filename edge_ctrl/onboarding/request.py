"""What the user asks `init --from` for: which columns play which part."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import numpy as np

from edge_ctrl.errors import UsageError
from edge_ctrl.histories import ReadOptions
from edge_ctrl.histories.header import matching, unit_of
from edge_ctrl.histories.words import fold, unit_key
from edge_ctrl.onboarding.flags import Flags, finite
from edge_ctrl.onboarding.headings import rate_names, short_name, suggests
from edge_ctrl.onboarding.starter import check_tool_id
from edge_ctrl.replay.slopes import with_slopes
from rlpc_core import Input, Output, Rate, SignalError, Signals
from rlpc_core.description import Limits
from rlpc_core.errors import suggest
from rlpc_core.signals import Array

Owner: TypeAlias = tuple[str, str]
"""An output, and a product or else ""."""

RELATIVE_TIME, CORRECTION = "relative_time", "correction"
"""The inputs that are made up for a log with no recipe: 1 and 0 stand for the recipe as it ran."""


@dataclass(frozen=True)
class Request:
    flags: Flags
    path: Path
    typed_options: ReadOptions
    options: ReadOptions
    """Those that were typed, and those that the other flags imply."""
    tool: str
    signals: Signals
    """Only the names and the structure count: ranges and targets are yet to be found."""
    targets: dict[Owner, float]
    specs: dict[Owner, Limits]
    gain: Array
    """Positions × inputs: the slopes that were given, and 0 for the others."""


def make_request(flags: Flags, options: ReadOptions, headings: Sequence[str]) -> Request:
    """`flags` name an output or a rate, and an input unless the file has no recipe."""
    inputs, outputs, context, hardware, feedforward = (
        _split(flags.get(role) or (), headings)
        for role in ("input", "output", "context", "hardware", "feedforward")
    )
    fixed = dict(options.fixed or {})
    for item in flags.get("fixed") or ():
        name, _, value = (part.strip() for part in item.rpartition("="))
        if not name:
            raise UsageError(f"--fixed {item!r} must be INPUT=VALUE, as in dep_time=60")
        fixed[name] = finite("--fixed", value)
    columns, aliases, logged = dict(options.columns or {}), dict[str, str](), list[str]()
    outputs = [_plain_name(name, headings, columns, aliases) for name in outputs]
    inputs = [*dict.fromkeys([*inputs, *fixed])]

    times: dict[str, str] = {}
    for item in _split(flags.get("rate") or (), headings):
        column, _, time = item.partition("=") if item not in headings else (item, "", "")
        name = column = _plain_name(column, headings, columns, aliases)
        heading = next((headings[c] for c in matching(columns.get(name, name), headings)), name)
        own_time, amount = rate_names(heading)
        settings = all(suggests(n, "setting") and not suggests(n, "time") for n in inputs)
        timed = bool(time in inputs or not settings)
        unnamed = name not in outputs and not suggests(heading, "amount", "reading")
        if suggests(heading, "rate") or (unnamed and timed and RELATIVE_TIME not in inputs):
            logged.append(name := column if column in columns else amount)
            if name in times or name in (*inputs, *feedforward):
                logged[-1] = name = f"{amount}_{len(times) + 1}"
            columns[name], aliases[column] = columns.pop(column, column), name
        if not timed:
            inputs.append(time := time or (own_time if logged else RELATIVE_TIME))
            fixed[time] = 1.0
        outputs = [*(other for other in outputs if other not in (column, name)), name]
        times[name] = _time_among(time, inputs, column)
        if name in logged and times[name] not in fixed:
            _check_units(heading, columns.get(times[name], times[name]), headings)
    gains = list(flags.get("gain") or ())
    if len(fixed) == len(inputs) == 1 and not (times or gains):
        if not fixed[inputs[0]]:
            gains = [f"{name}:{inputs[0]}=1" for name in outputs[:1]]
        elif suggests(inputs[0], "time"):
            times = dict.fromkeys(outputs, inputs[0])

    bases = {key: flags[key] for key in ("removes_from", "adds_to") if flags.get(key)}
    if len(bases) > bool(times):
        raise UsageError("--removes-from and --adds-to go with --rate; give one of them, and that")
    rates = {name: Rate(time, **bases) for name, time in times.items()}
    counts = _by_output("--sites", flags.get("sites") or (), outputs, aliases)
    sites = {name: _count(text) for (name, _), text in counts.items()}
    try:
        signals = Signals(
            [Input(name, 0, 1, 1) for name in inputs],
            [Output(name, 0, rate=rates.get(name), sites=sites.get(name)) for name in outputs],
            context=[*dict.fromkeys([*hardware, *context])],
            hardware=hardware,
            feedforward=[*dict.fromkeys([*feedforward, *bases.values()])],
            reference_gauge=flags.get("reference_gauge"),
        )
    except SignalError as error:
        raise UsageError(str(error)) from None
    for time in set(times.values()) & fixed.keys():
        if fixed[time] <= 0:
            raise UsageError(f"--fixed: {time!r} is the time of a rate, so it must be above 0")

    aims = _by_output("--target", flags.get("target") or (), outputs, aliases)
    limits = _by_output("--spec", flags.get("spec") or (), outputs, aliases)
    path = Path(flags["from"][0])
    tool = flags.get("tool") or re.sub(r"[^\w.-]+", "-", path.stem).strip("-_") or "tool-1"
    return Request(
        flags,
        path,
        options,
        replace(options, columns=columns or None, fixed=fixed or None, rates=(*logged,) or None),
        check_tool_id(tool),
        signals,
        {owner: finite("--target", text) for owner, text in aims.items()},
        {owner: _spec(text) for owner, text in limits.items()},
        with_slopes(signals, np.zeros((len(signals.outputs), len(inputs))), gains),
    )


def described_request(
    flags: Flags, options: ReadOptions, tool: str, signals: Signals, headings: Sequence[str]
) -> Request:
    """For an experiment's sheet, which carries the tool's description and has no other columns."""
    for key in flags.keys() & {"target", "spec", "sites", "reference_gauge", "fixed"}:
        raise UsageError(
            f"this sheet describes its tool, so --{key.replace('_', '-')} has no place; leave it "
            "out and edit the result, or name the columns with --input and --output"
        )
    blank = np.zeros((len(signals.outputs), len(signals.inputs)))
    gain, tool = with_slopes(signals, blank, flags.get("gain") or ()), flags.get("tool", tool)
    flags, path = {**flags, "ignore": list(headings)}, Path(flags["from"][0])
    return Request(flags, path, options, options, check_tool_id(tool), signals, {}, {}, gain)


def _split(items: Sequence[str], headings: Sequence[str]) -> list[str]:
    """At commas, except in a heading that has them. A line break in a name becomes a space."""
    parts = (p for item in items for p in ([item] if item in headings else item.split(",")))
    return [*dict.fromkeys(" ".join(part.split()) for part in parts if part.strip())]


def _plain_name(
    name: str, headings: Sequence[str], columns: dict[str, str], aliases: dict[str, str]
) -> str:
    """A pattern such as site_* is no name for an output, so it gets one."""
    if "*" in name and name not in headings:
        stem = short_name(name.replace("*", " "))
        aliases[name] = stem if suggests(stem, "reading", "amount", "rate") else "reading"
        columns[aliases[name]] = name
    return aliases.get(name, name)


def _time_among(time: str, inputs: Sequence[str], column: str) -> str:
    if time and time not in inputs:
        raise UsageError(f"--rate: {time!r} is no input; {suggest(time, inputs)}")
    likely = [time] if time else [n for n in inputs if len(inputs) == 1 or suggests(n, "time")]
    if len(likely) != 1:
        raise UsageError(f"say which input is the time, as in --rate '{column}={inputs[0]}'")
    return likely[0]


def _check_units(rate: str, time: str, headings: Sequence[str]) -> None:
    """A rate for each minute must not be multiplied by seconds."""
    per = unit_of(rate).partition("/")[2]
    unit = next((unit_of(headings[column]) for column in matching(time, headings)), "")
    if per and unit and unit_key(per)[:1] != unit_key(unit)[:1]:
        raise UsageError(
            f"{rate!r} is for each {per}, but {time!r} is in {unit}; leave out --input, since a "
            "log of a rate needs none"
        )


def _by_output(
    flag: str, items: Sequence[str], outputs: Sequence[str], aliases: Mapping[str, str]
) -> dict[Owner, str]:
    """Values such as thickness=500, or thickness@THIN=120 for one product."""
    names = {**aliases, **{name: name for name in outputs}}
    names = {fold(typed): name for typed, name in names.items()} | names
    found = {}
    for item in items:
        whole = item.count("=") == 1 and not re.search(r"=.*,", item)
        for part in [item] if whole or item.rpartition("=")[0] in names else _items(item):
            name, _, value = (each.strip() for each in part.rpartition("="))
            name, _, product = (name, "", "") if name in names else name.partition("@")
            name = names.get(name) or names.get(fold(name), name)
            name = name or (outputs[0] if len(outputs) == 1 else "")
            if name not in outputs:
                hint = suggest(name, outputs) if name else f"write {outputs[0]}={part}"
                raise UsageError(f"{flag} {part!r} names no output; {hint}")
            if (name, product) in found:
                raise UsageError(f"{flag} is given twice for {name!r}; use a decimal point")
            found[name, product] = value
    return found


def _items(item: str) -> list[str]:
    return item.split(",") if "=" in item else [item]


def _count(text: str) -> int:
    if not text.isdecimal():
        raise UsageError(f"--sites {text!r} must be the number of sites, such as 9")
    return int(text)


def _spec(text: str) -> Limits:
    ends = [finite("--spec", end) if end.strip() else None for end in text.split(":")]
    if len(ends) == 2 and ends != [None, None]:
        low, high = ends
        if low is None or high is None or low < high:
            return low, high
    raise UsageError(f"--spec {text!r} must be LOW:HIGH, as in 480:520; either may be left out")
