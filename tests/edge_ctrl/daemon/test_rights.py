"""Rights that are taken from a running daemon, and given back."""

import json
import os
import signal

import pytest

from sim_broker.broker import Broker
from tests.support.faults.subject import Subject, hurried, site
from tests.support.fussy import PUBLISH, Fussy, topic_of
from tests.support.needs import in_soak
from tests.support.shipped import ACL, OLD_ACL, Login, daemon, shipped
from tests.support.tools import metrology, tool
from tests.support.wire import Wire, until

SHUT_OUT = "ACL shuts the daemon out"


def grant(broker, acl, text):
    reloads = broker.log.count("Reloading config")
    acl.write_text(text)
    os.kill(broker.pid, signal.SIGHUP)
    until(lambda: broker.log.count("Reloading config") > reloads)


def problem(subject):
    return json.loads(subject.get("/readyz")[1])["problems"].get("access", "")


@pytest.mark.parametrize("protocol", [in_soak("5"), "3.1.1"])
def test_a_right_that_is_revoked_is_named_until_it_is_back(etc, tmp_path, protocol):
    whole = f"{ACL}user edge-ctrl\ntopic read host/b\ntopic write host/b\n"
    (acl := tmp_path / "acl").write_text(whole)
    with shipped(etc, acl) as (broker, _):
        subject = daemon(broker, etc, protocol)
        tools = {"a": tool(), "b": tool(map={"reply": {"topic": "host/b"}})}
        subject.configure(subject.config | {"tools": tools})
        with hurried(subject):
            subject.wait_ready()
            a, operator = Login(broker, "a"), Login(broker, "operator")
            for channel in "metrology", "command":
                grant(broker, acl, whole.replace(f"topic read fab/+/{channel}", ""))
                subject.wait_unready("access", f"may not read fab/+/{channel}")
                assert problem(subject).count("may not") == 1
                grant(broker, acl, whole)
                subject.wait_ready()

            grant(broker, acl, whole.replace("topic write fab/+/action/#", ""))
            assert a.send("fab/a/metrology", metrology(1, 10, 30))
            subject.wait_unready("access", "fab/a/action")
            grant(broker, acl, whole)
            a.answered("a", "1")  # the answer that was lost
            subject.wait_ready()

            assert operator.send("fab/b/command", {"id": "1", "type": "hold"})
            operator.answered("b", "1")
            grant(broker, acl, whole.replace("topic write host/b", ""))
            assert operator.send("fab/b/command", {"id": "2", "type": "resume"})
            subject.wait_unready("access", "host/b")
            grant(broker, acl, whole)
            subject.wait_ready()
            assert "no connection" not in subject.log


def test_a_write_that_was_never_granted_is_found_over_3_1_1(etc, tmp_path):
    (acl := tmp_path / "acl").write_text(ACL.replace("topic write fab/+/action/#", ""))
    with shipped(etc, acl) as (broker, _), hurried(daemon(broker, etc, "3.1.1")) as subject:
        subject.wait_unready("access", "/action did not come back")
        grant(broker, acl, "")
        subject.wait_unready("access", "may not read fab/+/run")
        grant(broker, acl, ACL)
        for name in "ab":
            Login(broker, "operator").answered(name, None)
        subject.wait_ready()


@pytest.mark.parametrize("protocol", [in_soak("5"), "3.1.1"])
def test_the_old_acl_and_a_full_queue_raise_no_false_alarm(etc, tmp_path, protocol):
    (acl := tmp_path / "acl").write_text(OLD_ACL)
    edits = [("max_queued_messages 1000000", "max_queued_messages 300")]
    edits += [("max_inflight_messages 1000", ""), ("autosave_on_changes true", "")]
    with (
        shipped(etc, acl, edits) as (broker, _),
        hurried(daemon(broker, etc, protocol)) as subject,
    ):
        subject.wait_ready()
        a = Login(broker, "a")
        os.kill(subject.pid, signal.SIGSTOP)
        for run_id in range(1400 if protocol == "5" else 400):
            a.client.publish("fab/a/metrology", json.dumps(metrology(run_id, 10, 30)), qos=1)
        a.wait(lambda: "being dropped" in broker.log)
        os.kill(subject.pid, signal.SIGCONT)
        a.wait(lambda: len(subject.runs("a")) >= 300)
        operator = Login(broker, "operator")
        operator.wait(lambda: [t for t, _ in operator.heard].count("fab/_probe/run") > 8)
        assert SHUT_OUT not in subject.log


def test_without_a_login_no_reader_sees_a_probe_until_there_is_an_acl(tmp_path):
    (acl := tmp_path / "acl").write_text("topic readwrite #\ntopic readwrite $edge-ctrl-canary/#\n")
    with (
        Broker(extra=[f"acl_file {acl}"]) as broker,
        Wire(broker) as wire,
        Wire(broker, "$edge-ctrl-canary/#") as canaries,
        hurried(Subject(site({"a": tool()}, http=True), broker)) as subject,
    ):
        until(lambda: len(canaries.heard) > 5)
        assert not [topic for topic, _, _ in wire.heard if "/_probe/" in topic]
        grant(broker, acl, "topic write #\ntopic read fab/+/event\ntopic read fab/_controller/#\n")
        subject.wait_unready("access", "may not read fab/+/metrology")


@pytest.mark.soak
def test_a_broker_that_hangs_up_on_the_canary_never_does_so_on_the_daemon(broker):
    with (
        Fussy(broker, lambda kind, body: kind == PUBLISH and b"$" in body) as fussy,
        hurried(Subject(site({"a": tool()}), fussy)) as subject,
    ):
        until(lambda: fussy.hang_ups == 2)
        assert "no connection" not in subject.log


def test_a_broker_that_hangs_up_on_probes_does_so_before_the_daemon_is_online(broker, wire):
    def objects(kind, body):
        return kind == PUBLISH and "/_probe/" in topic_of(body)

    config = site({"a": tool()}, "3.1.1", http=True, username="edge-ctrl")
    with Fussy(broker, objects) as fussy, hurried(Subject(config, fussy)) as subject:
        for run_id in range(20):
            wire.send("fab/a/metrology", metrology(run_id, 10, 30))
            wire.take("fab/a/action", after=str(run_id))
        subject.wait_ready()
        assert (fussy.hang_ups, subject.log.count('"online"')) == (2, 1)
        assert SHUT_OUT not in subject.log
