"""Which runs to measure, when the gauge has time for a share of them.

Each run earns `rate` of a measurement, and the savings are spent on the runs that are worth most.
The fuller the purse, the less a run needs to be worth, so the share is met without any tuning.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

PURSE = 4.0
"""At most so many measurements are saved up, so no stretch of runs passes its share by more."""
RESERVE = 1.0
"""So many are kept for the runs that cannot wait: after maintenance, or of a new product."""
LONGEST = 2.0
"""No gap between two measured runs is longer than so many usual ones."""
COMPARED = 50
"""A run's worth is ranked among that of so many recent runs."""
RISKY, MORE_RISKY = 0.1, 3.0
"""A run is at risk when its chance to miss the spec is above the first, and so many times the
usual chance. A tool that is always near its spec gains nothing from haste."""
RISK_WEIGHT = 0.02
"""Of the EWMA that gives that usual chance."""
SURPRISE = 2.5
"""A reading so many standard deviations from its forecast is followed up at once, since the
controller cannot tell a shift from an outlier until it has a second."""
SEQUEL = 0.4
"""A run that follows one of its own context is worth this part, since less of its lot is left."""
NEGLECTED = 30.0
"""A context that so many measurements have passed over may have moved by as much as the noise,
though no reading has shown the controller that contexts do."""
SHARED = 3.0
"""Variance that all contexts share counts so many times, since every coming run has it."""
MOST_AWAITED = 16
"""So many measurements that are still to come are kept in mind."""


class Candidate(NamedTuple):
    """A run that could be measured."""

    run: int
    context: str
    life: str
    """The same for runs that are made on the same parts, between the same maintenances."""
    fresh: bool
    """Whether it is among the first runs since maintenance."""
    variance: float
    """Of the controller's forecast, weighted over the outputs. NaN if it has none."""
    idle: int
    """The runs since one of its context was chosen."""
    often: float
    """How many of the recent runs were of its context."""
    confounded: bool = False
    """Whether several of its context's values are new, so that a reading could not tell which of
    them did what. Seeking such runs leaves a mix unidentified for longer."""


class Awaited(NamedTuple):
    """A run that was chosen, and whose reading has yet to come."""

    run: int
    context: str
    life: str
    shared: float
    """The variance that all contexts had then."""


@dataclass
class Sampler:
    """All of it is plain data."""

    saved: float = 1.0
    since: int = 0
    """Runs since the last one that was chosen."""
    worths: list[tuple[float, int]] = field(default_factory=list)
    variances: list[float] = field(default_factory=list)
    """Of the recent forecasts. The least stands for the noise."""
    awaited: list[Awaited] = field(default_factory=list)
    lives: list[str] = field(default_factory=list)
    """The last ones in which a run was chosen."""
    last: tuple[str, str] = ("", "")
    """The context and the life of the last run."""
    surprised: bool = False
    """Whether a reading was far from its forecast, and no run has been chosen since."""
    risk: float = 0.0

    def __post_init__(self) -> None:
        self.awaited = [Awaited(*each) for each in self.awaited]  # a store gives lists
        self.worths = [(worth, idle) for worth, idle in self.worths]

    def choose(self, run: Candidate, rate: float, patience: float) -> bool:
        """Whether to measure the next run. No reading is awaited more than `patience` runs."""
        self.saved, self.since = min(self.saved + rate, PURSE), self.since + 1
        self.awaited = [each for each in self.awaited if run.run - each.run <= patience]
        unknown = math.isnan(run.variance) and all(a.context != run.context for a in self.awaited)
        due = (
            self.since >= longest_gap(rate)
            or self.surprised
            or (run.fresh and run.life not in self.lives)
            or (unknown and not (run.confounded and self.worths))
        )
        rank = self._rank((self._worth(run, rate), run.idle))
        spare = (self.saved - 1 - RESERVE) / (PURSE - 1 - RESERVE)
        chosen = (due or (spare >= 0 and rank >= 1 - spare**2)) and self._spend(run)
        self.last = run.context, run.life
        if not math.isnan(run.variance):
            self.variances = [*self.variances[1 - COMPARED :], run.variance]
        return chosen

    def reconsider(
        self, run: Candidate, *, chosen: bool, odd: bool, risk: float | None, late: int = 0
    ) -> bool:
        """Whether to measure a run, now that its trace has come. No choice is taken back.

        `odd` says that this trace is the first of some that are unlike any known, and `late` is
        the number of runs that have begun since this one.
        """
        risky = risk is not None and risk > max(RISKY, MORE_RISKY * self.risk)
        self.risk += RISK_WEIGHT * ((risk or 0.0) - self.risk)
        risky &= all(each.context != run.context for each in self.awaited)
        return chosen or ((odd or risky) and self._spend(run, late))

    def measured(self, run: int, z: float) -> None:
        """A reading has come, so many standard deviations from its forecast."""
        self.awaited = [each for each in self.awaited if each.run != run]
        self.surprised = abs(z) > SURPRISE and not self.awaited

    def _shared(self, run: Candidate) -> float:
        """The least variance that any context would have now, going by the last few runs."""
        recent = self.variances[-max(self.since, 1) :] if self.last[1] == run.life else []
        return min(recent if math.isnan(run.variance) else [*recent, run.variance], default=0.0)

    def _worth(self, run: Candidate, rate: float) -> float:
        """How much of the coming runs' variance a reading would take away.

        What is the context's own counts by the root of how often that is run, which is how a
        fixed number of samples is best shared among strata (Neyman 1934).
        """
        if math.isnan(run.variance) or run.confounded:
            return 0.0
        noise, shared = min([run.variance, *self.variances]), self._shared(run)
        unseen = noise * min(run.idle * rate / NEGLECTED, 1.0)
        own, common = run.variance - shared + unseen, shared - noise
        for each in self.awaited:
            if each.life == run.life:
                common = min(common, max(shared - each.shared, 0.0))
            if each.context == run.context:
                own = 0.0
        use = math.sqrt(run.often * rate) * (SEQUEL if run.context == self.last[0] else 1.0)
        return SHARED * common + own * use

    def _rank(self, worth: tuple[float, int]) -> float:
        """The share of recent runs that were worth no more."""
        self.worths = [*self.worths[1 - COMPARED :], worth]
        return sum(each <= worth for each in self.worths) / len(self.worths)

    def _spend(self, run: Candidate, late: int = 0) -> bool:
        if self.saved < 1 - 1e-9:
            return False
        awaited = Awaited(run.run, run.context, run.life, self._shared(run))
        self.saved, self.since, self.surprised = self.saved - 1, min(self.since, late), False
        self.awaited = [*self.awaited[1 - MOST_AWAITED :], awaited]
        self.lives = [*(each for each in self.lives if each != run.life), run.life][-MOST_AWAITED:]
        return True


def longest_gap(rate: float) -> int:
    """Of any so many runs in a row, at least one is chosen."""
    return math.ceil(LONGEST / rate)
