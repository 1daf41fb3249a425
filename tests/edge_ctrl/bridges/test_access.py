"""A bridge under an ACL: the shipped one, one that denies in silence, and one that hangs up."""

import json
from contextlib import ExitStack, contextmanager

import pytest

from edge_ctrl.bridges import bars, reach
from sim_broker.child import LOOPBACK, free_port
from sim_broker.tool.player import Player
from sim_broker.tool.protocols import PROTOCOLS
from sim_broker.tool.scenario import Scenario
from tests.support.bridges import bridge_within
from tests.support.faults.subject import Subject
from tests.support.fussy import CONNECT, PUBLISH, SUBSCRIBE, Fussy, topic_of
from tests.support.needs import in_soak
from tests.support.shipped import ACL, SENSORLESS_ACL, Login, shipped, trusting
from tests.support.simulated import site
from tests.support.wire import PATIENCE, Wire, until


def player(tool):
    scenario = Scenario(process="cmp-linear", tool=tool, runs=2, loop="full", timeout=PATIENCE)
    return Player(scenario)


def login(etc, user, secure=None):
    keys = {"username": user, "password_file": str(etc / "secret")}
    return keys | ({"port": secure.port, "tls": trusting(etc)} if secure else {})


@pytest.mark.parametrize(("a", "b"), [("gem", "tags"), in_soak("opcua", "sparkplug")])
def test_tools_of_two_protocols_share_one_login_and_a_denied_one_raises_one_alarm(
    a, b, etc, broker, tmp_path, monkeypatch
):
    """The tags are on a broker of their own. The ACL is the shipped one, less the tool `x`."""
    (acl := etc / "bridge-acl").write_text(
        ACL.replace("user bridge\n", "user bridge\ntopic deny fab/x/#\n")
    )
    with ExitStack() as stack:
        enter, tools, links = stack.enter_context, {}, {}
        main, secure = enter(shipped(etc, acl))
        config = site("cmp-linear", "a", "b", "x") | {"mqtt": login(etc, "edge-ctrl")}
        enter(Subject(config, main, wait=False)).logged('"online"')
        for name, protocol in {"a": a, "b": b}.items():
            port = free_port() if PROTOCOLS[protocol].port else broker.port
            links[name] = enter(
                PROTOCOLS[protocol].open(player(name), LOOPBACK, port, prefix="fab")
            )
            tools |= PROTOCOLS[protocol].bridge_file(player(name), LOOPBACK, port)["tools"]
        tools["b"]["mqtt"] = {"port": broker.port}
        tools["x"] = simple("x") | {"mqtt": {"port": broker.port}}
        operator = Login(main, "operator")
        file = {"mqtt": login(etc, "bridge", secure), "tools": tools}
        bridge = enter(bridge_within(file, tmp_path))
        until(lambda: all(tool.linked for tool in bridge.tools))
        for name, link in links.items():
            records = list(player(name).play(link))
            assert [record.recipe.status for record in records] == ["started"] * 2
            operator.answered(name, records[-1].job.run_id)
        assert [tool.alarms.counts for tool in bridge.tools[:2]] == [{}, {}]
        assert main.log.count(" as bridge ") == 1

        monkeypatch.setattr(reach, "PATIENCE", 0.1)
        with Wire(broker) as plc:
            measure(plc, "x", 1)
            measure(plc, "x", 2)

        def health():
            said = [body for topic, body in operator.heard if topic == "fab/_bridge/a"]
            return said[-1]["tools"]["x"]

        operator.wait(lambda: health()["waiting"] == 2 and health()["standing"])
        assert "ACL lets the bridge's login write fab/x/metrology" in str(health()["standing"])
        assert health()["alarms"] == {"unanswered": 1}


def test_a_bridge_of_the_first_release_works_under_its_acl_and_login(etc, tmp_path):
    (acl := etc / "earlier-acl").write_text(SENSORLESS_ACL)
    gem, port = PROTOCOLS["gem"], free_port()
    config = site("cmp-linear", "a") | {"mqtt": login(etc, "edge-ctrl")}
    with (
        shipped(etc, acl) as (main, secure),
        Subject(config, main, wait=False),
        gem.open(player("a"), LOOPBACK, port) as link,
    ):
        file = gem.bridge_file(player("a"), LOOPBACK, port, **login(etc, "a", secure))
        with bridge_within(file, tmp_path):
            assert [record.recipe.status for record in player("a").play(link)] == ["started"] * 2


def simple(tool):
    return {
        "protocol": "tags",
        "settle": 0,
        "metrology": {"trigger": f"{tool}/n", "outputs": {"y": f"{tool}/y"}},
    }


def measure(plc, tool, number):
    plc.send(f"{tool}/y", 10 * number)
    plc.send(f"{tool}/n", number)


@contextmanager
def hung_up_on(objects, broker, folder, **keys):
    """The tools a and b behind a broker that hangs up. Their tags are on one that does not."""
    direct = {"mqtt": {"port": broker.port}}
    tools = {"a": simple("a") | direct, "b": simple("b") | direct | keys}
    with (
        Fussy(broker, objects) as fussy,
        bridge_within({"mqtt": {"port": fussy.port}, "tools": tools}, folder) as bridge,
    ):
        until(lambda: all(tool.linked for tool in bridge.tools))
        yield fussy, bridge


def publishing(*endings):
    return lambda kind, body: kind == PUBLISH and topic_of(body).endswith(endings)


def test_a_broker_that_hangs_up_on_the_health_and_its_will_costs_nothing(broker, wire, tmp_path):
    def objects(kind, body):
        return kind in (CONNECT, PUBLISH) and b"fab/_bridge/" in body

    with hung_up_on(objects, broker, tmp_path) as (fussy, bridge):
        until(lambda: "fab/_bridge/a" in bridge.line.bars.barred)
        hang_ups = fussy.hang_ups
        measure(wire, "a", 1)
        wire.take("fab/a/metrology", run_id="1")
        assert [tool.alarms.counts for tool in bridge.tools] == [{}, {}]
    assert fussy.hang_ups == hang_ups


@pytest.mark.parametrize(
    ("objects", "right"),
    [
        (publishing("b/metrology", "b/alarm"), "write fab/b/metrology"),
        (lambda kind, body: kind == SUBSCRIBE and b"fab/b/recipe" in body, "read fab/b/recipe"),
    ],
    ids=["write", "read"],
)
def test_a_hang_up_on_one_tool_is_named_stops_no_other_and_ends_with_its_cause(
    objects, right, broker, wire, tmp_path, monkeypatch
):
    monkeypatch.setattr(bars, "_FIRST_PAUSE", 0.4)
    with hung_up_on(objects, broker, tmp_path) as (fussy, bridge):
        denied = bridge.tools[1].alarms
        measure(wire, "b", 1)
        until(lambda: right in denied.standing.get("denied", ""))
        measure(wire, "a", 1)
        wire.take("fab/a/metrology", run_id="1")
        until(lambda: "denied" in json.dumps(wire.on("fab/_bridge/a")[-1:]))
        fussy.objects = lambda *_: False
        wire.take("fab/b/metrology", run_id="1")
        until(lambda: not denied.standing)
        assert (denied.counts["denied"], bridge.tools[0].alarms.counts) == (1, {})


def test_a_steered_tool_that_hears_no_action_says_so_and_a_denied_tag_is_named(
    broker, wire, tmp_path, monkeypatch
):
    monkeypatch.setattr(reach, "PATIENCE", 0.1)
    metrology = simple("b")["metrology"] | {"inputs": {"u": "b/u"}}
    keys = {"mqtt": None, "metrology": metrology, "recipe": {"inputs": {"u": "b/set"}}}
    with hung_up_on(publishing("b/set"), broker, tmp_path, **keys) as (_, bridge):
        assert "read fab/b/#" in wire.take("fab/b/alarm", type="unanswered")["detail"]
        wire.send("fab/b/action", {"seq": 1, "inputs": {"u": 2}, "status": "ok"}, retain=True)
        assert "b/set" in wire.take("fab/b/alarm", type="recipe_refused")["detail"]
        until(lambda: not bridge.tools[1].alarms.standing)
