import csv
import json
from xml.etree import ElementTree

import pytest

from edge_ctrl.client import NoAnswer
from sim_broker.child import free_port
from sim_broker.daemon import Daemon
from sim_broker.tool.player import Player
from sim_broker.tool.rig import over_mqtt
from sim_broker.tool.scenario import Scenario
from tests.support.simulated import ROOT, Peer, edge_sim, site


def play(broker, **keys):
    player = Player(Scenario(timeout=60, **keys))
    with over_mqtt(player, broker.host, broker.port) as link:
        return list(player.play(link))


def test_each_start_begins_a_path_under_new_run_ids(broker):
    config = site("cmp-linear", "cmp-linear")
    for process in ("products", "feedforward"):
        config["tools"] |= site(process, process)["tools"]
    gauge = {"delay": 2, "shuffle": 3, "sites": 3}
    with Daemon(config, broker):
        for keys in (
            {"process": "cmp-linear"},
            {"process": "cmp-linear"},
            {"process": "cmp-linear", "gauge": {"sample": 2}, "loop": "simple"},
            {"process": "cmp-linear", "gauge": gauge | {"partial": 0.5}},
            {"process": "products", "gauge": gauge},
            {"process": "feedforward", "loop": "simple"},
        ):
            periods = [r.recipe.period for r in play(broker, runs=7, path_length=5, **keys)]
            unheard = keys.get("gauge") == {"sample": 2}
            assert periods == ([1, 2, 2, 4, 4, 1, 1] if unheard else [1, 2, 3, 4, 5, 1, 2]), keys


def test_it_does_not_run_a_retired_action(broker):
    with Peer(broker, "drift", "run") as peer:
        last = {"seq": 9, "period": 1, "inputs": {"dep_time": 230}, "retired": "removed"}
        peer.say("action", last, retain=True)
    with pytest.raises(NoAnswer, match="removed or renamed"):
        play(broker, process="drift", runs=1)


def test_beside_a_controller_in_shadow_mode_it_runs_its_own_recipe(broker, capsys):
    with Daemon(site("drift", "drift", mode="shadow"), broker):
        with pytest.raises(NoAnswer, match="add --fallback"):
            play(broker, process="drift", runs=3)
        for loop in ("simple", "full"):
            records = play(broker, process="drift", runs=3, fallback=True, loop=loop)
            assert [record.recipe.inputs for record in records] == [{"dep_time": 200}] * 3
    assert capsys.readouterr().err.count("in shadow mode: running") == 2


@pytest.mark.soak
def test_the_example_passes_and_a_held_controller_misses_it(broker, tmp_path):
    (file := tmp_path / "c.yaml").write_text(
        edge_sim("tool", "cmp-linear", "--tool", "cmp-1", "--print-config").stdout
    )
    scenario = ROOT / "examples" / "polisher-scenario.yaml"
    command = ("tool", "--scenario", scenario, "--port", broker.port, "--junit", "r.xml")
    with Daemon(file, broker) as daemon:
        good = edge_sim(*command, "--json", "--plot", "r.png", "--history", "r.csv", cwd=tmp_path)
        assert good.returncode == 0, good.stdout + good.stderr
        assert ElementTree.parse(tmp_path / "r.xml").findall(".//failure") == []
        with daemon.client("cmp-1") as client:
            client.command("hold")
        bad = edge_sim(*command, cwd=tmp_path)
    assert json.loads(good.stdout)["runs"] == 180
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")
    assert len(list(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))) == 180
    assert bad.returncode == 1
    assert "missed: mse_ratio, runs 61 to 129" in bad.stderr
    assert ElementTree.parse(tmp_path / "r.xml").findall(".//failure")


def test_with_no_broker_it_fails_in_words_and_keeps_an_old_history(tmp_path):
    (history := tmp_path / "h.csv").write_text("old")
    options = ("--port", free_port(), "--timeout", 0.3, "--history", history, "--junit", "r.xml")
    done = edge_sim("tool", "drie", *options, cwd=tmp_path)
    assert done.returncode == 1
    assert done.stderr.startswith("edge-sim: no recipe for drie: the broker at 127.0.0.1")
    assert history.read_text() == "old"
    assert ElementTree.parse(tmp_path / "r.xml").findall(".//failure")
