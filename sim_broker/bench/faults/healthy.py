"""The table of false holds: how often a tool with no fault is stopped."""

from collections.abc import Mapping, Sequence

from sim_broker.bench.control.series import CREDIT
from sim_broker.bench.faults.cases import Case
from sim_broker.bench.faults.trace import Trace
from sim_broker.bench.faults.trials import SUPERVISED
from sim_broker.bench.report import Cell, Goal, Report, Table

PROCESSES = (
    "white-noise",
    "ima",
    "arima",
    "ar",
    "drift",
    "random-walk",
    "gamma-wear",
    "shifts",
    "maintenance",
    "products",
    "feedforward",
)
PER_RUNS = 10_000
"""A healthy tool must be held less than once in so many runs."""
_NOTE = "Always played in memory. An operator resumes after each hold, so that the next counts too."


def simulated(runs: int) -> dict[str, Case]:
    """A case for each of the fab's disturbances."""
    return {name: Case(process=name, runs=runs, attended=True) for name in PROCESSES}


def real(series: Mapping[str, tuple[float, ...]], most_runs: int | None) -> dict[str, Case]:
    """A case for each real series, or for its beginning."""
    return {
        name: Case(series=values, runs=len(values[:most_runs]), attended=True)
        for name, values in series.items()
    }


def report(results: Mapping[tuple[str, str], Sequence[Trace]]) -> Report:
    """`results` has a trace for each seed, by process or series and controller."""
    runs = {name: sum(len(t.statuses) for t in traces) for (name, _), traces in results.items()}
    holds = {key: sum(t.statuses.count("holding") for t in ts) for key, ts in results.items()}
    rows: list[list[Cell]] = [
        [name, count, *(holds[name, kind] for kind in SUPERVISED)] for name, count in runs.items()
    ]
    series = [name for name in runs if name not in PROCESSES]
    goals = [
        Goal(
            f"{kind}, {group}: holds in {PER_RUNS:,} runs",
            PER_RUNS * sum(holds[name, kind] for name in names) / sum(map(runs.__getitem__, names)),
            1,
            "<",
        )
        for group, names in (("healthy tools", PROCESSES), ("real series", series))
        for kind in SUPERVISED
        if names
    ]
    note = f"{_NOTE} {CREDIT}" if series else _NOTE
    table = Table("Holds of healthy tools", ["disturbance", "runs", *SUPERVISED], rows, note)
    notes = [] if series else ["The real series were left out: give their folder with --data."]
    return Report([table], goals, notes)
