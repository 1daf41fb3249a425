"""The harm that a useful sensor does when it fails, and the process does not change."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sim_broker.bench.report import Cell, Goal, Report, Table
from sim_broker.bench.sensors.plants import Walk
from sim_broker.bench.sensors.trials import Pair, Played, Size, Trial
from sim_broker.sensors import SensorOptions
from sim_broker.tool.fault_types import Fault, FaultType

AFTERMATH = 100
"""The runs that are judged, from the fault on."""
WORST = 10.0
"""In σ of the noise."""
_SEVERAL = SensorOptions(copies=0)
"""An exact copy would give the fault away."""
_LONE = SensorOptions(useful=1, causes=1, copies=0)


class Case(NamedTuple):
    type: FaultType
    size: float | None = None
    sensors: SensorOptions = _SEVERAL
    by_spread: bool = False


CASES = {
    "jump": Case("sensor_jump", 20, by_spread=True),
    "jump-small": Case("sensor_jump", 20),
    "jump-lone": Case("sensor_jump", 20, _LONE, by_spread=True),
    "jump-lone-small": Case("sensor_jump", 20, _LONE),
    "wild": Case("sensor_wild", 20, by_spread=True),
    "frozen": Case("sensor_frozen"),
    "dead": Case("sensor_dead"),
    "missing": Case("sensor_missing"),
}


def pairs(size: Size) -> dict[str, Pair]:
    """The fault comes just after a measured run, so that the gauge is slowest to tell."""
    onset, found = _sound_runs(size), {}
    for name, case in CASES.items():
        sound = Trial(Walk, Size(onset + AFTERMATH, onset), case.sensors)
        fault = Fault(run=onset + 1, type=case.type, size=case.size, sensor="useful_1")
        found[name] = replace(sound, fault=fault, by_spread=case.by_spread), sound
    return found


def report(played: Mapping[str, Played], size: Size) -> Report:
    onset, goals = _sound_runs(size), []
    rows: list[list[Cell]] = []
    for name in (name for name in CASES if name in played):
        pair = played[name]
        worst = [float(np.abs([o.errors[onset:] for o in each]).max()) for each in pair]
        mse = [float(each.mean()) for each in pair.mse(onset)]
        rows.append([name, *worst, *mse, *pair.settled("coverage", "untrusted"), *pair.troubles()])
        goals.append(Goal(f"{name}: worst wafer, in σ", worst[0], WORST))
    columns = ["case", "worst σ", "worst if sound", "MSE", "MSE if sound", "covered", "not trusted"]
    note = (
        f"The {AFTERMATH} runs from the fault on, after {onset} sound ones. The worst wafer is "
        "that of any seed. Holds and alarms are totals, of all runs."
    )
    table = Table("A useful sensor fails", [*columns, "holds", "alarms"], rows, note)
    return Report([table] * bool(rows), goals)


def _sound_runs(size: Size) -> int:
    return 2 * size.run_in + 1
