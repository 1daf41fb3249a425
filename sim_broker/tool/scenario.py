"""What a simulated tool is to play, and what counts as a pass."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from edge_ctrl.config.located import Document, Keys, Problem, validate
from edge_ctrl.config.section import Count, Names, Number, Positive, Section
from edge_ctrl.errors import UsageError
from edge_ctrl.messages.topics import level_problem
from rlpc_core.errors import suggest
from sim_broker.processes import PROCESSES, Process, make_process
from sim_broker.sensors import SensorOptions
from sim_broker.tool.fault_types import Fault, fault_problems

Chance = Annotated[float, Field(ge=0, le=1)]

DEFAULT_PATHS = 3
QUIRKS = ("offline", "local", "busy", "resend", "spool", "shared", "annotated", "enhanced")
"""The ways in which simulated GEM equipment can be awkward."""
_SPELLED = {"process": "PROCESS", "quirks": "--quirk"}


def _switch(value: Any) -> Any:
    if not isinstance(value, bool | dict | SensorOptions | None):
        raise ValueError("must be true, false, or keys such as {useful: 6}")
    return {} if value is True else None if value is False else value


class GaugeOptions(Section):
    """The fields of `Gauge`."""

    delay: Annotated[int, Field(ge=0)] = 0
    sample: Count = 1
    share: Chance = 1
    shuffle: Count = 1
    only: Names = ()
    partial: Chance = 0
    sites: Annotated[int, Field(ge=1, le=10_000)] = 1
    dropout: Chance = 0
    wild: Chance = 0
    wild_size: Number = 20


class Limit(Section):
    """A measure, over the runs from `from_run` to `to_run`, that must lie in `min` to `max`."""

    measure: Literal[
        "mse",
        "mse_ratio",
        "offset",
        "worst_error",
        "latency",
        "fallbacks",
        "alarms",
        "prediction_mse",
        "coverage",
        "untrusted",
        "measured",
        "longest_gap",
    ]
    min: Number | None = None
    max: Number | None = None
    output: str | None = None
    alarm: str | None = None
    from_run: Count = 1
    to_run: Count | None = None


class Scenario(Section):
    process: str
    tool: str | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    runs: Count | None = None
    paths: Count | None = None
    path_length: Count | None = None
    pace: Annotated[float, Field(ge=0, le=86_400)] = 0
    loop: Literal["auto", "simple", "full"] = "auto"
    timeout: Positive = 30
    fallback: bool = False
    quirks: Names = ()
    gauge: GaugeOptions = GaugeOptions()
    sensors: Annotated[SensorOptions | None, BeforeValidator(_switch)] = None
    sampling: Annotated[Number, Field(ge=0, le=1)] | None = None
    faults: tuple[Fault, ...] = ()
    limits: tuple[Limit, ...] = ()

    @property
    def tool_id(self) -> str:
        return self.tool or self.process

    def has_quirk(self, name: str) -> bool:
        return name in self.quirks or "all" in self.quirks

    @property
    def runs_in_path(self) -> int:
        return self.path_length or PROCESSES[self.process].path_length

    @property
    def total_runs(self) -> int:
        return self.runs or (self.paths or DEFAULT_PATHS) * self.runs_in_path

    @cached_property
    def metrology(self) -> GaugeOptions:
        """How the process is usually measured, but for what `gauge` says."""
        given = self.gauge.model_dump(exclude_unset=True)
        usual = PROCESSES[self.process].metrology if self.process in PROCESSES else {}
        return GaugeOptions.model_validate({**usual, **given})

    @cached_property
    def sensing(self) -> SensorOptions | None:
        """The process's usual sensors, if any, but for what `sensors` says."""
        usual = PROCESSES.get(self.process, Process).sensors
        if "sensors" not in self.model_fields_set:
            return None if usual is None else SensorOptions.model_validate(dict(usual))
        if self.sensors is None:
            return None
        given = self.sensors.model_dump(exclude_unset=True)
        return SensorOptions.model_validate({**(usual or {}), **given})

    @property
    def sampling_rate(self) -> float:
        """The share of runs that a configuration for it lets the controller ask for, or 0."""
        usual = PROCESSES.get(self.process, Process).sampling
        return usual if self.sampling is None else self.sampling

    @property
    def prompt(self) -> bool:
        """Whether every run is measured before the next."""
        gauge = self.metrology
        steady = (gauge.delay, gauge.sample, gauge.share, gauge.shuffle) == (0, 1, 1, 1)
        return (
            steady
            and not self.sampling_rate
            and not any(fault.type == "lost" for fault in self.faults)
        )

    @property
    def full_loop(self) -> bool:
        if self.loop != "auto":
            return self.loop == "full"
        process = PROCESSES[self.process]
        return bool(process.context or process.feedforward or self.sensing or not self.prompt)

    def problems(self) -> Iterator[Problem]:
        """The mistakes that lie between keys."""
        if self.process not in PROCESSES:
            yield ("process",), f"{self.process!r} is unknown; {suggest(self.process, PROCESSES)}"
            return
        process = make_process(self.process)
        if self.tool is not None and (problem := level_problem(self.tool)):
            yield ("tool",), problem
        if self.runs and self.paths:
            yield ("paths",), "runs is given too; keep one of them"
        late = self.metrology.delay or self.metrology.shuffle > 1
        if self.loop == "simple" and (process.context or late):
            yield ("loop",), "contexts and late readings need the full loop; use full or auto"
        elif self.loop == "simple" and (self.sensing or self.sampling_rate):
            yield ("loop",), "sensors and sampling need the full loop; use full or auto"
        sensors = self.sensing.names(process) if self.sensing else []
        if self.sensing and not sensors:
            yield ("sensors",), "leaves the tool no sensor; give it one, or write sensors: false"
        for name in self.quirks:
            if name not in (*QUIRKS, "all"):
                yield ("quirks",), f"{name!r} is unknown; {suggest(name, (*QUIRKS, 'all'))}"
        for name in self.gauge.only:
            yield from _unknown_output(("gauge", "only"), name, process)
        for i, fault in enumerate(self.faults):
            yield from _unknown_output(("faults", i, "output"), fault.output, process)
            yield from self._past_the_end(("faults", i, "run"), fault.run)
            for key, problem in fault_problems(fault, process, sensors):
                yield ("faults", i, key), problem
        for i, limit in enumerate(self.limits):
            yield from _unknown_output(("limits", i, "output"), limit.output, process)
            yield from self._past_the_end(("limits", i, "from_run"), limit.from_run)
            yield from self._past_the_end(("limits", i, "to_run"), limit.to_run or 1)
            for key, problem in _limit_problems(limit, sensors=bool(sensors)):
                yield ("limits", i, key), problem

    def _past_the_end(self, keys: Keys, run: int) -> Iterator[Problem]:
        if run > self.total_runs:
            yield keys, f"is after the last run ({self.total_runs}); lower it or play more runs"


def load_scenario(file: Path | None, options: dict[str, Any]) -> Scenario:
    """A scenario file, or none, under the command line's options, which are named as its keys."""
    document = Document(file) if file else None
    data = dict(document.data) if document else {}
    if options.keys() & {"runs", "paths"}:
        data = {key: value for key, value in data.items() if key not in ("runs", "paths")}
    for key, value in options.items():
        if key == "sensors" and value and isinstance(data.get(key), dict):
            continue  # the file has turned them on, and says more
        if key not in GaugeOptions.model_fields:
            data[key] = value
        elif isinstance(gauge := data.get("gauge", {}), dict):
            data["gauge"] = gauge | {key: value}
    problems: list[Problem] = []
    if scenario := validate(Scenario, data, (), problems):
        problems += scenario.problems()
    in_options = [
        f"{_SPELLED.get(name, '--' + name.replace('_', '-'))}: {text}"
        for keys, text in problems
        if (name := str(keys[-1] if keys[0] == "gauge" else keys[0])) in options or not document
    ]
    if in_options:
        raise UsageError("\n".join(in_options))
    if document:
        document.refuse(problems)
    assert scenario
    return scenario


def _unknown_output(keys: Keys, name: str | None, process: Process) -> Iterator[Problem]:
    if name is not None and name not in process.signals.positions:
        yield keys, f"{name!r} is no output; {suggest(name, process.signals.positions)}"


def _limit_problems(limit: Limit, *, sensors: bool) -> Iterator[tuple[str, str]]:
    if limit.min is None and limit.max is None:
        yield "max", "a limit needs min, max or both"
    elif limit.min is not None and limit.max is not None and limit.min > limit.max:
        yield "max", "must not be below min"
    if limit.to_run is not None and limit.to_run < limit.from_run:
        yield "to_run", "must not be below from_run"
    if limit.output and limit.measure not in (
        "mse",
        "offset",
        "worst_error",
        "prediction_mse",
        "coverage",
    ):
        yield "output", f"does not apply to {limit.measure}; remove it"
    if limit.measure in ("prediction_mse", "coverage", "untrusted") and not sensors:
        yield "measure", f"{limit.measure} needs a tool with sensors; add sensors: true"
    if limit.alarm and limit.measure != "alarms":
        yield "alarm", "applies only to the measure alarms; remove it"
