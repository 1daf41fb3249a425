"""Gauges that read apart, and that jump."""

import numpy as np
import pytest

KEYS = {"reference_gauge": "A"}
BIAS = {"A": 0.0, "B": 3.0}


def play(loop, runs, spell=1, tool=0.0, **jumps):
    gauges = ["AB"[run // spell % 2] for run in range(runs)]
    return np.array([loop.run(tool, gauge=g, bias=BIAS[g] + jumps.get(g, 0.0)) for g in gauges])


def named(loop):
    return [alarm.detail.split("'")[1] for alarm in loop.alarms if alarm.type == "gauge"]


@pytest.mark.parametrize("kind", ["adaptive", "model"])
def test_targets_are_on_the_scale_of_the_reference(line, kind):
    misses = play(loop := line(kind, **KEYS), 200, spell=25)[50:]
    assert np.mean(misses**2) < 0.2
    assert named(loop) == []


@pytest.mark.parametrize("spell", [1, 20])
@pytest.mark.parametrize(("gauge", "size"), [("B", 10.0), ("A", -10.0), ("B", 4.0)])
def test_a_gauge_that_jumps_is_named_and_not_followed(line, gauge, size, spell):
    play(loop := line(**KEYS), 120, spell)
    misses = play(loop, 80, spell, **{gauge: size})
    assert named(loop) == [gauge]
    assert np.abs(misses).max() < 3
    assert np.mean(misses[40:] ** 2) < 0.5


@pytest.mark.parametrize("spell", [1, 20])
def test_a_jump_of_the_tool_is_followed_and_no_gauge_is_named(line, spell):
    play(loop := line(**KEYS), 130, spell)
    first = [loop.run(10.0, gauge="A") for _ in range(10)] if spell > 1 else []
    misses = play(loop, 80, spell, tool=10.0)
    assert np.mean(np.square([*first[6:], *misses[8:]])) < 0.5
    assert named(loop) == []


def test_a_jump_within_a_spell_is_taken_back_when_the_other_gauge_disagrees(line):
    play(loop := line(**KEYS), 110, spell=20)
    assert [loop.run(gauge="B", bias=13.0) for _ in range(12)][-1] < -8
    misses = play(loop, 60, spell=20, B=10.0)
    assert np.mean(misses[5:] ** 2) < 0.6
    assert named(loop) == ["B"]


@pytest.mark.parametrize("seed", range(3))
def test_a_jump_too_small_for_the_screen_is_not_blamed_on_the_next_gauge(line, seed):
    play(loop := line(seed=seed, **KEYS), 88, spell=20)
    for _ in range(12):
        loop.run(gauge="A", bias=4.5)
    for _ in range(20):
        loop.run(gauge="B", bias=3.0)
    assert abs(play(loop, 40, spell=20, A=4.5).mean()) < 1
    assert named(loop) == ["A"]
