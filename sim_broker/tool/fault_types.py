"""The faults that a scenario can hold, and the mistakes that can be made in one."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Literal

from pydantic import Field

from edge_ctrl.config.section import Count, Names, Number, Positive, Section
from rlpc_core.errors import suggest
from sim_broker.processes import Process
from sim_broker.processes.plant import Plant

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
    "sensor_jump",
    "sensor_wild",
    "sensor_frozen",
    "sensor_dead",
    "sensor_missing",
    "lost",
    "repeat",
    "maintenance",
    "resume",
]
SIZED_AS_THE_OUTPUT = ("shift", "drift", "wild", "stuck", "unrelated")
_SIZED = (*SIZED_AS_THE_OUTPUT, "gain", "units", "sensor_jump", "sensor_wild")
OF_THE_GAUGE = ("wild", "frozen", "stuck", "unrelated", "units", "zeros")
OF_A_SENSOR = ("sensor_jump", "sensor_wild", "sensor_frozen", "sensor_dead", "sensor_missing")
OF_THE_OPERATOR = ("maintenance", "resume")
_BRIEF = ("wild", "sensor_wild", "lost", "repeat", "maintenance", "resume")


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
    sensor: str | None = None
    """The sensor that fails; all, if it is left out."""

    def __hash__(self) -> int:
        return hash((self.run, self.type))

    def acts_on(self, run: int) -> bool:
        if self.runs is None:
            return run == self.run if self.type in _BRIEF else run >= self.run
        return self.run <= run < self.run + self.runs

    def reaches(self, output: str) -> bool:
        return self.output in (None, output)


def fault_problems(
    fault: Fault, process: Process, sensors: Sequence[str]
) -> Iterator[tuple[str, str]]:
    """Each mistake's key, and what is wrong with it."""
    if (fault.size is None) == (fault.type in _SIZED):
        article = "an" if fault.type[0] in "io" or fault.type == "unrelated" else "a"
        need = "needs a" if fault.size is None else "has no"
        yield "size", f"{article} {fault.type} fault {need} size"
    if fault.spread is not None and fault.type != "unrelated":
        yield "spread", "applies only to the type unrelated; remove it"
    if fault.output is not None and fault.type in ("ignored", "overridden", "resume", *OF_A_SENSOR):
        yield "output", f"does not apply to {fault.type}; remove it"
    yield from _scope_problems(fault, process)
    yield from _sensor_problems(fault, sensors)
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


def _sensor_problems(fault: Fault, sensors: Sequence[str]) -> Iterator[tuple[str, str]]:
    if fault.type not in OF_A_SENSOR:
        if fault.sensor is not None:
            yield "sensor", f"does not apply to {fault.type}; remove it"
    elif not sensors:
        yield "type", f"{fault.type} needs a tool with sensors; add sensors: true"
    elif fault.sensor is not None and fault.sensor not in sensors:
        yield "sensor", f"{fault.sensor!r} is no sensor; {suggest(fault.sensor, sensors)}"
