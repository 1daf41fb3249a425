"""What every controller must do. A kind that is registered is tested."""

import json
import math
from dataclasses import fields, replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rlpc_core import Input, Output, Place, SettingError, SignalError, StateError, create, kinds
from rlpc_core.registry import controller_type

INPUTS = (Input("time", 0, 100, initial=40), Input("power", -50, 50, initial=0))
OUTPUTS = (Output("depth", 120), Output("width", 30))
GAIN = np.array([[2.0, 0.5], [-0.4, 1.5]])
NOISE = 0.3
OFFSETS = {"a": 0.0, "b": 6.0, "c": -5.0}
MIXED = {"context": ["product"], "feedforward": ["incoming"]}


@pytest.fixture(params=[*kinds(), "model:quadratic"])
def kind(request):
    return request.param


def make(kind, inputs=INPUTS, outputs=OUTPUTS, gain=GAIN, **more):
    kind, _, model = kind.partition(":")
    if model:
        more["model"] = model
    if "gain" in {field.name for field in fields(controller_type(kind).settings_type)}:
        more["gain"] = {
            o.name: {i.name: float(gain[a, b]) for b, i in enumerate(inputs)}
            for a, o in enumerate(outputs)
        }
    return create(kind, inputs, outputs, **more)


class Tool:
    """Linear, with an offset for each product and 0.8 of what comes in."""

    def __init__(self, seed=0, *, mixed=False):
        self.random, self.mixed = np.random.default_rng(seed), mixed

    def upcoming(self):
        if not self.mixed:
            return {}
        product = str(self.random.choice(list(OFFSETS)))
        incoming = 50 + 3 * self.random.standard_normal()
        return {"context": {"product": product}, "feedforward": {"incoming": incoming}}

    def run(self, inputs, context=None, feedforward=None):
        y = GAIN @ list(inputs.values()) + [30, 40] + NOISE * self.random.standard_normal(2)
        y += OFFSETS[context["product"]] if context else 0
        y[0] += 0.8 * (feedforward["incoming"] - 50) if feedforward else 0
        return {"depth": float(y[0]), "width": float(y[1])}


def drive(controller, tool, runs, keep=lambda run, outputs: outputs):
    """The rms error of each run, in noise standard deviations."""
    errors = []
    for run in range(runs):
        known = tool.upcoming()
        inputs = controller.recommend(**known).inputs
        outputs = tool.run(inputs, **known)
        assert controller.observe(inputs, keep(run, outputs), **known).fallback is None
        errors.append(math.hypot(outputs["depth"] - 120, outputs["width"] - 30) / NOISE / 2**0.5)
    return np.array(errors)


def rms(errors):
    return float(np.sqrt(np.mean(errors**2)))


def as_json(controller):
    return json.dumps(controller.save(), allow_nan=False, sort_keys=True)


@cache
def settled_state(kind, mixed=False):
    controller = make(kind, **(MIXED if mixed else {}))
    drive(controller, Tool(mixed=mixed), 150)
    return as_json(controller)


def settled(kind, *, mixed=False, **changes):
    controller = make(kind, **changes, **(MIXED if mixed else {}))
    controller.restore(json.loads(settled_state(kind, mixed)))
    return controller


@st.composite
def limits(draw, name):
    unit = 10.0 ** draw(st.integers(-6, 6))
    low, width = draw(st.integers(-50, 50)), draw(st.integers(1, 60))
    return Input(
        name,
        low * unit,
        (low + width) * unit,
        initial=draw(st.integers(low, low + width)) * unit,
        max_step=draw(st.sampled_from([None, unit, 2.5 * unit])),
        resolution=draw(st.sampled_from([None, unit, unit / 4])),
        explore=draw(st.sampled_from([None, unit / 100, 1000 * unit])),
    )


READINGS = st.none() | st.floats(-200, 200) | st.floats(-1e30, 1e30) | st.sampled_from([0.0, 120.0])


@pytest.mark.filterwarnings("error")
def test_recipes_are_safe_whatever_is_read(kind):
    @settings(max_examples=8, deadline=None, derandomize=True, database=None)
    @given(
        st.tuples(limits("time"), limits("power")),
        st.lists(st.tuples(READINGS, READINGS, st.integers(0, 9)), min_size=20, max_size=25),
    )
    def check(inputs, runs):
        controller, last = make(kind, inputs), {i.name: i.initial for i in inputs}
        for depth, width, event in runs:
            recipe = controller.recommend().inputs
            for i in inputs:
                value = recipe[i.name]
                assert i.min <= value <= i.max
                assert abs(value - last[i.name]) <= (i.max_step or math.inf) * (1 + 1e-9)
                assert not i.resolution or abs(math.remainder(value / i.resolution, 1)) < 1e-6
            controller.observe(last := recipe, {"depth": depth, "width": width})
            if not event:
                controller.new_path()
        controller.restore(json.loads(as_json(controller)))

    check()


def test_the_first_recipe_is_the_initial_one(kind):
    assert make(kind).recommend().inputs == {"time": 40, "power": 0}


def test_reaches_the_target(kind):
    controller = settled(kind)
    assert rms(drive(controller, Tool(1), 40)) < 1.9
    assert controller.recommend().status in ("learning", "converged")


def test_follows_a_new_target(kind):
    controller, tool = settled(kind), Tool(1)
    for _ in range(6):
        inputs = controller.recommend(targets={"depth": 126}).inputs
        controller.observe(inputs, outputs := tool.run(inputs))
    assert outputs == pytest.approx({"depth": 126, "width": 30}, abs=5 * NOISE)


def test_asking_changes_nothing(kind):
    controller, twin = settled(kind, mixed=True), settled(kind, mixed=True)
    before, recipe = as_json(controller), np.array([50.0, 5.0])
    known = {"context": {"product": "b"}, "feedforward": {"incoming": 52.0}}
    first = controller.recommend(**known)
    controller.recommend(context={"product": "new"}, targets={"depth": 1e6})
    for place in Place(9000, 0, 9001, "a", np.array([1.0])), Place(200, 3, 4, "c", np.array([0.0])):
        assert np.isfinite(controller.forecast(recipe, place).mean).all()
        controller.describe(recipe, place)
    assert controller.recommend(**known) == first
    assert as_json(controller) == before
    assert (drive(controller, Tool(mixed=True), 5) == drive(twin, Tool(mixed=True), 5)).all()


def test_a_restart_at_every_step_changes_no_bit(kind):
    controller, tool = make(kind, **MIXED), Tool(mixed=True)
    state = as_json(controller)
    for run in range(70):
        restarted = make(kind, **MIXED)
        restarted.restore(json.loads(state))
        known = tool.upcoming()
        recipe = controller.recommend(**known)
        assert restarted.recommend(**known) == recipe
        outputs = tool.run(recipe.inputs, **known)
        outputs["depth"] += 50 * (run == 45) + 20 * (run >= 55)
        outputs["width"] = None if run % 7 == 3 else outputs["width"]
        for each in controller, restarted:
            each.observe(recipe.inputs, outputs, **known)
            if run in (30, 62):
                each.new_path()
        state = as_json(restarted)
        assert state == as_json(controller)


def test_a_saved_state_is_a_copy(kind):
    controller = settled(kind, mixed=True)
    state = controller.save()
    text = json.dumps(state)
    drive(controller, Tool(mixed=True), 3)
    controller.restore(state)
    drive(controller, Tool(mixed=True), 3)
    assert json.dumps(state) == text


def test_the_state_does_not_grow(kind):
    controller, tool, sizes = settled(kind), Tool(1), []
    for _ in range(60):
        drive(controller, tool, 8)
        controller.new_path()
        sizes.append(len(as_json(controller)))
    assert min(sizes[-8:]) < 1.05 * max(sizes[22:30])
    assert max(sizes) < 2 * 70_000  # during a trial it holds the proven state as well


def test_new_limits_and_targets_keep_what_was_learned(kind):
    inputs = [replace(i, min=i.min - 30, max=i.max + 200, max_step=20) for i in INPUTS]
    outputs = [replace(OUTPUTS[0], target=121), OUTPUTS[1]]
    expected = settled(kind).recommend(targets={"depth": 121})
    recipe = settled(kind, inputs=inputs, outputs=outputs).recommend()
    assert recipe.inputs == pytest.approx(expected.inputs, abs=0.02)
    assert recipe.status == expected.status


def test_a_state_that_does_not_fit_is_refused(kind):
    controller = settled(kind)
    before, other = as_json(controller), make(kind, [replace(INPUTS[0], name="dose"), INPUTS[1]])
    for state in other.save(), {**make(kind).save(), "learned": {}}, {"version": 0}, None:
        with pytest.raises(StateError):
            controller.restore(state)
        assert as_json(controller) == before


GOOD = {"time": 40, "power": 0}
BAD = [
    ("power", {"time": 40}, {"depth": 120}, {}),
    ("tme", {"tme": 40, "power": 0}, {"depth": 120}, {}),
    ("time", {"time": math.nan, "power": 0}, {"depth": 120}, {}),
    ("time", [40, 0], {"depth": 120}, {}),
    ("depth", GOOD, {"depth": math.inf}, {}),
    ("depth", GOOD, {"depth": [1, 2]}, {}),
    ("width", GOOD, {"depth": 120, "width": "30"}, {}),
    ("height", GOOD, {"height": 1}, {}),
    ("product", GOOD, {"depth": 120}, {"context": {}}),
    ("incoming", GOOD, {"depth": 120}, {"feedforward": {"incoming": math.nan}}),
]


def test_bad_input_names_the_signal_and_changes_nothing(kind):
    controller = settled(kind, mixed=True)
    before = as_json(controller)
    for name, inputs, outputs, known in BAD:
        with pytest.raises(SignalError, match=name):
            controller.observe(inputs, outputs, **{"context": {"product": "a"}, **known})
        assert as_json(controller) == before


def test_bad_settings_are_named(kind):
    with pytest.raises(SettingError, match="did you mean 'screen'"):
        make(kind, scren=False)
    with pytest.raises(SettingError, match="unknown output 'dept'"):
        make(kind, feedforward=["incoming"], feedforward_gain={"dept": {"incoming": 1}})


def test_one_run_in_three_is_enough(kind):
    errors = drive(make(kind), Tool(), 180, lambda run, outputs: {} if run % 3 else outputs)
    assert rms(errors[120:]) < 2.2


def test_outputs_may_be_measured_by_turns(kind):
    def by_turns(run, outputs):
        return {**outputs, "depth" if run % 2 else "width": None}

    assert rms(drive(make(kind), Tool(), 150, by_turns)[100:]) < 2.2


def test_each_context_has_its_offset_and_feedforward_is_learned(kind):
    controller = settled(kind, mixed=True)
    assert rms(drive(controller, Tool(1, mixed=True), 60)) < 2
    belief = controller.describe(np.array([45.0, 5.0]), Place(210, 0, 211, "a", np.array([50.0])))
    # A recipe that answers the feedforward tells their ratio well, and each of them only roughly.
    assert belief.feedforward["depth"]["incoming"] == pytest.approx(0.8, rel=0.25)
    assert belief.gain["depth"]["time"] == pytest.approx(2, rel=0.25)


def test_a_new_context_starts_from_the_others(kind):
    controller = settled(kind, mixed=True)
    known = [controller.recommend(context={"product": p}).inputs["power"] for p in OFFSETS]
    new = controller.recommend(context={"product": "d"}).inputs["power"]
    assert min(known) - 0.5 < new < max(known) + 0.5


def test_given_feedforward_is_used(kind):
    controller = make(kind, **MIXED, feedforward_gain={"depth": {"incoming": 0.8}})
    assert rms(drive(controller, Tool(mixed=True), 90)[50:]) < 2
    recipe = np.array([45.0, 5.0])
    low, high = (
        controller.forecast(recipe, Place(90, 0, 91, "a", np.array([x]))).mean[0]
        for x in (50, 60.0)
    )
    assert high - low == pytest.approx(8)


def test_units_do_not_matter(kind):
    a, b = {"time": 2.0**-14, "power": 2.0**10}, 2.0**20
    inputs = [Input(i.name, *(v * a[i.name] for v in (i.min, i.max, i.initial))) for i in INPUTS]
    outputs = [Output(o.name, o.target * b) for o in OUTPUTS]
    scaled, tool, errors = make(kind, inputs, outputs, GAIN * b / list(a.values())), Tool(), []
    for _ in range(60):
        recipe = scaled.recommend().inputs
        y = tool.run({name: value / a[name] for name, value in recipe.items()})
        scaled.observe(recipe, {name: value * b for name, value in y.items()})
        errors.append(math.hypot(y["depth"] - 120, y["width"] - 30) / NOISE / 2**0.5)
    assert rms(np.array(errors[30:])) == pytest.approx(
        rms(drive(make(kind), Tool(), 60)[30:]), 0.02
    )


def test_the_recipe_is_left_alone_inside_the_dead_band(kind):
    controller = settled(kind, outputs=[replace(o, dead_band=3) for o in OUTPUTS])
    first = controller.recommend().inputs
    drive(controller, Tool(1), 15)
    assert controller.recommend().inputs == first
    assert controller.recommend(targets={"depth": 130}).inputs["time"] > first["time"] + 2


def test_no_wind_up_while_the_target_is_out_of_reach(kind):
    controller, tool = settled(kind), Tool(1)
    for _ in range(30):
        recipe = controller.recommend(targets={"depth": 400})
        assert controller.observe(recipe.inputs, tool.run(recipe.inputs)).fallback is None
    assert "time" in recipe.limited
    assert rms(drive(controller, tool, 25)[3:]) < 2.5


def test_an_absurd_reading_does_no_harm(kind):
    for at in 0, 2, 40:

        def gauge(run, outputs, at=at):
            return {**outputs, "depth": 1e20} if run in (at, at + 1) else outputs

        assert rms(drive(make(kind), Tool(), 70, gauge)[40:]) < 2
