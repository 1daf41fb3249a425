"""What a simulated tool is to play, and what counts as a pass."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from edge_ctrl.config.located import Document, Keys, Problem, validate
from edge_ctrl.config.section import Count, Names, Number, Positive, Section
from edge_ctrl.errors import UsageError
from edge_ctrl.messages.topics import level_problem
from rlpc_core.errors import suggest
from sim_broker.processes import PROCESSES, Process, make_process
from sim_broker.processes.plant import Plant

Chance = Annotated[float, Field(ge=0, le=1)]

DEFAULT_PATHS = 3

FaultType = Literal[
    "shift",
    "drift",
    "gain",
    "crossed",
    "ignored",
    "overridden",
    "wild",
    "frozen",
    "stuck",
    "unrelated",
    "units",
    "zeros",
    "lost",
    "repeat",
    "maintenance",
    "resume",
]
SIZED_AS_THE_OUTPUT = ("shift", "drift", "wild", "stuck", "unrelated")
_SIZED = (*SIZED_AS_THE_OUTPUT, "gain", "units")
OF_THE_GAUGE = ("wild", "frozen", "stuck", "unrelated", "units", "zeros")
OF_THE_OPERATOR = ("maintenance", "resume")
_BRIEF = ("wild", "lost", "repeat", "maintenance", "resume")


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


class Fault(Section):
    """Something that happens at `run`, counted from 1."""

    run: Count
    type: FaultType
    size: Annotated[Number, Field(ge=-1e30, le=1e30)] | None = None
    output: str | None = None
    """All outputs, if it is left out."""
    runs: Count | None = None
    """How long it lasts. By default, one run for an event, and for good for a breakdown."""
    spread: Annotated[Positive, Field(le=1e30)] | None = None
    """The noise of an `unrelated` gauge, over the process's; 1 if it is left out."""
    inputs: Names = ()
    """The two inputs that are `crossed`; the first two, if it is left out."""
    context: dict[str, str] = Field(default_factory=dict)
    """It acts only on the runs of this context, such as one chamber's."""
    gauge: str | None = None
    """It acts only on the readings of this gauge."""

    def __hash__(self) -> int:
        return hash((self.run, self.type))

    def acts_on(self, run: int) -> bool:
        if self.runs is None:
            return run == self.run if self.type in _BRIEF else run >= self.run
        return self.run <= run < self.run + self.runs

    def reaches(self, output: str) -> bool:
        return self.output in (None, output)


class Limit(Section):
    """A measure, over the runs from `from_run` to `to_run`, that must lie in `min` to `max`."""

    measure: Literal["mse", "mse_ratio", "offset", "worst_error", "latency", "fallbacks", "alarms"]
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
    gauge: GaugeOptions = GaugeOptions()
    faults: tuple[Fault, ...] = ()
    limits: tuple[Limit, ...] = ()

    @property
    def tool_id(self) -> str:
        return self.tool or self.process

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

    @property
    def prompt(self) -> bool:
        """Whether every run is measured before the next."""
        gauge = self.metrology
        steady = (gauge.delay, gauge.sample, gauge.share, gauge.shuffle) == (0, 1, 1, 1)
        return steady and not any(fault.type == "lost" for fault in self.faults)

    @property
    def full_loop(self) -> bool:
        if self.loop != "auto":
            return self.loop == "full"
        process = PROCESSES[self.process]
        return bool(process.context or process.feedforward or not self.prompt)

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
        for name in self.gauge.only:
            yield from _unknown_output(("gauge", "only"), name, process)
        for i, fault in enumerate(self.faults):
            yield from _unknown_output(("faults", i, "output"), fault.output, process)
            yield from self._past_the_end(("faults", i, "run"), fault.run)
            for key, problem in _fault_problems(fault, process):
                yield ("faults", i, key), problem
        for i, limit in enumerate(self.limits):
            yield from _unknown_output(("limits", i, "output"), limit.output, process)
            yield from self._past_the_end(("limits", i, "from_run"), limit.from_run)
            yield from self._past_the_end(("limits", i, "to_run"), limit.to_run or 1)
            for key, problem in _limit_problems(limit):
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
        if key not in GaugeOptions.model_fields:
            data[key] = value
        elif isinstance(gauge := data.get("gauge", {}), dict):
            data["gauge"] = gauge | {key: value}
    problems: list[Problem] = []
    if scenario := validate(Scenario, data, (), problems):
        problems += scenario.problems()
    in_options = [
        f"{'PROCESS' if name == 'process' else '--' + name.replace('_', '-')}: {text}"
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


def _fault_problems(fault: Fault, process: Process) -> Iterator[tuple[str, str]]:
    if (fault.size is None) == (fault.type in _SIZED):
        article = "an" if fault.type[0] in "io" or fault.type == "unrelated" else "a"
        need = "needs a" if fault.size is None else "has no"
        yield "size", f"{article} {fault.type} fault {need} size"
    if fault.spread is not None and fault.type != "unrelated":
        yield "spread", "applies only to the type unrelated; remove it"
    if fault.output is not None and fault.type in ("ignored", "overridden", "resume"):
        yield "output", f"does not apply to {fault.type}; remove it"
    yield from _scope_problems(fault, process)
    names = process.signals.input_names
    if fault.type != "crossed":
        if fault.inputs:
            yield "inputs", "applies only to the type crossed; remove it"
    elif len(names) < 2:
        yield "type", "crossed needs a process with two inputs or more, such as two-zone"
    elif fault.inputs and not len(fault.inputs) == len(set(fault.inputs) & set(names)) == 2:
        yield "inputs", f"must name two of {', '.join(names)}"


def _scope_problems(fault: Fault, process: Process) -> Iterator[tuple[str, str]]:
    mixes = process.mix if isinstance(process, Plant) else {}
    role = "hardware" if fault.type in OF_THE_OPERATOR else "context"
    for name, value in fault.context.items():
        if not (names := getattr(process, role)):
            yield "context", f"this process has no {role}; remove it, or play four-chambers"
        elif name not in names:
            yield "context", f"{name!r} is no {role} name; {suggest(name, names)}"
        elif name in mixes and value not in mixes[name].values:
            yield "context", f"{value!r} is no {name}; {suggest(value, mixes[name].values)}"
    if fault.gauge is None:
        return
    if fault.type not in (*OF_THE_GAUGE, "lost", "repeat"):
        yield "gauge", f"does not apply to {fault.type}; remove it"
    elif not process.gauges:
        yield "gauge", "this process has one gauge; remove it, or play two-gauges"
    elif fault.gauge not in process.gauges:
        yield "gauge", f"{fault.gauge!r} is no gauge; {suggest(fault.gauge, process.gauges)}"


def _limit_problems(limit: Limit) -> Iterator[tuple[str, str]]:
    if limit.min is None and limit.max is None:
        yield "max", "a limit needs min, max or both"
    elif limit.min is not None and limit.max is not None and limit.min > limit.max:
        yield "max", "must not be below min"
    if limit.to_run is not None and limit.to_run < limit.from_run:
        yield "to_run", "must not be below from_run"
    if limit.output and limit.measure not in ("mse", "offset", "worst_error"):
        yield "output", f"does not apply to {limit.measure}; remove it"
    if limit.alarm and limit.measure != "alarms":
        yield "alarm", "applies only to the measure alarms; remove it"
