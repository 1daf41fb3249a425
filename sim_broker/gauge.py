"""Metrology as a fab has it: late, sampled, unordered, partial, by site, and sometimes wrong."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np


class Reading(NamedTuple):
    """What the gauge reports of one run."""

    run: int
    """The run's number, from 0, in the order given to `Gauge.measure`."""
    outputs: dict[str, Any]
    """As in a `metrology` message: a number, or a list with None for a site that failed. An output
    that was not measured is left out."""
    wild: bool

    @property
    def means(self) -> dict[str, float]:
        """The outputs, with site readings averaged."""
        means = dict(self.outputs)
        for name, value in self.outputs.items():
            if isinstance(value, list):
                read = [site for site in value if site is not None]
                means[name] = sum(read) / len(read)
        return means


@dataclass(kw_only=True)
class Gauge:
    """Hand it each run's true outputs, in order; it hands back the readings that arrive then."""

    delay: int = 0
    """The runs that are made between a run and its reading."""
    sample: int = 1
    """One run in this many is measured, starting with the first."""
    share: float = 1.0
    """The chance that such a run is measured indeed."""
    shuffle: int = 1
    """Each reading is a further 0 to `shuffle` - 1 runs late, so that they overtake each other.
    The mean delay is `delay` + (`shuffle` - 1) / 2."""
    only: Sequence[str] = ()
    """The outputs that it can measure; all, if empty."""
    partial: float = 0.0
    """The chance that an output is left out of a reading. One always stays."""
    sites: int = 1
    """Above 1, an output is a list of this many readings whose mean is the true value. An
    output that is a list already stays as it is."""
    dropout: float = 0.0
    """The chance that a site fails, and reads None. One always stays."""
    wild: float = 0.0
    """The chance that one output of a reading is off by `wild_size` × `sigma`, either way."""
    wild_size: float = 20.0
    sigma: float | Mapping[str, float] = 1.0
    """The process's noise, for all outputs or by name. Sites are spread by as much."""
    seed: int = 0

    def __post_init__(self) -> None:
        for name, least in (("delay", 0), ("sample", 1), ("shuffle", 1), ("sites", 1)):
            if getattr(self, name) < least:
                raise ValueError(f"{name} must be at least {least}")
        for name in ("share", "partial", "dropout", "wild"):
            if not 0 <= getattr(self, name) <= 1:
                raise ValueError(f"{name} is a chance, and must lie between 0 and 1")
        # One stream for each effect, so that switching one on leaves the others' draws alone.
        streams = np.random.default_rng([self.seed, *b"gauge"]).spawn(6)
        self._lateness, self._gaps, self._spread, self._errors, self._picks, self._fails = streams
        self._runs = 0
        self._due: dict[int, list[Reading]] = {}

    def measure(self, outputs: Mapping[str, Any], wanted: bool | None = None) -> list[Reading]:
        """Take in the next run, and give the readings that arrive before the run after it.

        Where a controller says whether the run is `wanted`, `sample` and `share` do not count.
        """
        run, self._runs = self._runs, self._runs + 1
        if wanted is None:
            wanted = run % self.sample == 0 and self._picks.random() < self.share
        if wanted:
            extra = int(self._lateness.integers(self.shuffle)) if self.shuffle > 1 else 0
            self._due.setdefault(run + self.delay + extra, []).append(self._read(run, outputs))
        return self._due.pop(run, [])

    def awaited(self, run: int) -> bool:
        """Whether the reading of this run is on its way."""
        return any(reading.run == run for due in self._due.values() for reading in due)

    def flush(self) -> list[Reading]:
        """The readings still on their way, in the order in which they would arrive."""
        return [reading for run in sorted(self._due) for reading in self._due.pop(run)]

    def _read(self, run: int, outputs: Mapping[str, Any]) -> Reading:
        names = [name for name in outputs if not self.only or name in self.only]
        if self.partial:
            kept = [name for name in names if self._gaps.random() >= self.partial]
            names = kept or [names[self._gaps.integers(len(names))]]
        values = {name: outputs[name] for name in names}
        wild = bool(self.wild and self._errors.random() < self.wild)
        if wild:
            name = names[self._errors.integers(len(names))]
            error = int(self._errors.choice((-1, 1))) * self.wild_size * self._sigma(name)
            values[name] = np.add(values[name], error).tolist()
        return Reading(run, {name: self._by_site(name, values[name]) for name in names}, wild)

    def _by_site(self, name: str, value: Any) -> Any:
        if not isinstance(value, list):
            if self.sites == 1:
                return value
            pattern = self._sigma(name) * self._spread.standard_normal(self.sites)
            value = (value + pattern - pattern.mean()).tolist()
        luck = self._fails.random(len(value))
        failed = luck < min(self.dropout, luck.max())
        return [None if fails else site for site, fails in zip(value, failed, strict=True)]

    def _sigma(self, name: str) -> float:
        return self.sigma[name] if isinstance(self.sigma, Mapping) else self.sigma
