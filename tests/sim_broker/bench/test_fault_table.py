import json
import math
from dataclasses import replace

import numpy as np
import pytest

from sim_broker.bench import faults
from sim_broker.bench.faults import CASES, FAULTS, Case, Trace, harm, healthy, play_case
from sim_broker.bench.faults.trace import Raised
from sim_broker.bench.faults.trials import Trial, in_memory, through_daemon
from sim_broker.broker import find_mosquitto
from sim_broker.cli.bench import command
from sim_broker.tool.links import Link
from tests.support.needs import need
from tests.support.simulated import code_blocks


def trace(errors, held=(), alarms=()):
    """A fault from run 3, mended and resumed at run 6."""
    column = np.array(errors, dtype=float)[:, None]
    statuses = ["holding" if run in held else "converged" for run in range(1, len(errors) + 1)]
    raised = [Raised(run, "stuck_gauge", "") for run in alarms]
    return Trace(column, column, column, statuses, [], raised, np.ones(1), onset=3, resumed=6)


def test_figures_count_from_the_onset_and_from_the_resume():
    caught = trace([50, 0, 1, -9, 7, 4, 0, 4, *[1] * 12], held=[5], alarms=[1, 4])
    missed = trace([0, 0, 8, *[2] * 17])
    report = harm.report({("f", "adaptive"): [caught], ("f", "model"): [caught, missed]})
    assert report.tables[0].rows == [
        ["f", "adaptive", 9, 2, 2, 1, 2, 3, 1],
        ["f", "model", 9, 1.5, 2, 1, 2, 3, 2.5],
    ]
    assert [goal.value for goal in report.goals] == [9, 2, 1, 9, math.inf, 2.5]


def test_holds_are_counted_for_each_controller():
    results = {(name, "adaptive"): [trace([0] * 10)] for name in healthy.PROCESSES}
    results |= {(name, "model"): [trace([0] * 10, held=[2, 7])] for name in healthy.PROCESSES}
    assert [goal.value for goal in healthy.report(results).goals] == [0, 2000]


@pytest.mark.parametrize("name", CASES)
def test_each_case_is_a_sound_scenario(name):
    player = Trial(CASES[name], "adaptive", 0).player()
    assert list(player.scenario.problems()) == []
    assert len(list(player.play(Link(player.scenario, player.signals)))) == CASES[name].runs


def test_a_plain_ewma_integrates_the_error_of_a_stuck_gauge():
    case = FAULTS["stuck-3"]
    played = play_case(case, "plain", settings={"weight": 0.2})
    faulty = slice(case.onset - 1, case.repair - 1)
    assert played.readings[faulty] == pytest.approx(3)
    # Each run moves the wafer by λ × the reading × the true gain over the configured one.
    assert played.worst == pytest.approx(30 * 0.2 * 3 / 0.8, abs=4)


def test_with_late_readings_the_operator_resumes_once_the_faulty_ones_are_in():
    case = FAULTS["four-zeros"]
    played = play_case(case, "plain", delay=3, sample=2, spec=False)
    assert played.resumed == case.repair + 3
    assert np.isnan(played.readings[:4, 0]).tolist() == [False, True, False, True]


def test_an_attended_tool_is_resumed_after_each_hold():
    wrong = Case(runs=60, guess=-0.8)
    assert play_case(wrong, "ewma").statuses[-1] == "holding"
    statuses = play_case(replace(wrong, attended=True), "ewma").statuses
    assert statuses[statuses.index("holding") + 1] != "holding"


def test_the_daemon_and_the_loop_in_memory_agree_run_for_run():
    need(find_mosquitto(), "Mosquitto")
    names = ("valid-sign", "overridden", "one-stuck")
    trials = [Trial(replace(FAULTS[name], runs=115), "adaptive", 0) for name in names]
    played = through_daemon(trials)
    assert any(played[0].rejected)
    assert played[0].alarms
    for real, rehearsed in zip(played, map(in_memory, trials), strict=True):
        assert real.errors == pytest.approx(rehearsed.errors)
        assert (real.statuses, real.rejected) == (rehearsed.statuses, rehearsed.rejected)
        assert real.alarms == rehearsed.alarms


@pytest.mark.soak
def test_the_quick_form_is_one_json_document(tmp_path, monkeypatch, capsys):
    values = np.random.default_rng(0).standard_normal(60)
    (tmp_path / "robot_position.csv").write_text("\n".join(["x_offset", *map(str, values)]))
    monkeypatch.setattr(faults, "QUICK_SEEDS", 1)
    monkeypatch.setattr(faults, "FAULTS", ["stuck-30", "lost"])
    monkeypatch.setattr(healthy, "PROCESSES", ("ima",))
    command("faults", quick=True, data=tmp_path, workers=1, as_json=True)
    report = json.loads(capsys.readouterr().out)["faults"]
    mended, _, holds = (table["rows"] for table in report["tables"])
    worst = {(row["fault"], row["controller"]): row["worst σ"] for row in mended}
    assert worst["stuck-30", "plain"] > 100
    assert worst["lost", "adaptive"] < 6
    assert [(row["disturbance"], row["runs"]) for row in holds][1] == ("robot_position", 60)
    met = {goal["name"]: goal["met"] for goal in report["goals"]}
    assert met["adaptive, shift-30: MSE from 15 runs on"]


def test_the_manuals_example_plays_its_case():
    names = {}
    exec(code_blocks("simulator.md", "python")[0], names)
    assert len(names["trace"].statuses) == CASES["stuck-3"].runs
