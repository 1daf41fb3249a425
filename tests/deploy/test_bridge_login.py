"""One bridge with several tools under the shipped broker configuration, as the daemon shows it."""

import json
import signal
import socket
from contextlib import ExitStack

from sim_broker.child import LOOPBACK, free_port
from sim_broker.tool.player import Player
from sim_broker.tool.protocols import PROTOCOLS
from sim_broker.tool.scenario import Scenario
from tests.support.bridges import BridgeProcess
from tests.support.exports import edge_ctrl
from tests.support.faults.subject import Subject
from tests.support.shipped import Login, shipped, trusting
from tests.support.simulated import site
from tests.support.wire import PATIENCE, until

GEM = PROTOCOLS["gem"]


def test_one_login_serves_many_tools_and_a_dead_bridge_is_shown(etc, tmp_path):
    players = {
        name: Player(
            Scenario(process="cmp-linear", tool=name, runs=2, loop="full", timeout=PATIENCE)
        )
        for name in ("a", "b", "unplugged")
    }
    secret = {"password_file": str(etc / "secret")}
    config = site("cmp-linear", *players) | {"http": {"port": free_port()}}
    config["mqtt"] = {"username": "edge-ctrl", **secret}
    with ExitStack() as stack:
        enter = stack.enter_context
        broker, secure = enter(shipped(etc))
        subject = enter(Subject(config, broker, wait=False))
        (deaf := enter(socket.socket())).bind((LOOPBACK, 0))
        ports = {"a": free_port(), "b": free_port(), "unplugged": deaf.getsockname()[1]}
        links = {t: enter(GEM.open(players[t], LOOPBACK, ports[t], prefix="fab")) for t in "ab"}
        tools = {t: GEM.bridge_file(players[t], LOOPBACK, ports[t])["tools"][t] for t in ports}
        mqtt = {"port": secure.port, "username": "bridge", "tls": trusting(etc), **secret}
        bridge = BridgeProcess({"mqtt": mqtt, "name": "bay", "tools": tools}, tmp_path).__enter__()
        stack.callback(bridge.child.end)

        def troubles():
            listed = json.loads(subject.get("/view/fleet?only=trouble")[1])["tools"]
            return {each["tool"]: list(each["troubles"]) for each in listed}

        subject.wait_ready()
        for name, link in links.items():
            assert [run.recipe.fallback for run in players[name].play(link)] == [None, None]
            until(lambda name=name: len(subject.runs(name)) == 2)
        until(lambda: troubles() == {"unplugged": ["link down"]})
        assert 'tool_bridge_down{tool="a"} 0' in subject.get("/metrics")[1]
        bridge.child.end(signal.SIGKILL)
        until(lambda: troubles() == {name: ["bridge down"] for name in players})
        assert 'tool_bridge_down{tool="a"} 1' in subject.get("/metrics")[1]
        assert subject.get("/readyz")[0] == 200

        login = Login(secure, "bridge", etc)
        for topic in ("a/command", "a/action", "a/recipe", "_controller/edge-ctrl"):
            assert not login.send(f"fab/{topic}", {}), topic
        assert not Login(secure, "a", etc).send("fab/_bridge/a", {})
        subject.stop()
        said = edge_ctrl("status", "--config", subject.config_file).out
        assert "a has the gem bridge 'bay': offline; last heard at" in said
