"""The faults that only the loop can see: readings outside `valid`, and recipes that are not run."""

import numpy as np
import pytest

from edge_ctrl.loop.decide import Fault, decide
from edge_ctrl.messages.alarms import FAULTS
from tests.edge_ctrl.loop.plant import Plant
from tests.support.tools import alarms, metrology, only, tool

VALID = {"valid": [40, 60]}


def overshoot(plant, **context):
    """Ask for a move that the process, which is steeper up there, answers outside `valid`."""
    plant.process = lambda u: 2 * u + 30 * (u > 13.5)
    plant.command("set_target", targets={"y": 59}, **context)


@pytest.mark.parametrize("simple", [True, False])
def test_invalid_readings_after_a_move_send_the_loop_back_across_restarts(stored, simple):
    spec = tool(y=VALID)
    plants = [Plant(loop, simple=simple) for loop in (spec, stored(spec, restless=True))]
    for plant in plants:
        plant.run(40)
        overshoot(plant)
        plant.run()
        for _ in range(3):  # one run counts once, however often it is sent
            assert [a.channel for a in plant.send("metrology", plant.messages[-1])] == ["rejected"]
        answers = plant.run_until(*FAULTS)[-3:]
        assert [answer.channel for answer in answers] == ["rejected", "alarm", "action"]
        assert alarms(answers) == ["invalid_readings"]
        action = answers[-1].body
        assert (action["status"], action["after"]) == ("holding", "41")
        assert action["inputs"]["u"] == pytest.approx(10, abs=1)
        plant.command("resume")
        for message in plant.messages[-2:]:
            assert [a.channel for a in plant.send("metrology", message)] == ["rejected"]
        plant.command("set_target", targets={"y": 50})
        assert plant.mse(20) < 2
    assert plants[0].answers == plants[1].answers
    [entry] = plants[1].loop.store.marked("tool", "alarm", 1)
    assert (entry.outcome, entry.seq) == ("rejected", action["seq"])


def test_invalid_readings_under_a_steady_recipe_are_only_rejected():
    plant = Plant(tool(y=VALID), simple=True)
    plant.run(40)
    before = len(plant.answers)
    plant.stick(0)
    plant.run(10)
    assert {answer.channel for answer in plant.answers[before:]} == {"rejected"}


def test_invalid_readings_of_other_inputs_or_of_none_are_only_rejected():
    plant = Plant(tool(y=VALID), simple=True)
    plant.run(40)
    overshoot(plant)
    for n in range(100, 104):
        for message in (metrology(n, 30, 99), {"run_id": -n, "outputs": {"y": 99}}):
            assert [answer.channel for answer in plant.send("metrology", message)] == ["rejected"]


def test_another_product_s_valid_readings_hide_nothing_and_it_keeps_its_recipe():
    plant = Plant(tool(y=VALID | {"targets": {"B": 49}}, context=["product"]), "AB")
    plant.run(80)
    overshoot(plant, context={"product": "A"})
    plant.run_until("invalid_readings")
    held = [plant.run(1, product)["inputs"]["u"] for product in "AB"]
    assert held == pytest.approx([10, 12.5], abs=0.6)


def test_the_way_back_through_invalid_readings_obeys_max_step_and_arrives():
    plant = Plant(tool(u={"max_step": 1.5}, y=VALID), simple=True)
    plant.run(40)
    plant.process = lambda u: 2 * u + 30 * (u > 11)
    plant.command("set_target", targets={"y": 59})
    plant.gauge = lambda y: {"y": None}  # it gets out there unmeasured
    plant.run(3)
    plant.mend()
    plant.run_until("invalid_readings")
    assert plant.run(5)["inputs"]["u"] == pytest.approx(10, abs=0.6)
    assert np.abs(np.diff(plant.inputs)).max() <= 1.5 + 1e-9
    assert plant.alarms(*FAULTS) == ["invalid_readings"]


def test_a_controller_that_hangs_on_an_invalid_reading_is_suspended(stored):
    plant = Plant(stored(tool(y=VALID)), simple=True)
    plant.run(5)
    loop, fault = plant.loop, Fault("It hung.", hung=True)
    message = metrology("bad", loop.action["inputs"]["u"], 99)
    effects = decide(loop.tool, "metrology", message, loop.store.ledger("tool"), 0.0, fault=fault)
    assert only(effects.answers, "rejected")["reason"] == "out_of_range"
    assert alarms(effects.answers) == ["controller_failed"]
    assert effects.changed
    assert loop.tool.state.suspended


@pytest.mark.parametrize("simple", [True, False])
def test_a_tool_that_reports_other_inputs_gets_one_alarm_each_time_and_no_hold(simple):
    plant = Plant(tool(), simple=simple)
    plant.run(40)
    for episode in (1, 2):
        plant.actuator = lambda u: 13
        assert plant.run(20)["status"] != "holding"
        assert plant.alarms("recipe_ignored", *FAULTS) == ["recipe_ignored"] * episode
        plant.actuator = lambda u: u
        assert plant.mse(20) < 2


@pytest.mark.parametrize("controller", [{"kind": "model"}, {"kind": "adaptive"}])
def test_recipes_that_are_ignored_from_the_start_are_noticed_without_a_gain(controller):
    plant = Plant(tool(controller=controller), simple=True)
    plant.actuator = lambda u: 13
    plant.run(30)
    assert plant.alarms("recipe_ignored", *FAULTS) == ["recipe_ignored"]


def test_a_tool_that_rounds_its_recipes_follows_them():
    plant = Plant(tool(), simple=True)
    plant.actuator = lambda u: round(u, 1)
    plant.run(150)
    assert not plant.alarms("recipe_ignored")


def test_ignored_recipes_are_noticed_in_unmeasured_runs_across_restarts(stored):
    plants = [Plant(loop) for loop in (tool(), stored(tool(), restless=True))]
    for plant in plants:
        plant.run(20)
        plant.actuator, plant.gauge = lambda u: u + 5, lambda y: {"y": None}
        plant.run_until("recipe_ignored")
    assert plants[0].answers == plants[1].answers
