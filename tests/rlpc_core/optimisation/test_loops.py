"""Goals, move penalties, profiles and constraints in closed loops."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

from rlpc_core import Constraint, Input, Output, Place, Rate, SettingError, create
from rlpc_core.optimisation.limited import lasting_limit
from rlpc_core.supervision.verdict import settled_choice

GAIN = np.array([[30.0, 5, 10], [5, -20, 10], [0, 10, 30]])
OFFSET = np.array([10.0, -12, 6])
NAMES = ("a", "b", "c")
TOTAL = dict.fromkeys(NAMES, 1)
PROFILE = np.exp(-(((np.linspace(0, 1, 7)[:, None] - np.linspace(0, 1, 3)) / 0.4) ** 2))
SLOPES = {"film": dict(zip(NAMES, PROFILE.T.tolist(), strict=True))}
TEXTBOOK = {"weight": 1, "supervise": False, "screen": False}


def zones(**keys):
    return [Input(name, 1, 7, 4, **keys) for name in NAMES]


def drive(controller, runs, gain=GAIN, offset=OFFSET, noise=1.0):
    random, recipes, signals = np.random.default_rng(0), [], controller.signals
    for _ in range(runs):
        recipes.append(controller.recommend())
        readings = gain @ (values(recipes[-1]) - 4) + offset + noise * random.normal(size=len(gain))
        controller.observe(recipes[-1].inputs, signals.by_output(readings.tolist()))
    return recipes


def values(recipe):
    return np.array([*recipe.inputs.values()])


@pytest.mark.parametrize(
    ("kind", "limit"),
    [
        ("adaptive", Constraint(TOTAL, 12, 12)),
        ("adaptive", Constraint(TOTAL, 11.99, 12.01)),
        ("model", Constraint({"a": 1, "b": -1}, 0, 0.4)),
    ],
)
def test_exploring_ends_inside_a_constraint_and_finds_the_best_recipe_there(kind, limit):
    outputs = [Output(f"y{j}", 0) for j in range(3)]
    recipes = drive(create(kind, zones(), outputs, constraints=[limit]), 50)
    row = np.array([limit.sum.get(name, 0) for name in NAMES])

    def cost(u):
        return np.square(GAIN @ (u - 4) + OFFSET).sum() + 3  # with the noise

    best = minimize(cost, np.full(3, 4.0), constraints=LinearConstraint(row, limit.min, limit.max))
    assert "exploring" not in [recipe.status for recipe in recipes[35:]]
    assert np.mean([cost(values(recipe)) for recipe in recipes[-10:]]) < 1.2 * best.fun
    assert {"a", "b"} <= set(recipes[-1].limited)
    assert not any(recipe.limited for recipe in recipes if recipe.status == "exploring")


def test_a_curved_model_is_explored_along_an_equality():
    limit = Constraint(TOTAL, 12, 12)
    controller = create("model", zones(), [Output("y", 0)], constraints=[limit], model="quadratic")
    recipes = drive(controller, 35, GAIN[:1], 10.0)
    assert "exploring" not in [recipe.status for recipe in recipes[25:]]
    assert abs(GAIN[0] @ (values(recipes[-1]) - 4) + 10) < 2


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("ewma", {"gain": {"y": {"a": 30}}}),
        ("adaptive", {}),
        ("model", {"model": "quadratic"}),
        ("pgs", {"gradient": "sample"}),
    ],
)
def test_a_one_sided_goal_is_corrected_on_its_wrong_side_only(kind, settings):
    inputs, outputs = [Input("a", 1, 7, 4, explore=0.3)], [Output("y", 0, goal="at_most")]
    controller = create(kind, inputs, outputs, **settings)
    last = drive(controller, 45, GAIN[:1, :1], 20.0)[-1].inputs
    reached = 30 * (last["a"] - 4) + 20
    assert reached < 1.5
    lower = controller.recommend(targets={"y": reached - 6}).inputs
    assert 30 * (lower["a"] - last["a"]) == pytest.approx(-6, abs=2.5)
    assert controller.recommend(targets={"y": 40}).inputs == pytest.approx(last)


def test_a_goal_that_is_met_on_a_limit_is_not_limited():
    inputs, outputs = [Input("a", 0, 7, 0)], [Output("y", 5, goal="at_most")]
    controller = create("ewma", inputs, outputs, gain={"y": {"a": 1}}, **TEXTBOOK)
    for reading, limited in (3, []), (6, ["a"]):
        controller.observe({"a": 0}, {"y": reading})
        assert controller.recommend().limited == limited


def test_an_equality_is_not_limiting_while_the_target_is_met():
    limit, gain = Constraint(TOTAL, 12, 12), {"y": {"a": 30}}
    controller = create("ewma", zones(), [Output("y", 0)], constraints=[limit], gain=gain)
    assert drive(controller, 5, np.array([[30.0, 0, 0]]), 10.0)[-1].limited == []


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("ghr", {"gain": {"y": {"a": 30}}}),
        ("adaptive", {}),
        ("model", {"model": "quadratic"}),
        ("pgs", {}),
    ],
)
def test_a_move_penalty_shortens_a_move_but_not_the_recipe_to_hold(kind, settings):
    inputs = [Input("a", 1, 7, 4, explore=0.3, move_penalty=3 * 30**2)]
    controller = create(kind, inputs, [Output("y", 0)], supervise=False, **settings)
    last = values(drive(controller, 45, GAIN[:1, :1], 0.0, noise=0.1)[-1])
    quarter = controller.recommend(targets={"y": 6}).inputs["a"] - last[0]
    assert quarter == pytest.approx(6 / 30 / 4, rel=0.25)
    held = settled_choice(controller, Place(45, 0, 46, "", np.empty(0)), np.array([6.0]), last)
    assert held - last == pytest.approx([6 / 30], rel=0.25)


def test_the_sampled_gradient_keeps_a_move_penalty_on_average():
    inputs = [Input("a", 1, 7, 4, explore=0.3, move_penalty=3 * 30**2)]
    controller = create("pgs", inputs, [Output("y", 0)], supervise=False, gradient="sample")
    drive(controller, 25, GAIN[:1, :1], 0.0)
    places = [Place(run, 0, 26, "", np.empty(0)) for run in range(25, 45)]
    moves = [controller.plan(place, np.array([6.0]), [4.0]).inputs["a"] - 4 for place in places]
    assert np.mean(moves) == pytest.approx(6 / 30 / 4, rel=0.4)


def test_a_profile_is_fitted_by_least_squares_and_is_not_out_of_reach():
    offset, limit = np.array([0.6, 0.4, 0, 0.3, -0.2, -0.3, -0.6]), {"a": 1, "c": -1}
    outputs, constraints = [Output("film", 0, sites=7)], [Constraint(limit, -2, 2)]
    controller = create("ewma", zones(), outputs, constraints=constraints, gain=SLOPES, **TEXTBOOK)
    recipe = drive(controller, 2, PROFILE, offset, noise=0)[-1]
    assert values(recipe) == pytest.approx(4 - np.linalg.lstsq(PROFILE, offset)[0])
    assert recipe.limited == []


def test_a_dead_band_passes_over_the_shape_that_no_recipe_can_mend():
    outputs = [Output("film", 0, sites=7, dead_band=0.1)]
    controller = create("ewma", zones(), outputs, gain=SLOPES, **TEXTBOOK)
    rough = np.array([1.0, -1, 1, -1, 1, -1, 1])
    last = drive(controller, 2, PROFILE, rough, noise=0)[-1].inputs
    assert drive(controller, 2, PROFILE, rough + 0.05, noise=0)[-1].inputs == last
    assert drive(controller, 2, PROFILE, rough + 0.2, noise=0)[-1].inputs != last


def test_a_constraint_is_a_lasting_limit_once_max_step_is_not():
    limit, gain = Constraint({"a": 1, "b": -1}, -1, 1), {"y": {"a": 1, "b": -1}}
    controller = create(
        "ewma", zones(max_step=0.2), [Output("y", 0)], constraints=[limit], gain=gain, **TEXTBOOK
    )
    recipes = drive(controller, 6, np.array([[1.0, -1, 0]]), 3.0, noise=0)
    said = [
        lasting_limit(controller.signals, recipes[i], values(recipes[i - 1]).tolist())
        for i in (1, 5)
    ]
    assert said[0] is None
    assert said[1].startswith("a (3.5), b (4.5) held by the constraints")


def test_rounding_under_an_awkward_total_follows_the_target():
    areas = Constraint({"a": 0.11, "b": 0.36, "c": 0.53}, 4, 4)
    inputs, gain = zones(resolution=0.01), {"y": {"a": 30}}
    controller = create(
        "ewma", inputs, [Output("y", 0)], constraints=[areas], gain=gain, **TEXTBOOK
    )
    for offset in 10, -25, 40:
        recipe = drive(controller, 2, np.array([[30.0, 0, 0]]), offset, noise=0)[-1]
        assert values(recipe) @ [0.11, 0.36, 0.53] == pytest.approx(4, abs=1e-12)
        assert abs(30 * (recipe.inputs["a"] - 4) + offset) < 1.5


def test_inputs_that_cancel_do_not_wander_for_the_last_digit():
    gain, limit = {"y": {"a": 10, "b": 10.3, "c": 9.9}}, Constraint(TOTAL, max=20)
    inputs = zones(resolution=0.1)
    controller = create("ewma", inputs, [Output("y", 0)], constraints=[limit], gain=gain)
    recipes = drive(controller, 40, np.array([[10, 10.3, 9.9]]), 0.0)
    assert np.abs(np.diff([*map(values, recipes)], axis=0)).max() < 0.15


def test_a_baseline_gives_a_context_its_own_gain_and_start():
    own = {"slow": {"inputs": {"a": {"initial": 6}}, "gain": {"y": {"a": 5}}}}
    keys = {"context": ["product"], "by_context": own, "gain": {"y": {"a": 30}}}
    controller = create(
        "ewma", zones()[:1], [Output("y", 100)], **keys, **TEXTBOOK | {"weight": 0.5}
    )
    fast, slow, new = ({"product": name} for name in ("fast", "slow", "new"))
    controller.observe({"a": 4}, {"y": 106}, context=fast)
    assert controller.recommend(context=slow).inputs == {"a": 6}
    controller.observe({"a": 6}, {"y": 102}, context=slow)
    assert controller.recommend(context=slow).inputs["a"] == pytest.approx(6 - 0.5 * 2 / 5)
    assert controller.recommend(context=new).inputs["a"] == pytest.approx(4 - 0.5 * 6 / 30)


@pytest.mark.parametrize("kind", ["ewma", "dewma", "vewma", "ghr"])
@pytest.mark.parametrize(
    ("output", "keys"),
    [
        (Output("y", 9, rate=Rate("a")), {}),
        (Output("y", 9), {"context": ["chamber"], "hardware": ["chamber"]}),
        (Output("y", 9), {"reference_gauge": "g"}),
    ],
)
def test_a_baseline_refuses_what_it_cannot_honour(kind, output, keys):
    with pytest.raises(SettingError, match="cannot honour"):
        create(kind, zones(), [output], gain={"y": {"a": 1}}, **keys)
