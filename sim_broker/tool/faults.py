"""What a scenario's faults do to the recipe, to the wafer, to the trace and to the reading."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rlpc_core import Signals
from rlpc_core.signals import Array
from sim_broker.gauge import Reading
from sim_broker.processes import Process
from sim_broker.sensors import Sensors
from sim_broker.tool.fault_types import OF_A_SENSOR, OF_THE_GAUGE, Fault
from sim_broker.tool.links import Job


class Faults:
    """Call each method once for each run or reading, in the order in which they happen."""

    def __init__(
        self, faults: Sequence[Fault], process: Process, sigma: Mapping[str, float], seed: int
    ) -> None:
        self._faults, self._process, self._signals = faults, process, process.signals
        self._sigma = sigma
        self._random = np.random.default_rng([seed, *b"faults"])
        self._last_inputs: dict[tuple[str, ...], dict[str, float]] = {}  # by chamber
        self._pivots: dict[tuple[Fault, bytes], Array] = {}
        self._last_sites: dict[tuple[str | None, str], Array] = {}  # by gauge and output
        self._frozen: dict[tuple[Fault, str], Array] = {}
        self._frozen_levels: dict[tuple[Fault, str], float] = {}

    def acting(self, run: int, *types: str, job: Job | None = None) -> list[Fault]:
        """The faults of these types at a run, counted from 1. With `job`, those that reach it."""
        found = [fault for fault in self._faults if fault.type in types and fault.acts_on(run)]
        if job is None:
            return found
        context = job.context.items()
        return [f for f in found if f.context.items() <= context and f.gauge in (None, job.gauge)]

    def inputs(
        self, run: int, job: Job, recipe: dict[str, float]
    ) -> tuple[dict[str, float], dict[str, float]]:
        """The inputs that the tool really runs, and those that it reports."""
        part, ran = tuple(job.context[name] for name in self._signals.hardware), recipe
        if self.acting(run, "ignored", "overridden", job=job):
            ran = self._last_inputs.get(part) or {i.name: i.initial for i in self._own(job).inputs}
        self._last_inputs[part] = ran
        return ran, recipe if self.acting(run, "ignored", job=job) else ran

    def outputs(self, run: int, job: Job, inputs: Array) -> tuple[Array, Array]:
        """Make the run. Gives its true outputs, and those that the initial recipe would have had.

        A change of gain turns about the recipe in use at its onset, so nothing jumps until the
        recipe moves.
        """
        recipes = np.array([inputs, initial := self._own(job).initial])
        effects = self._responses(recipes)
        both = effects - effects[0]
        for fault in self.acting(run, "shift", "drift", "gain", "crossed", job=job):
            size = fault.size or 0.0
            pivot = self._pivots.setdefault((fault, initial.tobytes()), inputs)
            change: Any = size * (run - fault.run + 1 if fault.type == "drift" else 1)
            if fault.type == "gain":
                change = (size - 1) * (effects - self._process.response(pivot))
            elif fault.type == "crossed":
                change = self._responses(pivot + self._swapped(fault, recipes - pivot)) - effects
            both += change * self._signals.output_array(
                {name: float(fault.reaches(name)) for name in self._signals.positions}
            )
        both += self._process.step(inputs)
        return both[0], both[1]

    def trace(
        self, run: int, job: Job, sensors: Sensors, sound: Mapping[str, float]
    ) -> tuple[dict[str, float], set[str]]:
        """What the sensors read in place of sound levels, and those that show no sign of life."""
        levels, still = dict(sound), set()
        for fault in self.acting(run, *OF_A_SENSOR, job=job):
            for name in [name for name in levels if fault.sensor in (None, name)]:
                if fault.type == "sensor_missing":
                    del levels[name]
                elif fault.size is not None:
                    levels[name] += fault.size * sensors.sigma[name]
                else:
                    stuck = levels[name] if fault.type == "sensor_frozen" else 0.0
                    levels[name] = self._frozen_levels.setdefault((fault, name), stuck)
                    still.add(name)
        return levels, still

    def reading(self, reading: Reading, job: Job) -> Reading:
        """What the gauge says in place of a sound reading."""
        faults, outputs = self.acting(reading.run + 1, *OF_THE_GAUGE, job=job), {}
        for name, value in reading.outputs.items():
            sites = np.array(value, dtype=float)
            for fault in faults:
                if fault.reaches(name):
                    sites = np.asarray(self._misread(fault, job, name, sites))
            self._last_sites[job.gauge, name] = sites
            outputs[name] = np.where(np.isnan(sites), np.array(None), sites).tolist()
        return reading._replace(outputs=outputs)

    def _own(self, job: Job) -> Signals:
        return self._signals.at(self._signals.context_key(job.context))

    def _misread(self, fault: Fault, job: Job, name: str, sites: Array) -> Array:
        size = fault.size or 0.0
        target = float(self._own(job).targets[self._signals.positions[name]].mean())
        match fault.type:
            case "wild":
                return sites + size
            case "frozen":
                last = self._last_sites.get((job.gauge, name), sites)
                return self._frozen.setdefault((fault, name), last)
            case "stuck":
                return np.full_like(sites, target + size)
            case "unrelated":
                noise = (fault.spread or 1.0) * self._sigma[name] * self._random.standard_normal()
                return sites - float(np.nanmean(sites)) + (target + size + noise)
            case "units":
                return sites * size
            case _:
                return np.zeros_like(sites)

    def _responses(self, recipes: Array) -> Array:
        return np.array([self._process.response(recipe) for recipe in recipes])

    def _swapped(self, fault: Fault, moves: Array) -> Array:
        """Two inputs trade their moves, as shares of their ranges since their units may differ."""
        names, span = self._signals.input_names, self._signals.span
        pair = [names.index(name) for name in fault.inputs or names[:2]]
        shares = moves / span
        shares[:, pair] = shares[:, pair[::-1]]
        return shares * span
