"""Bounded harm: what the loop does on the supervisor's verdicts."""

import numpy as np
import pytest

from edge_ctrl.config import ToolConfig
from edge_ctrl.loop import Rehearsal, verdicts
from edge_ctrl.messages.alarms import FAULTS
from rlpc_core import Place, Run
from tests.edge_ctrl.loop.plant import NOISE, Plant
from tests.support.needs import in_soak
from tests.support.tools import alarms, only, tool

GAIN = {"y": {"u": 2}}
ADAPTIVE = {"kind": "adaptive", "gain": GAIN}
PRODUCTS = {"context": ["product"], "y": {"targets": {"B": 54, "C": 70}}}
RIGHT = {"A": 10, "B": 15, "C": 20}
"""The recipe that puts each product on its own target."""
NEAR = 2 * NOISE


def actions(answers):
    return [(a.context, a.body["status"]) for a in answers if a.channel == "action"]


def deafen(plant):
    """The gauge measures something else: as noisy as ever, 12σ low, and deaf to the recipe."""
    plant.gauge = lambda y: {"y": 44 + plant.noise()}


@pytest.mark.parametrize("delay", [0, 3])
@pytest.mark.parametrize(
    "controller", [ADAPTIVE, {"kind": "model"}, {"kind": "ewma", "gain": GAIN}]
)
@pytest.mark.parametrize(
    ("fault", "alarm"), [(Plant.stick, "stuck_gauge"), (deafen, "no_response")]
)
def test_a_fault_is_held_and_resume_is_enough(fault, alarm, controller, delay):
    plant = Plant(tool(controller=controller), delay=delay)
    plant.run(60)
    fault(plant)
    assert actions(plant.run_until(*FAULTS)) == [("", "holding")]
    assert plant.run(20)["inputs"]["u"] == pytest.approx(10, abs=NEAR)
    plant.mend()
    plant.command("resume")
    assert plant.mse(30) < 2
    assert max(abs(y - 50) for y in plant.wafers[60:]) < 20 * NOISE
    assert plant.alarms(*FAULTS, "stale") == [alarm]


@pytest.mark.parametrize("kind", ["adaptive", "ewma", "dewma"])
def test_each_context_holds_its_own_proven_recipe_and_so_does_a_new_one(kind):
    plant = Plant(tool(controller={"kind": kind, "gain": GAIN}, **PRODUCTS), "AB")
    plant.run(80)
    assert plant.inputs[-2:] == pytest.approx([RIGHT["A"], RIGHT["B"]], abs=NEAR)
    assert not plant.alarms(*FAULTS)
    deafen(plant)
    assert sorted(actions(plant.run_until(*FAULTS))) == [("A", "holding"), ("B", "holding")]
    held = {product: plant.run(1, product)["inputs"]["u"] for product in "CAB"}
    assert held == pytest.approx(RIGHT, abs=2)
    assert [held["A"], held["B"]] == pytest.approx([RIGHT["A"], RIGHT["B"]], abs=NEAR)
    plant.send("event", {"id": "pm", "type": "maintenance"})
    plant.command("hold")
    plant.command("reset")
    assert {product: plant.run(2, product)["inputs"]["u"] for product in "CAB"} == held


def test_a_target_set_by_command_reaches_the_supervisor():
    plant = Plant(tool(context=["product"]), "AB")
    plant.run(40)
    plant.command("set_target", targets={"y": 64}, context={"product": "B"})
    plant.run(60)
    assert not plant.alarms(*FAULTS)
    plant.stick()
    plant.run_until("stuck_gauge")
    assert plant.run(1, "B")["inputs"]["u"] == pytest.approx(20, abs=NEAR)


def test_the_way_back_obeys_max_step():
    plant = Plant(tool(u={"max_step": 0.5}), simple=True)
    plant.run(60)
    deafen(plant)
    plant.run_until(*FAULTS)
    assert plant.run(12)["inputs"]["u"] == pytest.approx(10, abs=NEAR / 2)
    assert max(plant.inputs) > 11.5
    assert np.abs(np.diff(plant.inputs)).max() <= 0.5 + 1e-9


def test_the_budget_bounds_a_correction_until_it_is_answered():
    plant = Plant(tool(y={"budget": 3}))
    plant.run(60)
    plant.shift = -15
    recipes = [plant.run() for _ in range(25)]
    bounded = next(recipe for recipe in recipes if "bounded" in recipe)
    assert 2 * (bounded["inputs"]["u"] - 10) == pytest.approx(3, abs=NEAR)
    assert recipes[-1]["inputs"]["u"] == pytest.approx(17.5, abs=NEAR)
    assert "bounded" not in recipes[-1]
    assert not plant.alarms(*FAULTS)


@pytest.mark.parametrize("controller", [ADAPTIVE, in_soak({"kind": "model"})])
def test_restarts_change_no_answer_in_a_bounded_correction_or_a_hold(stored, controller):
    spec = tool(controller=controller, context=["product"])
    plants = [Plant(loop, "AAB", delay=2) for loop in (spec, stored(spec, restless=True))]
    for plant in plants:
        plant.run(34)
        late = plant.waiting.pop()
        plant.shift = -12
        plant.run(22)
        plant.send("metrology", late)
        plant.stick()
        plant.run_until(*FAULTS)
        plant.run(2, "C")
        plant.command("withdraw", run_id=50)
        plant.mend()
        plant.command("resume")
        plant.run(6)
    assert plants[0].answers == plants[1].answers
    assert any("bounded" in answer.body for answer in plants[0].answers)
    assert plants[0].alarms(*FAULTS) == ["stuck_gauge"]


def test_nothing_is_kept_of_the_fault_and_its_readings_stay_on_record(stored):
    faulty, blind = Plant(stored(tool(controller=ADAPTIVE))), Rehearsal(tool(controller=ADAPTIVE))
    faulty.run(60)
    deafen(faulty)
    faulty.run_until(*FAULTS)
    faulty.run(3)
    faulty.command("resume")
    state, runs = faulty.loop.state, faulty.loop.store.last_runs("tool", 100)
    assert [run.outputs for run in runs] == [message["outputs"] for message in faulty.messages]
    assert [state.faulty(run) for run in (30, 60, state.run)] == [set(), {"y"}, set()]
    for message in faulty.messages:
        dropped = {"outputs": {"y": None}} if state.faulty(message["run_id"]) else {}
        blind.send("metrology", message | dropped)
    assert faulty.loop.action["inputs"] == blind.action["inputs"]


def two_outputs():
    spec = tool(controller={"kind": "ewma", "gain": GAIN | {"z": {"v": 1}}})
    spec["inputs"]["v"] = {"min": -50, "max": 50, "initial": 0}
    spec["outputs"]["z"] = {"target": 0}
    return spec


def test_only_the_bad_output_is_dropped(stored):
    plant = Plant(stored(two_outputs()), simple=True)

    def z(offset):
        return plant.loop.action["inputs"]["v"] + offset + plant.noise()

    plant.gauge = lambda y: {"y": y, "z": z(0)}
    plant.run(60)
    plant.gauge = lambda y: {"y": 47, "z": z(0)}
    plant.run_until("stuck_gauge")
    plant.gauge = lambda y: {"y": 47, "z": z(2)}
    plant.run(20)
    assert plant.loop.state.faulty(70) == {"y"}
    action = only(plant.command("resume"), "action")
    assert action["inputs"] == pytest.approx({"u": 10, "v": -2}, abs=NEAR)


def test_two_gauges_that_stick_together_are_both_dropped(stored):
    plant = Plant(stored(two_outputs()), simple=True)
    plant.gauge = lambda y: {"y": y, "z": plant.loop.action["inputs"]["v"] + plant.noise()}
    plant.run(60)
    plant.gauge = lambda y: {"y": 50.1, "z": 0.1}
    assert actions(plant.run_until("stuck_gauge")) == [("", "holding")]
    assert plant.loop.state.faulty(61) == {"y", "z"}


def test_learning_again_raises_no_old_alarm(stored):
    plant = Plant(stored(tool()), delay=1)
    plant.run(56)
    early = [plant.waiting.pop()]
    plant.run()
    early.append(plant.waiting.pop())
    plant.run(3)
    deafen(plant)
    plant.run_until(*FAULTS)
    plant.run(2)
    in_hold = plant.waiting.pop()
    assert actions(plant.send("metrology", early[0])) == [("", "holding")]
    plant.mend()
    plant.command("resume")
    plant.run(3)
    plant.send("metrology", in_hold)
    plant.send("metrology", early[1])
    plant.command("withdraw", run_id=40)
    plant.answers += plant.loop.configure(tool(controller=ADAPTIVE))
    assert plant.mse(20) < 2
    assert plant.alarms(*FAULTS) == ["no_response"]


@pytest.mark.parametrize(
    "disturb",
    [
        lambda plant: plant.loop.configure(tool(u={"max": 90})),
        lambda plant: plant.loop.configure(tool(controller=ADAPTIVE)),
        lambda plant: plant.command("withdraw", run_id=50),
        lambda plant: plant.command("resume"),
    ],
    ids=["limits", "controller", "withdraw", "resume"],
)
def test_a_fault_in_runs_that_await_their_metrology_is_not_let_pass(stored, disturb):
    plant = Plant(stored(tool()), delay=6)
    plant.run(60)
    plant.stick()
    plant.run(6)
    disturb(plant)
    plant.run(6)
    assert plant.alarms(*FAULTS) == ["stuck_gauge"]


def test_a_hold_outlasts_a_reload_and_the_new_controller_skips_the_fault(stored):
    plant = Plant(stored(tool()))
    plant.run(60)
    deafen(plant)
    held = only(plant.run_until(*FAULTS), "action")["inputs"]
    answers = plant.loop.configure(tool(controller=ADAPTIVE))
    assert (only(answers, "action")["inputs"], alarms(answers)) == (held, [])
    assert only(plant.command("resume"), "action")["inputs"]["u"] == pytest.approx(10, abs=NEAR)


def test_a_person_s_hold_keeps_its_recipe_but_not_the_fault():
    plant = Plant(tool())
    plant.run(60)
    held = only(plant.command("hold"), "action")["inputs"]
    plant.stick()
    answers = plant.run_until("stuck_gauge")
    assert "on hold already" in only(answers, "alarm")["detail"]
    assert only(answers, "action")["inputs"] == held
    assert only(plant.command("resume"), "action")["inputs"]["u"] == pytest.approx(10, abs=0.5)


def test_a_history_file_s_runs_do_not_shift_the_span(stored, tmp_path):
    past = Plant(tool())
    past.run(50)
    rows = (f"{u},{y}" for u, y in zip(past.inputs, past.wafers, strict=True))
    (tmp_path / "past.csv").write_text("\n".join(["u,y", *rows]))
    plant = Plant(stored(tool(controller=ADAPTIVE | {"history": "../past.csv"})))
    plant.run(20)
    plant.stick()
    plant.run_until("stuck_gauge")
    assert [plant.loop.state.faulty(run) for run in (5, 20)] == [set(), {"y"}]
    assert only(plant.command("resume"), "action")["inputs"]["u"] == pytest.approx(10, abs=NEAR)


def test_a_fault_from_the_first_run_after_an_open_loop_history_holds_a_sound_recipe():
    spec, noise = ToolConfig.model_validate(tool(controller=ADAPTIVE)), Plant(tool()).noise
    past = [
        Run(Place(n, 0, n + 1, "", np.empty(0)), np.array([u]), np.array([2 * u + 30 + noise()]))
        for n, u in enumerate([16.0, 4.0, 13.0, 7.0] * 5)
    ]
    plant = Plant(Rehearsal(spec, past))
    plant.stick()
    plant.run_until(*FAULTS)
    assert plant.run()["inputs"]["u"] == pytest.approx(10, abs=NEAR)


def test_old_spans_are_joined_and_never_lost(stored, monkeypatch):
    monkeypatch.setattr(verdicts, "MOST_FAULTS", 2)
    plant, stuck = Plant(stored(tool()), simple=True), []
    plant.run(30)
    for _ in range(4):
        stuck.append(len(plant.wafers))
        plant.stick()
        plant.run_until("stuck_gauge")
        plant.mend()
        plant.command("resume")
        plant.run(15)
    state = plant.loop.state
    assert len(state.faults) == 2
    assert [state.faulty(run) for run in (5, *stuck, state.run - 1)] == [set(), *[{"y"}] * 4, set()]


def test_shadow_mode_only_raises_the_alarm(stored):
    plant = Plant(stored(tool(mode="shadow")), simple=True)
    plant.actuator = lambda u: 10
    plant.run(60)
    plant.stick()
    plant.run(10)
    plant.command("withdraw", run_id=58)
    assert plant.alarms(*FAULTS, "recipe_ignored") == ["stuck_gauge"]
    assert plant.loop.action["status"] != "holding"
    assert not plant.loop.state.faulty(62)


def test_a_trend_without_readings_raises_one_alarm_while_another_output_is_measured():
    spec = two_outputs()
    spec["controller"]["kind"] = "dewma"
    plant = Plant(spec, simple=True)
    for run in range(120):
        plant.shift = -0.3 * min(run, 80)
        z = plant.loop.action["inputs"]["v"] + plant.noise()
        plant.gauge = lambda y, run=run, z=z: {"y": y if run < 80 else None, "z": z}
        plant.run()
    assert plant.alarms("stale") == ["stale"]
    assert abs(plant.wafers[-1] - 50) < 20 * NOISE
