"""How near the floor the controllers come on the loops that fabs run, untuned."""

from collections.abc import Sequence
from functools import partial

from sim_broker.bench.applications.setups import single_loop
from sim_broker.bench.applications.trials import Case, Results, Trial, ratio
from sim_broker.bench.report import Cell, Goal, Report, Table
from sim_broker.processes.deposition import FarProducts, Furnace, TwoGauges
from sim_broker.processes.etching import EtchCluster, FourChambers
from sim_broker.processes.lithography import HighMix, Litho
from sim_broker.processes.polishing import CmpTime, CmpZones

CASES = {
    "cmp-time": Case(CmpTime, 600),
    "high-mix": Case(HighMix, 1500, skip=200),
    "four-chambers": Case(FourChambers, 800, skip=100),
    "two-gauges": Case(TwoGauges, 600),
    "far-products": Case(FarProducts, 300, skip=0),
    "cmp-zones": Case(CmpZones, 400),
}
EXAMPLES = {
    "litho": Case(Litho, 1000, skip=200),
    "etch-cluster": Case(EtchCluster, 800, skip=100),
    "furnace": Case(Furnace, 400),
}
"""The other applications. They have no goal, and are played only when they are asked for."""
LIMIT, CONSTRAINED_LIMIT = 1.3, 1.2
CONSTRAINED = "cmp-zones"
"""Its floor is the best constrained recipe, and not a filter."""
APART = {
    "four-chambers": partial(single_loop, apart="chamber"),
    "etch-cluster": partial(single_loop, apart="chamber"),
    "far-products": partial(single_loop, apart="product"),
}
"""Where each chamber or product could be configured as a tool of its own."""
SINGLE = "single-loop"


def scoreboard(results: Results, names: Sequence[str], kinds: Sequence[str]) -> Report:
    """`kinds` may hold `SINGLE`, for `adaptive` with none of the keys that describe a structure."""
    rows: list[list[Cell]] = []
    goals: list[Goal] = []
    for name in names:
        case = (CASES | EXAMPLES)[name]
        floor = results(Trial(case, "best" if name == CONSTRAINED else "kalman"))
        entrants = {kind: Trial(case, kind) for kind in kinds if kind != SINGLE}
        if SINGLE in kinds:
            entrants["single loop"] = Trial(case, "adaptive", single_loop)
            if name in APART:
                entrants["separate tools"] = Trial(case, "adaptive", APART[name])
        for label, trial in entrants.items():
            outcomes = results(trial)
            figure = ratio(outcomes, floor)
            worst = max(mine.mse / best.mse for mine, best in zip(outcomes, floor, strict=True))
            broken, holds = sum(o.breaches for o in outcomes), sum(o.holds for o in outcomes)
            rows.append([name, label, figure, worst, broken, holds])
            if label in kinds and name in CASES:
                limit = CONSTRAINED_LIMIT if name == CONSTRAINED else LIMIT
                goals.append(Goal(f"{name}, {label}: MSE ÷ floor", figure, limit))
    if not rows:
        return Report()
    if ours := [row for row in rows if row[1] in kinds]:
        for column, what in ((4, "recipes beyond a limit"), (5, "held recipes")):
            goals.append(Goal(what, sum(int(row[column] or 0) for row in ours), 0))
    note = (
        "The floor is a Kalman filter that knows the true structure, variances and gains; for "
        f"{CONSTRAINED}, the best constrained recipe. A single loop is adaptive with one offset "
        "for each whole context, and no rate, hardware, gauges, sites or constraints."
    )
    columns = ["case", "controller", "MSE ÷ floor", "worst seed", "beyond limits", "holds"]
    return Report([Table("The loops that fabs run", columns, rows, note)], goals)
