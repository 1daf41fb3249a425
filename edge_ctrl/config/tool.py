"""One tool's configuration."""

import dataclasses
from collections.abc import Mapping
from functools import cache, cached_property
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, ConfigDict, Field, TypeAdapter, WrapValidator

from edge_ctrl.config.maps import ToolMap
from edge_ctrl.config.rescaled import Statement
from edge_ctrl.config.section import Count, Names, Number, Positive, Profile, Section
from edge_ctrl.histories.options import ReadOptions
from rlpc_core import Constraint, Controller, Input, Output, Rate, Settings, Signals
from rlpc_core.registry import controller_type


def _ordered(pair: tuple[float | None, float | None]) -> tuple[float | None, float | None]:
    if pair[0] is not None and pair[1] is not None and pair[0] >= pair[1]:
        raise ValueError("must be [low, high] with low below high; swap them")
    return pair


Bounds = Annotated[tuple[Number | None, Number | None], AfterValidator(_ordered)]


def _label(text: str) -> str:
    if len(text) > 40 or not text.isprintable():
        raise ValueError("must be a short label of printable characters, such as nm or s")
    return text.strip()


Unit = Annotated[str, AfterValidator(_label)]


def _sensors(value: Any, _: object) -> Any:
    """One error for a mistake, and not one for each of the two forms."""
    if value == "auto":
        return value
    if not isinstance(value, list | tuple) or not all(type(n) is str and n for n in value):
        raise ValueError("must be auto, or a list of the sensors' names as text")
    if len(set(value)) < len(value):
        raise ValueError("names a sensor twice; list each once")
    return tuple(value)


class InputConfig(Section):
    """A recipe setting."""

    min: Number
    max: Number
    initial: Number
    """The first recipe."""
    max_step: Number | None = None
    """The largest change from the context's last run."""
    resolution: Number | None = None
    """Published values are whole multiples of it."""
    explore: Number | None = None
    """How far a run may be moved in order to learn; 5% of the range if left out."""
    move_penalty: Number = 0.0
    """A move of Δ costs this × Δ², in the units of the weighted squared error."""
    unit: Unit | None = None
    """What its numbers are in, such as s. Reports show it, and a change of it is noticed."""

    def signal(self, name: str) -> Input:
        return Input(name, **{key: value for key, value in self if key != "unit"})


class RateConfig(Section):
    """The output is a rate × a time."""

    time: str
    """The input that is the time."""
    removes_from: str | None = None
    """The feedforward that the amount is taken from."""
    adds_to: str | None = None
    """The feedforward that the amount is added to."""


class OutputConfig(Section):
    """A measured result."""

    target: Profile
    """With `sites`, it may be a list with a target for each."""
    targets: dict[str, Number] = Field(default_factory=dict)
    """Targets of particular contexts: their values with / between them, * for any value."""
    weight: Number = 1.0
    """Its weight in the squared error."""
    valid: Bounds | None = None
    """Readings outside [low, high] are rejected. Either end may be null."""
    spec: Bounds | None = None
    """The specification limits. They size the supervisor's steps. Either end may be null."""
    budget: Number | None = None
    """How far a correction may move this output before the readings have answered it."""
    dead_band: Number = 0.0
    """The recipe stays as it is while the prediction is this close to the target."""
    rate: RateConfig | None = None
    sites: Count | None = None
    """The reading is a list of so many sites, and each of them is controlled."""
    goal: Literal["target", "at_most", "at_least"] = "target"
    """With `at_most` or `at_least`, only a miss on the wrong side of the target costs."""
    unit: Unit | None = None
    """What its numbers are in, such as nm. Reports show it, and a change of it is noticed."""

    def signal(self, name: str) -> Output:
        keys: dict[str, Any] = {key: value for key, value in self if key != "unit"}
        keys["rate"] = self.rate and Rate(**dict(self.rate))
        return Output(name, **keys)

    def accepts(self, reading: float) -> bool:
        low, high = self.valid or (None, None)
        return (low is None or reading >= low) and (high is None or reading <= high)


class InputOverride(Section):
    """What a context has of its own, of one input."""

    initial: Number | None = None
    min: Number | None = None
    max: Number | None = None
    max_step: Number | None = None
    resolution: Number | None = None
    explore: Number | None = None


class OutputOverride(Section):
    """What a context has of its own, of one output."""

    target: Profile | None = None
    spec: Bounds | None = None
    valid: Bounds | None = None


class ContextOverride(Section):
    """What differs in the contexts that match a pattern."""

    inputs: dict[str, InputOverride] = Field(default_factory=dict)
    outputs: dict[str, OutputOverride] = Field(default_factory=dict)
    gain: dict[str, dict[str, Profile]] = Field(default_factory=dict)
    """Output → input → slope."""


class ConstraintConfig(Section):
    """Every recipe keeps a weighted sum of its inputs inside these bounds."""

    sum: dict[str, Number]
    """Input → weight."""
    min: Number | None = None
    max: Number | None = None


class SamplingConfig(Section):
    """The gauge has time for some runs only, and the daemon says which."""

    rate: Annotated[Number, Field(ge=1e-4, le=1)]
    """The share of runs that may be measured."""


class ControllerConfig(Section):
    """The controller. Its other keys are the settings of its kind."""

    model_config = ConfigDict(extra="allow")

    kind: str
    history: str | None = None
    """A file of past runs to start from."""

    @cached_property
    def settings(self) -> dict[str, Any]:
        """The settings that were given, as the controller's own types."""
        given = self.model_extra or {}
        parsed = settings_adapter(self.kind).validate_python(given)
        return {
            f.name: getattr(parsed, f.name) for f in dataclasses.fields(parsed) if f.name in given
        }


@cache
def settings_adapter(kind: str) -> TypeAdapter[Settings]:
    return TypeAdapter(controller_type(kind).settings_type)


class ToolConfig(Section):
    """One machine or chamber. Tools that are configured alike share one of these."""

    inputs: Annotated[dict[str, InputConfig], Field(min_length=1)]
    outputs: Annotated[dict[str, OutputConfig], Field(min_length=1)]
    controller: ControllerConfig
    context: Names = ()
    """The names of what is being made, such as product and layer."""
    feedforward: Names = ()
    """The names of numbers known before a run."""
    feedforward_units: dict[str, Unit] = Field(default_factory=dict)
    """Feedforward → what its numbers are in."""
    rescaled: dict[str, Statement] = Field(default_factory=dict)
    """A signal whose unit has changed → the factor from the old one, or `forget`."""
    hardware: Names = ()
    """The context names that are parts of the machine, such as the chamber."""
    by_context: dict[str, ContextOverride] = Field(default_factory=dict)
    """A pattern → what differs there. It has the context's values joined by /, with * for any."""
    reference_gauge: str | None = None
    """The gauge on whose scale the targets are. The offset of each other gauge is learned."""
    constraints: tuple[ConstraintConfig, ...] = ()
    sensors: Annotated[Names | Literal["auto"], WrapValidator(_sensors)] = ()
    """Turns on virtual metrology: `auto` for all that `trace` messages hold, or their names."""
    sampling: SamplingConfig | None = None
    mode: Literal["active", "shadow"] = "active"
    actions: bool = True
    """Whether each context has a retained action. A tool on the full loop can do without."""
    map: ToolMap = ToolMap()
    history_format: ReadOptions | None = None
    """How to read this tool's history files, where they are ambiguous."""
    stale_runs: Count = 30
    """Raise `stale` after this many announced runs with no measurement."""
    stale_seconds: Positive = 86400
    """Raise `stale` after this long with no measurement."""
    reuse_ids_after: Count | None = None
    """For a run counter that wraps or restarts: after so many runs, an id means a new run."""
    max_contexts: Count = 1000
    timeout: Positive = 30
    """Seconds that a slow controller may take over one message."""

    @cached_property
    def signals(self) -> Signals:
        return Signals(
            [config.signal(name) for name, config in self.inputs.items()],
            [config.signal(name) for name, config in self.outputs.items()],
            context=self.context,
            feedforward=self.feedforward,
            hardware=self.hardware,
            by_context={
                key: own.model_dump(exclude_none=True) for key, own in self.by_context.items()
            },
            reference_gauge=self.reference_gauge,
            constraints=[Constraint(**dict(each)) for each in self.constraints],
            sensors=self.sensors,
        )

    def equipped(self, *, sensors: bool, rate: float | None = None) -> "ToolConfig":
        """The tool with its sensors or without, and with `sampling` at this rate or without."""
        keys: dict[str, Any] = {name: getattr(self, name) for name in ToolConfig.model_fields}
        keys["sensors"] = self.sensors if sensors else ()
        keys["sampling"] = SamplingConfig(rate=rate) if rate else None
        return ToolConfig.model_construct(**keys)  # a copy would keep the cached `signals`

    @cached_property
    def units(self) -> dict[str, str]:
        """The unit of each input, output and feedforward that has one."""
        own = {name: signal.unit for name, signal in (self.inputs | self.outputs).items()}
        return {name: unit for name, unit in (own | self.feedforward_units).items() if unit}

    @cached_property
    def text(self) -> str:
        """All that the store keeps of it, as JSON, to notice a change."""
        return self.model_dump_json(exclude_defaults=True)

    @cached_property
    def unmapped(self) -> str:
        """All that bears on recipes, as JSON."""
        return self.model_dump_json(exclude_defaults=True, exclude={"map"})

    def make_controller(self, kind: str | None = None, **settings: Any) -> Controller:
        """The configured controller, or one of another kind. It has learned nothing."""
        if kind is None:
            kind, settings = self.controller.kind, self.controller.settings
        return controller_type(kind)(self.signals, **settings)

    def targets_for(self, context: str) -> Mapping[str, float]:
        return dict(
            zip(self.signals.output_names, self.signals.at(context).targets.tolist(), strict=True)
        )
