"""The screen names sensors that jump, and leaves alone those that wander, wear or obey."""

import json

import numpy as np
import pytest

from rlpc_core.sensing.screen import SensorScreen


def screened(table, labels=None, known=None, screen=None, maintained=()):
    screen = screen or SensorScreen()
    return [
        screen.take(
            {f"s{k:04}": [value] for k, value in enumerate(row.tolist())},
            () if labels is None else (str(labels[run]),),
            np.zeros(1) if known is None else known[run, None],
            run in maintained,
        )
        for run, row in enumerate(table)
    ]


def named(found):
    return {run: each.unlike for run, each in enumerate(found) if each.unlike}


def values(found):
    return np.array([each.values for each in found])


def noise(runs, sensors=3, seed=0):
    return np.random.default_rng(seed).normal(size=(runs, sensors))


@pytest.mark.parametrize("wanders", [False, True])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_jump_is_named_at_once_and_then_taken_off(wanders, unit):
    sound = noise(60).cumsum(0) if wanders else noise(60)
    table = sound.copy()
    table[40:, 1] += 20
    found = screened(table * unit)
    assert named(found) == dict.fromkeys([40, 41, 42], ("s0001",))
    assert np.isnan(values(found)[40:43, 1]).all()
    assert values(found)[43:] / unit == pytest.approx(sound[43:], abs=4)
    assert found[-1].jumps / unit == pytest.approx([0, 20, 0], abs=4)


def test_spikes_are_withheld_worst_first_and_a_habit_of_them_is_no_news():
    table = noise(100)
    table[30, 0], table[30::20, 2] = 30, 1e6
    found = screened(table)
    assert named(found) == {30: ("s0002", "s0000"), 50: ("s0002",)}
    assert np.nanmax(values(found)) < 5


def test_a_wide_healthy_tool_that_wanders_and_wears_is_trusted():
    table = noise(120, 600)
    table[:, :200] = table[:, :200].cumsum(0)
    table[:, 200:300] += 10 * np.arange(120)[:, None]
    table[:, 300:310] = 7.0
    assert not named(screened(table))


def test_a_coarse_sensor_may_flicker():
    table = np.full((200, 1), 20.0)
    table[[3, 190]] += 0.5
    assert not named(screened(table))


def test_a_sensor_that_becomes_noisier_is_used_again():
    table = noise(150)
    table[50:, 0] *= 30
    assert np.isfinite(values(screened(table))[120:]).all()


def test_products_are_no_novelty_and_do_not_hide_a_jump():
    products = np.random.default_rng(1).integers(4, size=120)
    products[70] = 4
    table = noise(120) + 100 * noise(5, seed=2)[products]
    table[110, 0] += 20
    assert named(screened(table, products)) == {110: ("s0000",)}


def test_the_recipes_effect_is_no_novelty_and_is_taken_off():
    recipe, own = noise(100, seed=1)[:, 0], noise(100)
    recipe[:20], recipe[80:] = 0.0, recipe[80:] + 20
    table = own + np.outer(recipe, [50, 0, 0])
    found = screened(table, known=recipe)
    assert not named(found)
    assert values(found)[40:80, 0].std() < 2
    assert (values(found)[:, 1:] == table[:, 1:]).all()


def test_a_recipe_that_mirrors_the_disturbance_takes_nothing_from_a_sensor():
    level = noise(150, 1).cumsum(0)
    recipe = -np.append(0, level[:-1])
    level[100:] -= 30
    recipe[100:] += 30
    found = screened(level, known=recipe, maintained={100})
    assert values(found)[-1] + found[-1].jumps == pytest.approx(level[-1])


def test_a_trace_without_most_sensors_is_untrusted_until_that_is_usual():
    table = noise(70, 5)
    table[20, :2], table[30:, :3] = np.nan, np.nan
    found = named(screened(table))
    assert list(found) == list(range(30, 44))
    assert found[30] == ("s0000", "s0001", "s0002")


def test_a_habit_of_lacking_most_sensors_does_not_excuse_lacking_all():
    table = noise(60, 5)
    table[10:50:10, :3], table[50] = np.nan, np.nan
    assert list(named(screened(table))) == [10, 20, 50]


def test_columns_are_appended_and_bounded_with_room_for_every_mean():
    screen, known = SensorScreen(), np.zeros(0)
    assert not len(screen.take({}, (), known).values)
    screen.take({"z": [1.0, None]}, (), known)
    found = screen.take({f"s{k}": [1e300, 2, 3, 4, 5, 6] for k in range(2000)}, (), known)
    assert np.isnan(found.values).all()
    assert len({screen.sensor_of(k) for k in range(len(found.values))}) == 2001
    assert screen.sensor_of(1) == "z"
    assert len(screen.take({f"t{k}": [1] for k in range(2000)}, (), known).values) == 3000


def test_a_copy_and_a_restored_screen_go_on_alike():
    table, products, recipe = noise(60), np.arange(60) // 2 % 3, noise(60, seed=1)[:, 0]
    table[:, 0] += 9 * recipe
    table[39:, 1] += 99
    screen, restored = SensorScreen(), SensorScreen()
    screened(table[:40], products, recipe, screen)
    restored.restore(json.loads(json.dumps(screen.save(), allow_nan=False)))
    first, *others = (
        screened(table[40:], products[40:], recipe[40:], each)
        for each in (screen.copy(), screen, restored)
    )
    for other in others:
        np.testing.assert_array_equal(values(other), values(first))
        assert named(other) == named(first) != {}
