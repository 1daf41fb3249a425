"""The main job, through a real Mosquitto and the real program."""

import csv
import io
import json
import shutil

import pytest

from sim_broker import make_process
from sim_broker.tool.config import tool_config
from tests.support.tools import metrology, tool
from tests.support.wire import Wire, edge_ctrl, history, until

STATUS = "fab/_controller/edge-ctrl"


def play(wire, name, process, action, runs):
    """Run the simple loop from an action, and give each new action."""
    actions = []
    for run in runs:
        message = {
            "run_id": run,
            "inputs": action["inputs"],
            "outputs": process.run(action["inputs"]),
        }
        wire.send(f"fab/{name}/metrology", message)
        actions.append(action := wire.take(f"fab/{name}/action", after=str(run)))
    return actions


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_actions_come_before_online_and_are_retained(start, broker, wire, protocol):
    daemon = start({"mqtt": {"protocol": protocol}, "tools": {"a": tool(), "b": tool()}})
    wire.take(STATUS, state="online")
    topics = [topic for topic, *_ in wire.heard if "/_controller/" not in topic or topic == STATUS]
    assert topics == ["fab/a/action", "fab/b/action", STATUS]
    wire.send("fab/a/metrology", metrology(1, 10, 30))
    action = wire.take("fab/a/action", after="1")
    assert daemon.stop() == 0
    with Wire(broker) as late:
        assert late.take("fab/a/action") == action
        assert late.take(STATUS) == {"state": "offline"}


@pytest.mark.parametrize("name", ["cmp-linear", "cmp-quadratic"])
def test_a_kill_in_mid_path_changes_no_recipe(start, wire, name):
    spec = tool_config(make_process(name))
    daemon = start({"tools": {"calm": spec, "killed": spec}})
    calm = play(wire, "calm", make_process(name, 3), wire.take("fab/calm/action"), range(30))
    process = make_process(name, 3)
    killed = play(wire, "killed", process, wire.take("fab/killed/action"), range(17))
    daemon.kill()
    daemon.start()
    killed += play(wire, "killed", process, killed[-1], range(17, 30))
    assert [action | {"tool": "calm"} for action in killed] == calm
    assert [line["run_id"] for line in history(daemon, "killed")] == [str(i) for i in range(30)]


def test_a_history_file_is_read_once(start, wire, tmp_path):
    (tmp_path / "past.csv").write_text("u,y\n10,30\n10,5000\n10,30\n")
    spec = tool()
    spec["controller"]["history"] = "past.csv"
    daemon = start({"tools": {"a": spec}})
    assert wire.take("fab/a/action")["inputs"] == {"u": 10}
    assert "Left out 1 of the readings: outside 'valid'" in daemon.log
    daemon.stop()
    (tmp_path / "past.csv").unlink()
    daemon.start()
    wire.send("fab/a/metrology", metrology(1, 10, 30))
    assert wire.take("fab/a/action", after="1")["inputs"] == {"u": 18.75}  # three runs' worth
    wire.send("fab/a/command", {"id": "r", "type": "reset"})
    assert wire.take("fab/a/action", after="r")["inputs"] == {"u": 17.5}  # the file's two

    daemon.stop()
    shutil.rmtree(tmp_path / "state")
    done = edge_ctrl("run", "--config", daemon.config_file)
    assert done.returncode == 2
    assert "tools.a.controller.history" in done.stderr


def test_a_changed_configuration_keeps_or_relearns_the_past(start, wire):
    daemon = start({"tools": {"a": tool()}})
    wire.send("fab/a/metrology", metrology(1, 10, 30))
    wire.take("fab/a/action", after="1")

    def change(spec):
        daemon.reload({"tools": {"a": spec}})
        return wire.take("fab/a/action", after="config")["inputs"]

    assert change(tool(y={"target": 60})) == {"u": 20}
    assert change(tool(u={"max": 12})) == {"u": 12}
    assert change(tool(controller={"kind": "ewma", "gain": {"y": {"u": 2}}, "weight": 1})) == {
        "u": 20
    }
    wider = tool()
    wider["inputs"]["v"] = {"min": 0, "max": 1, "initial": 0.5}
    assert change(wider) == {"u": 10, "v": 0.5}
    assert "lack v" in wire.take("fab/a/alarm", type="relearning")["detail"]
    assert change(tool()) == {"u": 15}


def test_switching_on_from_shadow_mode_starts_from_what_was_learned(start, wire):
    daemon = start({"tools": {"a": tool(mode="shadow")}})
    wire.send("fab/a/metrology", metrology(1, 10, 30))
    would = wire.take("fab/a/shadow", after="1")
    assert wire.on("fab/a/action") == []
    daemon.reload({"tools": {"a": tool()}})
    assert wire.take("fab/a/action")["inputs"] == would["inputs"] == {"u": 15}


def test_a_very_late_measurement_is_learned_at_its_place(start, wire):
    start({"tools": {name: tool(controller={"kind": "model"}) for name in ("late", "prompt")}})
    for name in ("late", "prompt"):
        wire.send(f"fab/{name}/run", {"run_id": 0, "inputs": {"u": 30}})
        for run in range(name == "late", 320):
            u = 30 - run % 7
            wire.client.publish(
                f"fab/{name}/metrology", json.dumps(metrology(run, u, 2 * u + run % 3)), 1
            )
    wire.send("fab/late/metrology", metrology(0, 30, 60))
    late, prompt = (
        wire.take("fab/late/action", after="0"),
        wire.take("fab/prompt/action", after="319"),
    )
    assert (late["inputs"], late["interval"]) == (prompt["inputs"], prompt["interval"])


def test_a_retained_command_is_refused_live_and_at_start(start, wire):
    wire.send("fab/a/command", {"id": "old", "type": "reset"}, retain=True)
    start({"tools": {"a": tool()}})
    wire.send("fab/a/command", {"id": "new", "type": "hold"}, retain=True)
    for name in ("old", "new"):
        assert wire.take("fab/a/rejected", id=name)["reason"] == "retained"
        assert wire.take("fab/a/reply", id=name)["ok"] is False
    assert len(wire.on("fab/a/action")) == 1


def test_silence_raises_stale(start, wire):
    start({"tools": {"a": tool(stale_seconds=0.2)}})
    assert "0.2 seconds" in wire.take("fab/a/alarm", type="stale")["detail"]


def test_status_and_history_read_a_running_daemon(start, wire):
    daemon = start({"tools": {"a": tool(controller={"kind": "model"}, context=["product"])}})
    for run in range(12):
        u, context = 10 + run % 4, {"product": "=cmd()"}
        wire.send("fab/a/metrology", metrology(f"@{run}", u, 2 * u - 40 + run % 3, context=context))
    wire.send("fab/a/run", {"run_id": "never", "context": context})
    action = wire.take("fab/a/action/%3Dcmd%28%29", after="@11")
    wire.take("fab/a/recipe")

    status = json.loads(edge_ctrl("status", "-c", daemon.config_file, "--json").stdout)["tools"][
        "a"
    ]
    assert (status["runs"], status["seq"], status["action"]) == (12, 12, action)
    half_width = action["interval"]["y"][1] - action["predicted"]["y"]
    assert 0 < status["confidence"]["y"]["within"] < half_width
    assert "12 runs" in edge_ctrl("status", "-c", daemon.config_file).stdout

    text = edge_ctrl("history", "-c", daemon.config_file, "--tool", "a").stdout
    rows = list(csv.DictReader(io.StringIO(text)))
    assert len(rows) == 12
    assert rows[0].items() >= {"run_id": "'@0", "product": "'=cmd()", "y": "-20.0"}.items()
    unknown = edge_ctrl("history", "-c", daemon.config_file, "--tool", "b")
    assert (unknown.returncode, "no tool 'b'" in unknown.stderr) == (2, True)


def test_a_broker_that_is_down_is_waited_for(start, broker):
    broker.stop()
    daemon = start({"tools": {"a": tool()}}, wait=False)
    until(lambda: "check that the broker is running" in daemon.log)
    broker.start()
    with Wire(broker) as wire:
        assert wire.take("fab/a/action")["seq"] == 1


def test_new_limits_and_targets_change_no_controllers_forecast(start, wire):
    settings = {kind: {"gain": {"y": {"u": 2}}} for kind in ("adaptive", "ewma", "dewma", "ghr")}
    controllers = {
        kind: {"kind": kind, **more} for kind, more in (settings | {"model": {}}).items()
    }
    daemon = start({"tools": {kind: tool(controller=c) for kind, c in controllers.items()}})
    before = {}
    for kind in controllers:
        for run in range(14):
            u = 10 + run * 7 % 5
            wire.send(f"fab/{kind}/metrology", metrology(run, u, 2 * u + 25 + run * 3 % 4))
        wire.send(f"fab/{kind}/command", {"id": "h", "type": "hold"})
        before[kind] = wire.take(f"fab/{kind}/action", after="h")
    changed = {"u": {"max": 80, "initial": 30}, "y": {"target": 70}}
    daemon.reload({"tools": {k: tool(**changed, controller=c) for k, c in controllers.items()}})
    for kind, old in before.items():
        new = wire.take(f"fab/{kind}/action", after="config")
        assert (new["inputs"], new["interval"]) == (old["inputs"], old["interval"]), kind
