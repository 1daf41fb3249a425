"""A new tool starts from what a sibling has learned."""

import json

import pytest

from edge_ctrl.daemon import jobs
from edge_ctrl.loop import Rehearsal
from tests.edge_ctrl.loop.plant import Plant, Stored
from tests.support.tools import alarms, only, tool

SPEC = tool(context=["product"], controller={"kind": "adaptive"})


@pytest.fixture(scope="module")
def knowledge(tmp_path_factory):
    sibling = Plant(Stored(SPEC, tmp_path_factory.mktemp("sibling")), "AB")
    sibling.run(40)
    yield json.loads(json.dumps(jobs.knowledge(sibling.loop.store, "tool")))
    sibling.loop.store.close()


def test_a_new_tool_need_not_explore_or_learn_its_products(knowledge):
    alone, helped = Plant(SPEC, "AB"), Plant(SPEC, "AB")
    assert only(helped.command("start_from", knowledge=knowledge), "reply")["ok"]
    for plant in (alone, helped):
        plant.run(2, "A")
    assert alone.run(1, "A")["status"] == "exploring"
    a, b = (helped.run(1, product) for product in "AB")
    assert a["status"] != "exploring"
    assert b["inputs"]["u"] - a["inputs"]["u"] == pytest.approx(3, abs=1)


def test_the_knowledge_outlasts_restarts_and_learning_again(knowledge, stored):
    calm, troubled = Plant(SPEC, "AB"), Plant(stored(SPEC, restless=True), "AB")
    for plant in (calm, troubled):
        plant.command("start_from", knowledge=knowledge)
        plant.run(4)
    assert "relearning" in alarms(
        troubled.loop.configure(SPEC | {"controller": {"kind": "ghr", "gain": {"y": {"u": 2}}}})
    )
    troubled.loop.configure(SPEC)
    assert troubled.run(2) == calm.run(2)


def test_a_tool_with_runs_learns_them_again_on_top_of_it(knowledge, stored):
    late, early = Plant(stored(SPEC), "AB"), Plant(SPEC, "AB")
    late.run(5)
    early.command("start_from", knowledge=knowledge)
    for message in late.messages:
        early.send("metrology", message)
    late.command("start_from", knowledge=knowledge)
    run = {"run_id": 5, "context": {"product": "B"}}
    assert only(late.send("run", run), "recipe") == only(early.send("run", run), "recipe")


def test_reset_forgets_it(knowledge, stored):
    plant = Plant(stored(SPEC, restless=True), "A")
    plant.command("start_from", knowledge=knowledge)
    assert plant.run(2)["status"] != "exploring"
    plant.command("reset")
    assert plant.run(2)["status"] == "exploring"


def test_knowledge_that_does_not_fit_is_refused_and_changes_nothing(knowledge):
    other = SPEC | {"inputs": {"v": SPEC["inputs"]["u"]}}
    hollow = {key: value if "finger" in key else {} for key, value in knowledge.items()}
    for spec, given in (
        (other, knowledge),
        (tool(context=["product"]), knowledge),
        (SPEC | {"controller": {"kind": "adaptive", "history": "past.csv"}}, knowledge),
        (SPEC, {}),
        (SPEC, hollow),
    ):
        loop, run = Rehearsal(spec), {"run_id": 1, "context": {"product": "A"}}
        answers = loop.send("command", {"id": 1, "type": "start_from", "knowledge": given})
        assert only(answers, "rejected")["reason"] == "cannot_start"
        assert loop.send("run", run) == Rehearsal(spec).send("run", run)
