"""Files that would fool a replay: a wild reading, a sorted experiment, a target in another unit."""

import itertools
import json

import numpy as np
import pytest
import yaml

from tests.support.exports import edge_ctrl, write_columns
from tests.support.tools import tool

NOISE, MOVES = np.random.default_rng(3).normal(size=(2, 60))
DAYS = np.datetime_as_string(np.datetime64("2024-03-04") + np.arange(60))
WAFERS = [f"W{i:02}" for i in range(1, 61)]
LEVELS = np.array([6.0, 8, 10, 12, 14, 16])
MIXED = np.random.default_rng(0).permutation(30)


@pytest.fixture
def replay(tmp_path):
    def replay(columns, *more, spec=None):
        (config := tmp_path / "c.yaml").write_text(yaml.safe_dump({"tools": {"t": spec or tool()}}))
        file = write_columns(tmp_path / "runs.csv", columns)
        return edge_ctrl("replay", "--config", config, file, "--controller", "ewma", *more)

    return replay


def summary(done):
    assert done.status == 0, done.err
    return json.loads(done.out, parse_constant=pytest.fail)


def made_with(recipes, **more):
    return {"u": recipes, "y": 30 + 2 * np.asarray(recipes) + NOISE[: len(recipes)] / 2, **more}


def test_a_wild_reading_is_named_and_the_answer_is_without_it(replay, tmp_path):
    recipes = 10 + np.round(MOVES) / 2
    sound = 30 + 2 * recipes + NOISE / 2 + np.arange(60) / 6
    readings = np.where(np.arange(60) == 37, 10 * sound, sound)
    columns = {"date": DAYS, "wafer": WAFERS, "u": recipes, "y": readings}
    found = summary(replay(columns, "--json", "--html", tmp_path / "r.html"))
    assert [(each["row"], each["run_id"]) for each in found["suspects"]] == [(39, "W38")]
    assert found["logged"]["mse"] == pytest.approx(np.mean((np.delete(sound, 37) - 50) ** 2))
    assert found["verdict"]["helps"]
    with_it = found["with_suspects"]
    assert with_it["logged"]["mse"] == pytest.approx(np.mean((readings - 50) ** 2))
    assert with_it["controllers"]["ewma"]["mse"] > 100 * found["controllers"]["ewma"]["mse"]
    for text in replay(columns).out, (tmp_path / "r.html").read_text():
        assert "row 39 (W38)" in text
        assert f"{with_it['logged']['mse']:,.0f}" in text


def test_a_real_excursion_counts_and_is_named_when_it_makes_most_of_the_error(replay):
    readings = 50 + np.tile(NOISE, 2)
    readings[70:73] += [20, 19, 9]
    found = summary(replay({"u": [10] * 120, "y": readings}, "--json"))
    assert found["logged"]["mse"] == pytest.approx(np.mean((readings - 50) ** 2))
    assert "of the logged MSE comes from row 72 and row 73." in found["cautions"][0]


def by_output():
    columns = made_with(np.round(10 + 2 * MOVES[:30], 1))
    return {name: values[np.argsort(columns["y"])] for name, values in columns.items()}


EXPERIMENTS = {
    "ascending": made_with(LEVELS.repeat(5)),
    "descending": made_with(LEVELS[::-1].repeat(5)),
    "without replicates": made_with(np.linspace(5, 16, 24)),
    "with uneven replicates": made_with(LEVELS.repeat([2, 3, 12, 3, 6, 2])),
    "on consecutive days": made_with(LEVELS.repeat(5), date=DAYS[:30]),
    "at two levels": made_with(np.repeat([8.0, 12], 12)),
    "in blocks": made_with(LEVELS[[2, 0, 5, 3, 1, 4]].repeat(4)),
    "in blocks, with dates": made_with(LEVELS[[2, 0, 5, 3, 1, 4]].repeat(4), date=DAYS[:24]),
    "swept four times": made_with(np.tile(LEVELS, 4)),
    "by the output": by_output(),
    "by wafer id": made_with(LEVELS.repeat(5)[MIXED], wafer=WAFERS[:30]),
}


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_an_experiment_gives_the_gain_and_no_answer(replay, name):
    found = summary(replay(EXPERIMENTS[name], "--json"))
    assert found["verdict"]["text"].startswith("These runs cannot show what control would gain")
    assert found["answer"] is None
    assert not any(each["helps"] for each in [found["verdict"], found["sensitivity"][0]["verdict"]])
    assert found["gain"]["slopes"]["y"]["u"] == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("name", ["ascending", "without replicates", "by the output"])
def test_the_terminal_and_the_report_give_an_experiment_s_gain_and_no_cut(replay, name, tmp_path):
    spec = tool(controller={"kind": "model"})
    done = replay(EXPERIMENTS[name], "--html", tmp_path / "r.html", spec=spec)
    for text in done.out, (tmp_path / "r.html").read_text():
        assert "cannot show what control would gain" in text
        assert "MSE" not in text
        slope = text.split("estimated from these runs, is ")[1].split()[0]
        assert float(slope) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("dates", [{}, {"date": DAYS[:24]}])
def test_a_factorial_in_standard_order_is_an_experiment(replay, dates):
    w, v, u = np.array([*itertools.product([8.0, 12], repeat=3)] * 3).T
    spec = tool()
    spec["inputs"] |= dict.fromkeys("vw", spec["inputs"]["u"])
    spec["controller"]["gain"] = {"y": {"u": 2, "v": 1, "w": -1}}
    columns = {"u": u, "v": v, "w": w, "y": 30 + 2 * u + v - w + NOISE[:24] / 2, **dates}
    assert "standard order" in summary(replay(columns, "--json", spec=spec))["experiment"]


def test_a_log_that_is_sorted_by_product_is_no_time_series_unless_told(replay):
    made = np.argsort(np.arange(60) % 3, kind="stable")
    columns = {"product": np.repeat([*"ABC"], 20), "u": [10] * 60, "y": 50 + NOISE + made / 5}
    spec = tool(context=["product"])
    assert "sorted by 'product'" in summary(replay(columns, "--json", spec=spec))["experiment"]
    assert summary(replay(columns, "--json", "--time-series", spec=spec))["answer"]
    campaigns = summary(replay(columns | {"wafer": WAFERS}, "--json", spec=spec))
    assert campaigns["experiment"] is None


def steered(weight, every=1):
    """A tool that loses 0.8 a run, and a recipe that is only ever raised to make up for it."""
    recipes, readings = [10.0], []
    for run in range(60):
        readings.append(30 + 2 * recipes[-1] - 0.8 * run + NOISE[run] / 5)
        recipes.append(
            recipes[-1] + (run % every == every - 1) * weight * max(50 - readings[-1], 0)
        )
    return {"u": recipes[:-1], "y": readings}


TIME_SERIES = {
    "raised by feedback": steered(0.25),
    "raised too slowly": steered(0.02),
    "raised every tenth run": steered(0.5, every=10),
    "raised by feedback, with dates": steered(0.25) | {"date": DAYS},
    "a drift that never turns back": {"u": [10] * 60, "y": 50 - np.arange(60) / 2 + NOISE / 20},
    "one correction": {"date": DAYS, **made_with(np.repeat([13.0, 10], [25, 35]))},
    "a dither": {"date": DAYS, **made_with(np.tile([9.0, 10, 11], 20))},
}


@pytest.mark.parametrize("name", TIME_SERIES)
def test_a_time_series_is_not_taken_for_an_experiment(replay, name):
    spec = tool(u={"max": 60}, y={"valid": None})
    found = summary(replay(TIME_SERIES[name], "--json", spec=spec))
    assert found["experiment"] is None
    assert found["answer"]


def test_feedback_that_lags_a_drift_gives_no_gain_of_the_wrong_sign(replay):
    spec = tool(y={"valid": None}, controller={"kind": "model"})
    done = replay(TIME_SERIES["raised too slowly"], spec=spec)
    assert done.status == 2
    assert "moved only by feedback" in done.err


@pytest.mark.parametrize(("scale", "words"), [(10, "a tenth of"), (0.001, "1,000 times")])
def test_a_target_in_another_unit_stops_the_replay(replay, scale, words):
    columns, spec = {"u": [10] * 60, "y": scale * (50 + NOISE)}, tool(y={"valid": None})
    done = replay(columns, "--json", spec=spec)
    assert (done.status, done.out) == (2, "")
    assert f"{words} every reading" in done.err
    assert "check its unit" in done.err
    assert replay(columns, "--far-target", spec=spec).status == 0


def test_a_far_target_is_questioned_and_one_out_of_reach_gets_no_answer(replay):
    columns = {"u": [10] * 60, "y": 30 + NOISE}
    near = summary(replay(columns, "--json", spec=tool(u={"max": 30})))
    assert "recipes that were never run" in near["cautions"][0]
    beyond = summary(replay(columns, "--json", spec=tool(u={"max": 12})))
    assert beyond["answer"] is None
    assert "no recipe within the limits" in beyond["verdict"]["text"]


def test_a_limit_far_above_the_readings_is_no_mistake(replay):
    columns = {"u": [10] * 60, "y": 5 + NOISE / 5}
    found = summary(replay(columns, "--json", spec=tool(y={"goal": "at_most"})))
    assert (found["verdict"]["outcome"], found["cautions"]) == ("no_gain", [])
