"""Traces in the loop: their answers, and what control makes of the predictions."""

import random
from copy import deepcopy

import numpy as np
import orjson
import pytest

from edge_ctrl.daemon import jobs
from edge_ctrl.messages.delivery import Delivery
from tests.edge_ctrl.loop.sensed_plant import GAIN, TARGET, SensedPlant, spec
from tests.support.tools import only


def mse(misses):
    return float(np.mean(np.square(misses)))


@pytest.fixture(scope="module")
def _trained():
    plant = SensedPlant(spec(output={"spec": [TARGET - 12, TARGET + 12]}), every=6, late=2)
    plant.run(363)
    return plant


@pytest.fixture
def plant(_trained):
    """Its last measurement has just come, two runs late."""
    return deepcopy(_trained)


def test_sensors_that_see_the_wander_bring_the_wafers_closer_to_target(plant):
    without = SensedPlant(spec(sensors=None), every=6, late=2).run(363)
    assert mse(plant.misses[120:]) < 0.65 * mse(without[120:])
    assert set(plant.alarms()) <= {"unlike_trace", "outlier"}


def test_a_prediction_has_an_interval_that_covers_and_names_the_sensors_that_mattered(plant):
    pairs = list(zip(plant.bodies("prediction"), plant.misses, strict=True))[120:]
    inside = [p["interval"]["y"][0] < TARGET + miss < p["interval"]["y"][1] for p, miss in pairs]
    assert 0.9 < np.mean(inside) < 0.995
    named = [next(iter(p["mattered"]["y"])) for p, _ in pairs if "mattered" in p]
    assert named.count("s3") < 0.1 * len(named)


def test_the_spec_risk_is_that_of_the_inputs_that_the_run_really_used(plant):
    usual = plant.bodies("prediction")[-1]
    trace, _ = plant.make(inputs={"u": plant.inputs[-1]["u"] + 20 / GAIN})
    prediction = only(plant.send("trace", trace), "prediction")
    assert prediction["outputs"]["y"] == pytest.approx(TARGET + 20, abs=7)
    assert usual["spec_risk"] < 0.05 < 0.9 < prediction["spec_risk"]


def test_a_measurement_replaces_its_prediction():
    """So where every run is measured at once, the sensors change no recipe."""
    with_sensors, without = SensedPlant(spec(), every=1), SensedPlant(spec(sensors=None), every=1)
    assert with_sensors.run(40).tolist() == without.run(40).tolist()


def test_sensors_that_stop_telling_the_truth_lose_their_weight(plant):
    plant.loadings, plant.every, plant.late = -plant.loadings * [1, 1, 1, 0], 3, 2
    plant.bias -= 2 * plant.loadings * plant.level
    assert np.abs(plant.run(90)).max() < 12


def test_without_readings_a_drifting_sensor_moves_the_recipe_only_so_far(plant):
    plant.every, before = 0, plant.inputs[-1]["u"]
    for _ in range(60):
        plant.bias += plant.loadings
        plant.run(1)
    assert 1 < GAIN * abs(plant.inputs[-1]["u"] - before) < 12
    assert "stale" in plant.alarms()


@pytest.mark.parametrize("sensors", [[1, 0, 0, 0], [1, -0.7, 0.5, 0]], ids=["one", "all"])
def test_sensors_that_jump_alone_do_not_move_the_wafers(plant, sensors):
    plant.bias += 200 * np.array(sensors)
    assert np.abs(plant.run(40)).max() < 8
    assert not plant.bodies("prediction")[-40]["trusted"]
    [alarm] = [a for a in plant.bodies("alarm") if int(a.get("run_id", 0)) >= 363]
    assert alarm["type"] == "unlike_trace"
    assert "s0" in alarm["detail"]
    assert "s3" not in alarm["detail"]


def test_predictions_do_not_steer_while_a_reading_is_in_doubt(plant):
    trace, metrology = plant.make()
    plant.send("trace", trace)
    plant.send("metrology", metrology | {"outputs": {"y": TARGET + 60}})
    assert plant.alarms()[-1] == "outlier"
    plant.every = 0
    for _ in range(6):
        plant.level += 1.5
        plant.run(1)
    assert GAIN * np.ptp([recipe["u"] for recipe in plant.inputs[-6:]]) < 1


def test_a_held_tool_keeps_its_recipe_and_goes_on_predicting(plant):
    plant.send("command", {"id": "h", "type": "hold"})
    misses = plant.run(30)
    assert len({recipe["u"] for recipe in plant.inputs[-30:]}) == 1
    predicted = [p["outputs"]["y"] - TARGET for p in plant.bodies("prediction")[-30:]]
    assert mse(predicted - misses) < 3


def test_a_repeat_is_answered_as_before_and_another_trace_is_a_conflict():
    plant = SensedPlant(spec())
    trace, _ = plant.make()
    first, again = plant.send("trace", trace), plant.send("trace", trace)
    assert only(again, "prediction") == only(first, "prediction")
    assert only(first, "prediction")["outputs"] == {"y": None}
    assert only(again, "reply")["repeat"]
    for message, reason in (({"sensors": {"s0": 9}}, "conflict"), ({"run_id": 5}, "unknown_run")):
        assert only(plant.send("trace", trace | message), "rejected")["reason"] == reason


def test_a_tool_without_sensors_says_how_to_turn_them_on():
    plant = SensedPlant(spec(sensors=None))
    assert "sensors: auto" in only(plant.send("trace", plant.make()[0]), "rejected")["detail"]


def test_what_is_learned_is_the_same_in_whatever_order_traces_and_readings_come():
    def final(shuffle):
        plant, waiting = SensedPlant(spec(), seed=1), []
        for run in range(48):
            trace, metrology = plant.make(inputs={"u": run % 3})
            waiting += [("trace", trace), ("metrology", metrology)][: 1 + run % 2]
            if run % 8 == 7:
                shuffle(waiting)
                while waiting:
                    plant.send(*waiting.pop(0))
        return only(plant.send("trace", plant.make(inputs={"u": 0})[0]), "prediction")

    assert final(random.Random(0).shuffle) == final(lambda waiting: None)


def test_restarts_and_reloads_change_no_answer(stored):
    given = spec(context=["chamber"], hardware=["chamber"], sampling={"rate": 0.5})

    def answers(loop, restart):
        plant, draw, waiting = SensedPlant(loop, seed=2), random.Random(0), []
        for run in range(70):
            trace, metrology = plant.make(context={"chamber": "AB"[run % 2]})
            waiting.append(("trace", trace))
            if run % 3:
                waiting.append(("metrology", metrology | {"inputs": {"u": plant.inputs[-1]["u"]}}))
            while len(waiting) > 3:
                plant.send(*waiting.pop(draw.choice([0, 0, 0, 1])))
            if run == 30:
                plant.send("event", {"id": 1, "type": "maintenance", "context": {"chamber": "A"}})
                plant.send("command", {"id": 2, "type": "withdraw", "run_id": 20})
            if run == 50:
                loop.configure(given | {"stale_runs": 40})
            if restart and run % 6 == 5:
                loop.tool = None
        return orjson.dumps([tuple(answer) for answer in plant.answers])

    assert answers(stored(given), restart=True) == answers(stored(given), restart=False)


def test_a_trace_on_which_the_controller_fails_costs_no_measurement(stored):
    def next_recipe(fails):
        plant = SensedPlant(loop := stored(spec()), every=1)
        plant.run(4)
        trace, metrology = plant.make()
        plant.send("metrology", metrology)
        if fails:
            delivery = Delivery("tool", "trace", orjson.dumps(trace), 0.0)
            change = jobs.salvage(loop.store, loop.tool.spec, delivery, ArithmeticError())
            loop.store.write(change)
            loop.store.commit()
            loop.tool = None
        plant.make()
        return plant.inputs[-1]

    assert next_recipe(fails=True) == next_recipe(fails=False)


def test_a_reload_in_a_long_silence_keeps_the_trace_of_a_run_that_is_measured_late(
    stored, monkeypatch
):
    monkeypatch.setattr("rlpc_core.virtual.metrology.MOST_PENDING", 4)

    def prediction(reload):
        plant = SensedPlant(loop := stored(spec()), every=1)
        plant.run(8)
        trace, metrology = plant.make()
        plant.send("trace", trace)
        plant.every = 0
        plant.run(8)
        if reload:
            loop.configure(spec(stale_runs=40))
        plant.send("metrology", metrology)
        return only(plant.send("trace", plant.make()[0]), "prediction")

    assert prediction(reload=True) == prediction(reload=False)


def test_a_restart_goes_over_few_runs_though_the_predictor_is_large(stored):
    plant = SensedPlant(loop := stored(spec()), every=16)
    plant.loadings, plant.bias = np.ones(400), np.zeros(400)
    plant.run(66)
    assert loop.store.ledger("tool").checkpoint(66)[0] == 64
