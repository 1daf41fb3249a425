"""The configuration of a tool whose values come singly. `V` is the protocol's kind of `Tag`."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Generic, Literal, TypeVar

from pydantic import Field

from edge_ctrl.bridges.sections import (
    Locate,
    MaintenanceSource,
    MetrologySource,
    RecipeSection,
    RunSource,
    Source,
    ToolSection,
    TraceSource,
    Variable,
)
from edge_ctrl.config.located import Problem
from edge_ctrl.config.section import Count, Number, Positive


class Tag(Variable):
    held: bool = False
    """Under `publishing: every_run`: this one is sent only when it changes, as a set point is."""


V = TypeVar("V", bound=Tag)


class Triggered(Source, Generic[V]):
    trigger: V
    """The value that says when the others belong together."""
    kind: Literal["counter", "flag", "busy"] = "counter"
    """It fires when a counter changes, when a flag rises, or when `busy` falls."""
    wraps_after: Count | None = None
    """A counter's largest value, if that is not the largest of a usual type, 999 or 9999."""


class RunTags(Triggered[V], RunSource[V, V], Generic[V]):
    pass


class MetrologyTags(Triggered[V], MetrologySource[V, V], Generic[V]):
    pass


class TraceTags(Triggered[V], TraceSource[V, V], Generic[V]):
    pass


class MaintenanceTags(Triggered[V], MaintenanceSource[V], Generic[V]):
    pass


class RecipeTags(RecipeSection, Generic[V]):
    """The inputs, `run_id` and `measure` are written first, and the handshake last."""

    inputs: Annotated[dict[str, V], Field(min_length=1)]
    read_back: dict[str, V] = Field(default_factory=dict)
    """Input → where the equipment shows what it took, in the units in which it was written."""
    run_id: V | None = None
    """Gets the id of the run that the recipe is for."""
    measure: V | None = None
    """Gets whether the run is to be measured, under `sampling`."""
    handshake: V | None = None
    """Gets a number that differs for each recipe, once all of it is in place."""
    acknowledge: V | None = None
    """Where the equipment shows the last handshake that it took."""

    def places(self) -> Mapping[str, V]:
        return self.inputs


class TagTool(ToolSection, Generic[V]):
    run: RunTags[V] | None = None
    trace: TraceTags[V] | None = None
    metrology: MetrologyTags[V] | None = None
    maintenance: MaintenanceTags[V] | None = None
    recipe: RecipeTags[V] | None = None
    publishing: Literal["every_run", "on_change"] = "every_run"
    """Whether a value that was not sent for this run is stale, or is just unchanged."""
    settle: Annotated[Number, Field(ge=0, le=3600)] = 0.5
    """Seconds after a trigger in which its values may still come. Less than between two runs."""
    max_age: Positive | None = None
    """Seconds before its trigger past which an output is stale, however it is published."""

    def triggered(self) -> list[Triggered[V]]:
        return [source for source in self.sources() if isinstance(source, Triggered)]

    def watched(self) -> list[V]:
        """Every value that is read, each address once."""
        found = [place for source in self.triggered() for *_, place in source.places()]
        found += [source.trigger for source in self.triggered()]
        if recipe := self.recipe:
            found += [*recipe.read_back.values(), *filter(None, [recipe.acknowledge])]
        return list({tag.address: tag for tag in found}.values())

    def written(self) -> list[V]:
        """Every value that a recipe writes, with the handshake last."""
        if not (recipe := self.recipe):
            return []
        others = (recipe.run_id, recipe.measure, recipe.handshake)
        return [*recipe.inputs.values(), *filter(None, others)]

    def problems(self, locate: Locate) -> Iterator[Problem]:
        yield from super().problems(locate)
        for key in ("run", "trace", "metrology", "maintenance"):
            if (source := getattr(self, key)) and source.wraps_after and source.kind != "counter":
                yield (key, "wraps_after"), "is only for kind: counter; remove it"
        if not (recipe := self.recipe):
            return
        for name in recipe.read_back.keys() - recipe.inputs.keys():
            yield ("recipe", "read_back", name), "is not one of recipe.inputs; check its name"
        for key in ("run_id", "measure"):
            if getattr(recipe, key) and not self.run:
                yield ("recipe", key), "needs a 'run' section; add one, or remove this"
        if recipe.acknowledge and not recipe.handshake:
            yield ("recipe", "handshake"), "is required with acknowledge; add it"
