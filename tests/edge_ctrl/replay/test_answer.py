"""The answer that a replay leads with, and how sure it claims to be."""

import json
import re

import numpy as np
import pytest
import yaml

from edge_ctrl.replay import sampling
from edge_ctrl.replay.scores import Course, mse_ratio, share
from edge_ctrl.replay.verdict import Contest
from tests.support.exports import edge_ctrl, write_columns
from tests.support.tools import tool

RUNS = 60
NOISE, MOVES = np.random.default_rng(5).normal(size=(2, RUNS))
DAYS = np.datetime_as_string(np.datetime64("2024-03-04") + np.arange(RUNS))
NAMES = {"date": DAYS, "wafer": [f"W{i:02}" for i in range(1, RUNS + 1)]}
DRIFTING = 50 + NOISE / 2 + np.arange(RUNS) / 8
SPECIFIED = {"spec": [46, 54], "unit": "nm"}


@pytest.fixture
def replay(tmp_path):
    def replay(spec, columns, *more):
        """The JSON, or else the terminal's text; and the report's."""
        (config := tmp_path / "config.yaml").write_text(yaml.safe_dump({"tools": {"t": spec}}))
        file, page = write_columns(tmp_path / "runs.csv", columns), tmp_path / "report.html"
        kind = ("--controller", spec["controller"]["kind"])
        done = edge_ctrl("replay", "--config", config, file, "--html", page, *kind, *more)
        assert done.status == 0, done.err
        text = re.sub(r"<[^>]*>", " ", page.read_text().split("<body>")[1])
        found = json.loads(done.out, parse_constant=pytest.fail) if "--json" in more else done.out
        return found, " ".join(text.split())

    return replay


def test_the_answer_has_capability_and_the_wafers_out_of_spec(replay):
    spec, columns = tool(y=SPECIFIED), NAMES | {"u": [10] * RUNS, "y": DRIFTING}
    found, page = replay(spec, columns, "--json")
    counts, own = found["answer"]["out_of_spec"], found["answer"]["outputs"]["y"]
    assert (counts["before"], counts["after"]) == (np.count_nonzero(DRIFTING > 54), 0)
    assert 0 == counts["after_interval"][0] < counts["after_interval"][1] < 8
    room, within = 54 - DRIFTING.mean(), np.abs(np.diff(DRIFTING)).mean() / 1.128
    assert own["before"]["ppk"] == pytest.approx(room / 3 / DRIFTING.std(ddof=1))
    assert own["before"]["cpk"] == pytest.approx(room / 3 / within, rel=1e-3)
    assert own["before"]["ppk"] < 1 < own["after"]["ppk_interval"][0] < own["after"]["ppk"]
    order = ["would have helped", "out of spec", "Ppk", "Cpk", "How sure", "Next step", "assumed\n"]
    for text in replay(spec, columns)[0], page.replace("What was assumed", "assumed\n"):
        assert (places := [text.index(words) for words in order]) == sorted(places)
        assert f"{own['after']['ppk']:.2f}" in text
    for words in "y (nm)", "LSL 46 nm, USL 54 nm", "W01 2024-03-04", "W60 2024-05-02":
        assert words in page


def test_when_control_would_not_help_it_says_so_first(replay):
    for text in replay(tool(y=SPECIFIED), NAMES | {"u": [10] * RUNS, "y": 50 + NOISE}):
        assert text.index("Control would not help") < text.index("Ppk")


def test_without_a_spec_it_answers_and_says_how_to_get_the_rest(replay):
    found, page = replay(tool(), {"u": [10] * RUNS, "y": DRIFTING}, "--json")
    assert found["answer"]["out_of_spec"] is None
    assert f"Typical miss {np.mean((DRIFTING - 50) ** 2) ** 0.5:.3g}" in page
    assert "spec: [LOW, HIGH]" in page


def test_a_log_with_no_recipe_column_is_replayed_and_says_what_it_assumes(replay):
    rates = np.linspace(120, 105, RUNS) + NOISE
    spec = {
        "inputs": {"time": {"min": 0.5, "max": 2, "initial": 1}},
        "outputs": {"Rate (nm/min)": {"target": 112, "rate": {"time": "time"}}},
        "history_format": {"fixed": {"time": 1}, "rates": ["Rate (nm/min)"]},
        "controller": {"kind": "adaptive"},
    }
    found, page = replay(spec, {"Date": DAYS, "Rate (nm/min)": rates}, "--json")
    assert found["logged"]["mse"] == pytest.approx(np.mean((rates - 112) ** 2))
    assert found["verdict"]["helps"]
    assert "no recipe column, so every run is taken to have had time = 1 min" in page


def test_an_uncertain_gain_widens_the_intervals(replay):
    def widening(recipes):
        columns = NAMES | {"u": recipes, "y": DRIFTING + 2 * (recipes - 10)}
        found, _ = replay(tool(), columns, "--json")
        own, plain = found["answer"], found["controllers"]["ewma"]
        return own["gain_range"], own["mse_ratio_interval"][1] / plain["mse_ratio_interval"][1]

    (known, little), (unknown, much) = widening(10 + MOVES), widening(np.full(RUNS, 10.0))
    assert known["checked"]
    assert 0.8 < known["low"] < 1 < known["high"] < 1.2
    assert unknown == {"low": 0.75, "high": 1.5, "checked": False}
    assert 1 <= little < much


def course(errors, settling=0):
    return Course(*[errors[:, None]] * 4, settling)


def test_the_luckiest_of_many_controllers_is_not_taken_for_a_gain():
    """None of them is any better than the log."""
    draws, claimed, flattered = np.random.default_rng(0), 0, 0
    for _ in range(80):
        logged, *others = map(course, draws.normal(size=(8, 100)))
        fixed = course(2 * logged.errors[:, 0])
        contest = Contest(dict(zip("abcdefg", others, strict=True)), logged, fixed, np.ones(1), "")
        claimed += contest.verdict()["helps"]
        flattered += mse_ratio(contest.courses[contest.best], logged, np.ones(1)).interval[1] < 1
    assert claimed <= 4 < flattered


def test_the_configured_controller_stays_unless_another_is_clearly_better():
    noise, other = np.random.default_rng(0).normal(size=(2, 200))
    logged = course(3 * noise)

    def choice(errors):
        courses = {"own": course(noise), "other": course(errors)}
        return Contest(courses, logged, logged, np.ones(1), "own").choice.kind

    assert (choice(0.95 * other * noise.std() / other.std()), choice(other / 2)) == ("own", "other")


def test_a_costly_start_counts_but_does_not_pass_for_uncertainty(replay):
    columns = NAMES | {"u": [10] * RUNS, "y": DRIFTING}
    found, _ = replay(tool(u={"initial": 16}, y={"spec": [40, 60]}), columns, "--json")
    after = found["answer"]["outputs"]["y"]["after"]
    assert after["rms"] > 1.5
    assert after["ppk_interval"][0] > after["ppk"] / 2


def test_misses_that_come_in_clusters_make_a_count_less_sure():
    clustered, spread = (share(marks).interval for marks in _ten_of_two_hundred())
    assert clustered[1] > 2 * spread[1] > 0.1


def _ten_of_two_hundred():
    return (np.arange(200) < 10).astype(float), (np.arange(200) % 20 == 0).astype(float)


def test_a_long_log_is_sampled_says_so_and_comes_near_the_whole_replay(replay, monkeypatch):
    monkeypatch.setattr(sampling, "WHOLE_UP_TO", 100)
    monkeypatch.setattr(sampling, "SCORED", 40)
    monkeypatch.setattr(sampling, "WARM_UP", 10)
    shocks = np.random.default_rng(0).normal(size=(2, 1500))
    readings = 50 + shocks[0] + np.cumsum(shocks[1]) / 4
    spec, columns = tool(y=SPECIFIED), {"u": [10] * 1500, "y": readings}
    (some, page), (whole, _) = (replay(spec, columns, "--json", *f) for f in ([], ["--every-run"]))
    assert (some["runs"], some["sample"]["runs"], whole["sample"]) == (1500, 400, None)
    assert some["logged"] == whole["logged"]
    own, full = (each["controllers"]["ewma"] for each in (some, whole))
    assert own["mse_ratio"] == pytest.approx(own["mse"] / some["sample"]["logged"]["mse"])
    for key in "mse", "mse_ratio":
        assert own[f"{key}_interval"][0] < full[key] < own[f"{key}_interval"][1]
    for text in page, " ".join(some["notes"]):
        assert "but the controllers on 400 of them" in text
    steep = columns | {"y": 50 + shocks[0] / 10 + np.arange(1500) / 50}
    terminal, _ = replay(tool(u={"min": -20, "max_step": 0.05}), steep)
    assert "ewma was still catching up with the tool after the gaps" in terminal
