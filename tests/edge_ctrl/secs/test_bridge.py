import csv
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
import yaml

from edge_ctrl.errors import UsageError
from edge_ctrl.secs.config import load_bridge
from sim_broker.child import Child, free_port
from sim_broker.daemon import Daemon
from sim_broker.proxy import Proxy
from sim_broker.tool.gem_ids import GemIds
from sim_broker.tool.links import Job
from sim_broker.tool.player import Player
from sim_broker.tool.rig import over_mqtt
from sim_broker.tool.scenario import Scenario
from sim_broker.tool.secs_link import over_hsms
from tests.support.simulated import ROOT, Peer, code_blocks, edge_sim, program, site
from tests.support.wire import PATIENCE, until

QUICK = {"t5": 0.05, "t6": 2, "linktest": 0.2}


def polisher(tool, timeout=PATIENCE):
    return Player(Scenario(process="cmp-linear", tool=tool, seed=3, paths=2, timeout=timeout))


def equipment(port, **keys):
    return GemIds(polisher("t").signals).bridge_config() | {"port": port, "timers": QUICK} | keys


@pytest.fixture
def bridge(broker, tmp_path):
    """Starts `edge-ctrl secs` for these tools. At the end, SIGTERM must end it cleanly."""
    started = []

    def start(tools, port=broker.port):
        file = tmp_path / "bridge.yaml"
        file.write_text(yaml.safe_dump({"mqtt": {"port": port}, "tools": tools}))
        command = program("edge_ctrl", "secs", "--config", file)
        started.append(Child("bridge", command, tmp_path / "bridge.log"))
        return started[-1]

    yield start
    status = started[-1].end()
    print(started[-1].output)
    assert status == 0
    assert "Traceback" not in started[-1].output


def test_hsms_gives_the_recipes_of_plain_mqtt_whatever_happens_to_the_link(
    broker, bridge, tmp_path
):
    ports = {tool: free_port() for tool in ("cut", "cli")}
    with ExitStack() as stack:
        stack.enter_context(Daemon(site("cmp-linear", "t", "cut", "cli"), broker))
        proxy = stack.enter_context(Proxy(ports["cut"]))
        link = stack.enter_context(over_hsms(cut := polisher("cut"), "127.0.0.1", ports["cut"]))
        names = cut.signals.input_names
        by_command = {"command": "START", "parameters": {name: name for name in names}}
        tools = {"cut": equipment(proxy.port), "cli": equipment(ports["cli"], recipe=by_command)}
        child, over_cut_link = bridge(tools), []
        for record in cut.play(link):
            over_cut_link.append(record.recipe.inputs)
            if record.number == 15:
                proxy.cut()
            elif record.number == 25:
                child.end(9)
                bridge(tools)
            elif record.number == 40:
                # The event gets through but its answer does not, until a link test fails.
                proxy.freeze(down=False, up=True)
                connections = proxy.connections
                thaw = stack.enter_context(ThreadPoolExecutor()).submit
                thaw(lambda n=connections: (until(lambda: proxy.connections > n), proxy.cut()))
        assert proxy.connections >= 4
        options = ("--seed", 3, "--paths", 2, "--history", tmp_path / "h.csv")
        done = edge_sim("tool", "cmp-linear", "--secs", "--port", ports["cli"], *options)
        assert done.returncode == 0, done.stderr
        with over_mqtt(plain := polisher("t"), broker.host, broker.port) as link:
            over_mqtt_alone = [record.recipe.inputs for record in plain.play(link)]
    rows = csv.DictReader((tmp_path / "h.csv").read_text().splitlines())
    assert [{name: float(row[name]) for name in names} for row in rows] == over_mqtt_alone
    assert over_cut_link == over_mqtt_alone
    assert len({inputs["downforce"] for inputs in over_mqtt_alone}) > 40


def test_an_event_is_answered_only_once_the_broker_has_it(broker, bridge):
    port, job = free_port(), Job("W1", 1, {}, {})
    with (
        Proxy(broker.port) as proxy,
        Peer(broker, "t", "metrology", "event") as peer,
        over_hsms(player := polisher("t"), "127.0.0.1", port) as link,
        ThreadPoolExecutor() as pool,
    ):
        bridge({"t": equipment(port)}, proxy.port)
        link.maintenance()
        assert peer.hear()["type"] == "maintenance"
        proxy.freeze()
        inputs = dict.fromkeys(player.signals.input_names, 1.5)
        answered = pool.submit(link.report, job, inputs, {"removal_rate": [1.0, 2.0]})
        with pytest.raises(TimeoutError):
            answered.result(0.5)
        proxy.restore()
        answered.result()
        outputs = {"removal_rate": [1, 2], "non_uniformity": None}
        assert peer.hear(run_id="W1") == {"run_id": "W1", "inputs": inputs, "outputs": outputs}


def test_the_simple_loop_and_each_alarm(broker, bridge):
    port, wrong_port = free_port(), free_port()
    simple = equipment(port, run=None)
    simple["recipe"] = {"constants": simple["recipe"]["constants"]}
    simple["recipe"]["constants"]["profile"] = {"id": 2004, "format": "I4", "scale": 0.5}
    wrong = equipment(wrong_port, maintenance={"event": 999})
    with (
        Peer(broker, "t", "alarm") as peer,
        Peer(broker, "wrong", "alarm") as wrong_peer,
        over_hsms(player := polisher("t"), "127.0.0.1", port) as link,
        over_hsms(polisher("wrong"), "127.0.0.1", wrong_port),
    ):
        bridge({"t": simple, "wrong": wrong})
        assert "event id does not exist" in wrong_peer.hear(type="setup_refused")["detail"]
        inputs = dict.fromkeys(player.signals.input_names, 1.5)
        peer.say("action", {"seq": 1, "inputs": inputs}, retain=True)
        until(lambda: link.equipment.constants == inputs | {"profile": 3})
        for seq, (change, why) in enumerate(
            [
                ({"downforce": 900}, "out of its range"),
                ({"profile": 1.7}, "resolution of 0.5"),
                ({"other": 1}, "the bridge's configuration has"),
            ]
        ):
            peer.say("action", {"seq": seq + 2, "inputs": inputs | change})
            assert why in peer.hear(type="recipe_refused")["detail"]
        peer.say("action", {"seq": 9, "inputs": inputs | {"profile": 2}, "retired": "removed"})
        assert "retired (removed)" in peer.hear(type="no_recipe")["detail"]
        assert link.equipment.constants == inputs | {"profile": 3}


def test_the_manuals_example_controls_secsgems_own_equipment(broker, bridge):
    tools = yaml.safe_load(*code_blocks("secs.md", "yaml"))["tools"]
    tools["dep-1"] |= {"mode": "passive", "port": (port := free_port())}
    script = ROOT / "tests" / "support" / "secsgem_equipment.py"
    with Peer(broker, "dep-1", "run", "metrology", "alarm") as peer:
        child = bridge(tools)
        child.wait_until(lambda: "listening" in child.output, PATIENCE)
        with socket.create_connection(("127.0.0.1", port)) as stranger:
            stranger.sendall(b"GET / HTTP/1.1\r\n\r\n")
            child.wait_until(lambda: "not HSMS" in child.output, PATIENCE)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen([sys.executable, script, str(port)], **pipes) as tool:
            try:
                assert peer.hear(run_id="W1")["context"] == {"product": "P1"}
                peer.say("recipe", {"run_id": "W1", "inputs": {"dep_time": 200.25}})
                assert tool.stdout.readline() == "W1 200.25\n"
                assert peer.hear(inputs={"dep_time": 200.25})["outputs"] == {
                    "thickness": [2500, None, 2520]
                }
                print(file=tool.stdin, flush=True)
                peer.hear(run_id="W2")
                peer.say("recipe", {"run_id": "W2", "inputs": {"dep_time": 300}})
                assert peer.hear(type="recipe_refused")["run_id"] == "W2"
                print(file=tool.stdin, flush=True)
                peer.hear(run_id="W3")
                peer.say("recipe", {"run_id": "W3", "inputs": {"dep_time": 30}})
                child.wait_until(lambda: '"state": "local"' in child.output, PATIENCE)
                print(file=tool.stdin, flush=True)
                assert tool.stdout.readline() == "W3 30.0\n"
            finally:
                tool.kill()


def test_mistakes_in_the_configuration_come_with_key_and_line(tmp_path):
    (file := tmp_path / "b.yaml").write_text(
        "tools:\n  t:\n    id_format: U2\n"
        "    metrology: {event: 70000, run_id: 1, outputs: {y: {id: 2, scale: 0}}}\n"
        "    recipe: {parameters: {u: U}}\n"
    )
    with pytest.raises(UsageError) as raised:
        load_bridge(file)
    for key in ("metrology.event", "metrology.inputs", "metrology.outputs.y.scale"):
        assert f":4: tools.t.{key}: " in str(raised.value)
    assert ":5: tools.t.recipe.command: is required" in str(raised.value)
