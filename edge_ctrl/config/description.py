"""The mistakes in how a tool's process is described: its signals, contexts and constraints."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

from pydantic import ValidationError

from edge_ctrl.config.located import Problem
from edge_ctrl.config.section import Section
from edge_ctrl.config.tool import ConstraintConfig, ContextOverride, InputConfig, OutputConfig
from rlpc_core import Constraint, Input, Output, SignalError, Signals
from rlpc_core.mistakes import description_problems
from rlpc_core.patterns import Override, Patterns, merged, own_output, split

Part = TypeVar("Part", bound=Section)

OFF_SCALE = "so a run on target would be rejected"


class Description:
    """What can be read of a tool's description. A signal with a mistake gets a stand-in, so that
    one mistake neither hides the next nor is reported again wherever that signal is named.
    """

    def __init__(self, raw: dict[str, Any]) -> None:
        self.problems: list[Problem] = []
        self._context, self._feedforward = names(raw.get("context")), names(raw.get("feedforward"))
        self._hardware, self._gauge = names(raw.get("hardware")), raw.get("reference_gauge")
        self._sensed = bool(raw.get("sensors"))
        self._unsound: set[str] = set()
        self._inputs = [self._input(*each) for each in mapping(raw.get("inputs")).items()]
        self._outputs = [self._output(*each) for each in mapping(raw.get("outputs")).items()]
        self.groups = {
            "inputs": [signal.name for signal in self._inputs],
            "outputs": [signal.name for signal in self._outputs],
            "context": self._context,
            "feedforward": self._feedforward,
        }
        """The tool's names, by their role."""
        self._by_context = {
            pattern: self._override(config)
            for pattern, value in mapping(raw.get("by_context")).items()
            if (config := readable(ContextOverride, value))
        }
        self.problems += [*self._name_problems(), *self._joint_problems(raw.get("constraints"))]
        self.problems += self._off_scale_targets()

    def signals(self) -> Signals | None:
        """The part of the description that is sound, against which to check the controller."""
        wrong = {keys[:2] for keys, _ in self.problems}
        by_context = {k: v for k, v in self._by_context.items() if ("by_context", k) not in wrong}
        outputs = [_stand_in(o) if ("outputs", o.name) in wrong else o for o in self._outputs]
        try:
            return Signals(
                self._inputs,
                outputs,
                context=self._context,
                feedforward=self._feedforward,
                hardware=[name for name in self._hardware if ("hardware", name) not in wrong],
                by_context=by_context,
                reference_gauge=None if self._gauge is None else str(self._gauge),
                sensors="auto" if self._sensed else (),
            )
        except SignalError:
            return None

    def _input(self, name: str, value: Any) -> Input:
        if config := readable(InputConfig, value):
            found = [(("inputs", name, key), text) for key, text in config.signal(name).problems()]
            self.problems += found
            if not found:
                return config.signal(name)
        self._unsound.add(name)
        return Input(name, 0, 1, 1)

    def _output(self, name: str, value: Any) -> Output:
        if not (config := readable(OutputConfig, value)):
            self._unsound.add(name)
            return _stand_in(Output(name, 0, sites=mapping(value).get("sites")))
        output = config.signal(name)
        found = [(("outputs", name, *keys), text) for keys, text in self._output_problems(output)]
        self.problems += found
        if found:
            self._unsound.add(name)
        return _stand_in(output, rate=output.rate) if found else output

    def _output_problems(self, output: Output) -> Iterator[Problem]:
        yield from (found := [((key,), text) for key, text in output.problems()])
        if not found and not _on_scale(output):
            yield ("target",), f"lies outside 'valid', {OFF_SCALE}"
        for key, target in (output.targets or {}).items():
            if not self._fits(key):
                wanted = "/".join(self._context) or "add 'context' to the tool first"
                yield ("targets", key), f"must give one value for each context name: {wanted}"
            yield from ((("targets", key), text) for _, text in Output("", target).problems())

    def _fits(self, pattern: str) -> bool:
        return len(split(pattern, len(self._context))) == len(self._context)

    def _override(self, config: ContextOverride) -> Override:
        return {
            section: {name: keys for name, keys in signals.items() if name not in self._unsound}
            for section, signals in config.model_dump(exclude_none=True).items()
        }

    def _name_problems(self) -> Iterator[Problem]:
        sites = [site.name for output in self._outputs if output.sites for site in output.by_site()]
        counts = Counter([*(name for group in self.groups.values() for name in group), *sites])
        for role, group in self.groups.items():
            for name in group:
                if counts[name] > 1:
                    yield (role, name), "names two signals of this tool; rename one"
                elif not name or not name.isprintable():
                    yield (role, name), "a signal needs a name of printable characters"

    def _joint_problems(self, listed: Any) -> Iterator[Problem]:
        constraints: dict[int, Constraint] = {}
        for i, value in enumerate(listed if isinstance(listed, list) else ()):
            if config := readable(ConstraintConfig, value):
                constraint = Constraint(**dict(config))
                if self._unsound.isdisjoint(config.sum):
                    constraints[i] = constraint
                else:
                    for keys, text in constraint.problems(self.groups["inputs"]):
                        yield ("constraints", i, *keys), text
        for keys, text in description_problems(
            self._inputs,
            self._outputs,
            context=self._context,
            feedforward=self._feedforward,
            hardware=self._hardware,
            by_context=self._by_context,
            constraints=[*constraints.values()],
        ):
            if keys[0] == "constraints" and len(keys) > 1:
                yield (keys[0], [*constraints][int(keys[1])], *keys[2:]), text
            else:
                yield keys, text

    def _off_scale_targets(self) -> Iterator[Problem]:
        """Each context whose target lies outside its `valid`, whichever of them is its own."""
        wrong = {keys[1] for keys, _ in self.problems if keys[0] == "by_context"}
        for output in self._outputs:
            given = {
                pattern: own
                for pattern, override in self._by_context.items()
                if pattern not in wrong and (own := override["outputs"].get(output.name))
            }
            if output.valid or any("valid" in own for own in given.values()):
                yield from _off_scale(output, given, len(self._context))


def _off_scale(
    output: Output, given: Mapping[str, Mapping[str, Any]], names: int
) -> Iterator[Problem]:
    owns = dict(given)
    for pattern, target in (output.targets or {}).items():
        owns[pattern] = {"target": target, **given.get(pattern, {})}
    for patterns in Patterns(owns, names).overlaps() if given else ():
        there = own_output(output, merged({"outputs": {output.name: owns[p]}} for p in patterns))
        keys = [
            (p, key) for p in patterns for key in ("valid", "target") if key in given.get(p, ())
        ]
        if keys and not _on_scale(there):
            pattern, key = keys[-1]
            text = f"the target here lies outside 'valid', {OFF_SCALE}"
            yield ("by_context", pattern, "outputs", output.name, key), text


def _on_scale(output: Output) -> bool:
    return all(output.accepts(site.target) for site in output.by_site())


def _stand_in(output: Output, **kept: Any) -> Output:
    """An output without mistakes. It keeps its number of sites, on which the gain depends."""
    plain = Output(output.name, 0, sites=output.sites, **kept)
    return Output(output.name, 0, **kept) if any(plain.problems()) else plain


def readable(model: type[Part], value: Any) -> Part | None:
    """A section without its unknown keys, unless something else is wrong with it."""
    try:
        known = {key: item for key, item in mapping(value).items() if key in model.model_fields}
        return model.model_validate(known)
    except ValidationError:
        return None


def mapping(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def names(value: Any) -> list[str]:
    if isinstance(value, list):
        return [str(name) for name in value]
    return [value] if isinstance(value, str) else []
