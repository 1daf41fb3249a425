"""Contexts whose effects add, and tools that start from a like tool."""

import json

import numpy as np
import pytest

from rlpc_core import Place, StateError

EFFECTS = np.array([[6.0, -4, 1, -7, 3, 0], [5, 2, -6, -1, 8, -3]])
NAMES = {"context": ["product", "layer"]}


def mix(loop, runs, extra=lambda product, layer: 0.0):
    """Any of six products on any of six layers, but never product 0 on layer 0."""
    misses = []
    for product, layer in (divmod(each, 6) for each in loop.random.integers(1, 36, runs).tolist()):
        offset = EFFECTS[0, product] + EFFECTS[1, layer] + extra(product, layer)
        misses.append(loop.run(offset, product=product, layer=layer))
    return np.array(misses)


@pytest.mark.parametrize("kind", ["adaptive", "model"])
def test_a_combination_never_run_starts_from_its_product_and_its_layer(line, kind):
    mix(loop := line(kind, **NAMES), 150)
    assert abs(loop.run(EFFECTS[:, 0].sum(), product=0, layer=0)) < 1.2


def test_what_a_combination_does_beyond_that_is_learned(line):
    def beyond(product, layer):
        return 3.0 * (-1) ** (product + layer)

    mix(loop := line(**NAMES), 200, beyond)
    assert np.mean(mix(loop, 100, beyond) ** 2) < 0.5


def test_each_effect_is_reported_and_they_add_up_to_the_forecast(line):
    mix(loop := line(**NAMES), 150)
    controller, recipe = loop.controller, np.zeros(1)
    places = [Place(150, 0, 151, key, np.zeros(0)) for key in ("2/3", "4/1")]
    found = controller.offsets(recipe, places[0])["y"]["layer"]
    for layer, effect in enumerate(EFFECTS[1] - EFFECTS[1].mean()):
        assert found[str(layer)].size == pytest.approx(effect, abs=0.1 * abs(effect) + 0.8)
    causes = [controller.describe(recipe, place).effects["y"] for place in places]
    assert causes[0].keys() == {"product=2", "layer=3", "combination", "drift"}
    means = [controller.forecast(recipe, place).mean.item() for place in places]
    assert sum(causes[0].values()) - sum(causes[1].values()) == pytest.approx(means[0] - means[1])
    assert causes[0]["drift"] == pytest.approx(causes[1]["drift"])
    assert abs(causes[0]["drift"]) < 2  # there is none, whichever product ran first


def test_a_product_that_moves_a_little_is_let_go_once_its_errors_lean(line):
    loop = line(context=["product"])
    for run in range(300):
        loop.run(EFFECTS[0, run % 4], product=run % 4)
    misses = [loop.run(EFFECTS[0, n % 4] + 2.5 * (n % 4 == 1), product=n % 4) for n in range(100)]
    assert np.mean(np.square(misses[49::4])) < 0.6


def test_a_new_tool_starts_from_a_like_tool(line):
    mix(old := line(**NAMES), 200)
    knowledge = json.loads(json.dumps(old.controller.knowledge(), allow_nan=False))
    alone, pooled = line(seed=1, **NAMES), line(seed=1, **NAMES)
    pooled.controller.start_from(knowledge)
    pooled.restart()
    costs = [np.mean(mix(loop, 25, lambda *_: 3.0)[4:] ** 2) for loop in (alone, pooled)]
    assert costs[1] < min(1.0, costs[0] / 5)
    with pytest.raises(StateError, match="reset it first"):
        pooled.controller.start_from(knowledge)
    with pytest.raises(StateError, match="not alike"):
        line("model", **NAMES).controller.start_from(knowledge)
    with pytest.raises(StateError, match="not learned a gain"):
        line(**NAMES).controller.knowledge()


def test_a_pooled_gain_spares_a_new_tool_the_exploring(line):
    old, new = line("model"), line("model")
    for _ in range(40):
        old.run(3.0)
    new.controller.start_from(old.controller.knowledge())
    new.run(-6.0)
    assert new.controller.recommend().status == "learning"
    assert abs([new.run(-6.0) for _ in range(8)][-1]) < 1.5


@pytest.mark.parametrize(("pattern", "product"), [("new/*", "new"), ("0/0", 0)])
def test_a_context_stays_at_its_own_initial_recipe_until_it_is_measured(line, pattern, product):
    mix(loop := line(by_context={pattern: {"inputs": {"u": {"initial": 40}}}}, **NAMES), 40)
    context = {"product": product, "layer": 0}
    for _ in range(3):
        inputs = loop.controller.recommend(context=context).inputs
        assert inputs == {"u": 40}
        loop.controller.observe(inputs, {}, context=context)
