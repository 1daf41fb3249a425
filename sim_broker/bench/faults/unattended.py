"""The table of what a loop must do with nobody's help: follow, start, and limit the harm."""

import math
from collections.abc import Callable, Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

from sim_broker.bench.faults.trace import Trace
from sim_broker.bench.faults.trials import SUPERVISED
from sim_broker.bench.report import Cell, Goal, Report, Table

FOLLOWED_AFTER = 15
"""The runs in which a real change must have been taken up."""
LEARNED_BY = 60
"""The run by which a start with no gain must have found it."""


class Figure(NamedTuple):
    """One figure of a case, over its seeds. It is a goal if it has a limit."""

    case: str
    name: str
    measure: Callable[[Sequence[Trace]], float]
    limit: float | None = None
    kinds: tuple[str, ...] = SUPERVISED


def _worst(traces: Sequence[Trace]) -> float:
    return max(trace.worst for trace in traces)


def _held(traces: Sequence[Trace]) -> float:
    return sum(math.isfinite(trace.runs_to_hold) for trace in traces)


def _scrapped(traces: Sequence[Trace]) -> float:
    return fmean(trace.out_of_spec for trace in traces)


def _rejected(traces: Sequence[Trace]) -> float:
    return fmean(sum(trace.rejected) for trace in traces)


def _to_target(traces: Sequence[Trace]) -> float:
    return max(trace.runs_to_target(trace.onset) for trace in traces)


def _mse_after(runs: int) -> Callable[[Sequence[Trace]], float]:
    return lambda traces: fmean(trace.mse(trace.onset + runs) for trace in traces)


_FOLLOWING = f"MSE from {FOLLOWED_AFTER} runs on"
FIGURES = (
    Figure("shift-30", _FOLLOWING, _mse_after(FOLLOWED_AFTER), 2),
    Figure("shift-30", "seeds held", _held, 0),
    Figure("ramp", _FOLLOWING, _mse_after(FOLLOWED_AFTER), 2),
    Figure("ramp", "seeds held", _held, 0),
    Figure("products-sign", "worst wafer, σ", _worst, 30, ("adaptive",)),
    Figure("products-flip", "worst wafer, σ", _worst, 30),
    Figure("ramp-lost", "worst wafer, σ", _worst, 20),
    Figure("no-gain", "wafers out of spec", _scrapped, 1),
    Figure("no-gain", f"MSE from run {LEARNED_BY}", _mse_after(LEARNED_BY - 1), 1.5),
    Figure("far-start", "runs until on target", _to_target, 30, ("adaptive",)),
    Figure("far-start", "the same with no gain", _to_target, None, ("model",)),
    Figure("valid-guess", "readings rejected", _rejected),
    Figure("cmp-linear", "MSE of the first path", _mse_after(0), 73, ("model",)),
)
_NOTE = (
    "Each MSE is over the noise. A worst wafer and the runs until on target are those of the worst "
    "seed; the other figures are means."
)


def report(results: Mapping[tuple[str, str], Sequence[Trace]]) -> Report:
    """`results` has a trace for each seed, by case and controller."""
    rows: list[list[Cell]] = []
    goals = []
    for case, name, measure, limit, kinds in FIGURES:
        values = {kind: measure(results[case, kind]) for kind in kinds}
        rows.append([case, name, *map(values.get, SUPERVISED)])
        if limit is not None:
            goals += [Goal(f"{kind}, {case}: {name}", values[kind], limit) for kind in kinds]
    return Report(
        [Table("With nobody's help", ["case", "figure", *SUPERVISED], rows, _NOTE)], goals
    )
