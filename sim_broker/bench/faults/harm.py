"""The table of faults: how much harm each does, how soon it is caught, and what it leaves."""

import math
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean

from sim_broker.bench.faults.cases import JUDGED_RUNS, SETTLING_RUNS, SPEC
from sim_broker.bench.faults.trace import IN_A_ROW, ON_TARGET, Trace
from sim_broker.bench.faults.trials import PLAIN, SUPERVISED
from sim_broker.bench.report import Cell, Goal, Report, Table

WORST_WAFER, RUNS_TO_ALARM, MSE_AFTER = 20.0, 15.0, 1.6
"""The limits under every fault: in σ, in runs from its onset, and over the noise."""

_COLUMNS = [
    "fault",
    "controller",
    "worst σ",
    "out of spec",
    "to alarm",
    "held",
    "to hold",
    "to recover",
    "MSE after",
]
_NOTE = (
    f"A number in a fault's name is its size in σ. {PLAIN} is an EWMA with no defences. Worst σ: "
    "the largest true error from the onset on, in any seed. Out of spec: the mean number of wafers "
    f"beyond ±{SPEC:g}σ. Held: the seeds in which the loop held. To alarm (of any type) and to "
    "hold: runs from the onset, in the slowest seed that had one. To recover: runs from the repair "
    f"and resume until {IN_A_ROW} wafers in a row are within ±{ON_TARGET:g}σ, in the slowest seed. "
    f"MSE after: over the noise, in {JUDGED_RUNS} runs from {SETTLING_RUNS} after the resume."
)


def report(results: Mapping[tuple[str, str], Sequence[Trace]]) -> Report:
    """`results` has a trace for each seed, by fault and controller."""
    rows = [[*names, *_figures(traces)] for names, traces in results.items()]
    goals = []
    for kind in SUPERVISED:
        by_fault = [traces for (_, controller), traces in results.items() if controller == kind]
        every = [trace for traces in by_fault for trace in traces]
        slowest = max((t.runs_to_alarm for t in every if t.out_of_spec), default=0)
        goals += [
            Goal(f"{kind}, any fault: worst wafer, σ", max(t.worst for t in every), WORST_WAFER),
            Goal(f"{kind}, any fault that scraps: runs to alarm", slowest, RUNS_TO_ALARM),
            Goal(f"{kind}, any fault: MSE after", max(map(_mse_after, by_fault)), MSE_AFTER),
        ]
    return Report([Table("Faults that are mended", _COLUMNS, rows, _NOTE)], goals)


def _figures(traces: Sequence[Trace]) -> list[Cell]:
    recovery = max(trace.runs_to_target(trace.resumed or trace.onset) for trace in traces)
    return [
        max(trace.worst for trace in traces),
        fmean(trace.out_of_spec for trace in traces),
        _slowest(trace.runs_to_alarm for trace in traces),
        sum(math.isfinite(trace.runs_to_hold) for trace in traces),
        _slowest(trace.runs_to_hold for trace in traces),
        recovery if math.isfinite(recovery) else "never",
        _mse_after(traces),
    ]


def _slowest(runs: Iterable[float]) -> float | None:
    return max(filter(math.isfinite, runs), default=None)


def _mse_after(traces: Sequence[Trace]) -> float:
    return fmean(trace.mse((trace.resumed or trace.onset) + SETTLING_RUNS) for trace in traces)
