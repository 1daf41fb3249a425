"""The bridge and a scripted node, through a real broker. The test plays the daemon too."""

from contextlib import contextmanager

import pytest
from pysparkplug import DataType as Type

from edge_ctrl.bridges.config import load_bridge
from edge_ctrl.bridges.sparkplug import driver, history, writer
from edge_ctrl.errors import UsageError
from sim_broker.proxy import Proxy
from tests.support.bridges import BridgeProcess, bridge_within
from tests.support.exports import edge_ctrl
from tests.support.sparkplug import DOUBLES, Node, metric
from tests.support.wire import PATIENCE, Wire, until

METRICS = {
    "u": (Type.INT16, 1),
    "y": (Type.DOUBLE, 10.0),
    "n": (Type.UINT16, 0),
    "id": (Type.INT32, 0),
    "ask": (Type.BOOLEAN, False),
    "set": (Type.INT32, 0),
    "for": (Type.INT32, 0),
    "go": (Type.UINT8, 0),
}
METROLOGY = {"trigger": "n", "inputs": {"u": "u"}, "outputs": {"y": "y"}}
FULL = {
    "run": {"trigger": "ask", "kind": "flag", "run_id": "id"},
    "metrology": METROLOGY | {"run_id": "id"},
    "recipe": {
        "inputs": {"u": {"metric": "set", "scale": 0.1}},
        "run_id": "for",
        "handshake": "go",
        "timeout": PATIENCE,
    },
}


def tool(**keys):
    where = {"protocol": "sparkplug", "group": "g", "node": "n", "device": "d"}
    return where | {"settle": 0, "rebirth_every": 0.1, "metrology": METROLOGY} | keys


@pytest.fixture
def node(wire):
    return Node(wire, {"": METRICS, "d": METRICS, "e": METRICS})


@pytest.fixture
def served(broker, node, tmp_path, monkeypatch):
    monkeypatch.setattr(driver, "_LOOK_EVERY", 0.01)
    monkeypatch.setattr(history, "_QUIET", 0)

    @contextmanager
    def serve(port=broker.port, **tools):
        with bridge_within({"mqtt": {"port": port}, "tools": tools}, tmp_path) as bridge:
            [asked] = node.commands(1)[0].metrics
            assert (asked.name, asked.boolean_value) == ("Node Control/Rebirth", True)
            node.send(*node.births())
            until(lambda: all(t.linked or t.alarms.standing for t in bridge.tools))
            yield bridge

    return serve


def runs(wire, last, name="t"):
    wire.take(f"fab/{name}/metrology", run_id=str(last))
    made = wire.on(f"fab/{name}/metrology")
    return {m["run_id"]: (m["inputs"]["u"], m["outputs"]["y"]) for m in made}


def test_unchanged_values_stand_and_a_rebirth_with_other_aliases_costs_no_run(served, node, wire):
    with served(t=tool(settle=30)) as bridge:
        node.send(node.data(u=-2, y=20, n=1), *node.births(), node.data(y=30, n=2))
        node.send(node.data(n=3), node.data(u=4), node.data(n=4))
        assert runs(wire, 3) == {"1": (-2, 20), "2": (-2, 30), "3": (-2, 30)}
        assert bridge.tools[0].alarms.counts == {}


def test_a_gap_raises_an_alarm_and_no_run_is_made_of_what_may_be_outdated(served, node, wire):
    with served(t=tool(reorder_timeout=0.3, settle=0.1)):
        node.data(u=2)
        node.send(node.data(y=20, n=1))
        assert "message 3 is missing" in wire.take("fab/t/alarm", type="sequence_gap")["detail"]
        node.commands(2)
        node.send(node.data(y=30, n=2), *node.births())
        wire.take("fab/t/alarm", type="lost", run_id="2")
        node.send(node.data(y=40, n=3))
        assert runs(wire, 3) == {"3": (2, 40)}
        until(lambda: wire.on("fab/_bridge/t")[-1]["tools"]["t"]["lost"] == 2)


def test_a_run_does_not_close_while_a_message_is_awaited(served, node, wire):
    with served(t=tool(reorder_timeout=0.7, settle=0.5)):
        trigger, _, later = node.data(n=1), node.data(y=20), node.data("e", y=5)
        for topic, payload in (trigger, later):
            wire.client.publish(topic, payload)
        wire.take("fab/t/alarm", type="sequence_gap")
        assert not wire.on("fab/t/metrology")


def test_a_death_spares_a_settling_run_only_if_all_its_values_came(served, node, wire):
    with served(t=tool(settle=30)):
        node.send(node.data(u=2, y=20, n=1), node.death(0), *node.births())
        node.send(node.data(y=30, n=2), node.death(0), *node.births(), node.data(n=3))
        wire.take("fab/t/alarm", type="lost", run_id="2")
        assert runs(wire, 1) == {"1": (2, 20)}


def test_a_trigger_stamped_just_before_its_values_does_not_take_the_last_runs(served, node, wire):
    with served(t=tool()):
        stamped = node.metrics("d", {"n": 1}, timestamp=node.time + 1)
        stamped += node.metrics("d", {"y": 20}, timestamp=node.time + 2)
        node.send(node.message("DATA", "d", stamped), node.data(y=30, n=2))
        assert runs(wire, 2).get("1") != (1, 10)


def test_bad_null_and_unreadable_values_make_no_measurement(served, node, wire):
    with served(t=tool()):
        stale = node.metrics("d", {"y": 20}, quality=500) + node.metrics("d", {"n": 1})
        node.send(node.message("DATA", "d", stale), node.data(n=2), node.data(u=None, y=30, n=3))
        for run, why in [("1", "STALE"), ("2", "STALE"), ("3", "u (null)")]:
            assert why in wire.take("fab/t/alarm", type="lost", run_id=run)["detail"]
        node.send(node.message("DATA", "d", [metric(Type.INT16, 5, alias=99)]))
        assert "alias 99" in wire.take("fab/t/alarm", type="sequence_gap")["detail"]
        node.values["d"]["u"] = 5
        node.send(*node.births(), ("spBv1.0/g/DDATA/n/d", b"\xff"))
        assert "no Sparkplug B" in wire.take("fab/t/alarm", type="sequence_gap")["detail"]
        node.send(*node.births(), node.data(n=4))
        assert runs(wire, 4) == {"4": (5, 30)}


def test_tools_share_a_node_and_only_their_own_death_stops_them(served, node, wire):
    both = METROLOGY | {"inputs": {"u": {"metric": "u", "device": "e"}}}
    typo = tool(metrology=METROLOGY | {"trigger": "nn"})
    with served(t=tool(), own=tool(device=None), both=tool(metrology=both), typo=typo) as bridge:
        assert "'n'" in wire.take("fab/typo/alarm", type="setup_refused")["detail"]
        node.send(node.death(bd_seq=7), node.message("DEATH", "e", []))
        assert "g/n/e is dead" in wire.take("fab/both/alarm", type="link_down")["detail"]
        node.values["e"]["u"] = 6
        node.send(node.data(y=20), node.birth("e"), node.data(n=1), node.data("", y=5, n=1))
        assert [runs(wire, 1, name)["1"] for name in ("t", "own", "both")] == [
            (1, 20),
            (1, 5),
            (6, 20),
        ]
        assert not wire.on("fab/t/alarm")
        node.send(node.death(bd_seq=0))
        until(lambda: not any(tool.linked for tool in bridge.tools))


def test_several_runs_in_one_payload(served, node, wire):
    def payload(*scans, dated=True):
        metrics = []
        for scan in scans:
            node.time += 60_000
            metrics += node.metrics("d", scan, **({"timestamp": node.time} if dated else {}))
        return metrics

    with served(t=tool()):
        by_metric = payload({"u": 2, "y": 20, "n": 1}, {"y": 30, "n": 2}, {"u": 3})
        node.send(node.message("DATA", "d", sorted(by_metric, key=lambda m: m.alias)))
        undated = payload({"y": 40, "n": 3}, {"u": 4, "y": 50, "n": 4}, dated=False)
        mixed = payload({"y": 60}, {"y": 70}, {"n": 5}, {"n": 6}, dated=False)
        node.send(node.message("DATA", "d", undated), node.message("DATA", "d", mixed))
        node.send(node.data(n=7))
        assert runs(wire, 7) == {
            "1": (2, 20),
            "2": (2, 30),
            "3": (3, 40),
            "4": (4, 50),
            "7": (4, 70),
        }
        assert "one timestamp" in wire.take("fab/t/alarm", type="lost", run_id="5")["detail"]


def past(node, *scans):
    metrics = []
    for scan in scans:
        node.time += 60_000
        metrics += node.metrics("d", scan, timestamp=node.time, is_historical=True)
    return metrics


def answer(wire, name, u):
    wire.take("fab/t/run", run_id=str(name))
    wire.send("fab/t/recipe", {"run_id": str(name), "inputs": {"u": u}, "status": "ok"})


def test_history_is_recorded_never_started_and_never_mixed_with_live_values(served, node, wire):
    with served(t=tool(**FULL)) as bridge:
        node.send(node.death(0))
        node.values["d"] |= {"id": 3, "u": 9, "y": 40, "n": 3}
        node.send(*node.births())
        node.time -= 10**6
        stored = past(
            node,
            {"id": 1, "y": 20, "n": 1},
            {"id": 2, "ask": True},
            {"ask": False, "u": 2, "y": 30, "n": 2},
            {"id": 3, "y": 40, "n": 3},
        )
        node.time += 10**6
        node.send(node.message("DATA", "d", stored[::-1]))
        answer(wire, 2, 1.0)
        node.send(node.data(id=4, y=50, n=4))
        assert runs(wire, 4) == {"2": (2, 30), "3": (2, 40), "4": (9, 50)}
        assert (bridge.tools[0].recipes.last_written, bridge.tools[0].recipes.owed) == (None, [])
        node.send(node.message("DATA", "d", past(node, {"u": 7})), node.data(id=5, y=60, n=5))
        assert "historical" in wire.take("fab/t/alarm", type="lost", run_id="5")["detail"]


def test_a_recipe_goes_in_its_metrics_types_and_is_read_back_before_the_handshake(
    served, node, wire, monkeypatch
):
    monkeypatch.setattr(writer, "_RESEND_AFTER", 0.05)
    with served(t=tool(**FULL)):
        node.send(node.data(id=7, ask=True))
        answer(wire, 7, -2.5)
        assert [node.written(c) for c in node.commands(2, "d")[:2]] == [{"set": -25, "for": 7}] * 2
        node.send(node.data(set=-25))
        until(lambda: node.written(node.commands(1, "d")[-1]) == {"for": 7, "go": 1})
        sent = len(node.commands(1, "d"))
        node.send(*node.births(), node.data(ask=False), node.data(id=8, ask=True))
        answer(wire, 8, 0.25)
        assert "no whole Int32" in wire.take("fab/t/alarm", type="recipe_refused")["detail"]
        assert len(node.commands(1, "d")) == sent


def test_a_handshake_that_crossed_a_birth_is_given_again_if_the_birth_shows_it_untaken(
    served, node, wire, monkeypatch
):
    def handshakes():
        return [m.int_value for c in node.commands(1, "d") for m in c.metrics if m.name == "go"]

    monkeypatch.setattr(writer.CommandWriter, "read_back_within", 0)
    with served(t=tool(**FULL | {"recipe": FULL["recipe"] | {"acknowledge": "go"}})) as bridge:
        node.send(node.data(id=7, ask=True))
        answer(wire, 7, 0)
        until(lambda: handshakes() == [1])
        node.send(*node.births())
        until(lambda: handshakes() == [1, 1])
        node.send(node.data(go=1, ask=False), *node.births())
        until(lambda: not bridge.tools[0].recipes.owed)
        assert (handshakes(), bridge.tools[0].alarms.counts) == ([1, 1], {})


def test_a_sensor_that_did_not_change_keeps_its_samples(served, node, wire):
    node.types["d"]["y"], node.values["d"]["y"] = DOUBLES, [1.0, 2.0]
    trace = {"trigger": "n", "run_id": "id", "sensors": {"s": "y", "r": "u"}}
    with served(t=tool(**FULL | {"trace": trace, "metrology": None})):
        node.send(node.data(id=7, ask=True), node.data(u=2), node.data(u=3), node.data(n=1))
        assert wire.take("fab/t/trace", run_id="7")["sensors"] == {"s": [1, 2], "r": [2, 3]}


def test_the_simple_loop_writes_to_the_node_itself_by_name(served, node, wire):
    recipe = {"inputs": {"u": "set"}, "handshake": "ask"}
    with served(t=tool(device=None, recipe=recipe, command_by="name", rebirth_every=99)):
        wire.send(
            "fab/t/action", {"seq": 3, "after": None, "inputs": {"u": 4}, "status": "ok"}, True
        )
        assert [(m.name, m.int_value) for m in node.commands(2)[1].metrics] == [("set", 4)]
        node.send(node.data("", set=4))
        until(
            lambda: (
                [(m.name, m.boolean_value) for m in node.commands(3)[-1].metrics] == [("ask", True)]
            )
        )


def test_rebirths_are_asked_for_sparingly_and_retained_births_are_passed_over(served, node, wire):
    for topic, birth in node.births():
        wire.send(topic, birth, retain=True)
    keys = {"rebirth_every": 99, "reorder_timeout": 0}
    with served(t=tool(**keys), u=tool(device="e", **keys)):
        for n in range(1, 4):
            node.data(u=n)
            node.send(node.data(n=n), *node.births())
            wire.take("fab/u/alarm", type="sequence_gap")
        assert len(node.commands(1)) == 1


def test_state_is_born_with_its_wills_timestamp_and_dies_with_the_bridge(broker, served, wire):
    topic = "spBv1.0/STATE/h"
    with Proxy(broker.port) as proxy, served(proxy.port, t=tool(host_id="h"), u=tool(host_id="h")):
        born = wire.take(topic, online=True)["timestamp"]
        wire.send(topic, {"online": False, "timestamp": 1}, retain=True)
        wire.take(topic, online=True, timestamp=born)
        proxy.cut()
        wire.take(topic, online=False, timestamp=born)
        until(lambda: (last := wire.on(topic)[-1])["online"] and last["timestamp"] > born)
    with Wire(broker, topic) as late:
        assert late.take(topic, online=False)["timestamp"] > born


def test_state_for_a_node_of_version_2_2(served, wire):
    with served(t=tool(host_id="h", state_version=2.2)):
        until(lambda: wire.on("STATE/h") == [b"ONLINE"])
    until(lambda: wire.on("STATE/h") == [b"ONLINE", b"OFFLINE"])


def test_a_missing_birth_names_what_to_check(served, wire, monkeypatch):
    monkeypatch.setattr(driver, "_BIRTH_WITHIN", 0.1)
    with served(t=tool(device="dd")):
        assert "no birth of device g/n/dd" in wire.take("fab/t/alarm", type="link_down")["detail"]


def test_mistakes_in_the_file_are_named(tmp_path):
    recipe = {"inputs": {"u": "set", "v": "set"}, "handshake": {"metric": "go", "device": "e"}}
    tools = {"t": tool(recipe=recipe), "u": tool(node="a/b")}
    with pytest.raises(UsageError) as refused:
        load_bridge(BridgeProcess({"tools": tools}, tmp_path).file)
    for words in ("writes set twice", "several devices", "cannot hold /"):
        assert words in str(refused.value)


def test_the_command_lists_what_a_node_announces(broker, node, wire, tmp_path):
    for topic, birth in node.births():
        wire.send(topic, birth, retain=True)
    (file := tmp_path / "b.yaml").write_text(f"mqtt: {{port: {broker.port}}}")
    status, out, _ = edge_ctrl("sparkplug-metrics", "g/n", "--config", file, "--wait", "0.5")
    rows = [row.split() for row in out.splitlines()]
    assert status == 0
    assert ["y", "Double", "10.0"] in rows
    assert "group: g, node: n, device: e" in out
    node.commands(1)
    status, _, said = edge_ctrl(
        "sparkplug-metrics", "g/other", "--port", broker.port, "--wait", "0"
    )
    assert (status, "g/other was silent" in said) == (1, True)
