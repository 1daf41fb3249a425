"""`edge-ctrl doctor` against Mosquitto, with and without a running daemon."""

import asyncio
import json
import os
import shutil
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from types import SimpleNamespace

import pytest
import yaml

from edge_ctrl.config import load_config
from edge_ctrl.daemon import access
from edge_ctrl.daemon.health import Health
from edge_ctrl.doctor import desk
from edge_ctrl.mqtt.link import Link
from edge_ctrl.store.location import Location
from sim_broker.broker import Broker, find_mosquitto
from sim_broker.child import LOOPBACK, free_port
from tests.support.exports import edge_ctrl
from tests.support.faults.subject import Subject, site
from tests.support.fussy import PUBLISH, SUBSCRIBE, Fussy, topic_of
from tests.support.needs import in_soak, need
from tests.support.shipped import (
    ACL,
    OLD_ACL,
    SENSORLESS_ACL,
    SHIPPED,
    Login,
    daemon,
    shipped,
    trusting,
)
from tests.support.tools import metrology, tool
from tests.support.wire import Wire, until

VENDOR = "user edge-ctrl\ntopic read vendor/+/results\ntopic write vendor/_probe/results\n"


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    """Mosquitto answers in order, so what has not come before the answer to a ping never will."""
    need(find_mosquitto(), "Mosquitto")
    monkeypatch.setattr(access, "PATIENCE", 0.02)


def doctor(file, *flags):
    done = edge_ctrl("doctor", "--config", file, "--json", *flags)
    report = json.loads(done.out)
    assert done.status == (0 if report["ok"] else 1)
    assert all(each["fix"] for each in report["findings"] if each["status"] != "ok")

    def said(check, status):
        found = (f for f in report["findings"] if (f["check"], f["status"]) == (check, status))
        return " ".join(each["detail"] for each in found)

    print(done.out)
    return SimpleNamespace(ok=report["ok"], said=said)


def written(folder, where, tools=None, **mqtt):
    config = site(tools or {"a": tool()}, host=where.host, port=where.port, **mqtt)
    (file := folder / "config.yaml").write_text(yaml.safe_dump(config))
    return file


def login(etc):
    return {"username": "edge-ctrl", "password_file": str(etc / "secret")}


def mapped(topic, channel="metrology"):
    return tool(map={channel: {"topic": topic}})


def test_a_running_daemon_probes_and_no_tool_or_reader_is_troubled(broker, wire, tmp_path):
    answers = {"action": {"topic": "host/{tool}/set"}}
    tools = {
        "a": tool(),
        "b": tool(map={"metrology": {"topic": "vendor/+/results"}, **answers}),
        "c": mapped("mes/c/start", "run"),
    }
    with Subject(site(tools), broker, folder=tmp_path) as subject:
        wire.send("fab/a/metrology", metrology(1, 10, 30, time=time.time() + 3600))
        wire.take("fab/a/action", after="1")
        wire.send("fab/c/metrology", metrology(1, 10, 30, time=time.time(), period=1))
        wire.take("fab/c/action", after="1")
        wire.send("fab/c/metrology", metrology(2, 10, 30, time=time.time(), period=9))
        wire.take("fab/c/action", after="2")
        wire.take("fab/c/alarm", type="gap")
        entries, heard = len(list(subject.journal())), len(wire.heard)
        report = doctor(subject.config_file)
        assert report.ok
        assert "did the probing" in report.said("daemon", "ok")
        for topic in "fab/+/metrology", "fab/+/command", "vendor/+/results":
            assert topic in report.said("read", "ok")
        assert "mes/c/start" in report.said("read", "unknown")
        assert "fab/+/action/#" in report.said("write", "ok")
        assert "host/b/set" in report.said("write", "unknown")
        assert "a's metrology (60 min ahead)" in report.said("clock", "warning")
        assert "from c are" in report.said("clock", "ok")
        assert "Runs of c have gone unheard of" in report.said("queue", "warning")
        assert "a, b, c" in report.said("publishers", "ok")
        assert all(report.said(check, "ok") for check in ("retain", "queue", "session", "disk"))
        wire.send("end", {})
        wire.take("end")
        for topic, body, _ in (each for each in wire.heard[heard:-1] if "/stores/" not in each[0]):
            assert "probe" in topic
            assert not body
            assert not topic.endswith(("alarm", "rejected"))
        assert len(list(subject.journal())) == entries
        assert "no connection" not in subject.log
        with Wire(broker) as late:
            late.send("end", {})
            late.take("end")
            assert not [topic for topic, _, _ in late.heard if "probe" in topic]

        copy = tmp_path / "elsewhere"
        copy.mkdir()
        assert "other topics" in doctor(written(copy, broker)).said("daemon", "unknown")
        rival = doctor(written(copy, broker, {"a": tool(), "m": mapped("x/+")}, client_id="second"))
        assert "'edge-ctrl', which is online" in rival.said("publishers", "failed")
        assert "might reject a probe" in rival.said("read", "unknown")
        assert not wire.on("x/_probe")
        subject.stop()
        assert "another store" in doctor(written(copy, broker)).said("publishers", "failed")


@pytest.mark.parametrize("protocol", [in_soak("5"), "3.1.1"])
def test_where_a_login_has_one_session_the_daemons_is_never_taken(etc, tmp_path, protocol):
    (acl := tmp_path / "acl").write_text(OLD_ACL if protocol == "5" else ACL)
    with (
        shipped(etc, acl) as (broker, secure),
        daemon(secure, etc, protocol, tls=trusting(etc)) as subject,
    ):
        subject.wait_ready()
        connections = broker.log.count("New client connected")
        report = doctor(subject.config_file)
        assert report.ok
        assert "fab/a/metrology" in report.said("read", "unknown")
        assert "fab/+/recipe" in report.said("write", "ok")
        assert "may be the daemon's own" in report.said("queue", "unknown")
        keys = {"client_id": "second", "tls": trusting(etc), **login(etc)}
        rival = doctor(written(tmp_path, secure, **keys))
        assert "daemon 'edge-ctrl' has this login's" in rival.said("daemon", "failed")
        assert broker.log.count("New client connected") == connections

        subject.stop()
        a = Login(secure, "a", etc)
        for run_id in range(3):
            assert a.send("fab/a/metrology", metrology(run_id, 10, 30))
        report = doctor(subject.config_file)
        assert report.ok
        assert report.said("session", "ok")
        assert a.send("fab/a/metrology", metrology(3, 10, 30))  # its subscriptions stand too
        with Location(subject.state).lock():  # as by a release that does not answer
            connections = broker.log.count("New client connected")
            assert "left alone" in doctor(subject.config_file).said("daemon", "unknown")
            assert broker.log.count("New client connected") == connections
        subject.start(wait=False)
        a.answered("a", "3")
        assert [run.run_id for run in subject.runs("a")] == ["0", "1", "2", "3"]
        assert "had no session" not in subject.log


@pytest.mark.parametrize(
    ("dropped", "check", "status", "named"),
    [
        ("topic read fab/+/run", "read", "failed", "fab/+/run"),
        ("topic write fab/_probe/+", "read", "unknown", "fab/+/metrology"),
        ("topic read vendor/+/results", "read", "unknown", "vendor/+/results"),
        ("topic readwrite gauge/7", "read", "unknown", "gauge/7"),
        ("topic write fab/+/action/#", "write", "failed", "fab/+/action/#"),
        ("topic write fab/+/alarm", "write", "failed", "fab/+/alarm"),
        ("topic write fab/b/set", "write", "failed", "fab/b/set"),
        ("topic readwrite fab/_controller/#", "status", "failed", "fab/_controller/"),
        ("# nothing", "read", "ok", "vendor/+/results, gauge/7"),
    ],
)
def test_each_missing_line_of_the_acl_is_found(etc, tmp_path, dropped, check, status, named):
    whole = f"{ACL}{VENDOR}topic readwrite gauge/7\ntopic write fab/b/set\n"
    (acl := tmp_path / "acl").write_text(whole.replace(dropped, "").replace("$edge-ctrl", "none"))
    maps = {"metrology": {"topic": "gauge/7"}, "action": {"topic": "fab/b/set"}}
    tools = {"a": mapped("vendor/+/results"), "b": tool(map=maps)}
    with shipped(etc, acl, [("autosave_on_changes true", "")]) as (broker, _):
        reader = Login(broker, "operator")
        report = doctor(written(tmp_path, broker, tools, protocol="3.1.1", **login(etc)))
        assert reader.send("fab/end/event", {})
        reader.wait(lambda: ("fab/end/event", {}) in reader.heard)
    assert not [topic for topic, _ in reader.heard if topic.endswith(("set", "alarm", "rejected"))]
    assert named in report.said(check, status)
    assert report.ok == (status == "ok")


def test_no_answers_topic_is_asked_about_where_the_broker_delivers_at_once(
    etc, tmp_path, monkeypatch
):
    asked = []

    async def deliver(link, publication):
        asked.append(publication.topic)
        link.send(publication)
        return 0

    monkeypatch.setattr(Link, "propose", deliver)
    with shipped(etc, edits=[("autosave_on_changes true", "")]) as (broker, _):
        tools = {"a": mapped("host/a/set", "action")}
        report = doctor(written(tmp_path, broker, tools, **login(etc)))
    assert asked == ["fab/_controller/edge-ctrl/probe"]
    assert "host/a/set" in report.said("write", "unknown")


def test_over_websockets_with_tls_a_member_waits_for_the_equipment(etc, tmp_path):
    (acl := tmp_path / "acl").write_text(
        f"{OLD_ACL}user operator\ntopic write v/#\nuser edge-ctrl\ntopic read v/#\n"
    )
    web = SimpleNamespace(host=LOOPBACK, port=free_port())
    commented = (SHIPPED / "mosquitto.conf").read_text().partition("#listener 8884\n")[2]
    lines = [line[1:] for line in commented.splitlines()]
    listener = "\n".join([f"listener {web.port} {LOOPBACK}", "socket_domain ipv4", *lines])
    edits = [("#listener 8884", listener), ("autosave_on_changes true", "")]
    with shipped(etc, acl, edits) as (broker, _), ThreadPoolExecutor() as pool:
        keys = {"transport": "websockets", "tls": trusting(etc), **login(etc)}
        file = written(tmp_path, web, {"a": mapped("v/1", "run")}, **keys)
        file.write_text(f"{file.read_text()}members: [only]\n")
        assert edge_ctrl("doctor", "--config", file).status == 2
        gateway, found = (
            Login(broker, "operator"),
            pool.submit(doctor, file, "--member", "only", "--listen", 60),
        )
        until(lambda: gateway.send("v/1", {}) and found.done())
    assert "TLS, WebSockets" in found.result().said("connection", "ok")
    assert "mapped v/1" in found.result().said("read", "ok")
    assert found.result().ok


def test_a_retained_message_proves_a_topic_that_may_only_be_read(etc, tmp_path):
    (acl := tmp_path / "acl").write_text(
        f"{ACL}user operator\ntopic write v/#\nuser edge-ctrl\ntopic read v/#\n"
    )
    with shipped(etc, acl, [("autosave_on_changes true", "")]) as (broker, _):
        file = written(tmp_path, broker, {"a": mapped("v/+/r")}, **login(etc))
        assert not doctor(file).ok
        gateway = Login(broker, "operator")
        gateway.client.publish("v/1/r", "{}", retain=True)
        assert gateway.send("v/other", {})
        assert "v/+/r" in doctor(file).said("read", "ok")


@pytest.mark.parametrize(
    ("setting", "check", "status", "words"),
    [
        ("", "queue", "warning", "only 1,000 of"),
        ("max_queued_messages 50", "queue", "warning", "only 50 of"),
        ("max_packet_size 2000", "packet size", "warning", "2,000 bytes"),
        ("message_size_limit 300", "packet size", "failed", "512 bytes did not"),
        ("retain_available false", "retain", "failed", "no retained"),
        ("max_qos 0", "session", "failed", "only QoS 0"),
    ],
)
def test_a_brokers_limits_are_found_and_nothing_is_left(tmp_path, setting, check, status, words):
    lines = ["listener {port} 127.0.0.1", "allow_anonymous true", "set_tcp_nodelay true", setting]
    lines += ["persistence true", "persistence_location {folder}/"]
    with Broker(config="\n".join(lines)) as broker:
        report = doctor(written(tmp_path, broker))
        broker.stop()
        assert b"edge" not in (broker.folder / "mosquitto.db").read_bytes()
    assert words in report.said(check, status)
    assert report.ok == (status == "warning")


def test_only_a_site_with_sensors_needs_their_topics_and_room_for_traces(etc, tmp_path):
    (acl := tmp_path / "acl").write_text(SENSORLESS_ACL)
    edits = [
        ("max_packet_size 20971520", "max_packet_size 100000"),
        ("autosave_on_changes true", ""),
    ]
    edits += [("max_queued_messages 1000000", "max_queued_messages 50")]
    sensing = {"a": tool(controller={"kind": "adaptive"}, sensors="auto")}
    with shipped(etc, acl, edits) as (broker, _):
        report = doctor(written(tmp_path, broker, **login(etc)))
        assert report.ok
        assert report.said("packet size", "ok")
        report = doctor(written(tmp_path, broker, sensing, **login(etc)))
    assert "fab/+/trace" in report.said("read", "failed")
    assert "fab/+/prediction" in report.said("write", "failed")
    assert "trace" in report.said("packet size", "warning")


def test_a_broker_without_mqtt_5_that_hangs_up_on_what_it_denies(broker, tmp_path):
    def objects(kind, body):
        if kind == PUBLISH:
            return topic_of(body).startswith("$") or topic_of(body).endswith("/reply")
        return b"vendor/b" in body if kind == SUBSCRIBE else body.startswith(b"\0\4MQTT\5")

    with Fussy(broker, objects) as fussy:
        tools = {"a": mapped("vendor/a/+"), "b": mapped("vendor/b/+")}
        report = doctor(written(tmp_path, fussy, tools))
    assert "MQTT 3.1.1" in report.said("connection", "ok")
    assert report.said("read", "failed") == "The broker refuses to subscribe vendor/b/+."
    assert "vendor/a/+" in report.said("read", "ok")
    assert "fab/+/reply" in report.said("write", "failed")
    assert "fab/+/recipe" in report.said("write", "ok")


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the socket's mode keeps users out")
async def test_the_daemon_answers_no_other_user(broker, tmp_path, monkeypatch):
    config = load_config(file := written(tmp_path, broker))
    health = Health(config, config.tools, Location.of(config))
    monkeypatch.setattr(desk, "peer_user", lambda _: os.geteuid() + 1)
    with closing(desk.Desk(health, None, "")) as answering:
        await answering.open()
        report = await asyncio.to_thread(doctor, file)
    assert "as another user" in report.said("daemon", "failed")
    assert "New client" not in broker.log


def test_no_broker_a_full_disk_and_bad_usage(broker, tmp_path, monkeypatch):
    broker.stop()
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1e6))
    report = doctor(file := written(tmp_path, broker))
    assert "no connection" in report.said("connection", "failed")
    assert "1 MB are free" in report.said("disk", "failed")
    text = edge_ctrl("doctor", "--config", file)
    assert (text.status, text.out.count("FAILED")) == (1, 2)
    assert "Fix: Check that the broker is running" in text.out
    assert edge_ctrl("doctor", "--config", file, "--member", "x").status == 2
    assert edge_ctrl("doctor", "--config", tmp_path / "none.yaml").status == 2
    assert [path.name for path in tmp_path.iterdir()] == ["config.yaml"]
