"""Chambers that drift, jump and are cleaned apart."""

import numpy as np
import pytest

KEYS = {"context": ["chamber"], "hardware": ["chamber"]}
BASES, SLOPES = np.array([0.0, 4.0, -3.0]), np.array([0.3, 0.1, -0.2])


def play(loop, runs, kept=0.0):
    """Each chamber is cleaned after 25 of its runs, which leaves the part `kept` of its wear."""
    wear, ages, misses = np.zeros(3), np.array([0, 8, 16]), []
    for chamber in loop.random.integers(3, size=runs).tolist():
        if ages[chamber] == 25:
            loop.controller.new_path(context={"chamber": chamber})
            ages[chamber], wear[chamber] = 0, kept * wear[chamber]
        ages[chamber] += 1
        wear[chamber] += SLOPES[chamber]
        misses.append(loop.run(BASES[chamber] + wear[chamber], chamber=chamber))
    return np.array(misses)


@pytest.mark.parametrize(("kind", "kept"), [("adaptive", 0.0), ("model", 0.0), ("model", 1.0)])
def test_each_chamber_is_followed_and_what_a_clean_does_is_learned(line, kind, kept):
    assert np.mean(play(line(kind, **KEYS), 400, kept)[200:] ** 2) < 0.35


def test_a_jump_in_one_chamber_moves_no_other(line):
    loop = line(**KEYS)
    for run in range(90):
        loop.run(BASES[run % 3], chamber=run % 3)
    misses = [loop.run(BASES[n % 3] + 9 * (n % 3 == 1), chamber=n % 3) for n in range(45)]
    assert np.abs(np.delete(misses, np.s_[1::3])).max() < 1.5
    assert np.abs(misses[16::3]).max() < 1.5


def test_more_parts_than_have_states_keep_their_levels(line):
    loop, bases = line("model", **KEYS), np.random.default_rng(1).normal(0, 4, 18)
    misses = [loop.run(bases[run % 18], chamber=run % 18) for run in range(18 * 7)]
    assert np.mean(np.square(misses[-18:])) < 2
