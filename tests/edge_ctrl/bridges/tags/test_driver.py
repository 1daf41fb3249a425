"""Tags through a real broker. The test plays the PLC, and the simulator plays whole processes."""

import json

import pytest

from edge_ctrl.bridges.config import load_bridge
from edge_ctrl.bridges.writer import Writer
from edge_ctrl.config import load_config
from edge_ctrl.errors import UsageError
from sim_broker.proxy import Proxy
from sim_broker.tool.config import player_config
from sim_broker.tool.player import Player
from sim_broker.tool.protocols import PROTOCOLS
from sim_broker.tool.rig import over_mqtt
from sim_broker.tool.scenario import Scenario
from tests.support.bridges import bridge_within
from tests.support.needs import in_soak
from tests.support.wire import PATIENCE, Wire, history, until

METROLOGY = {"trigger": "p/n", "inputs": {"u": "p/u"}, "outputs": {"y": "p/y"}}
RECIPE = {"inputs": {"u": {"topic": "p/set", "scale": 0.1}}, "handshake": "p/go"}
RUN = {"trigger": "p/ask", "kind": "flag", "run_id": "p/id"}


def file(broker, **keys):
    tool = {"protocol": "tags", "settle": 0, "metrology": METROLOGY} | keys
    return {"mqtt": {"port": broker.port}, "tools": {"t": tool}}


def send(wire, retain=True, **tags):
    for name, value in tags.items():
        wire.send(f"p/{name}", value, retain)


def up(bridge):
    until(lambda: all(tool.linked for tool in bridge.tools))


def test_retained_values_are_no_run_and_runs_missed_while_down_are_counted(broker, wire, tmp_path):
    send(wire, u=1, y=10, n=7)
    with bridge_within(file(broker, recipe=RECIPE), tmp_path) as bridge:
        up(bridge)
        send(wire, u=b"2.5\0\0", y={"value": [20, 21], "quality": "good"}, n=8)
        made = wire.take("fab/t/metrology")
        assert made == {"run_id": "8", "inputs": {"u": 2.5}, "outputs": {"y": [20, 21]}}
        action = {"seq": 40_000, "after": "8", "inputs": {"u": 2.5}, "status": "ok"}
        wire.send("fab/t/action", action, retain=True)
        assert (wire.take("p/go"), wire.on("p/set")) == (40_000 - 32_767, [25])
        send(wire, u=3, y={"value": 30, "quality": "bad"}, n=9)
        assert "p/y" in wire.take("fab/t/alarm", type="lost", run_id="9")["detail"]
    wire.take("fab/_bridge/t", state="offline")
    send(wire, u=4, y=40, n=12)
    with bridge_within(file(broker), tmp_path) as bridge:
        leap = "2 measurements were lost: the counter leapt from 9 to 12"
        assert wire.take("fab/t/alarm", type="lost")["detail"] == leap
        wire.take("fab/t/alarm", type="lost", run_id="12")
        send(wire, n=b"{garbled")
        send(wire, u=5, y=50, n=13)
        wire.take("fab/t/metrology", run_id="13")
        until(lambda: wire.on("fab/_bridge/t")[-1]["tools"]["t"].get("lost") == 4)
    assert {made["run_id"] for made in wire.on("fab/t/metrology")} == {"8", "13"}


def test_equipment_that_was_away_gets_the_action_when_it_is_back(broker, wire, tmp_path):
    send(wire, u=1, y=10, n=7, state=b"offline")
    wire.send("fab/t/action", {"seq": 5, "inputs": {"u": 2.5}, "status": "ok"}, retain=True)
    with bridge_within(file(broker, recipe=RECIPE, online="p/state"), tmp_path):
        for times in (0, 1):
            assert "p/state" in wire.take("fab/t/alarm", type="link_down")["detail"]
            assert wire.on("p/go") == [5] * times
            send(wire, state=b"ONLINE")
            assert wire.take("p/go") == 5
            send(wire, state=b"offline")


def test_equipment_that_starts_after_the_bridge_gets_the_action_too(broker, wire, tmp_path):
    wire.send("fab/t/action", {"seq": 5, "inputs": {"u": 2.5}, "status": "ok"}, retain=True)
    with bridge_within(file(broker, recipe=RECIPE), tmp_path):
        wire.take("p/go")
        send(wire, u=0, y=0, n=0)
        wire.take("p/go")
        send(wire, n=0)
        send(wire, u=2.5, y=10, n=1)
        wire.take("fab/t/metrology", run_id="1")
    assert wire.on("p/go") == [5, 5]


def test_the_first_scan_of_a_cyclic_gateway_is_no_run(broker, wire, tmp_path):
    with bridge_within(file(broker, cyclic=True), tmp_path) as bridge:
        up(bridge)
        for u, y, n in [(2, 10, 7), (2, 10, 7), (2, 20, 8), (3, 20, 8), (3, 20, 9)]:
            send(wire, retain=False, u=u, y=y, n=n)
        wire.take("fab/t/metrology", run_id="9", inputs={"u": 3}, outputs={"y": 20})
    assert {made["run_id"] for made in wire.on("fab/t/metrology")} == {"8", "9"}


def test_a_handshake_names_its_run_and_is_not_given_late_twice_or_retained(
    broker, wire, tmp_path, monkeypatch
):
    monkeypatch.setattr(Writer, "read_back_within", 0)

    def ask(name):
        send(wire, ask=False)
        send(wire, id=name, ask=True)
        wire.take("fab/t/run", run_id=str(name))

    def answer(name, u):
        wire.send("fab/t/recipe", {"run_id": str(name), "inputs": {"u": u}, "status": "ok"})

    recipe = RECIPE | {"acknowledge": "p/ack", "timeout": PATIENCE}
    keys = {"run": RUN, "metrology": None, "recipe": recipe, "payload": {"write": "v"}}
    with bridge_within(file(broker, **keys), tmp_path) as bridge:
        up(bridge)
        ask(1)
        ask(2)
        answer(1, 1.0)
        wire.take("fab/t/alarm", type="no_recipe", run_id="1")
        answer(2, 2.0)
        assert wire.take("p/go") == {"v": 2}
        ask("C")
        assert "p/ack" in wire.take("fab/t/alarm", type="start_uncertain", run_id="2")["detail"]
        answer("C", 3.0)
        assert wire.take("p/go") == {"v": "C"}
    send(wire, ack=b"C")
    with bridge_within(file(broker, **keys), tmp_path) as bridge, Wire(broker, "p/#") as late:
        up(bridge)
        ask("D")
        answer("D", 4.0)
        assert late.take("p/go") == {"v": "D"}
        assert bridge.tools[0].alarms.counts == {}
    assert [written["v"] for written in late.on("p/set")] == [40]


def test_a_number_left_from_before_is_skipped_and_an_id_used_again_is_told(broker, wire, tmp_path):
    send(wire, ack=1, id=b"A", ask=True)
    recipe = RECIPE | {"run_id": "p/for", "acknowledge": "p/ack"}
    with bridge_within(file(broker, run=RUN, metrology=None, recipe=recipe), tmp_path) as bridge:
        wire.take("fab/t/run", run_id="A")
        wire.send("fab/t/recipe", {"run_id": "A", "inputs": {"u": 1.0}, "status": "ok"})
        assert wire.take("p/go") == 2
        send(wire, ack=2, ask=False)
        until(lambda: not bridge.tools[0].recipes.owed)
        send(wire, id=b"A", ask=True)
        assert "an id of its own" in wire.take("fab/t/alarm", type="no_recipe")["detail"]
    assert wire.on("p/go") == [2]


def test_a_file_without_its_protocol_or_given_to_the_daemon_gets_one_clear_mistake(tmp_path):
    (path := tmp_path / "b.yaml").write_text(json.dumps({"tools": {"t": {"run": RUN}}}))
    with pytest.raises(UsageError, match=r"1 mistake.*\n.*protocol: is required .* tags"):
        load_bridge(path)
    path.write_text(json.dumps({"name": "b", "tools": {"t": {"protocol": "tags", "run": RUN}}}))
    with pytest.raises(UsageError, match=r"1 mistake.*\n.*edge-ctrl bridge"):
        load_config(path)


@pytest.mark.parametrize(
    ("process", "runs", "gauge"),
    [
        ("cmp-sensors", 4, {}),
        in_soak("etch-cluster", 40, {"delay": 2, "partial": 0.3}),
        in_soak("two-gauges", 20, {"sites": 3, "dropout": 0.2}),
        in_soak("cmp-zones", 20, {}),
        in_soak("cmp-sensors", 100, {}),
    ],
)
@pytest.mark.parametrize("protocol", ["tags", in_soak("sparkplug")])
def test_traces_sampling_chambers_gauges_and_sites_come_out_as_without_a_bridge(
    broker, start, tmp_path, protocol, process, runs, gauge
):
    def player(tool):
        keys = {"runs": runs, "gauge": gauge, "loop": "full", "timeout": PATIENCE}
        return Player(Scenario(process=process, tool=tool, **keys), run_prefix="r")

    def play(tool, connect):
        with connect(player(tool), broker.host, broker.port) as link:
            return [(run.recipe.inputs, run.wanted) for run in player(tool).play(link)]

    def recorded(tool):
        keys = ("run_id", "context", "inputs", "outputs", "gauge", "sensors")
        return [[row.get(key) for key in keys] for row in history(daemon, tool)]

    played = PROTOCOLS[protocol]
    daemon = start({"tools": {name: player_config(player(name)) for name in ("native", "t")}})
    keys = played.bridge_file(player("t"), broker.host, broker.port)
    native = play("native", over_mqtt)
    with bridge_within(keys, tmp_path) as bridge:
        [tool] = bridge.tools
        until(lambda: tool.linked if protocol == "tags" else not bridge.line.trouble)
        assert play("t", played.open) == native
        assert process != "cmp-sensors" or {wanted for _, wanted in native} == {True, False}
        until(lambda: "link_down" in tool.alarms.counts and not tool.outbox.waiting)
        assert tool.alarms.counts == {"link_down": 1}, "the PLC has signed off"
    assert recorded("t") == recorded("native") != []


def test_with_no_folder_it_works_from_memory_and_its_will_tells_of_a_cut(
    broker, wire, tmp_path, monkeypatch
):
    (barred := tmp_path / "bridge.yaml.state").touch()
    monkeypatch.setenv("XDG_STATE_HOME", str(barred))
    with Proxy(broker.port) as proxy, bridge_within(file(proxy), tmp_path) as bridge:
        assert "set state_dir" in wire.take("fab/t/alarm", type="no_state")["detail"]
        up(bridge)
        send(wire, u=1, y=10, n=1)
        wire.take("fab/t/metrology", run_id="1")
        proxy.cut(stay=True)
        assert wire.take("fab/_bridge/t", state="offline")["tools"] == {"t": {"protocol": "tags"}}
