"""The predictor, on tools whose truth is known. The noise's σ is 1 unless a test says otherwise."""

import json
import math
from typing import NamedTuple

import numpy as np
import pytest

from rlpc_core.sensing.predictor import Case, Predictor
from tests.support.needs import in_soak

NO_PRIOR = math.nan, math.nan


class Played(NamedTuple):
    predictor: Predictor
    means: np.ndarray
    covered: np.ndarray


def case(run, sensors, **more):
    return Case(run, 0, run + 1, (), np.zeros(1), np.asarray(sensors, float))._replace(**more)


def play(sensors, readings, every=1, priors=None, more=lambda run: {}):
    predictor, found = Predictor(), []
    for run, reading in enumerate(readings):
        each, prior = case(run, sensors[run], **more(run)), priors[run] if priors else NO_PRIOR
        found.append(predictor.predict(each, prior))
        if run % every == 0:
            predictor.learn(each, reading, prior)
    means, _, low, high = np.array(found).T
    return Played(predictor, means, (low <= readings) & (readings <= high))


def mse(errors):
    return np.mean(errors**2)


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def walking(useful, runs, seed):
    """A level that walks by 0.8 a run, four fifths of it seen, and the best sensorless forecast."""
    steps = normal(runs, 53, seed=seed)
    seen, unseen = (steps[:, :2].cumsum(0) * np.sqrt([0.512, 0.128])).T
    readings, sensors = seen + unseen + steps[:, 2], steps[:, 3:]
    sensors[:, :useful] += seen[:, None]
    if useful:
        sensors[:, -20:] = sensors[:, -20:].cumsum(0)
    priors, level = [], 0.0
    for run in range(runs):
        priors.append((level, math.sqrt(1.9 + 0.64 * ((run - 1) % 10 + 1))))
        level += 0.88 * (readings[run] - level) * (run % 10 == 0)
    return sensors, readings, priors


@pytest.mark.parametrize("seed", [0, *map(in_soak, range(1, 6))])
def test_few_readings_find_the_sensors_that_see_a_walk(seed):
    sensors, readings, priors = walking(10, 500, seed)
    played = play(sensors, readings, 10, priors)
    assert mse((played.means - readings)[250:]) < 3.4  # The ideal is 2.4, and the prior has 5.4.
    far = sensors[-1] + 15 * (np.arange(50) < 10)
    moved = played.predictor.predict(case(499, far), priors[-1]).mean - played.means[-1]
    assert moved == pytest.approx(15, rel=0.4)
    shares = played.predictor.contributions(case(499, far))
    assert shares[:10].sum() > 10 * np.abs(shares[10:]).max()


@pytest.mark.parametrize("seed", [0, *map(in_soak, range(1, 6))])
def test_sensors_of_noise_leave_the_prior_as_good_as_it_was(seed):
    sensors, readings, priors = walking(0, 300, seed)
    means = play(sensors, readings, 10, priors).means
    assert mse(means - readings) < 1.05 * mse(np.array(priors)[:, 0] - readings)


def test_a_smooth_curve_is_learned_and_explained():
    sensors = normal(90, 6)
    truth = 8 * np.sin(1.5 * sensors[:, 0])
    played = play(sensors, truth + normal(90, seed=1))
    assert mse((played.means - truth)[60:]) < 1.5
    shares = played.predictor.contributions(case(90, [1, 1, 1, 1, 1, 1]))
    assert shares[0] > 4 > 4 * np.abs(shares[1:]).max()


@pytest.mark.soak
def test_steps_and_interactions_are_learned_with_honest_intervals_and_bounded_state():
    sensors = normal(2600, 8)
    truth = 6 * (sensors[:, 0] > 0.3) + 5 * (sensors[:, 1] > 0) * (sensors[:, 2] > 0)
    played = play(sensors, truth + np.random.default_rng(1).standard_t(3, 2600) / 2)
    assert mse((played.means - truth)[1000:]) < 0.7
    assert 0.93 < played.covered[300:].mean() < 0.97
    assert len(json.dumps(played.predictor.save())) < 1_100_000


def test_trees_find_a_sharp_edge():
    sensors = np.random.default_rng(0).integers(8, size=(110, 12)) ** 4.0
    truth = 20.0 * (sensors[:, 0] > 0)
    means = play(sensors, truth + normal(110)).means
    assert mse((means - truth)[80:]) < truth.var() / 4


@pytest.mark.parametrize("wild", [[1], [20], [20, 21], [20, 22, 24]])
def test_wild_readings_are_not_followed(wild):
    sensors = normal(36, 1)
    truth = 100 + 3 * sensors[:, 0]
    readings = truth + normal(36, seed=1)
    readings[wild] = 4200
    assert np.abs(play(sensors, readings).means - truth)[20:].max() < 3


@pytest.mark.parametrize(("size", "lag"), [(15, 2), (4000, 3)])
def test_a_lasting_step_is_followed(size, lag):
    truth = size * (np.arange(42) >= 32)
    means = play(np.zeros((42, 0)), truth + normal(42)).means
    assert np.abs(means - truth)[32 + lag :].max() < 2.5


def test_a_surprise_on_a_ramp_is_believed_at_once():
    readings = np.append(normal(35), [3, 11, 11])
    plain = np.append(normal(35), [0, 11, 11])
    ramp, spike = (play(np.zeros((38, 0)), each).means[-1] for each in (readings, plain))
    assert ramp > spike + 3


def test_proof_takes_the_lead_from_the_prior_within_few_readings():
    sensors = normal(12, 1)
    readings = 5 * sensors[:, 0] + normal(12, seed=1)
    predictor = play(sensors, readings, priors=[(0.0, 5.0)] * 12).predictor
    assert predictor.predict(case(12, [2]), (0, 5)).mean > 7.5


def test_contexts_and_a_marked_maintenance_have_levels_of_their_own():
    runs = np.arange(45)
    truth = 50.0 * (runs % 3) + 2.0 * (runs % 10)

    def more(run):
        return {"labels": (f"p{run % 3}", "a"), "epoch": run // 10, "age": run % 10 + 1}

    means = play(np.zeros((45, 0)), truth + normal(45), more=more).means
    assert mse((means - truth)[30:]) < 2


def test_a_new_context_starts_from_the_prior():
    sensors = normal(25, 1)
    predictor = play(sensors, 9 * sensors[:, 0], priors=[(0.0, 9.0)] * 25).predictor
    assert predictor.predict(case(25, [0], labels=("new",)), (70, 9)).mean > 55


def test_an_input_counts_only_for_what_the_sensors_leave():
    level, feedforward = normal(40).cumsum() * 3, normal(40, seed=1)
    known = np.column_stack([0.5 * normal(40, seed=2) - level, feedforward])
    sensors = level[:, None] + 0.5 * normal(40, 1, seed=3)
    readings = level + 2 * feedforward + 0.5 * normal(40, seed=4)
    predictor = play(sensors, readings, more=lambda run: {"known": known[run]}).predictor
    usual, recipe, fed = (
        predictor.predict(case(40, sensors[-1], known=known[-1] + move), NO_PRIOR).mean
        for move in ([0, 0], [10, 0], [0, 1])
    )
    assert abs(recipe - usual) < 0.5
    assert fed - usual == pytest.approx(2, abs=0.7)


def test_a_recipe_does_not_stand_in_for_sensors_that_say_nothing():
    level = normal(30).cumsum() * 3
    predictor = play(normal(30, 1, seed=1), level, more=lambda run: {"known": -level[run, None]})[0]
    usual, moved = (
        predictor.predict(case(30, [0], known=move - level[-1:]), NO_PRIOR).mean for move in (0, 10)
    )
    assert moved == usual


def test_a_gap_is_filled_as_suits_the_sensor_and_a_late_sensor_is_used():
    sensors = normal(40, 2) * 3
    sensors[:, 0] = 10 * np.arange(40) + sensors[:, 0].cumsum()
    sensors[-1, 1] = 9
    given = [row[: 1 + (run >= 4)] for run, row in enumerate(sensors)]
    predictor = play(given, sensors.sum(1)).predictor
    full, no_walk, no_noise = (
        predictor.predict(case(40, row), NO_PRIOR).mean - sensors[-1, 0]
        for row in ([sensors[-1, 0], 6], [np.nan, 6], [sensors[-1, 0], np.nan])
    )
    assert [full, no_walk, no_noise] == pytest.approx([6, 6, 0], abs=3.5)


@pytest.mark.parametrize("real", [False, True])
def test_the_next_reading_says_whether_a_jump_was_real(real):
    sensors, jumps = normal(22, 1) * 4, 12.0 * (np.arange(22)[:, None] >= 20)
    truth = (sensors + real * jumps)[:, 0]
    played = play(sensors, truth + normal(22, seed=1), more=lambda run: {"jumps": jumps[run]})
    assert played.means[20:] == pytest.approx([sensors[20, 0], truth[21]], abs=2)


def test_intervals_widen_with_a_gap_and_for_an_unlike_trace_and_agree_with_the_risk():
    predictor = play(np.zeros((30, 0)), 3 * normal(30).cumsum()).predictor
    soon, late, odd = (
        predictor.predict(each, NO_PRIOR)
        for each in (case(30, []), case(50, []), case(30, [], unlike=True))
    )
    assert late.sd > 2 * soon.sd
    assert odd.high - odd.low > 1.4 * (soon.high - soon.low)
    assert predictor.chance_outside(soon, soon.low, soon.high) == pytest.approx(0.05, abs=0.03)
    assert predictor.chance_outside(soon, -math.inf, soon.mean) == pytest.approx(0.5)
    assert predictor.chance_outside(soon, 1e6, math.inf) == 1


def test_without_readings_there_is_only_the_prior():
    predictor = Predictor()
    unknown = predictor.predict(case(0, [1]), NO_PRIOR)
    assert np.isnan([*unknown, predictor.chance_outside(unknown, 0, 1)]).all()
    assert predictor.predict(case(0, [1]), (5, 1))[:2] == pytest.approx((5, 1))
    assert predictor.contributions(case(0, [1])).tolist() == [0]


def test_units_do_not_matter():
    sensors = normal(16, 3)
    readings = 4 * sensors[:, 0] + normal(16, seed=1)
    scaled = play(sensors * [1e-12, 1e12, 1] + [0, 0, 1e9], readings * 1e-9 + 1e-6).means
    assert (scaled[4:] - 1e-6) * 1e9 == pytest.approx(play(sensors, readings).means[4:], abs=1e-3)


@pytest.mark.parametrize("reading", [0.0, 7.0])
def test_constant_readings_and_absurd_sensors_are_harmless(reading):
    sensors = np.tile([1, np.nan, np.inf, 1e300, 0], (14, 1))
    sensors[:, -1], sensors[9, -1] = normal(14), 1e25
    assert play(sensors, np.full(14, reading)).means[1:] == pytest.approx(reading)


@pytest.mark.parametrize("runs", [62, in_soak(160)])
def test_a_restored_predictor_is_the_same_to_the_last_bit(runs):
    """So many sensors soon fill the history, so that the restores also meet one that is trimmed."""
    sensors = normal(runs, 2400)
    sensors[sensors > 2] = np.nan
    readings = (
        3 * np.nan_to_num(sensors[:, 1900]) + normal(runs, seed=1) + 40 * (np.arange(runs) > 30)
    )
    kept, restored = Predictor(), Predictor()
    for run in range(runs):
        each = case(run, sensors[run], labels=(str(run % 2),))
        if run in (0, 2, 32) or (run > 44 and run % 3 == 0):
            text, restored = json.dumps(kept.save(), allow_nan=False), Predictor()
            assert len(text) < 1_700_000
            restored.restore(json.loads(text))
        assert kept.predict(each, (0, 1)) == restored.predict(each, (0, 1))
        for predictor in kept, restored:
            predictor.learn(each, readings[run], (0, 1))
    assert kept.save() == restored.save()
    assert np.abs(kept.contributions(case(runs, np.full(2400, 2)))).argmax() == 1900
