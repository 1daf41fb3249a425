"""What useful sensors gain in closed loop, and what useless ones cost."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sim_broker.bench.report import Cell, Goal, Report, Table
from sim_broker.bench.sensors.plants import ChamberWalk, ProductWalk, RateWalk, Steady, Walk
from sim_broker.bench.sensors.trials import Pair, Played, Size, Trial
from sim_broker.sensors import SensorOptions

_USELESS = SensorOptions(useful=0, readbacks=False, counters=0, constant=0, irrelevant=50)

WANDER: dict[str, dict[str, Any]] = {
    "walk": {},
    "follow-recipe": {"sensors": SensorOptions(follow_recipe=1)},
    "gain-half": {"guess": 0.5},
    "gain-double": {"guess": 2.0},
    "model": {"kind": "model"},
    "rate": {"plant": RateWalk},
    "products": {"plant": ProductWalk, "sensors": SensorOptions(follow_context=3)},
    "chambers": {"plant": ChamberWalk, "sensors": SensorOptions(follow_context=3)},
    "many-sensors": {"sensors": SensorOptions(irrelevant=50)},
    "raw-samples": {"sensors": SensorOptions(samples=30)},
}
NOISE: dict[str, dict[str, Any]] = {
    "noise-walk": {"sensors": _USELESS},
    "noise-steady": {"sensors": _USELESS, "plant": Steady, "sample": 5},
    "noise-measured": {"sensors": _USELESS, "sample": 1, "delay": 0},
}
"""Both give what differs from the wandering chamber with its usual sensors."""

LIMITS = {"walk": 0.6} | dict.fromkeys(NOISE, 1.05)
"""For the MSE ÷ that without sensors. In the other cases, sensors must only do no harm."""
_COLUMNS = [
    *("case", "MSE", "no sensors", "ratio", "worst seed", "settled ratio"),
    *("covered", "not trusted", "holds", "alarms"),
]


def pairs(size: Size) -> dict[str, Pair]:
    usual = Trial(Walk, size, SensorOptions())
    trials = {name: replace(usual, **keys) for name, keys in (WANDER | NOISE).items()}
    return {name: (trial, replace(trial, sensors=None)) for name, trial in trials.items()}


def report(played: Mapping[str, Played], size: Size) -> Report:
    tables, goals = [], []
    note = (
        f"{size.runs} runs; the MSE is in σ² of the noise. The settled ratio and the shares leave "
        f"out the first {size.run_in}. Holds and alarms are totals."
    )
    for title, cases in (("A wandering tool", WANDER), ("50 sensors of pure noise", NOISE)):
        rows: list[list[Cell]] = []
        for name in (name for name in cases if name in played):
            pair = played[name]
            (ours, plain), (late, late_plain) = pair.mse(), pair.mse(size.run_in)
            ratios = ours / plain
            figures = ours.mean(), plain.mean(), ratios.mean(), ratios.max()
            shares = (late / late_plain).mean(), *pair.settled("coverage", "untrusted")
            rows.append([name, *map(float, (*figures, *shares)), *pair.troubles()])
            goals.append(
                Goal(f"{name}: MSE ÷ no sensors", float(ratios.mean()), LIMITS.get(name, 1))
            )
        tables += [Table(title, _COLUMNS, rows, note)] * bool(rows)
    return Report(tables, goals)
