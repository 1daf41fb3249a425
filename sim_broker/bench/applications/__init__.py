"""`edge-sim bench applications`: rate × time, high mix, chambers, gauges and profiles."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain

from edge_ctrl.parallel import run_all
from sim_broker.bench.applications.lacking import PAIRS, lacking
from sim_broker.bench.applications.scale import SIZES, USUAL_SIZES, scale
from sim_broker.bench.applications.scoreboard import CASES, EXAMPLES, SINGLE, scoreboard
from sim_broker.bench.applications.trials import (
    FLOORS,
    Outcome,
    Results,
    Trial,
    in_memory,
    through_daemon,
)
from sim_broker.bench.report import Options, Report, chosen

__all__ = ["run"]

SEEDS, QUICK_SEEDS = 4, 2
TRIALS_ON_A_DAEMON = 16
"""Enough that starting a daemon takes little of the time, and few enough to share out the cores."""
KINDS = ("adaptive", "model", SINGLE)
GROUPS: dict[str, Collection[str]] = {
    "loops": CASES,
    "examples": EXAMPLES,
    "lacking": PAIRS,
    "scale": USUAL_SIZES,
}


def run(options: Options) -> Report:
    """Through the daemon or, with `quick`, in memory and by default the loops alone."""
    groups = GROUPS | {name: (name,) for name in (*CASES, *EXAMPLES, *PAIRS, *SIZES)}
    usual = ("loops",) if options.quick else ("loops", "lacking", "scale")
    asked = chosen("--case", options.cases or usual, groups)
    names = list(dict.fromkeys(name for group in asked for name in groups[group]))
    kinds = chosen("--kind", options.kinds or KINDS, KINDS)
    ours = [kind for kind in kinds if kind != SINGLE]
    count = options.seeds or (QUICK_SEEDS if options.quick else SEEDS)
    seeds = range(options.seed, options.seed + count)
    studies: list[Callable[[Results], Report]] = [
        partial(scoreboard, names=[n for n in names if n in CASES | EXAMPLES], kinds=kinds),
        partial(lacking, names=[n for n in names if n in PAIRS], kinds=ours),
    ]
    outcomes = _play([replace(t, seed=s) for t in _asked_for(studies) for s in seeds], options)
    reports = [study(lambda t: [outcomes[replace(t, seed=s)] for s in seeds]) for study in studies]
    reports.append(scale([n for n in names if n in SIZES], ours, options))
    way = "in memory" if options.quick else "through a broker and the daemon"
    return Report.joined(reports, *[f"Seeds {seeds[0]} to {seeds[-1]}, {way}."] * bool(outcomes))


def _asked_for(studies: Sequence[Callable[[Results], Report]]) -> list[Trial]:
    """A dry run of the studies tells which trials they need. The longest come first."""
    asked: dict[Trial, list[Outcome]] = {}
    for study in studies:
        study(lambda trial: asked.setdefault(trial, [Outcome(1.0, 0, 0)]))
    return sorted(asked, key=lambda trial: -trial.case.runs)


def _play(trials: Sequence[Trial], options: Options) -> dict[Trial, Outcome]:
    here = [trial for trial in trials if options.quick or trial.controller in FLOORS]
    jobs = [partial(in_memory, trial) for trial in here]
    outcomes = dict(zip(here, run_all(jobs, "In memory", options.workers), strict=True))
    if rest := [trial for trial in trials if trial not in outcomes]:
        starts = range(0, len(rest), TRIALS_ON_A_DAEMON)
        batches = [partial(through_daemon, rest[i : i + TRIALS_ON_A_DAEMON]) for i in starts]
        played = run_all(batches, "Through the daemon", options.workers)
        outcomes |= zip(rest, chain.from_iterable(played), strict=True)
    return outcomes
