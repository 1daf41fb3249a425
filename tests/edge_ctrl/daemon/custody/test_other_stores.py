"""A store that is blank, older than the broker's actions, or from elsewhere."""

import shutil

import orjson
import pytest

from sim_broker.broker import Broker
from tests.support.custody import (
    KINDS,
    PLAIN,
    actions,
    answer,
    measure,
    not_taken,
    recipes_since,
    retained,
    start_afresh,
    unmount,
)
from tests.support.exports import edge_ctrl
from tests.support.faults.subject import Subject, site
from tests.support.needs import in_soak
from tests.support.tools import metrology, tool
from tests.support.wire import Wire

soak = pytest.mark.soak


@pytest.mark.parametrize("protocol", ["5", in_soak("3.1.1")])
def test_a_blank_store_takes_no_tool_and_loses_no_measurement(broker, wire, tmp_path, protocol):
    with Subject(site(KINDS, protocol), broker) as daemon:
        for name in KINDS:
            measure(wire, name, 1, 40)
        unmount(daemon, tmp_path / "volume")
        for name in KINDS:
            wire.send(f"fab/{name}/metrology", metrology(2, 43, 0, context={"product": "A"}))
        heard = len(wire.heard)

        daemon.configure(site(KINDS | {"new": tool()}, protocol, http=True))
        daemon.start()
        daemon.wait_unready("tools", "fab/plain/action, seq 2, is not from this store")
        assert not_taken(daemon).keys() == KINDS.keys()
        assert "--start-afresh" in daemon.log
        wire.send("fab/plain/run", {"run_id": 3})
        wire.send("fab/plain/run", {"run_id": 3})
        measure(wire, "new", 1, 10)
        daemon.kill()
        assert recipes_since(wire, heard) == {"fab/new/action"}

        shutil.rmtree(daemon.state)
        shutil.move(tmp_path / "volume", daemon.state)
        daemon.configure(site(KINDS, protocol, http=True))
        daemon.start()
        daemon.wait_ready()
        answers = {name: answer(wire, name, 2) for name in KINDS}
        assert answers["plain"]["seq"] == 3
        wire.take("fab/plain/recipe", run_id="3")
        assert [run.run_id for name in KINDS for run in daemon.runs(name)] == ["1", "2"] * 4
        assert not [topic for topic in retained(broker) if "/waiting/" in topic]

        unmount(daemon, tmp_path / "lost")
        start_afresh(daemon)
        daemon.wait_ready()
        now = actions(broker)
        assert now["vendor/mapped/set"]["set"] == {"tenths": 100}
        for topic, seq in {"fab/plain/action": 4, "fab/mix/action/A": 3}.items():
            assert (now[topic]["seq"], now[topic]["inputs"]) == (seq, {"u": 10})


@pytest.mark.parametrize("by", ["restore", in_soak("copying the files")])
def test_an_older_store_holds_the_newer_recipes_until_resume(broker, wire, tmp_path, by):
    tools = KINDS | {"idle": tool(), "narrowed": tool(), "unit": tool(), "away": KINDS["plain"]}
    with Subject(site(tools, http=True), broker) as daemon:
        config, backup = ("--config", daemon.config_file), tmp_path / "backup"
        for name in tools:
            measure(wire, name, 1, 10)
        if by == "restore":
            assert edge_ctrl("backup", *config, "--out", backup).status == 0
        else:
            daemon.stop()
            shutil.copytree(daemon.state, backup)
            daemon.start()
        for name in tools.keys() - {"idle"}:
            measure(wire, name, 2, 40)
        measure(wire, "mix", 3, 60, product="B2")
        daemon.stop()
        before, heard = actions(broker), len(wire.heard)
        for run in (3, 4, 5):  # enough to carry the backup's seq past the broker's
            wire.send("fab/plain/metrology", metrology(run, 43, 0))
        if by == "restore":
            assert edge_ctrl("restore", *config, backup).status == 0
        else:
            shutil.rmtree(daemon.state)
            shutil.move(backup, daemon.state)
        newer = before["fab/unit/action"] | {"inputs": {"u": 43_000}}
        wire.send("fab/unit/action", newer, retain=True)
        tools["narrowed"] = tool(u={"max": 20})
        daemon.configure(site({n: tools[n] for n in tools if n != "away"}, http=True))
        daemon.start()

        answer(wire, "plain", 5)
        since = [body for topic, body, _ in wire.heard[heard:] if topic == "fab/plain/action"]
        assert [(a["seq"], a["inputs"], a["status"]) for a in since] == [
            (seq, {"u": 43}, "holding") for seq in (4, 5, 6, 7)
        ]
        now = actions(broker)
        for topic in ("fab/mix/action/A", "fab/mix/action/B2"):
            assert (now[topic]["inputs"], now[topic]["status"]) == (
                before[topic]["inputs"],
                "holding",
            )
            assert now[topic]["seq"] > before["fab/mix/action/B2"]["seq"]
        assert now["vendor/mapped/set"]["set"] == {"tenths": 430}
        assert now["fab/narrowed/action"]["inputs"] == {"u": 20}
        assert now["fab/idle/action"] == before["fab/idle/action"]
        assert [alarm["type"] for alarm in wire.on("fab/mix/alarm")] == ["restored"]
        daemon.wait_unready("tools", "quiet is not taken. The store is older")
        assert not_taken(daemon).keys() == {"quiet", "unit"}
        assert now["fab/unit/action"] == newer

        wire.send("fab/mix/command", {"id": "go", "type": "resume"})
        resumed = answer(wire, "mix", "go", "B2")
        assert (resumed["status"] != "holding", resumed["inputs"]) == (True, {"u": 63})
        assert edge_ctrl("explain", *config, "--tool", "plain", "--seq", 4).status == 0

        assert now["fab/away/action"]["retired"] == "removed"
        daemon.reload(daemon.config | {"tools": tools})
        assert wire.take("fab/away/action", seq=5)["inputs"] == {"u": 43}


def test_a_broker_that_is_behind_and_a_new_client_id_are_no_conflict(broker, wire):
    tools = KINDS | {"lost": tool()}
    with Subject(site(tools), broker) as daemon:
        for name in tools:
            measure(wire, name, 1, 10)
        older = actions(broker)
        for name in tools:
            measure(wire, name, 2, 13)
        daemon.kill()
        for topic, body in older.items():
            payload = b"" if "lost" in topic else orjson.dumps(body)
            wire.send(topic, payload, retain=True)
        daemon.configure(site(tools, client_id="renamed"))
        daemon.start()
        now = actions(broker)
        for topic in ("fab/plain/action", "fab/mix/action/A"):
            action = now[topic]
            assert (action["controller"], action["inputs"]) == ("renamed", {"u": 16})
        assert now["vendor/mapped/set"]["set"] == {"tenths": 160}
        assert (now["fab/lost/action"]["seq"], not_taken(daemon)) == (4, {})
        assert not [topic for topic, *_ in wire.heard if topic.endswith("/alarm")]


@soak
def test_a_store_from_another_site_is_refused_though_it_is_further_on(broker, wire):
    with Broker() as other, Wire(other) as far, Subject(site(PLAIN), other) as visitor:
        for run in range(5):
            measure(far, "plain", run, 70)
        visitor.stop()
        with Subject(site(PLAIN), broker):
            measure(wire, "plain", 1, 40)
        heard, visitor.broker = len(wire.heard), broker
        visitor.configure(site(PLAIN))
        for _ in range(2):  # by the second start it has left its own mark
            visitor.start()
            assert "not from this store" in not_taken(visitor)["plain"]
            visitor.stop()
        assert not recipes_since(wire, heard)


HIDING = """
topic readwrite #
user edge-ctrl
topic read fab/+/metrology
topic read fab/+/run
topic read fab/+/event
topic read fab/+/command
topic write fab/#
topic readwrite fab/_controller/#
"""


@pytest.mark.parametrize(("store", "protocol"), [("blank", "3.1.1"), in_soak("restored", "5")])
def test_where_the_acl_hides_the_actions_the_records_stand_in(tmp_path, store, protocol):
    (acl := tmp_path / "acl").write_text(HIDING)
    config = site(PLAIN, protocol, username="edge-ctrl")
    with (
        Broker(extra=[f"acl_file {acl}"]) as broker,
        Wire(broker) as wire,
        Subject(config, broker) as daemon,
    ):
        wire.take("fab/_controller/_tools/plain")
        backup = ("--config", daemon.config_file, tmp_path / "backup")
        assert edge_ctrl("backup", *backup[:2], "--out", backup[2]).status == 0
        last = [measure(wire, "plain", run, 40) for run in range(3)][-1]
        daemon.kill()
        heard = len(wire.heard)
        shutil.rmtree(daemon.state)
        assert store == "blank" or edge_ctrl("restore", *backup).status == 0
        daemon.start()
        assert not_taken(daemon).keys() == {"plain"}
        assert not recipes_since(wire, heard)
        start_afresh(daemon)
        assert actions(broker)["fab/plain/action"]["seq"] > last["seq"]


@soak
def test_each_of_thousands_of_tools_is_found_on_a_broker_with_a_short_queue(tmp_path):
    tools = {f"t{i}": {"template": "t"} for i in range(2500)}
    config = site(tools) | {"templates": {"t": tool()}}
    with Broker(extra=["max_queued_messages 1000"]) as broker, Subject(config, broker) as daemon:
        unmount(daemon, tmp_path / "volume")
        daemon.configure(config | {"templates": {"t": tool(u={"initial": 11})}})
        daemon.start()
        assert not_taken(daemon).keys() == tools.keys()
