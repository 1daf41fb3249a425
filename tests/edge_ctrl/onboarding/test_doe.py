"""`edge-ctrl doe` writes an experiment that is safe to run, and that `init --from` reads back."""

import csv
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import yaml

from tests.support.exports import edge_ctrl
from tests.support.logs import GAIN, deposition, follow, init, printed, the_gain, the_tool

TIME = {"min": 40, "max": 80, "initial": 60}
THICKNESS = {"thickness": {"target": 500, "spec": [480, 520]}}


def doe(*flags, inputs=None, outputs=THICKNESS, **keys):
    tool = {"inputs": inputs or {"dep_time": TIME}, "outputs": outputs, **keys}
    text = yaml.safe_dump({"tools": {"dep": {**tool, "controller": {"kind": "model"}}}})
    Path("config.yaml").write_text(text)
    return edge_ctrl("doe", "--force", *flags)


def rows():
    with Path("experiment.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def column(name):
    return np.array([float(row[name]) for row in rows()])


def fill(**readings):
    filled = [
        row | {name: own[i] for name, own in readings.items()} for i, row in enumerate(rows())
    ]
    with Path("experiment.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, filled[0])
        writer.writeheader()
        writer.writerows(filled)


def thickness(times, seed=0):
    """The tool drifts by half a σ in each run."""
    noise = np.random.default_rng(seed).normal(size=len(times))
    return np.round(
        20 + GAIN * times + 2 * noise + np.linspace(-0.5, 0.5, len(times)) * len(times), 1
    )


def test_from_a_log_with_no_gain_through_an_experiment_to_the_gain():
    log = deposition(step=0, Product=["a b"] * 60)
    planned = follow(init(log, "--context", "Product", "--spec", "485:515"), "doe")
    assert "as in the past runs" in planned.out
    assert "finds a gain of 'thickness' on 'dep_time' of" in planned.out
    readings = thickness(column("dep_time"))
    assert np.abs(readings - 500).max() < 15 + len(readings) / 2
    fill(thickness=readings)
    follow(planned, "init")
    before, after = the_tool(), the_tool("config-tuned.yaml")
    assert the_gain(after) == pytest.approx(GAIN, abs=2.5)
    assert (after.inputs, after.outputs, after.context) == (
        before.inputs,
        before.outputs,
        ("Product",),
    )


def test_the_order_is_random_seeded_and_blind_to_drift():
    orders = []
    for seed in (0, 1, 0):
        doe("--seed", seed, "--runs", 16)
        orders.append(moves := (column("dep_time") - 60).tolist())
        assert abs(np.corrcoef(moves, range(16))[0, 1]) < 0.1
        assert GAIN * np.abs(moves).max() < 20 / 2
    assert orders[0] == orders[2] != orders[1]


@pytest.mark.parametrize(
    "limits",
    [
        {"max_step": 0.3},
        {"resolution": 0.25},
        {"resolution": 0.5, "max_step": 0.5},
        {"min": 60},
        {"min": 59.9, "max": 60.05},
    ],
)
def test_every_run_keeps_the_input_s_limits(limits):
    assert doe(inputs={"dep_time": (own := TIME | limits)}).status == 0
    times = column("dep_time")
    assert own["min"] <= times.min() < times.max() <= own["max"]
    assert np.abs(np.diff([60, *times, 60])).max() <= own.get("max_step", 99) + 1e-9
    assert "resolution" not in own or not (times % own["resolution"]).any()


@pytest.mark.parametrize("bounds", [(-0.1, 0.1), (0, 0)], ids=["a band", "an equality"])
def test_several_inputs_keep_their_constraints(bounds):
    inputs = {name: TIME | {"resolution": 0.05} for name in "abc"}
    constraint = {"sum": {"a": 1, "b": -1}, "min": bounds[0], "max": bounds[1]}
    done = doe("--noise", "0.1", inputs=inputs, constraints=[constraint])
    a, b, c = map(column, "abc")
    assert np.abs(a - b).max() <= bounds[1] + 1e-9
    assert ("no move of its own" in done.out) == (bounds[1] == 0)
    fill(
        thickness=500
        + 5 * (a - 60)
        - 3 * (c - 60)
        + np.random.default_rng(0).normal(0, 0.1, len(a))
    )
    follow(done, "init")
    tuned = the_tool("config-tuned.yaml")
    assert tuned.constraints == the_tool().constraints
    assert tuned.controller.settings["gain"]["thickness"]["c"] == pytest.approx(-3, abs=0.2)


def test_a_context_has_its_own_recipe_and_its_text_stays_text():
    own = {"=1+1": {"inputs": {"@time": {"initial": 45}}}}
    keys = {"inputs": {"@time": TIME}, "context": ["product"], "by_context": own}
    doe("--context", "product==1+1", **keys)
    assert {row["product"] for row in rows()} == {"'=1+1"}
    assert column("'@time").mean() == pytest.approx(45)

    done = doe("--context", "product==1+1", "--out", "plan.xlsx", **keys)
    book = openpyxl.load_workbook("plan.xlsx")
    _, *body = book.active.rows
    assert {(row[1].value, row[1].data_type) for row in body} == {("=1+1", "s")}
    for row, reading in zip(body, thickness(np.array([row[2].value for row in body])), strict=True):
        row[3].value = reading
    book.save("plan.xlsx")
    follow(done, "init")
    gain = the_tool("config-tuned.yaml").controller.settings["gain"]["thickness"]["@time"]
    assert gain == pytest.approx(GAIN, abs=3)


@pytest.mark.parametrize(
    ("flags", "keys", "words"),
    [
        ([], {"context": ["product"]}, "--context product=VALUE"),
        ([], {"inputs": {"dep_time": TIME | {"resolution": 5}}}, "--step dep_time=5"),
        (["--runs", "5"], {}, "an even number"),
        (["--step", "time=1"], {}, "dep_time"),
        (["--noise", "-1"], {}, "above 0"),
        (["--out", "config.yaml"], {}, ".csv or .xlsx"),
    ],
)
def test_mistakes_are_named(flags, keys, words):
    done = doe(*flags, **keys)
    assert (done.status, words in done.err, Path("experiment.csv").exists()) == (2, True, False)


def test_a_sheet_is_not_overwritten_and_an_empty_one_is_refused():
    back = printed(doe(), "init")
    assert "--force" in edge_ctrl("doe").err
    assert "no measurement" in edge_ctrl(*back).err
