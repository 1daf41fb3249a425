"""The supervisor as a notebook meets it."""

import json
import threading

import numpy as np
import pytest

from rlpc_core import Alarm, Controller, Forecast, Input, Output, Proposal, Signals, create
from sim_broker.bench.control.trials import Scenario, trial
from tests.support.loops import GAIN, TARGET, disturbance, play, single

RUNS = np.arange(200)


def run_once(controller, noise, *, stuck=None, **known):
    recipe = controller.recommend(**known)
    miss = GAIN * recipe.inputs["u"] + noise
    reading = TARGET + miss if stuck is None else stuck
    return miss, recipe, controller.observe(recipe.inputs, {"y": reading}, **known)


def settled(controller):
    for noise in disturbance("white", 80) + 10:
        run_once(controller, noise)
    return controller


def test_observe_holds_and_rolls_back_and_resume_is_enough():
    controller, noise = settled(single("adaptive")), disturbance("white", 60, seed=1)
    for each in noise[:15]:
        miss, recipe, review = run_once(controller, 10, stuck=TARGET + 20 + each)
        if review.fallback is not None:
            break
    assert review.alarms[-1].type == "no_response"
    assert "`resume`" in review.alarms[-1].detail
    controller.restore(json.loads(json.dumps(controller.save(), allow_nan=False)))
    miss, recipe, _ = run_once(controller, 10)
    assert (recipe.status, recipe.bounded) == ("holding", review.alarms[-1].detail)
    assert abs(miss) < 1
    controller.resume()
    assert controller.recommend().status != "holding"
    assert np.mean([run_once(controller, 10 + each)[0] ** 2 for each in noise[15:]]) < 1.6


@pytest.mark.parametrize(
    ("keys", "least", "most"),
    [({}, 7, 11), ({"spec": (95, 120)}, 4.5, 5.5), ({"budget": 2.5, "spec": (0, 200)}, 2, 3)],
)
def test_the_first_correction_stays_within_the_budget(keys, least, most):
    signals = [Input("u", -99, 99, 0)], [Output("y", TARGET, **keys)]
    controller = settled(create("adaptive", *signals, gain={"y": {"u": GAIN}}))
    before = controller.recommend().inputs["u"]
    for noise in 40.0, 40.5:
        run_once(controller, noise)
    recipe = controller.recommend()
    assert least < GAIN * (before - recipe.inputs["u"]) < most
    assert "limited to" in recipe.bounded


def test_a_budget_below_the_resolution_still_allows_a_step():
    signals = [Input("u", -99, 99, 0, resolution=10)], [Output("y", TARGET, budget=4)]
    controller = create("ghr", *signals, gain={"y": {"u": GAIN}})
    assert play(controller, disturbance("white", 120) + 60 * (RUNS[:120] >= 80)).mse(95) < 2


def test_without_supervision_a_correction_is_whole():
    series = disturbance("white", 200) + 30 * (RUNS >= 100)
    assert abs(play(single("adaptive", supervise=False), series).errors[102]) < 8


@pytest.mark.parametrize("kind", ["ewma", "dewma", "ghr", "adaptive"])
def test_a_product_with_its_own_target_is_aimed_at_it_and_not_held(kind):
    signals = [Input("u", -999, 999, 0)], [Output("y", TARGET, targets={"thick": 400})]
    controller = create(kind, *signals, context=["p"], gain={"y": {"u": GAIN}})
    for run, noise in enumerate(disturbance("white", 100)):
        known = {"context": {"p": "thick" if run % 2 else "thin"}}
        miss, _, review = run_once(controller, noise, **known)
        assert review.fallback is None
        assert "outlier" not in [alarm.type for alarm in review.alarms]
        assert run < 10 or abs(miss - 300 * (run % 2)) < 8


def test_an_ewma_takes_the_initial_recipe_to_hit_its_own_product_s_target():
    signals = [Input("u", -999, 999, 0)], [Output("y", TARGET, targets={"thick": 400})]
    controller = create("ewma", *signals, context=["p"], gain={"y": {"u": GAIN}})
    run_once(controller, 300, context={"p": "thick"})
    assert controller.recommend(context={"p": "thick"}).inputs == {"u": 0}


class Integrator(Controller):
    """A user's controller with its own constructor, a lock, and a name that could clash."""

    def __init__(self, signals):
        super().__init__(signals)
        self.lock, self.supervision, self.offset = threading.Lock(), "mine", np.array([TARGET])

    def update(self, run):
        self.offset += 0.4 * (run.outputs - GAIN * run.inputs - self.offset)

    def propose(self, request):
        return Proposal((request.targets - self.offset) / GAIN, "learning")

    def predict(self, inputs, place):
        return Forecast(self.offset + GAIN * inputs, np.array([np.nan]))

    def get_state(self):
        return {"offset": self.offset.tolist()}

    def set_state(self, state):
        self.offset = np.array(state["offset"])


def test_a_user_s_controller_is_supervised_too():
    controller = Integrator(Signals([Input("u", -999, 999, 0)], [Output("y", TARGET)]))
    noise = disturbance("white", 200, seed=1)
    played = play(
        controller,
        disturbance("white", 200),
        gauge=lambda run, y: y if run < 100 else TARGET + 10 + noise[run],
    )
    assert played.fallback == pytest.approx(0, abs=1.5)
    assert np.abs(played.errors).max() < 20


def test_what_a_controller_remarks_on_is_among_the_alarms_of_that_run_alone():
    class Remarking(Integrator):
        def remarks(self):
            return (Alarm("gauge", "It has jumped."),)

    controller = Remarking(Signals([Input("u", -999, 999, 0)], [Output("y", TARGET)]))
    assert controller.observe({"u": 0}, {"y": TARGET}).alarms == (("gauge", "It has jumped."),)
    assert controller.observe({"u": 0}, {}).alarms == ()


def test_a_coarse_gauge_may_repeat_itself():
    played = play(single("ewma"), 0.4 * disturbance("white", 1000), gauge=lambda _, y: round(y))
    assert played.fallback is None


@pytest.mark.parametrize(
    ("kind", "name"), [("ewma", "walk"), ("adaptive", "gamma"), ("pgs", "walk")]
)
@pytest.mark.soak
def test_supervision_costs_a_restless_tool_little(kind, name):
    series = disturbance(name, 1200, seed=4)
    on, off = (play(single(kind, supervise=on), series) for on in (True, False))
    assert on.fallback is None
    assert on.mse(50) < 1.05 * off.mse(50)


@pytest.mark.parametrize(
    ("scenario", "most"),
    [(Scenario("gamma-wear"), 1.17), (Scenario("drift", sample=5), 1.3)],
    ids=["familiar jumps are followed at once", "a first step may be as large as `explore`"],
)
@pytest.mark.soak
def test_caution_is_waived_where_it_would_only_cost(scenario, most):
    assert np.mean([trial(scenario, seed).mse for seed in range(5)]) < most


def test_a_jump_like_the_past_outliers_is_corrected_in_part_whatever_the_budget():
    signals = [Input("u", -99, 99, 0)], [Output("y", TARGET, budget=100)]
    controller = create("adaptive", *signals, gain={"y": {"u": GAIN}})
    series = disturbance("white", 200) + 20 * (RUNS >= 150)
    played = play(controller, series, gauge=lambda run, y: y + 20 * (run in range(40, 140, 20)))
    assert 8 < played.errors[153] < 18


def test_swings_that_do_not_die_away_are_a_fault_though_the_sign_is_right():
    played = play(single("ewma", weight=1), disturbance("white", 60) + 3, ratio=2.5)
    assert played.alarms[-1][1].type == "diverging"
    assert np.abs(played.errors).max() < 50
