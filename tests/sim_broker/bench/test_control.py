import json
import math
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from rich.console import Console

from edge_ctrl.errors import UsageError
from sim_broker.bench import control
from sim_broker.bench.closed_loop import play
from sim_broker.bench.control import hindsight, studies
from sim_broker.bench.control.endurance import endure
from sim_broker.bench.control.series import read_series
from sim_broker.bench.control.trials import Scenario, average, trial
from sim_broker.bench.report import Goal, Report, Table
from sim_broker.cli.bench import command
from sim_broker.gauge import Gauge
from sim_broker.processes import fab

DATA = Path(__file__).parents[4] / "shared" / "data"


def outcome(scenario, seeds=range(100, 103)):
    return average(trial(scenario, seed) for seed in seeds)


def bench(*arguments, cwd):
    line = [sys.executable, "-c", "from sim_broker.cli import main; main()", "bench", *arguments]
    return subprocess.run(line, capture_output=True, text=True, cwd=cwd, check=False)


@pytest.mark.parametrize(("delay", "sample"), [(0, 1), (3, 1), (1, 5)])
def test_the_opponent_is_the_ewma_that_the_daemon_runs(monkeypatch, delay, sample):
    monkeypatch.setattr(hindsight, "WEIGHTS", np.array([0.3]))
    process = fab.Ima(seed=1)
    gain = {"thickness": {"dep_time": 1.3 * process.gain}}
    controller = {"kind": "ewma", "weight": 0.3, "gain": gain, "screen": False}
    trace = play(process, controller, 400, Gauge(delay=delay, sample=sample))
    single, double = hindsight.tuned_ewmas(trace.uncontrolled[:, 0], 1.3, delay, 200, sample)
    assert single == pytest.approx(trace.mse(200), rel=1e-4)
    assert double <= single


def test_the_double_ewma_follows_a_ramp_however_late_the_readings():
    single, double = hindsight.tuned_ewmas(np.arange(300.0), 1.0, delay=3, skip=100)
    assert single == pytest.approx(16)
    assert double < 1e-6


@pytest.mark.parametrize(
    ("process", "guess", "delay"),
    [
        ("gamma-wear", 0.6, 0),
        ("shifts", 1.0, 3),
        ("gamma-wear", 1.0, 3),
        ("shifts", 0.6, 0),
        ("arima", 0.6, 0),
        ("arima", 1.0, 3),
    ],
)
@pytest.mark.soak
def test_adaptive_keeps_up_with_hindsight(process, guess, delay):
    result = outcome(Scenario(process, guess=guess, delay=delay))
    assert result.mse <= 1.10 * result.double_ewma


@pytest.mark.soak
def test_products_share_the_drift():
    result = outcome(studies.PRODUCTS, seeds=[100])
    assert result.mse <= 0.5 * result.ewma


@pytest.mark.soak
def test_bad_metrology_costs_little():
    clean = outcome(Scenario("ima"))
    assert clean.alarms < 1 / 200
    assert 0.93 <= clean.coverage <= 0.97
    assert outcome(Scenario("ima", wild=0.02)).mse <= 1.10 * clean.mse
    assert outcome(Scenario("ima", shuffle=5)).mse <= 1.10 * outcome(Scenario("ima", delay=2)).mse


@pytest.mark.soak
def test_a_change_of_gain_after_a_long_calm():
    assert all(ratio < 1.10 for ratio in endure(3000, seed=100))


@pytest.mark.skipif(not DATA.is_dir(), reason="the real series are not in ../shared/data")
@pytest.mark.parametrize("name", ["bj_a_concentration", "phm_cmp_A123"])
def test_adaptive_keeps_up_with_hindsight_on_real_series(name):
    values = read_series(DATA)[name]
    result = trial(replace(Scenario(values), runs=len(values)), 0)
    assert result.mse <= 1.10 * result.double_ewma


@pytest.mark.parametrize("text", ["run,x\n1,2\n", "x_offset\nabc\n", "x_offset\n" + "1\n" * 99])
def test_a_bad_series_is_named(tmp_path, text):
    (tmp_path / "robot_position.csv").write_text(text)
    with pytest.raises(UsageError, match=r"robot_position\.csv needs"):
        read_series(tmp_path)


def test_a_report_shows_what_was_missed():
    table = Table("t", ["name", "mse"], [["[bold]x", math.inf]])
    report = Report([table], [Goal("good", 1.0, 1.1), Goal("lost", math.nan, 1.1)])
    document = json.loads(json.dumps(report.as_json(), allow_nan=False))
    assert [goal["met"] for goal in document["goals"]] == [True, False]
    console = Console(record=True)
    report.show(console)
    text = console.export_text()
    assert "[bold]x" in text
    assert text.count("MISSED") == 1


@pytest.mark.parametrize(
    ("arguments", "words"),
    [(["contrl"], "did you mean 'control'"), (["control", "--data", "."], "none of the series")],
)
def test_bad_usage_is_explained(tmp_path, arguments, words):
    done = bench(*arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr


def test_the_quick_scoreboard_is_one_json_document(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(studies, "KINDS", ("adaptive", "ewma"))
    monkeypatch.setattr(studies, "DISTURBANCES", ("random-walk", "shifts"))
    monkeypatch.setattr(control, "_halved", lambda s: replace(s, runs=s.skip + 30))
    command("control", quick=True, workers=1, as_json=True)
    report = json.loads(capsys.readouterr().out)["control"]
    rows = {row["scenario"]: row for row in report["tables"][0]["rows"]}
    assert rows["random-walk"]["adaptive"] < rows["random-walk"]["ewma"]
    assert "--data" in report["notes"][0]
