"""Whatever comes in, every recipe of every controller keeps the limits of its own context."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from rlpc_core import (
    Constraint,
    Controller,
    Forecast,
    Input,
    Output,
    Place,
    Proposal,
    Signals,
    create,
    kinds,
)

NAMES = ("a", "b", "c")
FIRST = Place(0, 0, 1, "", np.empty(0))


class Reckless(Controller):
    """A user's controller that heeds no limit."""

    def propose(self, request):
        random = np.random.default_rng(request.place.run)
        scale = random.choice([0.3, 3, 1e30, math.inf, math.nan], p=[0.4, 0.3, 0.1, 0.1, 0.1])
        gain = random.choice([1, math.nan], p=[0.9, 0.1]) * random.normal(size=(1, 3))
        inputs = request.last + scale * random.normal(size=3)
        return Proposal(inputs, "learning", gain if random.random() < 0.5 else None)

    def predict(self, inputs, place):
        return Forecast(*np.full((2, len(self.signals.outputs)), math.nan))

    def update(self, run):
        pass

    def get_state(self):
        return {}

    def set_state(self, state):
        pass


def describe(random):
    """Inputs, constraints that their initial values keep, and each context's inputs."""
    grids = random.choice([[0.5, 0.5, 0.5], [0, 0, 0], [0.5, 0.2, 0], [1, 0.5, 0.25]]).tolist()
    inputs = [
        Input(name, 0, 8, 4, [None, 1, 1.3][random.integers(3)], grid or None)
        for name, grid in zip(NAMES, grids, strict=True)
    ]
    constraints = []
    for _ in range(random.integers(1, 4)):
        weights = random.permutation([1, random.choice([-1, 2, 0.3]), random.choice([0, 1, -0.5])])
        below, above = random.choice([[0, 0], [0.4, 0.4], [0, 1.1], [0.7, 9]])
        middle = 4 * weights.sum()
        named = dict(zip(NAMES, weights.tolist(), strict=True))
        constraints.append(Constraint(named, middle - below, middle + above))
    own = {"a": {"min": 3, "max": 4.5}, "b": {"resolution": 1, "max_step": 2}}
    narrow = [replace(signal, **own.get(signal.name, {})) for signal in inputs]
    return constraints, {"usual": inputs, "narrow": narrow}, {"narrow": {"inputs": own}}


def can_keep_max_step(inputs, constraints, last):
    """By trying every point of the grid, and by linear programming for the inputs without one."""
    ends = []
    for signal, before in zip(inputs, last, strict=True):
        step, grid = signal.max_step or math.inf, signal.resolution
        low, high = max(signal.min, before - step), min(signal.max, before + step)
        points = np.arange(math.ceil(low / grid), high // grid + 1) * grid if grid else ()
        ends.append([(v, v) for v in points] if grid else [(low, high)] * int(low <= high))
    rows = np.array(
        [[sign * c.sum[name] for name in NAMES] for c in constraints for sign in (1, -1)]
    )
    bounds = np.array([end for c in constraints for end in (c.max, -c.min)])
    boxes = np.array([*itertools.product(*ends)]).reshape(-1, 3, 2)
    least = (rows[:, :, None] * boxes[:, None]).min(3).sum(2)
    hopeful = boxes[(least <= bounds + 1e-9).all(1)]
    return any(linprog(np.zeros(3), rows, bounds, bounds=box).success for box in hopeful)


def check(recipe, inputs, constraints, last):
    for signal in inputs:
        assert signal.min <= (value := recipe.inputs[signal.name]) <= signal.max
        assert abs(math.remainder(value, signal.resolution or value or 1)) < 1e-12
    for each in constraints:
        total = sum(weight * recipe.inputs[name] for name, weight in each.sum.items())
        assert each.min - 1e-10 <= total <= each.max + 1e-10
    moves = zip(inputs, last or [4] * 3, strict=True)
    if over := {
        s.name for s, u in moves if abs(recipe.inputs[s.name] - u) > (s.max_step or math.inf) + 1e-9
    }:
        assert over <= set(recipe.limited)
        assert not can_keep_max_step(inputs, constraints, last)


@pytest.mark.parametrize("kind", [*kinds(), "quadratic", "sample", "own"])
def test_every_recipe_keeps_the_limits_in_their_order(kind):
    for seed in range(6 if kind == "own" else 1):
        random = np.random.default_rng([seed, *kind.encode()])
        constraints, inputs, by_context = describe(random)
        gain, outputs = random.normal(size=3), [Output("y", 0)]
        keys = {"context": ["product"], "by_context": by_context, "constraints": constraints}
        settings = {
            "quadratic": {"model": "quadratic"},
            "sample": {"gradient": "sample"},
            "model": {},
            "pgs": {},
        }.get(kind, {"gain": {"y": dict(zip(NAMES, gain.tolist(), strict=True))}})
        if kind == "own":
            controller = Reckless(Signals(inputs["usual"], outputs, **keys))
        else:
            name = {"quadratic": "model", "sample": "pgs"}.get(kind, kind)
            controller = create(name, inputs["usual"], outputs, **keys, **settings)
        lasts, latest, offset = {}, None, 1.0
        for run in range(20):
            product = random.choice(list(inputs))
            context, last = {"product": product}, lasts.get(product, latest)
            recipe = controller.recommend(context=context)
            check(recipe, inputs[product], constraints, last)
            assert run % 10 or controller.recommend(context=context) == recipe
            if random.random() < 0.2:
                place, hold = FIRST._replace(context=product), random.uniform(-2, 10, 3).tolist()
                held = controller.plan(place, np.zeros(1), last, hold, forecast=False)
                check(held, inputs[product], constraints, last)
            used = np.array([*recipe.inputs.values()])
            used += random.choice([0, 0.01, 3, 1e9], p=[0.8, 0.08, 0.1, 0.02]) * random.normal(
                size=3
            )
            offset += random.choice([0, 5], p=[0.9, 0.1]) * random.normal()
            reading = {"y": gain @ (used - 4) + offset + 0.02 * random.normal()}
            lasts[product] = latest = used.tolist()
            controller.observe(dict(zip(NAMES, latest, strict=True)), reading, context=context)


def neighbours(**keys):
    inputs = [Input(name, 0, 10, 5, **keys) for name in NAMES]
    limit = Constraint({"a": 1, "b": -1}, -1, 1)
    return create("ewma", inputs, [Output("y", 5)], constraints=[limit], gain={"y": {"a": 1}})


def test_max_step_gives_way_to_a_constraint_by_as_little_as_will_do():
    recipe = neighbours(max_step=1).plan(FIRST, np.array([5.0]), [8, 2, 5])
    assert recipe.inputs == pytest.approx({"a": 5.5, "b": 4.5, "c": 5})
    assert recipe.limited == ["a", "b"]


def test_a_return_to_a_held_recipe_keeps_every_limit_and_arrives():
    controller, last = neighbours(max_step=1, resolution=0.5), [9, 8, 0]
    for expected in [8, 7, 1], [7, 6, 2], [6, 6, 3], [6, 6, 3]:
        recipe = controller.plan(FIRST, np.array([5.0]), last, hold=[6, 6, 3])
        last = [*recipe.inputs.values()]
        assert last == expected
    assert recipe.limited == []


def test_a_held_recipe_that_breaks_a_constraint_is_moved_and_says_so():
    recipe = neighbours().plan(FIRST, np.array([5.0]), [7, 4, 5], hold=[7, 4, 5])
    assert recipe.inputs == pytest.approx({"a": 6, "b": 5, "c": 5})
    assert recipe.limited == ["a", "b"]


def test_rounding_keeps_a_total_that_rounding_each_input_would_break():
    inputs = [Input(name, 0, 100, 30, resolution=1) for name in NAMES]
    total = Constraint(dict.fromkeys(NAMES, 1), 90, 90)
    controller = Reckless(Signals(inputs, [Output("y", 0)], constraints=[total]))
    recipe = controller.plan(FIRST, np.zeros(1), [30, 30, 30], hold=[40.4, 20.35, 29.25])
    assert sum(recipe.inputs.values()) == 90
    assert [*recipe.inputs.values()] == pytest.approx([40.4, 20.35, 29.25], abs=0.7)
