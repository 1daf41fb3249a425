"""All the trials of a replay: each controller on the runs that count, and under wrong gains."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from edge_ctrl.histories import History
from edge_ctrl.histories.order import Indices
from edge_ctrl.parallel import run_all
from edge_ctrl.replay.baseline import Baseline
from edge_ctrl.replay.premises import Premises
from edge_ctrl.replay.regime import PLAIN, Regime
from edge_ctrl.replay.sampling import Sample
from edge_ctrl.replay.scores import Course
from edge_ctrl.replay.trial import Entrant, Outcome, run_trial

WORTH_A_POOL = 3000
"""Fewer steps than this take less time than starting the workers saves."""
SLOW = ("adaptive", "model")
"""They start first, so that the workers finish together."""
TRACE, READING = 4, 12
"""With sensors, a run costs about so many steps, and a measured one so many more."""

Key = TypeVar("Key")


@dataclass(frozen=True)
class Setting:
    """The runs that a controller makes in a trial, and the tool that it makes them on."""

    premises: Premises
    history: History
    delay: int
    factor: float = 1.0
    """The true gain ÷ the assumed one."""
    counted: History | None = None
    """The `history` without the readings of its warm-ups, if it has any."""
    numbers: Indices | None = None
    """Each run's number in the log, if some are passed over."""
    regime: Regime = PLAIN

    @classmethod
    def of(cls, premises: Premises, sample: Sample | None, delay: int) -> "Setting":
        if sample is None:
            return cls(premises, premises.history, delay)
        played = premises.history.take(sample.played)
        counted = replace(played, outputs=np.where(sample.scored[:, None], played.outputs, np.nan))
        return cls(premises, played, delay, counted=counted, numbers=sample.played)

    def first(self, runs: int, factor: float) -> "Setting":
        """So many of the runs that count, on a tool with another gain."""
        end = int(self.baseline.runs[:runs][-1]) + 1
        counted = self.counted and self.counted.first(end)
        return replace(self, history=self.history.first(end), counted=counted, factor=factor)

    @cached_property
    def baseline(self) -> Baseline:
        premises = self.premises
        return Baseline(self.counted or self.history, premises.tool.signals, premises.response)

    @property
    def cost(self) -> float:
        """In steps of a loop without sensors."""
        each = TRACE + READING / self.regime.one_in if self.premises.tool.sensors else 1
        return len(self.history.outputs) * each

    def course(self, outcome: Outcome) -> Course:
        """An outcome that goes on for longer is cut short."""
        return self.baseline.under(outcome.inputs, self.premises.response.times(self.factor))

    def fixed(self) -> Course:
        return self.baseline.fixed(self.premises.response.times(self.factor))


def run_trials(
    trials: Mapping[Key, tuple[Entrant, Setting]], title: str
) -> dict[Key, Outcome | str]:
    """Each one's outcome, or why there is none. Holds are counted in the runs of the log."""
    costs = {key: setting.cost for key, (_, setting) in trials.items()}
    order = sorted(trials, key=lambda key: (-costs[key], trials[key][0].kind not in SLOW))
    jobs = []
    for entrant, own in map(trials.__getitem__, order):
        response = own.premises.response.times(own.factor)
        trial = own.premises.tool, entrant, own.history, response, own.delay, own.regime
        jobs.append(partial(_attempt, *trial))
    steps = sum(len(setting.history.outputs) for _, setting in trials.values())
    workers = None if sum(costs.values()) > WORTH_A_POOL else 1
    results = run_all(jobs, title, workers, steps=steps) if jobs else []
    return {key: _in_the_log(r, trials[key][1]) for key, r in zip(order, results, strict=True)}


def _in_the_log(outcome: Outcome | str, setting: Setting) -> Outcome | str:
    if isinstance(outcome, str) or (numbers := setting.numbers) is None:
        return outcome
    holds = [hold._replace(run=int(numbers[hold.run - 1]) + 1) for hold in outcome.holds]
    return outcome._replace(holds=holds)


def _attempt(*trial: Any) -> Outcome | str:
    try:
        return run_trial(*trial)
    except Exception as error:  # a third party's controller must not cost the others' results
        return f"it failed with {error!r}"
