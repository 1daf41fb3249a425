"""A broker that lacks something, or a port of the wrong kind: one message, with true advice."""

import contextlib
import json
import os
import re
import signal
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

from sim_broker.broker import Broker, find_mosquitto
from sim_broker.child import LOOPBACK, free_port
from tests.support.faults.subject import PROTOCOLS, Subject, site
from tests.support.fussy import CONNECT, PUBLISH, Fussy, topic_of
from tests.support.needs import in_soak, need
from tests.support.tools import metrology, tool
from tests.support.wire import Wire


@pytest.fixture(scope="module")
def daemon():
    """It is reloaded from one broker to the next."""
    need(find_mosquitto(), "Mosquitto")
    nowhere = SimpleNamespace(host=LOOPBACK, port=free_port())
    with Subject(site({"a": tool()}, http=True), nowhere, wait=False) as subject:
        subject.wait_unready("broker", "check that the broker is running")
        yield subject


def point(daemon, where, **keys):
    daemon.broker = where
    daemon.reload(daemon.config | {"mqtt": keys})


def advice(daemon, where, words, **keys):
    """All that the log advises about this port, once readiness has given these words."""
    point(daemon, where, **keys)
    daemon.wait_unready("broker", f"{where.port} (")
    daemon.wait_unready("broker", words)
    lines = [json.loads(line) for line in daemon.log.splitlines()]
    return [line["fix"] for line in lines if line.get("broker") == f"{LOOPBACK}:{where.port}"]


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize(
    ("setting", "words"),
    [("retain_available false", "retain_available true"), ("max_qos 0", "QoS 1")],
)
def test_what_a_broker_lacks_is_named_once(daemon, protocol, setting, words):
    with Broker(extra=[setting]) as broker:
        [fix] = advice(daemon, broker, words, protocol=protocol)
        assert words in fix


def test_a_will_that_the_broker_hangs_up_on_is_named(daemon, broker):
    with Fussy(broker, lambda kind, body: kind == CONNECT and b"/bay.1" in body) as line:
        [fix] = advice(daemon, line, "no will on fab/_controller/bay.1", client_id="bay.1")
        assert "mqtt.client_id" in fix


@pytest.mark.parametrize(
    "denied",
    [
        "fab/_controller/edge-ctrl",
        "fab/_controller/.*/.*",
        in_soak("fab/_controller/.*"),
    ],
)
def test_a_hang_up_on_the_daemons_own_topics_stops_no_tool(daemon, broker, wire, denied):
    def objects(kind, body):
        return kind == PUBLISH and re.fullmatch(denied, topic_of(body))

    with Fussy(broker, objects) as line:
        point(daemon, line, username="daemon", protocol="5")
        if re.fullmatch(denied, status := "fab/_controller/edge-ctrl"):
            daemon.wait_unready("access", status)
        else:
            wire.take(status, state="online")
        wire.send("fab/a/metrology", metrology(line.port, 10, 30))
        wire.take("fab/a/action", after=str(line.port))
        assert line.hang_ups
        assert "undelivered" not in daemon.log
        assert "another client" not in daemon.log


def test_a_refused_status_goes_out_once_it_may(daemon, tmp_path):
    (acl := tmp_path / "acl").write_text("topic readwrite #\ntopic deny fab/_controller/late\n")
    with Broker(extra=[f"acl_file {acl}"]) as broker, Wire(broker) as wire:
        point(daemon, broker, client_id="late")
        daemon.wait_unready("access", "fab/_controller/late (not authorized)")
        acl.write_text("topic readwrite #\n")
        os.kill(broker.pid, signal.SIGHUP)
        wire.take("fab/_controller/late", state="online")
        daemon.wait_ready()


def test_a_brokers_own_keep_alive_and_window_are_kept(daemon):
    with Broker(extra=["max_inflight_messages 1", "max_keepalive 10"]) as broker:
        point(daemon, broker, keepalive=600)
        with Wire(broker) as wire:
            wire.take("fab/_controller/edge-ctrl", state="online")
            wire.send("fab/a/command", {"id": "narrow", "type": "hold"})
            wire.take("fab/a/reply", id="narrow")
            wire.take("fab/a/action", after="narrow")
        assert f":{broker.port}" not in daemon.log


class NotFound(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_error(404)


@contextlib.contextmanager
def web_server():
    with HTTPServer((LOOPBACK, 0), NotFound) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield SimpleNamespace(host=LOOPBACK, port=server.server_port)
        server.shutdown()


def test_the_wrong_transport_or_path_is_named(daemon):
    web = SimpleNamespace(host=LOOPBACK, port=free_port())
    listener = [f"listener {web.port} {LOOPBACK}", "protocol websockets", "socket_domain ipv4"]
    with Broker(extra=listener) as broker, web_server() as proxy:
        assert len(advice(daemon, broker, "set mqtt.transport to tcp", transport="websockets")) == 1
        assert len(advice(daemon, web, "set mqtt.transport to websockets")) == 1
        [fix] = advice(daemon, proxy, "404 Not Found", transport="websockets", websocket_path="/x")
        assert "/x (mqtt.websocket_path)" in fix
        point(daemon, web, transport="websockets")
        daemon.wait_ready()
