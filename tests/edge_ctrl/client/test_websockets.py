"""Everything on the tool's side, over wss:// on a real Mosquitto."""

import shutil
import ssl
import subprocess
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
import yaml

from edge_ctrl.cli import sending
from edge_ctrl.client import Client
from edge_ctrl.client.session import Session
from edge_ctrl.config import load_config
from edge_ctrl.secs.config import load_bridge
from sim_broker.broker import Broker, find_mosquitto
from sim_broker.child import LOOPBACK, free_port
from sim_broker.daemon import Daemon
from sim_broker.proxy import Proxy
from tests.support.needs import need
from tests.support.simulated import Peer, edge_sim, site
from tests.support.wire import PATIENCE, until


@pytest.fixture(scope="module")
def bay(tmp_path_factory):
    """A daemon on the plain listener, and the ports and `mqtt` keys of the WebSocket ones."""
    need(find_mosquitto(), "Mosquitto")
    folder, ws, wss = tmp_path_factory.mktemp("wss"), free_port(), free_port()
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=b"
    request += f" -keyout b.key -out b.crt -addext subjectAltName=IP:{LOOPBACK}"
    openssl = need(shutil.which("openssl"), "openssl")
    subprocess.run([openssl, *request.split()], cwd=folder, check=True, capture_output=True)
    lines = []
    for port in (ws, wss):
        lines += [f"listener {port} {LOOPBACK}", "protocol websockets", "socket_domain ipv4"]
    ca = str(folder / "b.crt")
    lines += [f"certfile {ca}", f"keyfile {folder}/b.key"]
    mqtt = {"port": wss, "transport": "websockets", "tls": {"ca_file": ca}}
    config = site("drift", "drift", "t")
    with Broker(extra=lines) as broker, Daemon(config, broker):
        tls = ssl.create_default_context(cafile=ca)
        yield SimpleNamespace(
            broker=broker, ws=ws, wss=wss, ca=ca, tls=tls, config=config | {"mqtt": mqtt}
        )


@pytest.mark.parametrize("secure", [False, True])
def test_the_client(bay, secure):
    port, tls = (bay.wss, bay.tls) if secure else (bay.ws, None)
    with Client("t", port=port, tls=tls, transport="websockets", timeout=PATIENCE) as client:
        recipe = client.recipe()
        client.report(f"w{secure}", {"thickness": 2400}, inputs=recipe.inputs)
        assert client.recipe().period == recipe.period + 1


def test_messages_that_the_socket_takes_only_in_part_arrive_whole(bay):
    with (
        Peer(bay.broker, "quiet", "metrology") as peer,
        Proxy(bay.ws) as proxy,
        Client("quiet", port=proxy.port, transport="websockets", resend=PATIENCE) as client,
    ):
        client.report("first", {}, wait=False)
        peer.hear(run_id="first")
        proxy.freeze()
        for run in range(8):  # more than the buffers of a loopback connection hold
            client.report(run, {}, wait=False, note=str(run) * 900_000)
        with pytest.raises(TimeoutError):
            client.flush(0.3)
        proxy.restore()
        assert [set(peer.hear()["note"]) for _ in range(8)] == [{str(run)} for run in range(8)]
        assert proxy.connections == 1


def test_an_operators_command(bay, tmp_path):
    (file := tmp_path / "config.yaml").write_text(yaml.safe_dump(bay.config))
    with Peer(bay.broker, "t", "reply") as peer:
        sending.send(load_config(file), "t", sending.Login(), PATIENCE, "resume")
        assert peer.hear()["ok"]


def test_the_secs_bridge(bay, tmp_path):
    equipment = {"metrology": {"event": 1, "run_id": 2, "outputs": {"thickness": 3}}}
    config = {"mqtt": bay.config["mqtt"], "tools": {"t": equipment}}
    (file := tmp_path / "bridge.yaml").write_text(yaml.safe_dump(config))
    session = Session("t", LOOPBACK, bay.wss, prefix="fab", **load_bridge(file)[1])
    session.open()
    try:
        assert session.action("").result(PATIENCE).inputs.keys() == {"dep_time"}
    finally:
        session.close()


def test_the_simulated_tool(bay):
    way = ("--port", bay.wss, "--transport", "websockets", "--ca-file", bay.ca)
    with Peer(bay.broker, "drift", "action") as peer:
        done = edge_sim("tool", "drift", "--runs", 3, *way)
        assert done.returncode == 0, done.stderr
        peer.hear(period=4)


def test_the_wrong_kind_of_port_is_named(bay):
    ws, untrusting = {"transport": "websockets"}, ssl.create_default_context()
    cases = [
        (bay.ws, {}, "wants TLS, a client certificate or WebSockets"),
        (bay.broker.port, ws, "plain MQTT"),
        (bay.wss, ws, "wants TLS"),
        (bay.wss, ws | {"tls": untrusting}, "the authority that is trusted"),
    ]

    def expect(port, options, advice):
        with Client("t", port=port, timeout=0.02, fallback={"u": 1}, **options) as client:
            until(lambda: advice in client.recipe().fallback, advice)

    with ThreadPoolExecutor(len(cases)) as pool:  # each takes a second to close
        list(pool.map(expect, *zip(*cases, strict=True)))
