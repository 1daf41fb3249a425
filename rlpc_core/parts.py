"""The parts of a machine, such as chambers and heads, each of which has an age of its own."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

Ages: TypeAlias = dict[str, dict[str, list[int]]]
"""A `hardware` name → a value → the path and the period of that part's next run. It is JSON data,
which whoever counts the runs keeps, and changes through the functions here."""


class Part(NamedTuple):
    """One part, and where a run stands in its life."""

    name: str
    value: str
    path: int
    """Rises at each maintenance of this part or of the whole tool."""
    period: int
    """Counts this part's own runs since then, from 1."""


def next_on(ages: Ages, parts: Mapping[str, str]) -> tuple[Part, ...]:
    """Where a run on these parts would stand."""
    return tuple(
        Part(name, value, *ages.get(name, {}).get(value, (0, 1))) for name, value in parts.items()
    )


def count_run(ages: Ages, parts: tuple[Part, ...]) -> None:
    """A run was made on these parts."""
    for name, value, path, period in parts:
        ages.setdefault(name, {})[value] = [path, period + 1]


def maintain(ages: Ages, parts: Mapping[str, str] | None = None) -> None:
    """These parts were maintained, or else all were."""
    for name, values in ages.items():
        for value, (path, _) in values.items():
            if not parts or parts.get(name) == value:
                values[value] = [path + 1, 1]
