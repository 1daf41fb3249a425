"""A cluster tool, whose chambers age, are maintained and are held apart."""

import random

import pytest

from edge_ctrl.loop import Rehearsal
from tests.support.tools import metrology, only, tool

CLUSTER = tool(
    context=["chamber", "product"],
    hardware=["chamber"],
    controller={"kind": "adaptive", "gain": {"y": {"u": 2}}},
)
A, B = {"chamber": "A"}, {"chamber": "B"}


class Cluster:
    """y = 2u + the chamber's offset + noise, on the full loop."""

    def __init__(self, loop):
        self.loop, self.runs, self.draw, self.answers = loop, 0, random.Random(0), []
        self.offsets, self.stuck = {"A": 30, "B": 27}, {}

    def send(self, channel, message):
        self.answers += (answers := self.loop.send(channel, message))
        return answers

    def run(self, chambers, product="p", **more):
        """Runs on these chambers in turn. Gives the last recipe."""
        for chamber in chambers:
            self.runs += 1
            run = {"run_id": self.runs, "context": {"chamber": chamber, "product": product}}
            recipe = only(self.send("run", run | more), "recipe")
            y = 2 * recipe["inputs"]["u"] + self.offsets[chamber] + self.draw.gauss(0, 0.5)
            self.send("metrology", run | {"outputs": {"y": self.stuck.get(chamber, y)}})
        return recipe

    def order(self, kind, context=None):
        channel = "event" if kind == "maintenance" else "command"
        return self.send(channel, {"id": len(self.answers), "type": kind, "context": context})

    def each(self, field):
        return [self.run(chamber)[field] for chamber in "AB"]


def test_each_chamber_counts_its_own_periods(stored):
    cluster = Cluster(stored(CLUSTER, restless=True))
    cluster.run("AAAB")
    assert cluster.each("period") == [4, 2]
    actions = {answer.context: answer.body for answer in cluster.order("maintenance", A)}
    assert [actions[key]["period"] for key in ("A/p", "B/p")] == [1, 3]
    assert cluster.each("period") == [1, 3]
    assert cluster.run("A", "another")["period"] == 2
    cluster.order("maintenance")
    assert cluster.each("period") == [1, 1]


def test_a_reported_period_is_the_chambers():
    cluster = Cluster(Rehearsal(CLUSTER))
    cluster.run("AB" * 4)
    assert cluster.run("A", period=1)["period"] == 1
    assert cluster.each("period") == [2, 5]


def test_a_chamber_is_held_while_the_other_runs_on(stored):
    cluster = Cluster(stored(CLUSTER))
    cluster.run("AB" * 8)
    cluster.order("hold", A)
    cluster.loop.tool = None  # a restart
    held = cluster.run("A")["inputs"]
    assert [hold.parts for hold in cluster.loop.state.held_parts] == [A]
    cluster.offsets = {"A": 31, "B": 28}
    before = cluster.run("B")["inputs"]
    cluster.run("AB" * 4)
    assert cluster.run("A")["inputs"] == held
    assert cluster.run("B")["inputs"] != before
    assert cluster.run("A", "another")["status"] == "holding"
    assert "no hold on chamber B" in only(cluster.order("resume", B), "reply")["detail"]
    assert [status == "holding" for status in cluster.each("status")] == [True, False]
    cluster.order("resume", A)
    assert "holding" not in cluster.each("status")


@pytest.mark.parametrize("actions", [True, False])
def test_a_fault_in_one_chamber_holds_and_rolls_back_that_chamber_alone(stored, actions):
    cluster = Cluster(stored(CLUSTER | {"actions": actions}))
    cluster.run("AB" * 25)
    cluster.stuck["A"] = 47.0
    cluster.run("AB" * 6)
    [alarm] = [a.body for a in cluster.answers if a.body.get("type") == "stuck_gauge"]
    assert alarm["context"] == A
    assert alarm["detail"].startswith("On chamber A: ")
    cluster.loop.tool, state = None, cluster.loop.state  # a restart
    assert (state.hold, [hold.parts for hold in state.held_parts]) == (None, [A])
    assert [state.faulty(state.run, part) for part in (A, B)] == [{"y"}, set()]
    cluster.offsets["B"] += 1
    cluster.run("B" * 12)
    assert cluster.each("inputs") == [{"u": pytest.approx(u, abs=0.3)} for u in (10, 11)]
    assert [status == "holding" for status in cluster.each("status")] == [True, False]
    cluster.stuck.clear()
    cluster.order("resume", A)
    assert not cluster.loop.state.faulty(cluster.runs, A)
    assert "holding" not in cluster.each("status")


def test_in_shadow_mode_chambers_age_apart_and_nothing_is_published_for_the_tool():
    loop = Rehearsal(CLUSTER | {"mode": "shadow"})
    for run, chamber in enumerate("AAB"):
        context = {"chamber": chamber, "product": "p"}
        [answer] = loop.send("metrology", metrology(run, 10, 50, context=context))
    assert (answer.channel, answer.body["period"]) == ("shadow", 2)
    answers = loop.send("event", {"id": 1, "type": "maintenance", "context": A})
    assert [(a.channel, a.body["period"]) for a in answers] == [("shadow", 1), ("shadow", 2)]


def test_a_hold_on_the_whole_tool_is_not_ended_for_one_chamber():
    cluster = Cluster(Rehearsal(CLUSTER))
    cluster.run("AB")
    cluster.order("hold", A)
    cluster.order("hold")
    assert not only(cluster.order("resume", A), "reply")["ok"]
    assert cluster.each("status") == ["holding"] * 2
    cluster.order("resume")
    assert "holding" not in cluster.each("status")


@pytest.mark.parametrize("kind", ["maintenance", "hold", "resume"])
@pytest.mark.parametrize("context", [{"product": "p"}, {"chambre": "A"}, A | {"product": "p"}])
def test_an_order_for_what_is_no_part_is_refused(kind, context):
    rejected = only(Cluster(Rehearsal(CLUSTER)).order(kind, context), "rejected")
    assert rejected["reason"] == "not_hardware"
    assert "a value of chamber" in rejected["detail"]


def test_an_order_for_a_chamber_that_never_ran_is_obeyed_with_a_remark():
    cluster = Cluster(Rehearsal(CLUSTER))
    assert "spelling" in only(cluster.order("hold", B), "reply")["detail"]
    assert cluster.run("B")["status"] == "holding"


def test_declaring_and_dropping_hardware_keeps_periods_and_holds(stored):
    plain = {key: value for key, value in CLUSTER.items() if key != "hardware"}
    cluster = Cluster(stored(plain))
    cluster.run("AB" * 3)
    cluster.loop.configure(CLUSTER)
    assert cluster.each("period") == [7, 7]
    cluster.order("hold", A)
    cluster.loop.configure(plain)
    assert cluster.run("A")["status"] == "holding"


def test_a_tool_without_actions_gives_the_same_recipes_and_replies_instead(stored):
    loud, quiet = Cluster(stored(CLUSTER)), Cluster(stored(CLUSTER))
    for cluster in (loud, quiet):
        cluster.run("AB" * 3)
    assert not quiet.loop.configure(CLUSTER | {"actions": False})
    [leaving] = quiet.loop.state.leaving
    assert (leaving.word, list(leaving.actions)) == ("removed", ["A/p", "B/p"])
    loud.loop.configure(CLUSTER | {"stale_runs": 31})
    heard = len(quiet.answers)
    for kind in ("maintenance", "resume"):
        loud.order(kind, A)
        assert only(quiet.order(kind, A), "reply")["final"]
        assert quiet.run("ABA") == loud.run("ABA")
    assert {answer.channel for answer in quiet.answers[heard:]} == {"recipe", "reply"}
