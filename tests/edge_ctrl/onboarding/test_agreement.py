"""`init`, `replay` and `explain` agree about the gain and its uncertainty."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import yaml

from sim_broker.broker import Broker, find_mosquitto
from sim_broker.daemon import Daemon
from tests.support.exports import edge_ctrl, write_columns
from tests.support.logs import ROLES, THICKNESS, TIME, deposition, follow
from tests.support.needs import in_soak, need
from tests.support.wire import until


def with_a_typo():
    log = deposition(1)
    log[TIME][20] *= 10
    return log


def curved():
    times = np.array([60.0, 50, 70, 55, 65, 65, 70, 60, 50, 55])
    noise = np.random.default_rng(0).normal(0, 2, len(times))
    return {TIME: times, THICKNESS: 500 + 8 * (times - 60) - 0.5 * (times - 60) ** 2 + noise}


LOGS = {
    "plain": deposition(),
    "wandering": deposition(2, offset=np.cumsum(np.random.default_rng(2).normal(size=60))),
    "typo": with_a_typo(),
    "short": deposition(3, runs=8),
    "curved": curved(),
}


@pytest.mark.parametrize("names", [["typo", "curved"], in_soak(["plain", "wandering", "short"])])
def test_all_three_give_one_gain_and_much_the_same_margin(folder, names):
    need(find_mosquitto(), "Mosquitto")
    tools, stated = {}, {}
    for name in names:
        path = write_columns(folder / f"{name}.csv", LOGS[name])
        done = edge_ctrl("init", "--from", path, *ROLES, "--force")
        stated[name] = [*map(float, re.search(r"Gain of .*: (\S+) ± (\S+)", done.out).groups())]
        gain = json.loads(follow(done, "replay", "--json", "--controller", "ewma").out)["gain"]
        replayed = [gain[key]["thickness"]["dep_time"] for key in ("estimates", "margins")]
        assert replayed[0] == pytest.approx(stated[name][0], abs=0.001)
        assert replayed[1] == pytest.approx(stated[name][1], rel=0.05)  # printed with two digits
        tools |= yaml.safe_load(Path("config.yaml").read_text(encoding="utf-8"))["tools"]
        tools[name]["controller"]["history"] = str(path)

    with Broker(kind="mosquitto") as broker, Daemon({"tools": tools}, broker) as daemon:
        for name, (gain, margin) in stated.items():
            ask = ("explain", "--config", daemon.config_file, "--tool", name, "--json")
            until(lambda ask=ask: edge_ctrl(*ask).status == 0, "the first action")
            told = json.loads(edge_ctrl(*ask).out)["outputs"]["thickness"]
            assert told["gain"]["dep_time"] == pytest.approx(gain, abs=margin), name
            assert margin / 1.5 < 1.96 * told["gain_sd"]["dep_time"] < 1.5 * margin, name


@pytest.mark.parametrize("shape", ["sweep", "factorial"])
def test_an_undated_experiment_gives_init_and_replay_the_same_slopes(folder, shape):
    columns = {TIME: np.arange(30.0, 80, 10)}
    if shape == "factorial":
        columns = {TIME: np.repeat([55.0, 65], 6), "power": np.tile(np.repeat([0.0, 4], 3), 2)}
    noise = np.random.default_rng(0).normal(0, 4, len(columns[TIME]))
    readings = 8 * columns[TIME] - 4 * columns.get("power", 0) + noise
    path = write_columns(folder / "runs.csv", columns | {THICKNESS: readings})
    done = edge_ctrl("init", "--from", path, *ROLES, *["--input", "power"] * (len(columns) > 1))
    stated = [float(slope) for slope in re.findall(r"Gain of .*: (\S+) ±", done.out)]
    assert stated == pytest.approx([8, -4][: len(columns)], rel=0.3)
    gain = json.loads(follow(done, "replay", "--json", "--controller", "ewma").out)["gain"]
    assert [*gain["estimates"]["thickness"].values()] == pytest.approx(stated, abs=0.001)
