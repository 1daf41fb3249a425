"""Two daemons, with different client ids, that are configured for one tool."""

import shutil

import pytest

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
)
from tests.support.faults.subject import Subject, site
from tests.support.needs import in_soak
from tests.support.tools import metrology, tool
from tests.support.wire import until

soak = pytest.mark.soak


@pytest.mark.parametrize("protocol", ["5", in_soak("3.1.1")])
def test_the_second_takes_only_what_the_first_does_not_have(broker, wire, protocol):
    firsts = KINDS | {"watched": tool(), "added": tool()}
    seconds = KINDS | {"watched": tool(mode="shadow"), "own": tool()}
    with Subject(site(firsts, protocol, client_id="one"), broker) as first:
        measure(wire, "plain", 1, 40)
        heard = len(wire.heard)
        with Subject(site(seconds, protocol, http=True, client_id="two"), broker) as second:
            second.wait_unready("tools", "with the client id 'one', has this tool")
            second.reload(site(seconds | {"added": tool()}, protocol) | _rest(second))
            for name in (*KINDS, "added"):
                assert (
                    "'two'" in wire.take(f"fab/{name}/alarm", type="another_controller")["detail"]
                )
            assert "another_controller" in first.log
            assert not_taken(second).keys() == {*KINDS, "added"}
            assert recipes_since(wire, heard) == {"fab/own/action"}

            assert measure(wire, "plain", 2, 43)["controller"] == "one"
            assert measure(wire, "watched", 1, 40)["controller"] == "one"
            wire.take("fab/watched/shadow", after="1")
            assert not wire.on("fab/watched/alarm")

            # The first gives two tools up. The second goes on from its recipes, with no replay.
            first.reload(
                site(
                    {n: firsts[n] for n in firsts if n != "plain"}
                    | {"watched": tool(mode="shadow")}
                )
                | _rest(first)
            )
            wire.take("fab/plain/action", retired="removed", seq=4)
            wire.take("fab/watched/action", retired="shadow", seq=3)
            second.reload(site(seconds | {"watched": tool()}) | _rest(second))
            assert wire.take("fab/plain/action", controller="two", seq=5)["inputs"]["u"] >= 43
            assert wire.take("fab/watched/action", controller="two")["seq"] > 3
            measure(wire, "plain", 3, 46)
            assert [run.run_id for run in second.runs("plain")] == ["3"]


def _rest(daemon):
    return {key: value for key, value in daemon.config.items() if key != "tools"}


def test_of_two_that_did_not_see_each_other_one_yields(broker, wire):
    """An empty broker is what each finds if they start at the same moment."""
    with Subject(site(KINDS, client_id="z"), broker) as first:
        measure(wire, "plain", 1, 40)
        for topic in retained(broker):
            wire.send(topic, b"", retain=True)
        wire.heard.clear()
        with Subject(site(KINDS, client_id="a"), broker) as second:
            until(lambda: len(not_taken(first)) + len(not_taken(second)) == len(KINDS))
            assert not_taken(second).keys() == {"plain"}  # a store that knows the tool wins
            for name in KINDS:
                until(lambda name=name: wire.on(f"fab/{name}/alarm"))
            until(lambda: actions(broker)["fab/plain/action"]["controller"] == "z")
            assert actions(broker)["fab/plain/action"]["inputs"] == {"u": 37.5}
            measure(wire, "mix", 1, 10)
            measure(wire, "plain", 2, 43)
            assert (len(first.runs("mix")), len(second.runs("plain"))) == (0, 0)


@soak
@pytest.mark.parametrize("attempt", range(5))
def test_two_that_start_together_agree(broker, wire, attempt):
    with (
        Subject(site(KINDS, client_id="a"), broker, wait=False) as first,
        Subject(site(KINDS, client_id="b"), broker, wait=False) as second,
    ):
        for name in KINDS:
            wire.take(f"fab/{name}/alarm", type="another_controller")
        for name in KINDS:
            measure(wire, name, 1, 10)
            assert len(first.runs(name)) + len(second.runs(name)) == 1


@soak
def test_a_copy_of_a_store_does_not_run_beside_it(broker, wire):
    with Subject(site(KINDS), broker) as first:
        measure(wire, "plain", 1, 40)
        first.stop()
        shutil.copytree(first.state, copy := first.folder / "copy")
        first.start()
        heard, config = len(wire.heard), site(KINDS) | {"state_dir": str(copy)}
        with Subject(config, broker, wait=False) as second:
            assert second.wait() == 1
            assert "a copy of this one" in second.log
            tools = KINDS | {"mapped": KINDS["mapped"] | {"mode": "shadow"}}
            second.configure(config | site(tools, client_id="copy"))
            second.start()
            assert not_taken(second).keys() == KINDS.keys() - {"mapped"}
        assert "retired" not in str(wire.heard[heard:])
        assert {body["controller"] for body in wire.on("fab/plain/action")} == {"edge-ctrl"}


@soak
def test_force_takes_only_the_runs_that_the_first_did_not_answer(broker, wire):
    with (
        Subject(site(PLAIN, client_id="one"), broker) as first,
        Subject(site(PLAIN, client_id="two"), broker) as second,
    ):
        measure(wire, "plain", 1, 10)
        second.stop()
        measure(wire, "plain", 2, 13)
        first.stop()
        wire.send("fab/plain/metrology", metrology(3, 16, 0))
        start_afresh(second)
        action = answer(wire, "plain", 3)
        assert (action["controller"], action["seq"]) == ("two", 5)
        assert [run.run_id for run in second.runs("plain")] == ["3"]
        first.start()
        assert "'two'" in not_taken(first)["plain"]
