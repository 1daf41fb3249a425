"""The sections of a tool's configuration that are the same in every protocol.

They are generic in `A`, the address of a text such as a run's id, and in `V`, the protocol's
kind of `Variable`.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Generic, TypeAlias, TypeVar

from pydantic import Field, model_validator

from edge_ctrl.config.located import Keys, Problem
from edge_ctrl.config.section import Number, Positive, Section

Locate: TypeAlias = Callable[[str], Path]
"""Turns a configured path into one that starts at the file's folder."""


class Variable(Section):
    """One value on the equipment. The controller's number is the equipment's × scale + offset.

    A subclass adds the field named in `KEY`. A bare value in the file stands for that field.
    """

    KEY: ClassVar[str]

    scale: Number = 1.0
    offset: Number = 0.0
    tolerance: Annotated[Number, Field(ge=0)] = 0.0
    """How far what is read back may be from what was written, in the equipment's units."""

    @model_validator(mode="before")
    @classmethod
    def _bare(cls, value: Any) -> Any:
        return value if isinstance(value, dict | Variable) else {cls.KEY: value}

    @property
    def address(self) -> Hashable:
        """What the protocol knows it by, and the key of its value in any table."""
        address: Hashable = getattr(self, self.KEY)
        return address


A = TypeVar("A")
V = TypeVar("V", bound=Variable)


def address(place: Any) -> Hashable:
    """The address of a variable, or a bare address as it is."""
    found: Hashable = place.address if isinstance(place, Variable) else place
    return found


class Source(Section):
    """Where the values of one message are."""

    CHANNEL: ClassVar[str]

    def places(self) -> Iterator[tuple[str, str | None, Any]]:
        """Each value's field in the message, its name within that field if any, and its place."""
        for key in _FIELDS:
            if isinstance(found := getattr(self, key, None), dict):
                yield from ((key, name, place) for name, place in found.items())
            elif found is not None:
                yield key, None, found

    def addresses(self, *keys: str) -> list[Hashable]:
        """Those of these fields, or else of all, each once."""
        found = (address(place) for key, _, place in self.places() if key in (keys or _FIELDS))
        return list(dict.fromkeys(found))


_FIELDS = ("run_id", "id", "context", "feedforward", "inputs", "outputs", "sensors", "gauge")


class RunSource(Source, Generic[A, V]):
    """A run is about to start, and asks for its recipe."""

    CHANNEL = "run"

    run_id: A
    context: dict[str, A] = Field(default_factory=dict)
    feedforward: dict[str, V] = Field(default_factory=dict)


class MetrologySource(Source, Generic[A, V]):
    """A run was measured."""

    CHANNEL = "metrology"

    run_id: A | None = None
    context: dict[str, A] = Field(default_factory=dict)
    feedforward: dict[str, V] = Field(default_factory=dict)
    inputs: dict[str, V] = Field(default_factory=dict)
    outputs: Annotated[dict[str, V], Field(min_length=1)]
    gauge: A | None = None
    """A variable that names the gauge."""


class TraceSource(Source, Generic[A, V]):
    """A run has ended, and these were its sensors."""

    CHANNEL = "trace"

    run_id: A
    sensors: Annotated[dict[str, V], Field(min_length=1)]


class MaintenanceSource(Source, Generic[A]):
    """Maintenance was done."""

    CHANNEL = "event"

    id: A | None = None
    """A variable that differs for each maintenance, so that a resent event counts once."""
    context: dict[str, A] = Field(default_factory=dict)
    """A `hardware` name → the variable that says which part was maintained."""


class RecipeSection(Section):
    """A protocol adds where the inputs go."""

    timeout: Positive = 30
    """Seconds after a run asked, past which its recipe is no longer written."""

    def places(self) -> Mapping[str, Variable]:
        """Input → where it is written."""
        raise NotImplementedError


class ToolSection(Section):
    """One tool. A protocol narrows these sections to its own kinds, and adds its address."""

    protocol: str = "gem"
    run: Source | None = None
    trace: Source | None = None
    metrology: Source | None = None
    maintenance: Source | None = None
    recipe: RecipeSection | None = None

    def sources(self) -> list[Source]:
        """In the order of their messages, where one moment ends a run and announces the next."""
        return [s for s in (self.trace, self.metrology, self.maintenance, self.run) if s]

    def problems(self, locate: Locate) -> Iterator[Problem]:
        """The mistakes that no single key shows. A protocol adds its own."""
        run, metrology = self.run, self.metrology
        if not (run or metrology):
            yield ("metrology",), "is required unless there is a 'run'; add one of them"
        if metrology and self.recipe and not metrology.addresses("inputs"):
            why = "a recipe can be refused or late, and the controller must learn from what was run"
            yield ("metrology", "inputs"), f"is required, because {why}"
        if run and not self.recipe:
            yield ("recipe",), "is required with 'run'; say how the recipe is written"
        if run and metrology and not metrology.addresses("run_id"):
            yield ("metrology", "run_id"), "is required with 'run', to tell which run was measured"
        if self.trace and not run:
            yield ("run",), "is required with 'trace', since only an announced run has one"
        if self.recipe and not run and metrology and metrology.addresses("context"):
            yield ("run",), "is required with contexts, to tell which product's recipe to write"
        for keys, node in walk(self):
            if isinstance(node, Variable) and not node.scale:
                yield (*keys, "scale"), "must not be 0"


def walk(node: Any, keys: Keys = ()) -> Iterator[tuple[Keys, Any]]:
    """A section and all that it holds, each with its keys."""
    yield keys, node
    if isinstance(node, Section | dict):
        for key, value in dict(node).items():
            yield from walk(value, (*keys, key))
