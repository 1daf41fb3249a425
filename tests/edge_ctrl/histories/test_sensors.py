"""A history's sensor columns: which are taken, and what each run's trace holds."""

import json

import numpy as np
import pytest
import yaml

from edge_ctrl.config import load_config
from edge_ctrl.config.files import past_runs
from edge_ctrl.errors import UsageError
from edge_ctrl.histories import ReadOptions, read_runs
from edge_ctrl.loop import Rehearsal
from rlpc_core import Input, Output, Signals
from rlpc_core.sensing.traces import features
from tests.support.exports import DATA, edge_ctrl, needs_data, write_columns

RUNS = 120


def read(path, sensors="auto", **options):
    signals = Signals([Input("u", 10, 90, 40)], [Output("depth", 500)], sensors=sensors)
    return read_runs(path, signals, ReadOptions(**options))


def logged(seed=0, runs=RUNS):
    """A tool whose sensor `heat` explains all but 0.4% of the reading's variance."""
    rng = np.random.default_rng(seed)
    moves, heat, noise, idle = rng.normal(size=(4, runs))
    columns = {"u": 40 + moves / 10, "depth": 500 + 5 * heat + 0.3 * noise, "heat": 60 + heat}
    columns |= {"idle": idle, "valve": heat > 0, "pad_use": np.arange(runs) * 1.5}
    return {name: own if name == "valve" else own.round(3) for name, own in columns.items()}, rng


@pytest.mark.parametrize(("seed", "runs"), [(0, RUNS), (1, 40), (2, 600)])
def test_auto_takes_the_sensors_and_nothing_that_gives_the_reading_away(tmp_path, seed, runs):
    columns, rng = logged(seed, runs)
    sensors, depth, order = [*columns][2:], columns["depth"], np.arange(runs)
    sites = rng.normal(size=(3, runs))
    measured = order % 4 > 0
    others = {
        "wafer_id": rng.integers(10**8, size=runs),
        "Unnamed: 0": order,
        "counter": 7000 + 3 * order,
        "t_end": 1.7e9 + 300 * order + rng.normal(0, 200, runs),
        "operator": rng.choice(["Ann", "Bo"], runs),
        "depth_sigma": rng.random(runs),
        "USL": np.full(runs, 520),
        "a": depth,
        "b": (depth * 10).round(1),
        "c": (depth - 500).round(2),
        "d": np.abs(depth - 500),
        "e": np.log(depth).round(6),
        "f": (depth / columns["u"]).round(4),
        "g": depth.round(),
        "h": np.where(measured, rng.random(runs), np.nan),
        "i": np.where(measured, rng.random(runs), 0),
    }
    others |= dict(zip("jkl", (depth + sites - sites.mean(axis=0)).round(2), strict=True))
    columns["depth"] = np.where(measured, depth, np.nan)
    history = read(write_columns(tmp_path / "runs.csv", columns | others))
    assert list(history.sensors) == sensors
    assert history.not_sensors.keys() == others.keys()
    assert "'h', 'i' (filled only where the run was measured)" in " ".join(history.notes)
    assert history.trace(0)["heat"] == [columns["heat"][0]]  # this run was not measured


def test_a_named_sensor_is_used_with_a_warning_and_a_missing_one_is_refused(tmp_path):
    columns, _ = logged()
    path = write_columns(tmp_path / "runs.csv", columns | {"Gauge Copy (nm)": columns["depth"]})
    history = read(path, ("temp", "gauge_copy"), columns={"temp": "heat"})
    assert history.trace(3) == {"temp": [columns["heat"][3]], "gauge_copy": [columns["depth"][3]]}
    assert "give the reading away: 'gauge_copy'" in history.notes[-1]
    with pytest.raises(UsageError, match=r"sensor 'haet' \(is it 'heat'\?\)"):
        read(path, ("haet",))
    with pytest.raises(UsageError, match="column of an output"):
        read(path, ("depth",))


def test_gaps_words_and_samples_cost_no_run(tmp_path):
    cells = ["1.5", "", "ERR", "[1, null, 4]", "1;2;6", "1 2.5 3", "-200", "N/A", "2", "[]"]
    columns = {"u": [40] * 10, "depth": [*range(500, 509), ""], "s": cells}
    history = read(write_columns(tmp_path / "runs.csv", columns), missing=(-200,))
    lists = [features(own) for own in ([1, None, 4], [1, 2, 6], [1, 2.5, 3])]
    found = [history.trace(run).get("s") for run in range(10)]
    assert found == [[1.5], None, None, *lists, None, None, [2], None]
    assert len(history) == 9
    assert any("'ERR' under 's'" in note for note in history.notes)


def test_a_runs_rows_share_its_trace_and_json_lines_may_nest_it(tmp_path):
    lines = [
        {"run_id": run, "u": 40, "depth": 500 + site, "sensors": {"s": [run, run + 2]}}
        for run in (1, 2)
        for site in range(3)
    ]
    (path := tmp_path / "runs.jsonl").write_text("\n".join(map(json.dumps, lines)))
    assert read(path).trace(1) == {"s": features([2, 4])}


def test_a_configured_history_teaches_the_predictor(tmp_path):
    columns, _ = logged(runs=60)
    write_columns(tmp_path / "runs.csv", {name: columns[name] for name in ("u", "depth", "heat")})
    tool = {
        "inputs": {"u": {"min": 10, "max": 90, "initial": 40}},
        "outputs": {"depth": {"target": 500}},
        "sensors": "auto",
        "controller": {"kind": "adaptive", "gain": {"depth": {"u": 1}}, "history": "runs.csv"},
    }
    (path := tmp_path / "config.yaml").write_text(yaml.safe_dump({"tools": {"t": tool}}))
    site = load_config(path)
    spec = site.tool("t")
    taught, online = Rehearsal(spec, past_runs(site, spec)[0]), Rehearsal(spec)

    def predict(loop, run, u, heat):
        loop.send("run", {"run_id": run, "inputs": {"u": u}})
        return loop.send("trace", {"run_id": run, "sensors": {"heat": heat}})[0].body

    for run in range(60):
        u, depth, heat = (columns[name].item(run) for name in ("u", "depth", "heat"))
        predict(online, run, u, heat)
        online.send("metrology", {"run_id": run, "outputs": {"depth": depth}})
    online.send("event", {"id": "pm", "type": "maintenance"})  # a history's last path ends with it
    found, expected = (predict(loop, 60, 40, 61.5) for loop in (taught, online))
    assert found["outputs"] == pytest.approx(expected["outputs"])
    assert found["mattered"]["depth"]["heat"] > 1


def test_init_offers_the_sensors_and_makes_none_of_them_feedforward(tmp_path):
    columns, rng = logged()
    columns["u"] = (40 + rng.normal(size=RUNS)).round(2)
    columns["depth"] = (columns["depth"] + 9 * (columns["u"] - 40) + rng.normal(size=RUNS)).round(2)
    columns |= {f"temp_{k}": (columns["heat"] + rng.normal(size=RUNS)).round(2) for k in "abcd"}
    path, config = write_columns(tmp_path / "runs.csv", columns), tmp_path / "config.yaml"
    done = edge_ctrl("init", "--from", path, "--input", "u", "--output", "depth", "--out", config)
    assert "8 columns look like sensors" in done.out
    assert "--feedforward" not in done.out
    assert "--input temp" not in done.out
    assert not load_config(config).tool("runs").sensors
    config.write_text(config.read_text().replace("# sensors:", "sensors:"))
    assert load_config(config).tool("runs").sensors == "auto"


@pytest.mark.soak
@needs_data
def test_the_polishers_sixty_sensors_are_found():
    signals = Signals(
        [Input("t", 0, 2, 1)], [Output("avg_removal_rate", 80)], context=["group"], sensors="auto"
    )
    history = read_runs(DATA / "sensors/phm_cmp_runs.csv", signals, ReadOptions(fixed={"t": 1}))
    assert len(history.sensors) == 60
    assert {*history.not_sensors} == {"run", "wafer_id", "t_start", "t_end", "stage", "split"}
