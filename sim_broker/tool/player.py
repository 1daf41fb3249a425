"""Plays a scenario, run by run."""

import secrets
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from edge_ctrl.client import Prediction, Recipe, Rejected
from edge_ctrl.errors import Failure
from rlpc_core.parts import Ages, count_run, maintain, next_on
from rlpc_core.signals import Array
from sim_broker.gauge import Gauge, Reading
from sim_broker.processes import Process, make_process
from sim_broker.sensors import Sensors
from sim_broker.tool.faults import Faults
from sim_broker.tool.links import Alarm, Job, Link
from sim_broker.tool.scenario import Scenario


@dataclass(slots=True)
class Record:
    """One run, as it truly went."""

    number: int
    """Counted from 1."""
    path: int
    job: Job
    recipe: Recipe
    inputs: dict[str, float]
    """What the tool really ran."""
    reported: dict[str, float]
    """What the tool says that it ran."""
    outputs: Array
    uncontrolled: Array
    """The outputs that the initial recipe would have given."""
    targets: Array
    """Those of its context."""
    latency: float
    """The longest wait for an answer, in seconds."""
    heard: list[Alarm] = field(default_factory=list)
    """The alarms that came during this run."""
    measured: dict[str, float] = field(default_factory=dict)
    """Filled in when the reading arrives, if it does. Sites go by names such as `thickness[1]`."""
    rejected: bool = False
    """Whether the controller refused its reading as out of range."""
    sensed: dict[str, float] = field(default_factory=dict)
    """What each sensor read, or the mean of its samples."""
    prediction: Prediction | None = None
    """The answer to its trace."""
    gauged: bool = False
    """Whether it went to the gauge."""

    @property
    def wanted(self) -> bool | None:
        """Whether the controller asked to have it measured; None if it did not say."""
        said = self.prediction.measure if self.prediction else None
        return self.recipe.measure if said is None else said

    @property
    def alarms(self) -> list[str]:
        """The types of the alarms that came during this run."""
        return [alarm.type for alarm in self.heard]


def noise_by_output(process: Process) -> dict[str, float]:
    """σ by output. For one with `sites`, it is the mean over them."""
    noise = process.signals.output_array(process.output_noise())
    return {name: float(noise[at].mean()) for name, at in process.signals.positions.items()}


class Player:
    """A process, its faults, its sensors and its gauge.

    Run ids start with `run_prefix`, by default unique. A `process` or a `gauge` that is given takes
    the place of the scenario's.
    """

    def __init__(
        self,
        scenario: Scenario,
        run_prefix: str | None = None,
        process: Process | None = None,
        gauge: Gauge | None = None,
    ) -> None:
        self.scenario = scenario
        self.process = process or make_process(scenario.process, scenario.seed)
        self.signals = self.process.signals
        unique = f"{time.strftime('%y%m%d.%H%M%S')}.{secrets.token_hex(3)}-"
        self._run_prefix = unique if run_prefix is None else run_prefix
        self.sigma = noise_by_output(self.process)
        self._gauge = gauge or Gauge(
            **dict(scenario.metrology), sigma=self.sigma, seed=scenario.seed
        )
        sensing = scenario.sensing
        self.sensors = Sensors(self.process, sensing, scenario.seed) if sensing else None
        self._unread: dict[int, Record] = {}
        self._faults = Faults(scenario.faults, self.process, self.sigma, scenario.seed)

    def play(self, link: Link) -> Iterator[Record]:
        """Each run once it is made. The last is given after all readings have been answered."""
        scenario, process, path, period = self.scenario, self.process, 1, 0
        ages: Ages = {}
        link.begin()
        for number in range(1, scenario.total_runs + 1):
            started = time.monotonic()
            due = [fault.context for fault in self._faults.acting(number, "maintenance")]
            whole = period == scenario.runs_in_path or {} in due
            for part in [{}] if whole else due + process.due():
                process.maintain(part)
                if self.sensors:
                    self.sensors.maintain(part)
                link.maintenance(part)
                maintain(ages, part)
            path, period = (path + 1, 1) if whole else (path, period + 1)
            for fault in self._faults.acting(number, "resume"):
                link.resume(fault.context)
            (context, feedforward), (gauge, offset) = process.upcoming(), process.gauge()
            key = self.signals.context_key(context)
            count_run(ages, parts := next_on(ages, self.signals.parts(key)))
            age = min((part.period for part in parts), default=period)
            job = Job(f"{self._run_prefix}{number}", age, context, feedforward, gauge)
            asked = time.monotonic()
            recipe = link.recipe(job)
            latency = time.monotonic() - asked
            made, targets = self._run(number, job, recipe), self.signals.at(key).targets
            record = Record(number, path, job, recipe, *made, targets, latency)
            if scenario.pace:
                time.sleep(max(0.0, started + scenario.pace - time.monotonic()))
            if self.sensors:
                record.latency = max(record.latency, self._trace(link, self.sensors, record))
            for reading in self._measure(record, offset):
                record.latency = max(record.latency, self._report(link, reading))
            if number == scenario.total_runs:
                link.finish()
            record.heard = link.alarms()
            yield record

    def _run(
        self, number: int, job: Job, recipe: Recipe
    ) -> tuple[dict[str, float], dict[str, float], Array, Array]:
        names = self.signals.input_names
        if set(recipe.inputs) != set(names):
            raise Failure(
                f"the controller sets {', '.join(recipe.inputs)}, but {self.scenario.process} has "
                f"{', '.join(names)}; --print-config shows a configuration that fits"
            )
        ran, reported = self._faults.inputs(number, job, recipe.inputs)
        inputs = np.array([ran[name] for name in names], dtype=float)
        return ran, reported, *self._faults.outputs(number, job, inputs)

    def _trace(self, link: Link, sensors: Sensors, record: Record) -> float:
        job, moved = record.job, record.outputs - record.uncontrolled
        sound = sensors.read(
            job.context, job.period, self.signals.input_array(record.inputs), moved
        )
        record.sensed, still = self._faults.trace(record.number, job, sensors, sound)
        sent, started = sensors.sampled(record.sensed, still), time.monotonic()
        if sent:
            record.prediction = link.trace(job, sent)
        return time.monotonic() - started

    def _measure(self, record: Record, offset: Array) -> list[Reading]:
        run = record.number - 1
        outputs = self.signals.by_output((record.outputs + offset).tolist())
        due = self._gauge.measure(outputs, record.wanted)
        record.gauged = self._gauge.awaited(run) or any(reading.run == run for reading in due)
        if record.gauged:
            self._unread[run] = record
        if record.number == self.scenario.total_runs:
            due += self._gauge.flush()
        return [self._faults.reading(reading, self._unread[reading.run].job) for reading in due]

    def _report(self, link: Link, reading: Reading) -> float:
        record, started = self._unread.pop(reading.run), time.monotonic()
        if not self._faults.acting(record.number, "lost", job=record.job):
            profiles = {o.name for o in self.signals.declared if o.sites} & reading.outputs.keys()
            read = self.signals.by_site(reading.means | {k: reading.outputs[k] for k in profiles})
            record.measured = {name: value for name, value in read.items() if value is not None}
            departed = record.reported != record.recipe.inputs
            try:
                repeats = self._faults.acting(record.number, "repeat", job=record.job)
                for _ in range(1 + len(repeats)):
                    link.report(record.job, record.reported, reading.outputs, departed=departed)
            except Rejected as rejection:
                if rejection.reason != "out_of_range":
                    raise
                record.rejected = True
        return time.monotonic() - started
