"""Traces of raw samples through the daemon, behind the shipped broker configuration."""

import asyncio
import json
import os
import signal

import numpy as np
import pytest

from edge_ctrl.client import AsyncClient, Client, Rejected
from edge_ctrl.messages.incoming import MAX_TRACE
from tests.edge_ctrl.daemon.test_rights import grant
from tests.support.faults.subject import Subject, hurried, site
from tests.support.shipped import ACL, PASSWORD, SENSORLESS_ACL, Login, daemon, shipped
from tests.support.tools import tool
from tests.support.wire import PATIENCE, Wire

SENSING = tool(controller={"kind": "adaptive", "gain": {"y": {"u": 2}}}, sensors="auto")
SAMPLES = np.random.default_rng(0).normal(100, 3, (100, 600))
SAMPLES[0, 1] = 100.4711471
SENSORS = {f"s{number}": row for number, row in enumerate(SAMPLES)}


def payload(run_id):
    sensors = {name: row.tolist() for name, row in SENSORS.items()}
    return json.dumps({"run_id": run_id, "sensors": sensors}).encode()


def test_a_site_that_takes_up_sensors_is_told_what_its_acl_lacks(etc, tmp_path):
    async def trace(client):
        async with client:
            await client.recipe("W1")
            return await client.trace("W1", SENSORS)

    (acl := tmp_path / "acl").write_text(SENSORLESS_ACL)
    with shipped(etc, acl) as (broker, _), hurried(daemon(broker, etc, "5")) as subject:
        subject.wait_ready()
        tools = {"a": SENSING | {"mode": "shadow"}, "b": tool()}
        subject.configure(subject.config | {"tools": tools})
        os.kill(subject.pid, signal.SIGHUP)
        subject.wait_unready("access", "may not read fab/+/trace")

        grant(broker, acl, ACL.replace("topic write fab/+/prediction", ""))
        subject.wait_ready()
        a = Login(broker, "a")
        assert a.send("fab/a/run", {"run_id": "W0"})
        assert a.send("fab/a/trace", {"run_id": "W0", "sensors": {"s0": 1}})
        subject.wait_unready("access", "fab/a/prediction")

        grant(broker, acl, ACL)
        subject.wait_ready()
        a.wait(lambda: "fab/a/prediction" in dict(a.heard))  # the one that had to wait
        a.client.disconnect()
        login = {"username": "a", "password": PASSWORD, "timeout": PATIENCE, "fallback": {"u": 9}}
        prediction = asyncio.run(trace(AsyncClient("a", broker.host, broker.port, **login)))
        assert prediction.outputs.keys() == {"y"}
        b = Client("b", broker.host, broker.port, **login | {"username": "b"})
        with b, pytest.raises(Rejected, match="no_sensors"):
            b.trace("W1", {"s0": 1})
        assert len(subject.runs("a", unmeasured=True)[1].trace) == 100


def test_a_backlog_of_traces_takes_little_memory_and_leaves_no_sample(broker):
    with (
        Wire(broker, [(f"fab/+/{c}", 1) for c in ("prediction", "reply", "rejected")]) as wire,
        Subject(site({"a": SENSING, "b": tool()}), broker) as subject,
    ):
        wire.send("fab/a/run", {"run_id": 0})
        wire.send("fab/a/trace", first := payload(0))
        answer, before = wire.take("fab/a/prediction", run_id="0"), subject.peak_megabytes()
        subject.kill()
        for run_id in range(1, 30):
            wire.send("fab/a/run", {"run_id": run_id})
            wire.send("fab/a/trace", first.replace(b": 0,", b": %d," % run_id, 1))
        wire.send("fab/a/trace", first)
        subject.start(timeout=PATIENCE)
        assert wire.take("fab/a/reply", id="0", channel="trace")["repeat"]
        assert wire.on("fab/a/prediction")[-1] == answer
        assert {each["run_id"] for each in wire.on("fab/a/prediction")} == {*map(str, range(30))}
        assert subject.peak_megabytes() - before < 20

        for name, body, reason in (
            ("a", first.replace(b": 0,", b": 99,", 1).ljust(MAX_TRACE), "unknown_run"),
            ("a", first.ljust(MAX_TRACE + 1), "too_large"),
            ("a", first[:-5], "malformed"),
            ("b", first, "no_sensors"),
            ("nobody", first, "unknown_tool"),
        ):
            wire.send(f"fab/{name}/trace", body)
            assert wire.take(f"fab/{name}/rejected", channel="trace", reason=reason)["run_id"]
        kept = b"".join(file.read_bytes() for file in subject.state.glob("*.db*"))
        assert b"4711471" not in kept + subject.log.encode()
