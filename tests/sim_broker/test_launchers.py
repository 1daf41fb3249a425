import json
import os
import socket
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor

import pytest
import yaml
from paho.mqtt import publish

from edge_ctrl.client import Client
from edge_ctrl.errors import Failure, UsageError
from sim_broker import broker as launcher
from sim_broker.broker import Broker
from sim_broker.daemon import Daemon
from sim_broker.proxy import Proxy
from tests.support.simulated import ROOT, Peer, code_blocks, site
from tests.support.tools import tool
from tests.support.wire import PATIENCE, until

pytestmark = pytest.mark.usefixtures("broker")  # for its skip where Mosquitto is absent


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def test_a_persistent_broker_keeps_retained_messages():
    with Broker(persistence=True) as broker:
        with Peer(broker, "t", "x") as peer:
            peer.say("action", {"seq": 1}, retain=True)
        broker.stop()
        assert not listens(broker.port)
        broker.start()
        with Peer(broker, "t", "action") as peer:
            assert peer.hear() == {"seq": 1}
    assert not broker.folder.exists()


def test_a_broker_dies_with_a_parent_that_is_killed(tmp_path):
    code = "from sim_broker.broker import *\nwith Broker() as b: print(b.port); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen([sys.executable, "-uc", code], env=environment, **pipes) as parent:
        port = int(parent.stdout.readline())
        assert listens(port)
        parent.kill()
    until(lambda: not listens(port))


def test_a_failed_start_quotes_the_log(broker):
    with pytest.raises(Failure, match="in use"), Broker(port=broker.port):
        pass
    with pytest.raises(Failure, match="tools: is required"), Daemon({}, broker):
        pass


def test_with_neither_broker_both_fixes_are_named(monkeypatch):
    monkeypatch.setattr(launcher, "find_mosquitto", lambda: None)
    monkeypatch.setattr(launcher, "find_spec", lambda _: None)
    with pytest.raises(UsageError, match=r"apt install mosquitto.*'demo' extra"):
        Broker()


def test_the_embedded_broker_answers_many_tools_that_connect_at_once(monkeypatch):
    monkeypatch.setattr(launcher, "find_mosquitto", lambda: None)
    tools = [f"tool-{i}" for i in range(30)]
    action = {"seq": 1, "after": None, "inputs": {"u": 1.0}}

    def first_action(name):
        with Client(name, broker.host, broker.port) as client:
            return client.recipe(timeout=30).inputs

    with Broker() as broker, ThreadPoolExecutor(len(tools)) as pool:
        actions = [(f"fab/{name}/action", json.dumps(action), 1, True) for name in tools]
        publish.multiple(actions, hostname=broker.host, port=broker.port)
        assert list(pool.map(first_action, tools)) == [action["inputs"]] * len(tools)


def test_the_proxy_freezes_and_cuts():
    with socket.create_server(("127.0.0.1", 0)) as server, Proxy(server.getsockname()[1]) as proxy:
        with socket.create_connection((proxy.host, proxy.port)) as near, server.accept()[0] as far:
            proxy.freeze()
            near.sendall(b"held")
            far.settimeout(0.1)
            with pytest.raises(TimeoutError):
                far.recv(9)
            proxy.restore()
            far.settimeout(PATIENCE)
            assert far.recv(9) == b"held"
            proxy.cut(stay=True)
            assert near.recv(9) == far.recv(9) == b""
        with socket.create_connection((proxy.host, proxy.port)) as refused:
            assert (refused.recv(9), proxy.connections) == (b"", 1)


def test_the_plugin_runs_a_users_file_without_touching_its_broker_or_state(tmp_path):
    config = site("cmp-linear", "cmp-1") | {"mqtt": {"port": 1, "prefix": "own"}, "state_dir": "s"}
    (tmp_path / "polisher.yaml").write_text(yaml.safe_dump(config))
    (tmp_path / "test_user.py").write_text(code_blocks("simulator.md", "python")[-1])
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    (plugin,) = project["entry-points"]["pytest11"].values()
    environment = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    command = [sys.executable, "-m", "pytest", "-p", plugin]
    assert b"1 passed" in subprocess.check_output(command, cwd=tmp_path, env=environment)
    assert not (tmp_path / "s").exists()


@pytest.mark.soak
def test_a_daemon_that_starts_afresh_replaces_an_earlier_ones_action(broker):
    for initial in (10, 20):
        config = {"tools": {"a": tool(u={"initial": initial})}}
        with Daemon(config, broker, afresh=True) as daemon, daemon.client("a") as client:
            assert client.recipe().inputs == {"u": initial}
