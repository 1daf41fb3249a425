"""What a scenario's faults do to the recipe, to the wafer and to the reading."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rlpc_core.signals import Array
from sim_broker.gauge import Reading
from sim_broker.processes import Process
from sim_broker.tool.scenario import Fault

_OF_THE_GAUGE = ("wild", "frozen", "stuck", "unrelated", "units", "zeros")


class Faults:
    """Call each method once for each run or reading, in the order in which they happen."""

    def __init__(
        self, faults: Sequence[Fault], process: Process, sigma: Mapping[str, float], seed: int
    ) -> None:
        self._faults, self._process, self._signals = faults, process, process.signals
        self._sigma = sigma
        self._targets = {output.name: output.target for output in process.outputs}
        self._random = np.random.default_rng([seed, *b"faults"])
        self._last_inputs = {signal.name: signal.initial for signal in process.inputs}
        self._pivots: dict[Fault, Array] = {}
        self._last_sites: dict[str, Array] = {}
        self._frozen: dict[tuple[Fault, str], Array] = {}

    def acting(self, run: int, *types: str) -> list[Fault]:
        """The faults of these types that act on a run, counted from 1."""
        return [fault for fault in self._faults if fault.type in types and fault.acts_on(run)]

    def inputs(
        self, run: int, recipe: dict[str, float]
    ) -> tuple[dict[str, float], dict[str, float]]:
        """The inputs that the tool really runs, and those that it reports."""
        if not self.acting(run, "ignored", "overridden"):
            self._last_inputs = recipe
        return self._last_inputs, recipe if self.acting(run, "ignored") else self._last_inputs

    def outputs(self, run: int, inputs: Array, healthy: Array) -> tuple[Array, Array]:
        """The true outputs of these inputs, and of the initial recipe under the same disturbance.

        `healthy` is what the process gave for these inputs. A change of gain turns about the recipe
        in use at its onset, so nothing jumps until the recipe moves.
        """
        recipes = np.array([inputs, self._signals.initial])
        effects = self._responses(recipes)
        both = healthy + (effects - effects[0])
        for fault in self.acting(run, "shift", "drift", "gain", "crossed"):
            size, pivot = fault.size or 0.0, self._pivots.setdefault(fault, inputs)
            change: Any = size * (run - fault.run + 1 if fault.type == "drift" else 1)
            if fault.type == "gain":
                change = (size - 1) * (effects - self._process.response(pivot))
            elif fault.type == "crossed":
                change = self._responses(pivot + self._swapped(fault, recipes - pivot)) - effects
            both += change * np.array([fault.reaches(name) for name in self._targets])
        return both[0], both[1]

    def reading(self, reading: Reading) -> Reading:
        """What the gauge says in place of a sound reading."""
        faults, outputs = self.acting(reading.run + 1, *_OF_THE_GAUGE), dict(reading.outputs)
        for name, value in reading.outputs.items():
            sites = np.array(value, dtype=float)
            for fault in faults:
                if fault.reaches(name):
                    sites = np.asarray(self._misread(fault, name, sites))
            self._last_sites[name], outputs[name] = sites, sites.tolist()
        return reading._replace(outputs=outputs)

    def _misread(self, fault: Fault, name: str, sites: Array) -> Array:
        size = fault.size or 0.0
        match fault.type:
            case "wild":
                return sites + size
            case "frozen":
                return self._frozen.setdefault((fault, name), self._last_sites.get(name, sites))
            case "stuck":
                return np.full_like(sites, self._targets[name] + size)
            case "unrelated":
                noise = (fault.spread or 1.0) * self._sigma[name] * self._random.standard_normal()
                return sites - float(sites.mean()) + (self._targets[name] + size + noise)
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
