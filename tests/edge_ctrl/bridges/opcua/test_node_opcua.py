"""Against node-opcua's server, which samples, revises intervals and limits its requests."""

import json
import shutil

import pytest
import yaml

from sim_broker.child import LOOPBACK, free_port
from sim_broker.tool.player import Player
from sim_broker.tool.protocols import PROTOCOLS
from sim_broker.tool.scenario import Scenario
from tests.support.bridges import trial
from tests.support.exports import edge_ctrl
from tests.support.needs import need
from tests.support.opcua import PASSWORD
from tests.support.opcua.node import over_node

pytestmark = [pytest.mark.soak, pytest.mark.timeout(900)]


@pytest.fixture(autouse=True)
def _node():
    need(shutil.which("node") and shutil.which("npm"), "Node")


def test_the_loop_is_the_native_one_and_survives_cuts_and_kills(broker, tmp_path, monkeypatch):
    played = PROTOCOLS["opcua"]._replace(link="tests.support.opcua.node:over_node")
    monkeypatch.setitem(PROTOCOLS, "opcua", played)
    assert trial("opcua", broker, tmp_path, 60, 5).by_hand == 0


def test_the_manuals_way_to_a_secure_session(tmp_path, monkeypatch):
    port, file = free_port(), tmp_path / "bridge.yaml"
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)

    def listing(name="own", **security):
        tool = {"protocol": "opcua", "url": f"opc.tcp://{LOOPBACK}:{port}", "username": "operator"}
        security |= {"cert_file": f"{name}.der", "key_file": f"{name}.key"}
        tool |= {"password_env": "PLC_PASSWORD", "security": security}
        file.write_text(yaml.safe_dump({"tools": {"t": tool}}))
        return edge_ctrl("opcua-nodes", "--config", file, "--json")

    for name in ("own", "stranger"):
        assert edge_ctrl("opcua-certificate", tmp_path / name).status == 0
    with over_node(Player(Scenario(process="cmp-linear")), LOOPBACK, port, tmp_path / "own.der"):
        pin = {"server_fingerprint": listing().err.split()[-1]}
        assert "on the server's trust list" in listing("stranger", **pin).err
        for more in ({}, {"mode": "sign", "policy": "Basic256Sha256"}, {"mode": "none"}):
            done = listing(**pin, **more)
            assert done.status == 0, done.err
            access = {node["path"]: node["access"] for node in json.loads(done.out)["nodes"]}
            assert (access["PLC/recipe/handshake"], access["PLC/run/id"]) == ("rw", "r")
        monkeypatch.setenv("PLC_PASSWORD", "wrong")
        assert "check username and the password" in listing(**pin).err
