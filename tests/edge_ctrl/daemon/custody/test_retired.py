"""The last action on a topic that will get no more."""

import json
from pathlib import Path

import pytest

from sim_broker.broker import Broker
from tests.support.custody import KINDS, actions, measure, not_taken
from tests.support.exports import edge_ctrl
from tests.support.faults.subject import Subject, site
from tests.support.needs import in_soak
from tests.support.tools import tool
from tests.support.wire import Wire, until

DEPLOY = Path(__file__).parents[4] / "deploy"
BEFORE = KINDS | {name: tool() for name in ("gone", "silenced", "remapped", "split", "kept")}
AFTER = {
    "plain": KINDS["plain"] | {"mode": "shadow"},
    "mix": KINDS["mix"] | {"context": ["product", "layer"]},
    "silenced": tool(actions=False),
    "remapped": tool(y={"target": 70}, map={"action": {"topic": "vendor/remapped"}}),
    "split": tool(context=["product"]),
    "kept": tool(),
}
WORDS = {
    "fab/plain/action": "shadow",
    "fab/mix/action/A": "moved",
    "vendor/mapped/set": "removed",
    "fab/gone/action": "removed",
    "fab/silenced/action": "removed",
    "fab/remapped/action": "moved",
    "fab/split/action": "moved",
}


def retired(broker):
    return {topic: body for topic, body in actions(broker).items() if "retired" in body}


def last_of(before, word):
    changes = (
        {"seq": before["seq"] + 1, "after": "config"} if "seq" in before else {"for": "config"}
    )
    return before | changes | {"retired": word}


@pytest.mark.parametrize("how", ["reload", in_soak("restart")])
def test_an_action_is_retired_cleared_and_kept_up_again(broker, wire, how):
    def change(tools):
        daemon.configure(site(tools))
        if how == "reload":
            count = daemon.log.count('"reloaded"')
            daemon.reload()
            daemon.logged('"reloaded"', count + 1)
        else:
            daemon.kill()
            daemon.start()

    with Subject(site(BEFORE), broker) as daemon:
        for name in BEFORE:
            measure(wire, name, 1, 40)
        before = actions(broker)
        change(AFTER)
        until(lambda: len(retired(broker)) == len(WORDS))
        assert retired(broker) == {t: last_of(before[t], word) for t, word in WORDS.items()}
        wire.take("vendor/remapped", seq=4)

        live = {t: body for t, body in actions(broker).items() if t not in WORDS}
        clear = ("clear-retired", "--config", daemon.config_file)
        assert edge_ctrl(*clear, "--dry-run").out.count("would clear") == len(WORDS)
        assert edge_ctrl(*clear, "--tool", "gone").out == "cleared fab/gone/action\n"
        assert edge_ctrl(*clear, "--tool", "mapped").out == "cleared vendor/mapped/set\n"
        assert edge_ctrl(*clear, "--tool", "kept").status == 0
        assert len(retired(broker)) == len(WORDS) - 2
        assert actions(broker).items() >= live.items()

        wire.heard[:] = [each for each in wire.heard if each[1]]
        change(BEFORE)
        for name in BEFORE:
            measure(wire, name, 2, 40)
        assert retired(broker).keys() == {"vendor/remapped"}
        assert actions(broker)["fab/gone/action"]["seq"] == 5
        assert "restored" not in daemon.log
        assert edge_ctrl(*clear).out == "cleared vendor/remapped\n"


def test_a_new_prefix_retires_the_old_topics_though_the_daemon_dies(broker, wire):
    with Subject(site({"plain": KINDS["plain"]}), broker) as daemon:
        before = measure(wire, "plain", 1, 40)
        daemon.stop()
        config = site({"plain": KINDS["plain"]}, prefix="new") | {"state_dir": str(daemon.state)}
        deaths = ["commit:after:1", "commit:after:1", "publish:before:1", "publish:after:1"]
        with Subject(config, broker, deaths=deaths) as moved:
            assert moved.log.count("killed at") == len(deaths)
            now = actions(broker)
            assert now["fab/plain/action"] == last_of(before, "moved")
            assert now["new/plain/action"] == before | {"seq": 4, "after": "config"}
            assert not not_taken(moved)


@pytest.mark.soak
def test_a_tool_that_goes_to_another_member_without_its_store_is_not_started_blank(broker, wire):
    tools = {name: tool() for name in "abcdef"}
    with Subject(
        site(tools) | {"members": ["x"]}, broker, member="x", flags=["--member", "x"]
    ) as x:
        for name in tools:
            measure(wire, name, 1, 40)
        x.stop()
        config = site(tools) | {"members": ["x", "y"], "state_dir": str(x.state)}
        x.configure(config)
        x.start()
        words = {body["tool"]: body["retired"] for body in retired(broker).values()}
        assert set(words.values()) == {"moved"}
        with Subject(config, broker, member="y", flags=["--member", "y"]) as y:
            assert not_taken(y).keys() == words.keys()
            assert "edge-ctrl move" in y.log


def test_clearing_takes_a_login_that_may_write_and_is_not_the_daemons(tmp_path):
    acl, file = tmp_path / "acl", tmp_path / "config.yaml"
    acl.write_text("topic readwrite #\n" + (DEPLOY / "mosquitto" / "acl").read_text())
    with Broker(extra=[f"acl_file {acl}"]) as broker, Wire(broker) as wire:
        file.write_text(json.dumps(site({"a": tool()}, port=broker.port, username="edge-ctrl")))
        wire.send("fab/a/action", live := {"seq": 2, "inputs": {"u": 1}}, retain=True)
        wire.send("fab/b/action/x", live | {"retired": "removed"}, retain=True)
        clear = ("clear-retired", "--config", file, "--username")
        assert edge_ctrl(*clear, "edge-ctrl").status == 2
        refused = edge_ctrl(*clear, "operator")
        assert (refused.status, "'cleaner'" in refused.err) == (1, True)
        assert edge_ctrl(*clear, "cleaner").status == 0
        assert actions(broker) == {"fab/a/action": live}
    assert "no connection" in edge_ctrl(*clear, "cleaner").err
