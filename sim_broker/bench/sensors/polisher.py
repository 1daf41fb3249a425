"""Predictions on a real polisher, from the PHM 2016 challenge. The file is not part of the project.

Each run is predicted from its own sensors and from earlier runs. Only then is its reading given.
"""

import csv
import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from edge_ctrl.client import Prediction
from edge_ctrl.client.answers import read_prediction
from edge_ctrl.config import ToolConfig
from edge_ctrl.errors import UsageError
from edge_ctrl.parallel import run_all
from sim_broker.bench.control.series import DEFAULT_FOLDER
from sim_broker.bench.report import Cell, Goal, Options, Report, Table
from sim_broker.bench.sensors.loops import ask, opened
from sim_broker.tool.predictions import PredictionTally

FILE, READING, FIRST_SENSOR = "phm_cmp_runs.csv", "avg_removal_rate", "gap_s"
PLANS = {"phm-fifth": (5, 13.61), "phm-every": (1, 8.69)}
"""One run in so many is measured, and the best MSE that other methods reached, with hindsight."""
CASES = tuple(PLANS)
MARGIN, COVERAGE = 1.10, (0.92, 0.98)
RUN_IN, QUICK_RUNS = 300, 700
WILD = 1000
"""Four readings lie above this. They are given like any other, and are not scored."""

_INPUTS = {"setting": 1.0}
"""The log has no recipe, so each run reports the same one."""
_CONFIG = {
    "inputs": {"setting": {"min": 0, "max": 2, "initial": 1}},
    "outputs": {READING: {"target": 100}},
    "context": ["group"],
    "controller": {"kind": "adaptive", "gain": {READING: {"setting": 100}}},
    "actions": False,
}
_PINNED = {"inputs": {"setting": {"min": 0.5, "max": 1.5, "initial": 1, "resolution": 1}}}
"""A `recipe` predicts for its own inputs. These leave it no other than the one that is reported."""


class Run(NamedTuple):
    number: int
    group: str
    reading: float
    sensors: dict[str, float | None]

    @property
    def scored(self) -> bool:
        return self.number > RUN_IN and self.reading < WILD


def report(names: Sequence[str], options: Options) -> Report:
    if not names:
        return Report()
    folder = options.data or DEFAULT_FOLDER
    files = [file for file in (folder / "sensors" / FILE, folder / FILE) if file.is_file()]
    if not files:
        missing = f"{folder} holds no {FILE}; give its folder with --data"
        if options.cases:
            raise UsageError(missing)
        return Report(notes=[f"The real polisher was left out: {missing}."])
    runs = _read(files[0])[: QUICK_RUNS if options.quick else None]
    plays = [(name, sensors) for name in names for sensors in (True, False)]
    jobs = [partial(play, runs, PLANS[n][0], sensors=s, daemon=options.daemon) for n, s in plays]
    tallies = dict(zip(plays, run_all(jobs, "A real polisher", options.workers), strict=True))
    scored, goals = sum(run.scored for run in runs), []
    rows: list[list[Cell]] = []
    for name in names:
        ours, plain = tallies[name, True].figures(), tallies[name, False].figures()
        mse, covered, best = ours["prediction_mse"], ours["coverage"], PLANS[name][1]
        silent = scored - tallies[name, True].predicted
        figures = plain["prediction_mse"], None if options.quick else best, covered
        rows.append([name, mse, *figures, ours["untrusted"], silent])
        if not options.quick:  # the baselines are those of the whole file
            goals += [
                Goal(
                    f"{name}: MSE ÷ the best baseline", math.nan if silent else mse / best, MARGIN
                ),
                Goal(f"{name}: covered, at least", covered, COVERAGE[0], "≥"),
                Goal(f"{name}: covered, at most", covered, COVERAGE[1]),
            ]
    columns = [
        "case",
        "MSE",
        "no sensors",
        "best baseline",
        "covered",
        "not trusted",
        "unpredicted",
    ]
    note = (
        f"{scored} runs are scored, measured or not. Source: the PHM Society 2016 Data Challenge."
    )
    return Report([Table("Predictions on a real polisher", columns, rows, note)], goals)


def play(runs: Sequence[Run], every: int, *, sensors: bool, daemon: bool) -> PredictionTally:
    """Without sensors, what the recipe's answer expects stands for the prediction."""
    config: dict[str, Any] = _CONFIG | ({"sensors": "auto"} if sensors else _PINNED)
    tally = PredictionTally(ToolConfig.model_validate(config).signals)
    with opened(config, daemon=daemon) as loop:
        for run in runs:
            named = {"run_id": run.number}
            recipe, _ = ask(
                loop, "run", {**named, "context": {"group": run.group}, "inputs": _INPUTS}
            )
            prediction: Prediction | None = Prediction(recipe["predicted"])
            if sensors:
                prediction = read_prediction(
                    ask(loop, "trace", {**named, "sensors": run.sensors})[0]
                )
            if prediction and run.scored:
                tally.score(prediction, np.array([run.reading]))
            if run.number % every == 0:
                ask(loop, "metrology", {**named, "outputs": {READING: run.reading}})
    return tally


def _read(path: Path) -> list[Run]:
    try:
        with path.open(newline="", encoding="utf-8-sig", errors="replace") as file:
            rows = csv.DictReader(file)
            columns = list(rows.fieldnames or ())
            names = columns[columns.index(FIRST_SENSOR) :]
            return [
                Run(
                    int(row["run"]),
                    row["group"],
                    float(row[READING]),
                    {name: float(row[name]) if row[name] else None for name in names},
                )
                for row in rows
            ]
    except (KeyError, TypeError, ValueError, csv.Error) as error:
        raise UsageError(
            f"{path} needs the columns run, group and {READING}, and sensors from {FIRST_SENSOR} "
            f"on, all but group with numbers ({error!r})"
        ) from error
