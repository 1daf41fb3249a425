"""`edge-ctrl replay`, as a user runs it."""

import json
import shutil
from html.parser import HTMLParser

import numpy as np
import pytest
import yaml

from edge_ctrl.capability import cpk, cpk_within, ppk
from tests.support.exports import edge_ctrl, write_columns

RUNS = 80
MOVES, NOISE = np.random.default_rng(0).normal(size=(2, RUNS))
INPUTS = 40 + MOVES
OUTPUTS = 500 + 2 * MOVES + NOISE + np.arange(RUNS) / 5
EWMA = {"kind": "ewma", "gain": {"y": {"u": 2}}}


@pytest.fixture
def replay(tmp_path):
    def replay(*more, controller=EWMA, limits=None, output=None, columns=None, tool="t"):
        columns = columns or {"u": INPUTS, "y": OUTPUTS}
        u, y, *_ = columns
        spec = {
            "inputs": {u: {"min": 10, "max": 90, "initial": 40, **(limits or {})}},
            "outputs": {y: {"target": 500, **(output or {})}},
            "controller": controller,
        }
        (config := tmp_path / "config.yaml").write_text(yaml.safe_dump({"tools": {tool: spec}}))
        path = write_columns(tmp_path / "runs.csv", columns)
        return edge_ctrl("replay", "--config", config, "--tool", tool, path, *more)

    return replay


def summary(done):
    assert done.status == 0, done.err
    return json.loads(done.out, parse_constant=pytest.fail)


def only_ewma(replay, *more, **settings):
    return summary(replay("--json", "--controller", "ewma", *more, **settings))


def test_the_json_has_every_controller_and_the_figures_worked_by_hand(replay):
    found = summary(replay("--json", output={"spec": [490, 520]}))
    assert found["runs"] == RUNS
    assert set(found["controllers"]) >= {
        "model",
        "pgs",
        "adaptive",
        "ewma",
        "dewma",
        "vewma",
        "ghr",
    }
    log = found["logged"]
    assert log["mse"] == pytest.approx(np.mean((OUTPUTS - 500) ** 2))
    assert log["outputs"]["y"]["mean_offset"] == pytest.approx(OUTPUTS.mean() - 500)
    y, room = log["outputs"]["y"], 520 - OUTPUTS.mean()
    assert y["ppk"] == y["cpk"] == pytest.approx(room / 3 / OUTPUTS.std(ddof=1))
    within = np.abs(np.diff(OUTPUTS)).mean() / 1.128
    assert y["cpk_within"] == pytest.approx(room / 3 / within, rel=1e-3)
    assert log["inputs"]["u"]["movement"] == pytest.approx(np.abs(np.diff(INPUTS)).mean())
    low, high = found["controllers"]["dewma"]["mse_ratio_interval"]
    assert low < found["controllers"]["dewma"]["mse"] / log["mse"] < high < 1
    assert found["verdict"]["helps"]


def test_capability_needs_a_limit_and_a_spread():
    assert ppk([1, 2, 3, np.nan], None, 8) == cpk([1, 2, 3], -4, 20) == 2
    assert cpk_within([1, np.nan, 2, 3], None, 8) == pytest.approx(2 * 1.128, rel=1e-3)
    for index in ppk, cpk_within:
        assert index([1, 2, 3], None, None) is index([2, 2], 0, 4) is index([], 0, 4) is None


def test_cpk_counts_the_spread_between_sites():
    assert cpk_within([[-1, 1]] * 5, -6, 9) == 2


@pytest.mark.usefixtures("wrong_gains")
def test_a_wrong_gain_changes_the_verdict(replay):
    eager = {**EWMA, "weight": 1.0}
    columns = {"u": np.full(RUNS, 40), "y": 500 + np.cumsum(NOISE)}
    cases = only_ewma(replay, controller=eager, columns=columns)["sensitivity"]
    by_factor = {case["gain_factor"]: case["controllers"]["ewma"]["mse"] for case in cases}
    assert by_factor[1] == pytest.approx(np.mean(NOISE**2), rel=0.1)
    assert by_factor[2] > 3 * by_factor[1]
    assert not cases[-1]["verdict"]["helps"]


def test_limits_and_delay_apply(replay):
    free = only_ewma(replay)["controllers"]["ewma"]
    assert only_ewma(replay, "--delay", 5)["controllers"]["ewma"]["mse"] > 1.5 * free["mse"]
    bound = only_ewma(replay, limits={"min": 37, "max_step": 0.05})
    recipes = bound["controllers"]["ewma"]["inputs"]["u"]
    assert recipes["min"] == 37 > free["inputs"]["u"]["min"]
    assert recipes["movement"] <= 0.05
    assert any("at an end of its range" in note for note in bound["notes"])


def test_gaps_and_invalid_readings_are_counted_aloud(replay):
    outputs = [*OUTPUTS[:10], "N/A", 9999, *OUTPUTS[12:]]
    found = only_ewma(replay, output={"valid": [0, 1000]}, columns={"u": INPUTS, "y": outputs})
    assert found["runs"] == RUNS - 2
    assert found["logged"]["mse"] == pytest.approx(
        np.mean((np.delete(OUTPUTS, [10, 11]) - 500) ** 2)
    )
    assert [note.startswith("Left out 1") for note in found["notes"]] == [True, True]


def test_without_a_gain_it_refuses_and_says_how_to_give_one(replay):
    still = {"controller": {"kind": "model"}, "columns": {"u": np.full(RUNS, 40), "y": OUTPUTS}}
    done = replay("--json", **still)
    assert (done.status, done.out) == (2, "")
    assert "never moved" in done.err
    assert "--gain y:u=" in done.err
    assert only_ewma(replay, "--gain", "y:u=2", **still)["gain"]["source"] == "given"


def test_runs_that_contradict_the_configured_gain_overrule_it_unless_told(replay):
    assert only_ewma(replay)["gain"]["source"] == "configured"
    wrong = {"kind": "ewma", "gain": {"y": {"u": 6}}}
    found = only_ewma(replay, controller=wrong)
    assert found["gain"]["slopes"]["y"]["u"] == pytest.approx(2, abs=0.3)
    assert "not at the configured 6" in found["notes"][0]
    told = only_ewma(replay, "--gain", "configured", controller=wrong)
    assert told["gain"]["slopes"] == wrong["gain"]
    assert any("Distrust this replay" in note for note in told["notes"])


def test_pgs_is_not_shown_the_runs_that_it_is_judged_on(replay, tmp_path):
    shutil.copy(write_columns(tmp_path / "a.csv", {"u": INPUTS, "y": OUTPUTS}), tmp_path / "b.csv")
    write_columns(tmp_path / "c.csv", {"u": INPUTS, "y": OUTPUTS - NOISE + NOISE[::-1]})
    for name, shown in (("runs.csv", 0), ("b.csv", 0), ("c.csv", RUNS)):
        pgs = {"kind": "pgs", "history": name}
        found = summary(replay("--json", "--controller", "pgs", controller=pgs))
        assert found["controllers"]["pgs"]["earlier_runs"] == shown


@pytest.mark.parametrize("outputs", [[500], [500] * 25, [501, 502, 503]])
@pytest.mark.usefixtures("wrong_gains")
def test_a_tiny_or_perfect_history_claims_nothing(replay, outputs, tmp_path):
    columns = {"u": [40] * len(outputs), "y": outputs}
    found = summary(replay("--json", "--html", tmp_path / "r.html", columns=columns))
    assert not found["verdict"]["helps"]


@pytest.mark.parametrize(
    ("more", "message"),
    [(["--controller", "ewm"], "did you mean 'ewma'"), (["--gain", "y=2"], "OUTPUT:INPUT=SLOPE")],
)
def test_mistakes_are_named(replay, more, message):
    done = replay(*more)
    assert done.status == 2
    assert message in done.err


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.text = [], set(), ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes |= dict(attributes).keys()

    def handle_data(self, data):
        self.text += data


@pytest.mark.usefixtures("wrong_gains")
def test_names_stay_text_and_the_report_needs_nothing_else(replay, tmp_path):
    tool, u, y = "<script>alert(1)", '"><img src=x>[/bold]', "=cmd()</svg>"
    unit, wafer = "<img>", "</title><script>"
    done = replay(
        *("--html", tmp_path / "report.html", "--controller", "ewma", "--details"),
        tool=tool,
        output={"spec": [490, 505], "unit": unit},
        columns={u: INPUTS, y: OUTPUTS, "wafer": [f"{wafer}{i}" for i in range(RUNS)]},
        controller={"kind": "ewma", "gain": {y: {u: 2}}},
    )
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    for name in tool, u, y, unit:
        assert name in page.text
        assert name in done.out
    assert f"{wafer}79" in page.text
    assert not {"script", "img", "link"} & set(page.tags)
    assert not {"src", "href"} & page.attributes
