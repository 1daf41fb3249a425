"""A broker that refuses an answer, or hangs up on it: it waits, and the other tools go on."""

import contextlib
import json
import os
import signal

import pytest

from sim_broker.broker import Broker
from tests.support.brokers import Nats
from tests.support.faults.subject import Subject, site
from tests.support.fussy import PUBLISH, SUBSCRIBE, Fussy, topic_of
from tests.support.needs import need
from tests.support.tools import metrology, tool
from tests.support.wire import Wire, until

pytestmark = pytest.mark.usefixtures("broker")


def undelivered(daemon):
    """The tool of each such alarm in the journal."""
    answers = (answer for entry in daemon.journal() for answer in entry.answers)
    alarms = (answer.body for answer in answers if answer.channel == "alarm")
    return sorted(alarm["tool"] for alarm in alarms if alarm["type"] == "undelivered")


def close_loop(wire, name, run_id):
    wire.send(f"fab/{name}/metrology", metrology(run_id, 10, 30))
    return wire.take(f"fab/{name}/action", after=str(run_id))


def test_a_refused_answer_outlives_a_restart_and_the_journal_and_goes_once_it_may(tmp_path):
    everything = "topic readwrite #\nuser daemon\ntopic readwrite fab/#\n"
    denials = [f"topic deny fab/a/{channel}\n" for channel in ("action", "recipe", "alarm")]
    (acl := tmp_path / "acl").write_text("".join([everything, *denials]))
    config = site({"a": tool(), "b": tool()}, http=True, username="daemon")
    with (
        Broker(extra=[f"acl_file {acl}"]) as broker,
        Wire(broker) as wire,
        Subject(config | {"journal_days": 1e-6}, broker) as daemon,
    ):
        for run_id in "1231":
            wire.send("fab/a/run", {"run_id": run_id})
        for run_id in "12":
            wire.send("fab/a/metrology", {"run_id": run_id, "outputs": {"y": 30}})
        close_loop(wire, "b", 1)
        daemon.wait_unready("access", "refused a publish on fab/a/recipe (not authorized)")
        assert "ACL" in wire.take("fab/_controller/edge-ctrl/alarm", tool="a")["detail"]
        assert 'edge_ctrl_tool_undelivered{tool="a"} 1' in daemon.get("/metrics")[1]
        until(lambda: all(entry.channel == "config" for entry in daemon.journal()), "pruning")
        assert [action["seq"] for action in wire.on("fab/b/action")] == [1, 2]

        daemon.kill()
        daemon.start()
        daemon.wait_unready("access", "fab/a/recipe")
        acl.write_text(everything)
        os.kill(broker.pid, signal.SIGHUP)
        daemon.wait_ready()
        wire.take("fab/a/alarm", type="undelivered")
        assert [recipe["run_id"] for recipe in wire.on("fab/a/recipe")] == ["1", "2", "3"]
        assert [action["after"] for action in wire.on("fab/a/action")] == ["2"]
        with Wire(broker) as late:
            assert late.take("fab/a/action")["after"] == "2"
        assert daemon.log.count('"type": "undelivered"') == len(wire.on("fab/a/alarm")) == 1
        assert "no connection" not in daemon.log


@pytest.mark.parametrize(
    ("protocol", "limit"),
    [("5", "max_packet_size"), ("3.1.1", "max_packet_size"), ("5", "message_size_limit")],
)
def test_an_answer_that_is_too_large_waits_and_never_replaces_a_newer_one(broker, protocol, limit):
    long = "x" * 250
    tools = {name: tool() for name in ("a", "b", *(f"{n}-{'w' * 40}" for n in range(4)))}
    config = site(tools, protocol, http=True) | {"members": ["m"]}  # so, a long subscription
    config["mqtt"]["client_id"] = "bay"
    with (
        Broker(extra=[f"{limit} 340"]) as strict,
        Subject(config, strict, member="m", flags=["--member", "m"]) as daemon,
    ):
        with Wire(strict) as wire:
            wire.send("fab/a/run", {"run_id": long})
            wire.send("fab/a/metrology", {"run_id": long, "outputs": {"y": 30}})
            assert "limit on size" in wire.take("fab/a/alarm", type="undelivered")["detail"]
            wire.client.publish("fab/b/metrology", json.dumps(metrology(long[:230], 10, 30)), 1)
            close_loop(wire, "b", 1)  # which may take the large one's place before it can wait
            wire.take("fab/b/alarm", type="undelivered")
            close_loop(wire, "a", "short")
            wire.send("fab/a/run", {"run_id": "next"})
            wire.take("fab/a/recipe", run_id="next")
            daemon.wait_ready()
            assert "another client" not in daemon.log
            assert ("no connection" in daemon.log) == (protocol == "3.1.1")
        with Wire(broker) as wire:
            daemon.broker = broker
            daemon.reload(daemon.config)
            wire.take("fab/a/recipe", run_id=long)
            daemon.logged('"a", "event": "no answer waits')
            assert {action["after"] for action in wire.on("fab/a/action")} == {"short"}
        assert daemon.log.count('"tool": "a", "type": "undelivered"') == 1


@contextlib.contextmanager
def play_around_bad_topics(broker, line, others=()):
    """The first tool's every answer is poison, and so are the second's for most contexts."""
    tools = {"a b": tool(), "c": tool(context=["product"]), "d": tool(), **dict(others)}
    mapped = {"topic": "plant/ab", "run_id": "run_id", "outputs": {"y": "outputs.y"}}
    tools["a b"]["map"] = {"metrology": mapped | {"inputs": {"u": "inputs.u"}}}
    with Wire(broker) as wire, Subject(site(tools, http=True), line) as daemon:
        for run_id in range(20):
            wire.send("plant/ab", metrology(run_id, 10, 30))
            wire.send(
                "fab/c/metrology", metrology(run_id, 10, 30, context={"product": f"{run_id}.0"})
            )
            close_loop(wire, "d", run_id)
        wire.send("fab/c/metrology", metrology("z", 10, 30, context={"product": "dram"}))
        wire.take("fab/c/action/dram", after="z")
        assert "'.'" in wire.take("fab/c/alarm", type="undelivered")["detail"]
        assert "' '" in wire.take("fab/_controller/edge-ctrl/alarm", tool="a b")["detail"]
        assert len(daemon.runs("a b")) == 20
        assert "another client" not in daemon.log
        assert "Traceback" not in daemon.log
        yield wire, daemon


def test_a_broker_that_hangs_up_on_some_topics_still_serves_the_others(broker):
    def objects(kind, body):
        if kind == SUBSCRIBE:
            return b"plant/secret" in body
        return kind == PUBLISH and any(bad in topic_of(body) for bad in (" ", ".", "fab/e/"))

    secret = {"topic": "plant/secret", "type": "'maintenance'", "id": "id"}
    others = {"e": tool(), "f": tool(map={"event": secret})}
    with (
        Fussy(broker, objects) as line,
        play_around_bad_topics(broker, line, others) as (wire, daemon),
    ):
        until(lambda: undelivered(daemon) == ["a b", "c", "e"], "one alarm for each tool")
        assert "plant/secret" in daemon.log
        hang_ups = line.hang_ups
        for run_id in range(20, 30):
            wire.send("fab/e/metrology", metrology(1000 + run_id, 10, 30))
            wire.send("plant/ab", metrology(run_id, 10, 30))
            close_loop(wire, "d", run_id)
        assert line.hang_ups - hang_ups <= 2
        assert line.hang_ups < 30
        line.objects = lambda kind, body: False
        daemon.reload()
        wire.take("fab/a b/action", after="29")
        wire.take("fab/c/action/19.0", after="19")
        wire.take("fab/e/action", after="1029")
        daemon.wait_ready()


@pytest.mark.soak
def test_nats_hangs_up_on_a_space_or_a_dot_and_still_serves_the_others():
    need(Nats.installed(), "NATS")
    with Nats() as broker, play_around_bad_topics(broker, broker) as (_, daemon):
        assert undelivered(daemon) == ["a b", "c"]
        assert daemon.log.count("connection lost") < 15
        daemon.wait_ready()
