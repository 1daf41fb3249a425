"""A replay of a log with sensors, and of one with fewer readings."""

import json

import numpy as np
import pytest
import yaml

from edge_ctrl.config import ToolConfig
from edge_ctrl.histories import read_runs
from edge_ctrl.loop import Rehearsal
from edge_ctrl.replay.study import replay
from edge_ctrl.replay.terminal import show
from edge_ctrl.replay.virtual import measuring
from tests.support.exports import edge_ctrl, write_columns

TOOL = {
    "inputs": {"u": {"min": 10, "max": 90, "initial": 40}},
    "outputs": {"y": {"target": 500}},
    "controller": {"kind": "adaptive", "gain": {"y": {"u": 2}}},
}
EWMA = {"kind": "ewma", "gain": {"y": {"u": 2}}}


def wandering(runs, moves=0.0):
    """The sensor sees the tool's wander, which is most of what there is to predict."""
    steps, noise, error, recipe = np.random.default_rng(0).normal(size=(4, runs))
    level, u = 2 * np.cumsum(steps), 40 + moves * recipe
    return {"u": u, "y": 500 + 2 * (u - 40) + level + noise / 2, "<heat>": level + error / 4}


def replayed(tmp_path, columns, keys, **flags):
    tool = ToolConfig.model_validate(TOOL | keys)
    history = read_runs(write_columns(tmp_path / "runs.csv", columns), tool.signals)
    return replay(tool, history, kinds=["ewma"], time_series=True, **flags)


def test_predictions_are_those_of_the_daemons_loop_and_a_wild_reading_is_not_scored(tmp_path):
    columns = wandering(50, moves=1)
    columns["y"][30], columns["y"][[12, 13]] = 5000, np.nan
    result = replayed(tmp_path, columns, {"sensors": "auto"}, delay=1, measure_less=False)
    loop, errors = Rehearsal(TOOL | {"sensors": "auto", "mode": "shadow"}), []
    for run, (u, y, heat) in enumerate(
        zip(*(own.tolist() for own in columns.values()), strict=True)
    ):
        loop.send("run", {"run_id": run, "inputs": {"u": u}})
        body = loop.send("trace", {"run_id": run, "sensors": {"<heat>": heat}})[0].body
        errors.append(y - (body["outputs"]["y"] or np.nan))
        if run and not np.isnan(late := columns["y"].item(run - 1)):
            loop.send("metrology", {"run_id": run - 1, "outputs": {"y": late}})
    found, squares = result.summary["prediction"], np.square(errors)
    assert found["mse"] == pytest.approx(np.nanmean(np.delete(squares, 30)[5:]))
    assert found["with_suspects"]["mse"] == pytest.approx(np.nanmean(squares[5:]))
    assert found["runs"] == 42
    assert result.summary["measuring"] is None


def test_the_command_shows_what_the_sensors_are_worth(tmp_path, monkeypatch):
    monkeypatch.setattr(measuring, "ONE_IN", (1, 2))
    config, page = tmp_path / "config.yaml", tmp_path / "report.html"
    config.write_text(yaml.safe_dump({"tools": {"t": TOOL | {"sensors": "auto"}}}))
    path = write_columns(tmp_path / "runs.csv", wandering(70))
    flags = ["--json", "--html", page, "--controller", "ewma", "--time-series"]
    done = edge_ctrl("replay", "--config", config, path, *flags)
    found = json.loads(done.out, parse_constant=pytest.fail)
    assert [*found["controllers"]] == ["ewma"]
    assert any("compared without the sensors" in note for note in found["cautions"])
    prediction, (_, half) = found["prediction"], found["measuring"]["rows"]
    assert prediction["mse"] < prediction["without_sensors"]["mse"] / 2
    assert [*prediction["outputs"]["y"]["mattered"]] == ["<heat>"]
    assert half["readings"]["with_sensors"] == 35
    assert 30 <= half["readings"]["sampling"] <= 36
    assert half["control"]["with_sensors"] < half["control"]["without_sensors"]
    html = page.read_text()
    assert html.count("predicted against measured") == 3
    assert "How much less could we measure?" in html
    assert "<heat>" not in html


def test_control_does_not_use_traces_that_follow_the_recipe(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(measuring, "ONE_IN", (1,))
    columns = wandering(40, moves=2)
    columns["duration"] = columns["u"] + np.random.default_rng(1).normal(0, 0.3, 40)
    summary = replayed(tmp_path, columns, {"sensors": "auto"}).summary
    show(summary | {"tool": "t", "history": "runs.csv"}, detailed=True)
    assert "move with the logged recipe ('duration')" in capsys.readouterr().out
    found = summary["measuring"]
    [row] = found["rows"]
    assert found["following"] == ["duration"]
    assert row["control"]["with_sensors"] is None
    assert min(row["control"]["without_sensors"], row["prediction"]["with_sensors"]) > 0


def test_sampling_has_its_row_without_sensors_and_keeps_its_rate_on_a_sparse_log(tmp_path):
    columns, keys = wandering(120), {"controller": EWMA, "sampling": {"rate": 0.125}}
    columns["y"][::2] = np.nan
    found = replayed(tmp_path, columns, keys).summary
    rows = {row["one_in"]: row for row in found["measuring"]["rows"]}
    assert found["prediction"] is None
    assert [(n, row["configured"]) for n, row in rows.items() if n > 2] == [(4, True), (5, False)]
    assert 12 <= rows[4]["readings"]["sampling"] <= 16
    assert rows[5]["control"]["without_sensors"] > 1.5 * rows[1]["control"]["without_sensors"]
    assert "Measuring less has its price" in found["measuring"]["text"]
    assert any("configured `sampling`" in note for note in found["cautions"])


def test_products_that_alternate_are_all_measured_and_the_table_is_on_request(tmp_path):
    columns = wandering(40) | {"product": ["A", "B"] * 20}
    keys = {"controller": EWMA, "context": ["product"]}
    assert replayed(tmp_path, columns, keys).summary["measuring"] is None
    columns["y"] = 500 + np.random.default_rng(2).normal(size=40) + [8, -8] * 20
    rows = replayed(tmp_path, columns, keys, measure_less=True).summary["measuring"]["rows"]
    assert rows[1]["control"]["without_sensors"] < 8**2 / 4
