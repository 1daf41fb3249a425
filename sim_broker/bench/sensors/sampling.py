"""What it gains to let the controller choose the runs to measure, without sensors."""

from collections.abc import Mapping
from dataclasses import replace

from sim_broker.bench.report import Cell, Goal, Report, Table
from sim_broker.bench.sensors.plants import MaintainedMix, RareProducts
from sim_broker.bench.sensors.trials import Pair, Played, Size, Trial
from sim_broker.processes.etching import FourChambers
from sim_broker.processes.plant import Plant

EVERY = 5
CASES: dict[str, tuple[type[Plant], int]] = {
    "high-mix": (MaintainedMix, 0),
    "high-mix-late": (MaintainedMix, 3),
    "rare-products": (RareProducts, 0),
    "four-chambers": (FourChambers, 0),
}
"""A plant, and how late its readings are."""
LIMITS = {"high-mix": 0.8, "rare-products": 0.8}
"""For the excess MSE ÷ that of the fixed plan. In the other cases, it must only be no worse."""
_COLUMNS = [
    *("case", "excess MSE", "every fifth", "ratio", "worst seed", "settled ratio"),
    *("asked for", "longest gap", "holds", "alarms"),
]


def pairs(size: Size) -> dict[str, Pair]:
    fixed = {name: Trial(p, size, sample=EVERY, delay=delay) for name, (p, delay) in CASES.items()}
    return {name: (replace(trial, sampling=1 / EVERY), trial) for name, trial in fixed.items()}


def report(played: Mapping[str, Played], size: Size) -> Report:
    goals = []
    rows: list[list[Cell]] = []
    for name in (name for name in CASES if name in played):
        pair = played[name]
        ours, fixed, late, late_fixed = (mse - 1 for mse in (*pair.mse(), *pair.mse(size.run_in)))
        ratios = ours / fixed
        figures = ours.mean(), fixed.mean(), ratios.mean(), ratios.max(), (late / late_fixed).mean()
        share, gap = (max(o.whole[key] for o in pair.ours) for key in ("measured", "longest_gap"))
        rows.append([name, *map(float, figures), share, gap, *pair.troubles()])
        goals += [
            Goal(f"{name}: excess MSE ÷ every fifth", float(ratios.mean()), LIMITS.get(name, 1)),
            Goal(f"{name}: share asked for", share, 1 / EVERY),
        ]
    note = (
        f"{size.runs} runs, at a rate of {1 / EVERY:g}. The excess is the MSE in σ², less 1. The "
        f"settled ratio leaves out the first {size.run_in}. Share and gap are any seed's largest."
    )
    return Report([Table("Smart sampling", _COLUMNS, rows, note)] * bool(rows), goals)
