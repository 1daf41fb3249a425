import json
import math
from dataclasses import replace

import numpy as np
import pytest

from rlpc_core import Input, Output, Place, Run, SettingError, StateError, create
from sim_broker.processes import fab, make_process

pytestmark = pytest.mark.filterwarnings("error")

NOTHING = np.empty(0)


def adaptive(process, guess=0.8, **settings):
    if guess:
        settings["gain"] = {"thickness": {"dep_time": guess * process.gain}}
    known = {"context": process.context, "feedforward": process.feedforward}
    return create("adaptive", process.inputs, process.outputs, **known, **settings)


def drive(controller, process, runs, extra=lambda run: 0.0):
    """Each run's squared miss over the floor, and its recipe. `extra` adds to the outputs."""
    squares, recipes = [], []
    for run in range(runs):
        context, feedforward = process.upcoming()
        recipe = controller.recommend(context=context, feedforward=feedforward)
        outputs = {name: y + extra(run) for name, y in process.run(recipe.inputs).items()}
        controller.observe(recipe.inputs, outputs, context=context, feedforward=feedforward)
        squares.append(sum((outputs[o.name] - o.target) ** 2 for o in process.outputs))
        recipes.append(recipe)
    return np.array(squares) / process.floor, recipes


def drive_paths(controller, process, paths):
    squares = []
    for _ in range(paths):
        squares.append(drive(controller, process, process.path_length)[0])
        process.new_path()
        controller.new_path()
    return np.array(squares)


def belief(controller, run):
    signals = controller.signals
    return controller.describe(
        signals.initial, Place(run, 0, run + 1, "", signals.feedforward_array({}))
    )


@pytest.mark.parametrize("guess", [0.42, 2.4])
@pytest.mark.parametrize(
    "kind", [fab.WhiteNoise, fab.Ima, fab.Arima, fab.Autoregressive, fab.Drift, fab.RandomWalk]
)
def test_comes_near_the_floor_untuned(kind, guess):
    process = kind(seed=3)
    squares, recipes = drive(adaptive(process, guess), process, 500)
    draws = np.random.default_rng(3).standard_normal(500)  # one for each run, in all of these
    assert squares[50:].mean() < 1.08 * (draws[50:] ** 2).mean()
    assert recipes[5].status == "learning"
    assert recipes[-1].status == "converged"


def test_units_do_not_matter():
    processes = [fab.Shifts(1), fab.Shifts(1, input_unit=1e-7, output_unit=1e9)]
    plain, other = (drive(adaptive(p), p, 200)[0] for p in processes)
    assert other == pytest.approx(plain, abs=1e-4)


@pytest.mark.parametrize("size", [6.0, -40.0])
def test_follows_a_shift_within_a_few_runs(size):
    process = fab.WhiteNoise(2)
    shift = size * process.sigma
    squares, _ = drive(adaptive(process), process, 240, lambda run: shift * (run >= 200))
    assert squares[205:].mean() < 2


@pytest.mark.parametrize("wild", [0, 1, 3])
def test_a_wild_reading_too_early_to_screen_is_soon_forgotten(wild):
    process = fab.Ima(2)
    controller = adaptive(process)
    drive(controller, process, 45, lambda run: 30 * process.sigma * (run == wild))
    assert belief(controller, 45).noise["thickness"] < 1.5 * process.sigma


def test_learns_the_jump_and_the_wear_curve_after_maintenance():
    process = fab.Maintenance(4, scatter=0.0, break_in=12.0)
    squares = drive_paths(adaptive(process), process, 20)
    assert squares[1, :10].mean() > 2
    assert squares[8:, :10].mean() < 1.5


def test_learns_that_maintenance_leaves_the_level_alone():
    process = fab.RandomWalk(5, drift=1.0)
    controller, firsts = adaptive(process), []
    for _ in range(14):
        firsts.append(drive(controller, process, 30)[0][0])
        controller.new_path()
    assert np.mean(firsts[5:]) < 5  # going back to the start would cost 900 and more


def test_explores_within_bounds_and_stops():
    process = make_process("cmp-linear", seed=1)
    controller = adaptive(process, guess=None)
    _, recipes = drive(controller, process, 30)
    exploring = [recipe for recipe in recipes if recipe.status == "exploring"]
    assert 5 <= len(exploring) <= 20
    for recipe in exploring[:6]:  # later ones lie around the best recipe known
        assert all(abs(recipe.inputs[i.name] - i.initial) <= i.explore for i in process.inputs)
    process.new_path()
    controller.new_path()
    assert drive_paths(controller, process, 14)[4:].mean() < 1.35


def test_an_output_that_nothing_moves_does_not_block_the_others():
    inputs, outputs = [Input("u", -10, 10, 0)], [Output("moved", 6), Output("deaf", 1)]
    controller, random = create("adaptive", inputs, outputs), np.random.default_rng(0)
    for _ in range(80):
        recipe = controller.recommend()
        noise = random.normal(0, 0.1, 2)
        readings = {"moved": 2 * recipe.inputs["u"] + noise[0], "deaf": noise[1]}
        controller.observe(recipe.inputs, readings)
    assert recipe.inputs["u"] == pytest.approx(3, abs=0.1)


def test_a_product_that_was_idle_gets_a_current_recipe_and_a_new_one_a_fair_start():
    inputs, outputs = [Input("u", -999, 999, 0)], [Output("y", 0)]
    controller = create("adaptive", inputs, outputs, context=["p"], gain={"y": {"u": 1.4}})
    offsets, random = {"a": 0, "b": 30, "idle": -30, "new": 0}, np.random.default_rng(1)
    misses = []
    for run, product in enumerate(["a", "b", "idle"] * 15 + ["a", "b"] * 100 + ["idle", "new"]):
        recipe = controller.recommend(context={"p": product})
        misses.append(recipe.inputs["u"] + offsets[product] + 0.5 * run + random.normal())
        controller.observe(recipe.inputs, {"y": misses[-1]}, context={"p": product})
    assert np.abs(misses[-2:]).max() < 4  # the tool has drifted by 100 meanwhile


def test_follows_one_product_that_moves_by_itself():
    process = fab.Products(2, products=4, rare=0.25)
    controller = adaptive(process)
    drive(controller, process, 400)
    squares = []
    for _ in range(300):
        step = 5 * process.sigma * (process.upcoming()[0]["product"] == "P2")
        squares += [*drive(controller, process, 1, lambda _, step=step: step)[0]]
    assert np.mean(squares[80:]) < 1.4


def test_more_products_than_are_estimated_together_cost_a_few_numbers_each():
    process = fab.Products(0, products=120)
    controller = adaptive(process)
    squares, recipes = drive(controller, process, 1000)
    widths = [np.ptp(recipe.interval["thickness"] or (0, np.inf)) for recipe in recipes]
    known = np.array(widths) < 20 * process.sigma
    assert (~known).sum() < 130  # only a product's first run has a wide interval, or none
    assert squares[700:][known[700:]].mean() < 1.5
    before = len(json.dumps(controller.get_state()))
    for new in range(100):
        recipe = controller.recommend(context=(context := {"product": f"new {new}"}))
        controller.observe(recipe.inputs, recipe.predicted, context=context)
    assert len(json.dumps(controller.get_state())) < before + 100 * 120


def test_learns_feedforward_or_takes_it_as_given():
    process = fab.Feedforward(6)
    controller = adaptive(process)
    assert drive(controller, process, 300)[0][30:].mean() < 1.25  # 11 without feedforward
    estimate = belief(controller, 300)
    # In closed loop the coefficient is known only as well as the gain; their ratio is what acts.
    ratio = estimate.feedforward["thickness"]["incoming"] / estimate.gain["thickness"]["dep_time"]
    assert ratio == pytest.approx(process.carry_over / process.gain, rel=0.05)
    controller = adaptive(process, feedforward_gain={"thickness": {"incoming": 0.75}})
    assert drive(controller, process, 300)[0][30:].mean() < 1.25
    assert belief(controller, 300).feedforward == {"thickness": {"incoming": 0.75}}


def test_tells_what_it_believes():
    process = fab.Drift(7, offset=40.0)
    controller = adaptive(process, guess=1.8)
    drive(controller, process, 300)
    estimate = belief(controller, 300)
    assert estimate.gain["thickness"]["dep_time"] == pytest.approx(process.gain, rel=0.1)
    assert estimate.drift["thickness"] == pytest.approx(process.drift * process.sigma, rel=0.1)
    assert estimate.noise["thickness"] == pytest.approx(process.sigma, rel=0.15)
    assert "drift" in estimate.notes[0]


@pytest.mark.soak
def test_closed_loop_data_do_not_talk_the_gain_down():
    process = fab.Ima(8, offset=0.0)
    controller = adaptive(process, guess=1.0)
    drive(controller, process, 4000)
    assert belief(controller, 4000).gain["thickness"]["dep_time"] > 0.6 * process.gain


def test_a_gain_that_a_large_move_taught_outlasts_its_evidence():
    process = fab.WhiteNoise(8, offset=40.0)
    controller = adaptive(process, guess=2.0)
    drive(controller, process, 3000)
    gain = belief(controller, 3000).gain["thickness"]["dep_time"]
    assert gain == pytest.approx(process.gain, rel=0.2)


@pytest.mark.parametrize("factor", [0.4, 2.5])
def test_recovers_from_a_change_of_gain(factor):
    process = fab.Ima(9, offset=40.0)
    controller = adaptive(process)
    drive(controller, process, 1200)
    process.gain *= factor
    assert drive(controller, process, 400)[0][100:].mean() < 1.3


def test_no_wind_up_at_a_limit():
    process = fab.WhiteNoise(1)
    process.inputs = (replace(process.inputs[0], min=198),)
    squares, recipes = drive(adaptive(process), process, 330, lambda run: 80.0 * (50 <= run < 300))
    assert recipes[299].limited == ["dep_time"]
    assert squares[305:].mean() < 2.5


def test_a_tool_without_noise_is_put_on_target():
    controller = create(
        "adaptive", [Input("u", -99, 99, 0)], [Output("y", 7)], gain={"y": {"u": 2}}
    )
    for run in range(120):
        inputs = controller.recommend().inputs
        output = 3 * inputs["u"] + 5 * (run >= 60)
        controller.observe(inputs, {"y": output})
        if 15 <= run < 60 or run >= 75:
            assert output == pytest.approx(7, abs=1e-3)


def test_looks_far_ahead_across_gaps():
    controller = create("adaptive", [Input("u", -9, 9, 0)], [Output("y", 0)], gain={"y": {"u": 1}})
    random, rest = np.random.default_rng(0), np.zeros(1)
    for run in range(0, 1000, 5):
        reading = np.array([0.3 * run + random.normal()])
        controller.learn(Run(Place(run, 0, run + 1, "", NOTHING), rest, reading))
    near, far, beyond = (
        controller.forecast(rest, Place(run, 0, run + 1, "", NOTHING)) for run in (999, 1200, 10**9)
    )
    assert far.mean.item() == pytest.approx(360, abs=3)
    assert near.sd < far.sd < beyond.sd < math.inf


@pytest.mark.parametrize("kind", [fab.Maintenance, fab.Products, fab.Feedforward, fab.Shifts])
@pytest.mark.parametrize("guess", [0.5, None])
def test_a_restart_at_every_run_changes_no_bit(kind, guess):
    def recipes(restart):
        process = kind(1)
        controller, made = adaptive(process, guess), []
        for run in range(1, 100):
            made += drive(controller, process, 1)[1]
            if run % 30 == 0:
                process.new_path()
                controller.new_path()
            if restart:
                saved = json.dumps(controller.save(), allow_nan=False, sort_keys=True)
                controller = adaptive(process, guess)
                controller.restore(json.loads(saved))
        return made

    assert recipes(restart=True) == recipes(restart=False)


def test_a_new_guess_keeps_what_was_learned():
    process = fab.Drift(1, offset=0.0)
    before, after = adaptive(process, 0.5), adaptive(process, 1.0)
    drive(before, process, 100)
    after.restore(before.save())
    gains = [belief(c, 100).gain["thickness"]["dep_time"] for c in (before, after)]
    assert gains[1] > gains[0]
    assert drive(after, process, 20)[0].mean() < 2


def test_refuses_a_damaged_state_and_a_misspelt_gain():
    process = fab.Ima()
    controller = adaptive(process)
    state = controller.save()
    state["learned"]["process"]["channels"][0]["models"][0]["bank"][0] = "AAAA"
    with pytest.raises(StateError, match="damaged"):
        controller.restore(state)
    with pytest.raises(SettingError, match="did you mean 'dep_time'"):
        adaptive(process, None, gain={"thickness": {"deptime": 1}})
