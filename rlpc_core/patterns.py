"""`by_context`: what differs in the contexts that match a pattern, such as `*/dram`."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias
from urllib.parse import unquote

from rlpc_core.description import Input, Output, usable

Override: TypeAlias = Mapping[str, Mapping[str, Mapping[str, Any]]]
"""`inputs`, `outputs` or `gain` → a signal's name → a key → its value."""

KEYS = {
    "inputs": ("initial", "min", "max", "max_step", "resolution", "explore"),
    "outputs": ("target", "spec", "valid"),
}
"""What a context may have of its own, besides `gain`."""


def split(pattern: str, names: int) -> tuple[str, ...]:
    """The values in a pattern or in a context's key. A lone name's value may hold a slash."""
    return tuple(map(unquote, [pattern] if names == 1 else pattern.split("/")))


class Patterns:
    """Finds the patterns that match a context. The cost does not grow with their number."""

    def __init__(self, patterns: Iterable[str], names: int) -> None:
        self._names = names
        self._known = {split(text, names): (-rank, text) for rank, text in enumerate(patterns)}
        self._shapes = {tuple(value == "*" for value in values) for values in self._known}

    def matching(self, values: Sequence[str]) -> tuple[str, ...]:
        """Weakest first. The fewer * a pattern has the stronger it is, and then the earlier."""
        found = set()
        for shape in self._shapes:
            masked = tuple("*" if free else v for free, v in zip(shape, values, strict=False))
            if masked in self._known:
                found.add((-masked.count("*"), *self._known[masked]))
        return tuple(text for *_, text in sorted(found))

    def overlaps(self) -> Iterator[tuple[str, ...]]:
        """Each set of patterns that some context matches, as `matching` gives it."""
        reached, fresh = set(self._known), list(self._known)
        while fresh:
            yield self.matching(values := fresh.pop(0))
            for other in self._known if "*" in values and len(self._shapes) > 1 else ():
                pairs = list(zip(values, other, strict=True))
                both = tuple(b if a == "*" else a for a, b in pairs)
                if both not in reached and all("*" in (a, b) or a == b for a, b in pairs):
                    reached.add(both)
                    fresh.append(both)


def merged(overrides: Iterable[Override]) -> Override:
    """One override, in which the later ones win key by key."""
    whole: dict[str, dict[str, dict[str, Any]]] = {}
    for override in overrides:
        for section, signals in override.items():
            for name, values in signals.items():
                whole.setdefault(section, {}).setdefault(name, {}).update(values)
    return whole


def gives_start(override: Override) -> bool:
    """Whether it gives some input an `initial`."""
    return any("initial" in keys for keys in override.get("inputs", {}).values())


def own_input(signal: Input, override: Override) -> Input:
    """An input in a context. The tool's `initial` is moved into that context's own limits."""
    own = override.get("inputs", {}).get(signal.name)
    if not own:
        return signal
    signal, grid = replace(signal, **own), own.get("resolution", signal.resolution)
    if "initial" in own or not all(map(usable, (signal.min, signal.max, grid or 0))):
        return signal
    start = min(max(signal.initial, signal.min), signal.max)
    if grid and grid > 0:
        start = round(start / grid) * grid
        start += grid * ((start < signal.min) - (start > signal.max))
    return replace(signal, initial=start)


def own_output(signal: Output, override: Override) -> Output:
    """An output in a context."""
    own = override.get("outputs", {}).get(signal.name)
    return replace(signal, **own) if own else signal
