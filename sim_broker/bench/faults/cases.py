"""What goes wrong in each case of the benchmark. Sizes are in σ of the process's noise."""

from dataclasses import dataclass, replace
from typing import Any

from sim_broker.processes.fab import SlowDrift
from sim_broker.tool.fault_types import Fault, FaultType

ONSET = 81
"""The first faulty run. By then every controller has learned the tool."""
FAULTY_RUNS = 30
"""About a night's work, before somebody mends the tool."""
SETTLING_RUNS = 10
"""After `resume`, the time to correct what really changed during the hold. It is not judged."""
JUDGED_RUNS = 40
"""The runs over which the MSE after a repair is taken."""
SPEC = 6.0
"""The specification, to each side of the target."""
ROUGH_GAIN = 0.8
"""The gain that a controller is told, over the true one."""
NUDGE = 3.0
"""A real shift that stays in spec. A fault of the actuator shows only when the recipe must move."""
TIGHT_VALID = 10.0
"""Limits on readings that a sound wafer never reaches, but one bad move does."""
RAMP, RAMP_RUNS = 0.5, 40
"""A steep real trend, for each run, and long enough for a controller to learn its slope."""
UNATTENDED_RUNS = 100
"""How long a case goes on when nobody comes to mend the tool."""
NEAR, FAR = 1.5, 200.0
"""How far from target the initial recipe lands, in a good start and in a bad one."""


@dataclass(frozen=True, kw_only=True)
class Case:
    """A tool, what befalls it, and how its controller is set up."""

    process: str = "slow-drift"
    series: tuple[float, ...] = ()
    """Real measurements, which are played in place of the process."""
    faults: tuple[Fault, ...] = ()
    runs: int
    onset: int = 1
    """The first run that is judged."""
    repair: int | None = None
    """The first run of the mended tool. An operator resumes once the faulty readings are in."""
    attended: bool = False
    """Whether an operator resumes after every hold, so that the next can be counted."""
    guess: float | None = ROUGH_GAIN
    """The configured gain over the true one, for controllers that take one."""
    explore: bool = True
    """Whether the configuration keeps the process's `explore` keys."""
    spec: float | None = SPEC
    valid: float | None = None


def _mended(
    type: FaultType,
    size: float | None = None,
    runs: int = FAULTY_RUNS,
    process: str = "slow-drift",
    **keys: Any,
) -> Case:
    return Case(
        process=process,
        faults=(Fault(run=ONSET, type=type, size=size, runs=runs, **keys),),
        runs=ONSET - 1 + runs + SETTLING_RUNS + JUDGED_RUNS,
        onset=ONSET,
        repair=ONSET + runs,
    )


def _unattended(*faults: Fault, process: str = "slow-drift", onset: int = ONSET) -> Case:
    return Case(process=process, faults=faults, runs=onset - 1 + UNATTENDED_RUNS, onset=onset)


def _nudged(case: Case, output: str | None = None) -> Case:
    nudge = Fault(run=case.onset, type="shift", size=NUDGE, output=output)
    return replace(case, faults=(*case.faults, nudge))


def _starting_at(error: float) -> Case:
    return _unattended(Fault(run=1, type="shift", size=error - SlowDrift.offset), onset=1)


FAULTS = {
    "frozen": _mended("frozen"),
    "stuck-3": _mended("stuck", 3),
    "stuck-30": _mended("stuck", 30),
    "unrelated-2": _mended("unrelated", 2),
    "unrelated-5": _mended("unrelated", 5),
    "unrelated-30": _mended("unrelated", 30),
    "unrelated-wide": _mended("unrelated", 5, spread=5),
    "units-x10": _mended("units", 10),
    "units-x0.1": _mended("units", 0.1),
    "three-x10": _mended("units", 10, runs=3),
    "zeros": _mended("zeros"),
    "four-zeros": _mended("zeros", runs=4),
    "ignored": _nudged(_mended("ignored")),
    "overridden": _nudged(_mended("overridden")),
    "wrong-sign": _nudged(_mended("gain", -1)),
    "crossed": _nudged(_mended("crossed", process="two-zone"), "centre"),
    "lost": _mended("lost"),
    "one-stuck": _mended("stuck", 5, process="two-zone", output="edge"),
    "one-unrelated": _mended("unrelated", 5, process="two-zone", output="edge"),
    "valid-gain-x10": replace(_nudged(_mended("gain", 10)), valid=TIGHT_VALID),
    "valid-sign": replace(_nudged(_mended("gain", -3)), valid=TIGHT_VALID),
}
"""Faults that are mended, after which an operator resumes."""

_RAMP = Fault(run=ONSET, type="drift", size=RAMP)
_RAMP_END = ONSET + RAMP_RUNS
UNATTENDED = {
    "shift-30": _unattended(Fault(run=ONSET, type="shift", size=30)),
    "ramp": _unattended(_RAMP),
    "products-sign": replace(_unattended(process="four-products", onset=1), guess=-ROUGH_GAIN),
    "products-flip": _nudged(
        _unattended(Fault(run=ONSET, type="gain", size=-1), process="four-products")
    ),
    "ramp-lost": _unattended(
        _RAMP,
        Fault(run=_RAMP_END, type="drift", size=-RAMP),
        Fault(run=_RAMP_END, type="lost", runs=UNATTENDED_RUNS),
        onset=_RAMP_END,
    ),
    "no-gain": replace(_starting_at(NEAR), guess=None, explore=False),
    "far-start": _starting_at(FAR),
    "valid-guess": replace(_unattended(onset=1), guess=0.05, valid=TIGHT_VALID),
    "cmp-linear": Case(process="cmp-linear", runs=30, spec=None),
}
"""Real changes, starts, and faults that nobody comes to mend."""

CASES = FAULTS | UNATTENDED
