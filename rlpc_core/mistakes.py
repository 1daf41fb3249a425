"""The mistakes in a tool's description that no single signal shows."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rlpc_core.description import Constraint, Input, Output, Problem, Rate, profile_problem, usable
from rlpc_core.errors import suggest
from rlpc_core.limits.conflicts import conflicts
from rlpc_core.patterns import KEYS, Override, Patterns, merged, own_input, own_output, split


def description_problems(
    inputs: Sequence[Input],
    outputs: Sequence[Output],
    *,
    context: Sequence[str] = (),
    feedforward: Sequence[str] = (),
    hardware: Sequence[str] = (),
    by_context: Mapping[str, Override] | None = None,
    constraints: Sequence[Constraint] = (),
) -> Iterator[Problem]:
    """Each mistake, under its keys in the configuration. Each signal must be sound by itself."""
    for output in outputs:
        for keys, text in _rate_problems(output, inputs, feedforward):
            yield ("outputs", output.name, "rate", *keys), text
    for i, name in enumerate(hardware):
        if name not in context:
            yield ("hardware", name), f"must also be listed under context; {suggest(name, context)}"
        elif name in hardware[:i]:
            yield ("hardware", name), "is listed twice; remove one"
    unsound: list[Problem] = [
        (("constraints", str(i), *keys), text)
        for i, constraint in enumerate(constraints)
        for keys, text in constraint.problems([signal.name for signal in inputs])
    ]
    unsound = unsound or list(conflicts(inputs, constraints))
    yield from unsound
    sound = {}
    for pattern, override in (by_context or {}).items():
        found = list(_override_problems(pattern, override, inputs, outputs, context))
        yield from ((("by_context", pattern, *keys), text) for keys, text in found)
        if not found and override.get("inputs"):
            sound[pattern] = override
    for patterns in Patterns(sound, len(context)).overlaps():
        override = merged(sound[pattern] for pattern in patterns)
        others = f" (together with {', '.join(patterns[:-1])})" * (len(patterns) > 1)
        own = [own_input(signal, override) for signal in inputs]
        wrong: list[Problem] = [
            (("inputs", s.name, key), text) for s in own for key, text in s.problems()
        ]
        if not (wrong or unsound):
            started = any("initial" in keys for keys in override.get("inputs", {}).values())
            wrong = [(("inputs",), text) for _, text in conflicts(own, constraints, start=started)]
        yield from ((("by_context", patterns[-1], *keys), text + others) for keys, text in wrong)


def _rate_problems(
    output: Output, inputs: Sequence[Input], feedforward: Sequence[str]
) -> Iterator[Problem]:
    if (rate := output.rate) is None:
        return
    if not isinstance(rate, Rate):
        yield (), "must be a Rate, as in Rate('polish_time', removes_from='incoming')"
        return
    times = {signal.name: signal for signal in inputs}
    if rate.time not in times:
        yield ("time",), f"unknown input {rate.time!r}; {suggest(rate.time, times)}"
    elif times[rate.time].min < 0 or times[rate.time].initial <= 0:
        yield ("time",), f"{rate.time} is a time, so its min must be 0 or more, its initial above 0"
    if rate.removes_from and rate.adds_to:
        yield ("adds_to",), "cannot stand beside removes_from; keep one of the two"
    elif rate.base is not None and rate.base not in feedforward:
        key = "removes_from" if rate.removes_from else "adds_to"
        yield (key,), f"must be listed under feedforward; {suggest(rate.base, feedforward)}"


def _override_problems(
    pattern: str,
    override: Any,
    inputs: Sequence[Input],
    outputs: Sequence[Output],
    context: Sequence[str],
) -> Iterator[Problem]:
    if not context or len(split(pattern, len(context))) != len(context):
        wanted = "/".join(context) or "add 'context' to the tool first"
        yield (), f"must give one value, or *, for each context name: {wanted}"
    if not _nested(override, 3):
        yield (), "must say what differs, as in {inputs: {time: {initial: 140}}}"
        return
    shapeless = False
    for section, signals in override.items():
        if section not in (sections := (*KEYS, "gain")):
            yield (section,), f"unknown key; {suggest(section, sections)}"
        elif section == "gain":
            yield from gain_problems(signals, inputs, outputs)
        else:
            names = [signal.name for signal in (inputs if section == "inputs" else outputs)]
            for name, values in signals.items():
                if name not in names:
                    yield (section, name), f"is none of the {section}; {suggest(name, names)}"
                for key in sorted(values.keys() - {*KEYS[section]}):
                    shapeless = True
                    yield (section, name, key), f"unknown key; {suggest(key, KEYS[section])}"
    for output in () if shapeless else outputs:
        for key, text in own_output(output, override).problems():
            yield ("outputs", output.name, key), text


def _nested(value: Any, depth: int) -> bool:
    return not depth or (
        isinstance(value, Mapping) and all(_nested(each, depth - 1) for each in value.values())
    )


def gain_problems(
    gain: Any, inputs: Sequence[Input], outputs: Sequence[Output]
) -> Iterator[Problem]:
    """The mistakes in a `gain`: output → input → a slope, or one for each site."""
    sites = {output.name: output.sites for output in outputs}
    return slope_problems("gain", gain, list(sites), [signal.name for signal in inputs], sites)


def slope_problems(
    key: str,
    slopes: Any,
    rows: Sequence[str],
    columns: Sequence[str],
    sites: Mapping[str, int | None] | None = None,
) -> Iterator[Problem]:
    """The mistakes in a table of slopes. `sites` says which rows may hold lists, and how long."""
    if slopes is None:
        return
    if not _nested(slopes, 2):
        yield (key,), "must map each output to its slopes by name, as in {depth: {time: 1.5}}"
        return
    for row, entries in slopes.items():
        if row not in rows:
            yield (key, row), f"unknown output {row!r}; {suggest(row, rows)}"
        for column, slope in entries.items():
            if column not in columns:
                yield (key, row, column), f"unknown signal {column!r}; {suggest(column, columns)}"
            elif (count := (sites or {}).get(row)) and (problem := profile_problem(slope, count)):
                yield (key, row, column), problem
            elif not count and not usable(slope):
                yield (key, row, column), f"must be a finite number, not {slope!r}"
