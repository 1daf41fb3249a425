"""`edge-sim bench faults`: the harm that faults do, and what the defences against them cost."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import chain, product

from edge_ctrl.parallel import run_all
from sim_broker.bench.control.series import read_series
from sim_broker.bench.faults import harm, healthy, unattended
from sim_broker.bench.faults.cases import CASES, FAULTS, Case
from sim_broker.bench.faults.trace import Trace
from sim_broker.bench.faults.trials import (
    PLAIN,
    SUPERVISED,
    Trial,
    in_memory,
    play_case,
    through_daemon,
)
from sim_broker.bench.report import Options, Report

__all__ = ["CASES", "FAULTS", "Case", "Trace", "play_case", "run"]

SEEDS, QUICK_SEEDS = 10, 2
HEALTHY_RUNS, QUICK_HEALTHY_RUNS = 400, 100
"""For each seed. In the full form they add up to several times the runs between two false holds."""
TOOLS_ON_A_DAEMON = 60
"""Enough that starting the daemon takes little of the time."""

Key = tuple[str, str]
"""The names of a case and of a controller."""


def run(options: Options) -> Report:
    """Through the daemon or, with `quick`, in memory."""
    quick = options.quick
    seeds = range(options.seed, options.seed + (QUICK_SEEDS if quick else SEEDS))
    real = healthy.real(read_series(options.data), QUICK_HEALTHY_RUNS if quick else None)
    simulated = healthy.simulated(QUICK_HEALTHY_RUNS if quick else HEALTHY_RUNS)
    mended = _plan(CASES, product(FAULTS, (*SUPERVISED, PLAIN)), seeds)
    alone = _plan(CASES, ((f.case, kind) for f in unattended.FIGURES for kind in f.kinds), seeds)
    sound = _plan(simulated, product(simulated, SUPERVISED), seeds[:1] if quick else seeds)
    sound |= _plan(real, product(real, SUPERVISED), seeds[:1])
    results = _play(mended | alone, "Faults", options.workers, daemon=not quick)
    reports = [
        harm.report({key: results[key] for key in mended}),
        unattended.report(results),
        healthy.report(_play(sound, "Healthy tools", options.workers, daemon=False)),
    ]
    way = (
        "in memory, so luck can meet or miss a goal" if quick else "through a broker and the daemon"
    )
    return Report.joined(reports, f"{len(seeds)} seeds, {way}.")


def _plan(
    cases: Mapping[str, Case], keys: Iterable[Key], seeds: Sequence[int]
) -> dict[Key, list[Trial]]:
    return {(name, kind): [Trial(cases[name], kind, seed) for seed in seeds] for name, kind in keys}


def _play(
    plan: Mapping[Key, Sequence[Trial]], title: str, workers: int | None, *, daemon: bool
) -> dict[Key, list[Trace]]:
    trials = list(chain.from_iterable(plan.values()))
    if daemon:
        starts = range(0, len(trials), TOOLS_ON_A_DAEMON)
        batches = [partial(through_daemon, trials[i : i + TOOLS_ON_A_DAEMON]) for i in starts]
        traces = iter(list(chain.from_iterable(run_all(batches, title, 1))))
    else:
        traces = iter(run_all([partial(in_memory, trial) for trial in trials], title, workers))
    return {key: [next(traces) for _ in planned] for key, planned in plan.items()}
