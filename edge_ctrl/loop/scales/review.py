"""What a new configuration means for the scale of each signal: the same, converted, or refused."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from edge_ctrl.config import ToolConfig
from edge_ctrl.config.located import Keys, Problem
from edge_ctrl.config.rescaled import Rescaled
from edge_ctrl.config.units import SAME, Conversion, apart
from edge_ctrl.loop.records import RunRecord
from edge_ctrl.loop.scales.figures import Figure, Slope, figures, patterns_of, role, slopes
from edge_ctrl.loop.scales.signs import Sign, View, relabelled, remapped, renumbered
from edge_ctrl.loop.state import ContextState, ToolState

RUNS_SEEN, CONFIGURATIONS_SEEN = 32, 16
"""How far back a change is compared, so that one that is made in several steps is seen whole."""
RETUNED = 3.0
"""By up to this factor a number may be changed on purpose, along with its unit."""


@dataclass
class Past:
    """What the store has of a tool."""

    state: ToolState
    contexts: dict[str, ContextState]
    specs: Sequence[ToolConfig]
    """Its last configurations, newest first."""
    runs: Sequence[RunRecord]

    @property
    def blank(self) -> bool:
        """Whether nothing but its configuration and its history file has gone into it."""
        state, own = self.state, any(context.targets for context in self.contexts.values())
        return not (state.run or state.targets or state.started_from or own)

    def specs_of(self, name: str) -> list[ToolConfig]:
        """Those that had a signal, since its scale was last settled."""
        return [spec for spec in self.specs[: self.state.settled.get(name)] if role(spec, name)]

    def values(self, name: str, contexts: Sequence[str] | None = None) -> list[float]:
        """A signal's recent values, in these contexts or in all."""
        keys = self.contexts if contexts is None else self.contexts.keys() & contexts
        wanted = {tuple(sorted(self.contexts[key].values.items())) for key in keys}
        groups = [self.contexts[key].last or {} for key in keys] + [
            run.feedforward | (run.inputs or {}) | run.outputs
            for run in self.runs
            if contexts is None or tuple(sorted(run.context.items())) in wanted
        ]
        return [group[name] for group in groups if name in group]


@dataclass
class Review:
    """The signals whose scale a configuration settles, and the mistakes that stand in its way."""

    conversions: dict[str, Conversion] = field(default_factory=dict)
    """`SAME` for a signal that is said to be on its old scale."""
    forgotten: dict[str, list[str] | None] = field(default_factory=dict)
    """A signal → the contexts in which its last value means nothing now; None for all."""
    signs: dict[str, Sign] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)


def review(spec: ToolConfig, past: Past) -> Review:
    found = Review()
    for name in (*spec.inputs, *spec.outputs, *spec.feedforward):
        if not (earlier := past.specs_of(name)):
            continue
        label, (sign, where) = relabelled(name, spec, earlier), _renumbered(name, spec, past)
        mapped = next(remapped(name, spec, earlier[0]), None)
        if first := label or sign or mapped:
            found.signs[name] = first
        said = spec.rescaled.get(name)
        spent = any(each.rescaled.get(name) == said for each in past.specs)
        if said and not spent and not said.forget:
            found.conversions[name] = said.conversion
        elif (said and not spent) or (first and past.blank):
            found.forgotten[name] = None if label or mapped else where
        elif label and sign and not spec.controller.history:
            found.conversions[name] = label.conversion
        elif first:
            found.problems.append((first.keys, _refusal(name, first, spec, past)))
    if not (found.problems or past.blank):
        found.problems += dict(_left_behind(spec, past, found)).items()
    return found


def _views(
    old: ToolConfig, new: ToolConfig, past: Past
) -> Iterator[tuple[View, View, list[str] | None]]:
    """Both configurations for the tool, and for each set of its contexts that has its own."""
    keys = [key for key in past.contexts if key and old.context == new.context]
    before, after = patterns_of(old, keys), patterns_of(new, keys)
    groups: dict[tuple[tuple[str, ...], tuple[str, ...]], list[str]] = {((), ()): []}
    for key in keys:
        groups.setdefault((before[key], after[key]), []).append(key)
    for (was, now), members in groups.items():
        yield View(old, was), View(new, now), members if keys else None


def _renumbered(name: str, spec: ToolConfig, past: Past) -> tuple[Sign | None, list[str] | None]:
    """The first sign in a signal's numbers, and the contexts that show one; None for all."""
    for age, old in enumerate(past.specs_of(name)):
        alike = all(
            getattr(old, k) == getattr(spec, k) for k in ("inputs", "outputs", "by_context")
        )
        if alike or role(old, name) != role(spec, name):
            continue
        signs = [
            (sign, contexts)
            for was, now, contexts in _views(old, spec, past)
            if (sign := renumbered(name, was, now, past.values(name, contexts), last=not age))
        ]
        if signs:
            return signs[0][0], [key for _, keys in signs for key in keys or ()] or None
    return None, None


def _refusal(name: str, sign: Sign, spec: ToolConfig, past: Past) -> str:
    def key(**stated: float | bool) -> str:
        notes = ["", *map(str, range(2, len(past.specs) + 3))]
        said = (Rescaled.model_validate(stated | {"note": note}) for note in notes)
        new = next(s for s in said if all(each.rescaled.get(name) != s for each in past.specs))
        return f"`rescaled: {{{name}: {new}}}`"

    factor, offset = (float(f"{number:.10g}") for number in sign.conversion)
    ways = [
        f"{key(factor=factor, offset=offset)} converts its past ({sign.conversion})",
        f"{key()} keeps its past as it is, if the numbers of {name} mean what they did",
        f"{key(forget=True)} sets its past aside",
    ]
    return (
        f"{sign.text}, so {name} seems to be on another scale than what was learned. Say what is "
        f"meant, under the tool: {'; '.join(ways[sign.keys[0] == 'by_context' :])}"
    )


def _left_behind(spec: ToolConfig, past: Past, found: Review) -> Iterator[Problem]:
    """The numbers that have not followed a conversion, which would be wrong beside it."""
    changes = {name: each for name, each in found.conversions.items() if each != SAME}
    for name, conversion in changes.items():
        wanted: dict[tuple[Keys, float], list[tuple[float, float]]] = {}
        for old in past.specs_of(name):
            for was, now, _ in _views(old, spec, past):
                for number, before, due in _due(name, was, now, changes, found):
                    wanted.setdefault((number.keys, number.value), []).append((before, due))
        for (keys, value), pairs in wanted.items():
            if not any(_follows(value, *pair) for pair in pairs):
                yield keys, _behind(name, conversion, f"is {value:.6g}", f"{pairs[0][1]:.6g}")
        yield from _constraints_behind(name, conversion, spec, past.specs_of(name))
    for name, output in spec.outputs.items():
        base = output.rate and (output.rate.removes_from or output.rate.adds_to)
        for one, other in ((name, base), (base, name)) if base else ():
            if one in changes and other not in (*found.conversions, *found.forgotten):
                text = f"takes {name} and {base} to be in one unit, and only {one} is converted"
                yield ("outputs", name, "rate"), f"{text}; name both under `rescaled`"


def _due(
    name: str, was: View, now: View, changes: Mapping[str, Conversion], found: Review
) -> Iterator[tuple[Figure | Slope, float, float]]:
    """Each number in a signal's unit, what it was, and what the conversions make of that."""
    before = figures(was.spec, name, was.patterns)
    for key, figure in figures(now.spec, name, now.patterns).items():
        if key in before and figure.kind != "valid":
            yield figure, before[key].value, before[key].under(changes[name])
    gains = slopes(was.spec, was.patterns)
    for pair, slope in slopes(now.spec, now.patterns).items():
        if name in pair and pair in gains and found.forgotten.keys().isdisjoint(pair):
            output, cause = (changes.get(each, SAME).factor for each in pair)
            yield slope, gains[pair].value, gains[pair].value * output / cause


def _follows(value: float, before: float, due: float) -> bool:
    if value == before:
        return abs(due - before) <= 0.01 * abs(before)
    return apart(value, due) <= RETUNED


def _constraints_behind(
    name: str, conversion: Conversion, spec: ToolConfig, earlier: list[ToolConfig]
) -> Iterator[Problem]:
    for i, constraint in enumerate(spec.constraints):
        matters = len(constraint.sum) > 1 or conversion.offset or constraint.min or constraint.max
        if name in constraint.sum and matters and all(constraint in e.constraints for e in earlier):
            yield ("constraints", i), _behind(name, conversion, "is as it was", "another")


def _behind(name: str, conversion: Conversion, now: str, due: str) -> str:
    return (
        f"{now}, but the change of {name} ({conversion}) makes it {due}. Convert it, or correct "
        f"the factor under `rescaled`. If only some contexts changed, write `{name}: forget` there"
    )
