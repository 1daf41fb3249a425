import numpy as np
import pytest

from sim_broker.bench import steady
from sim_broker.bench.targets import CASES, in_process, play, score
from sim_broker.processes import make_process


class Idle:
    def __init__(self, process):
        self.inputs = {signal.name: signal.initial for signal in process.inputs}

    def recommend(self):
        return self.inputs

    def observe(self, inputs, outputs):
        pass

    def new_path(self):
        pass


@pytest.mark.parametrize("name", CASES)
def test_the_floor_on_the_same_draws_averages_to_the_floor_and_no_control_misses_it(name):
    process = make_process(name)
    plays = [play(name, seed, Idle(process)) for seed in range(12)]
    assert np.mean(np.square(plays)[:, 1].sum(axis=-1)) == pytest.approx(process.floor, rel=0.15)
    assert score(name, plays, CASES[name][-1])[2] > 10


@pytest.mark.soak
def test_cmp_linear_meets_its_limits():
    plays = [in_process("cmp-linear", seed) for seed in range(4)]
    for window in CASES["cmp-linear"]:
        assert score("cmp-linear", plays, window)[1] <= window.limit


@pytest.mark.soak
def test_the_steady_goals_are_met_after_a_short_stretch(monkeypatch):
    monkeypatch.setattr(steady, "REPEATS", 2)
    monkeypatch.setattr(steady, "FACTORS", (2.0,))
    assert [goal.met for goal in steady.steady_goals(1000, seed=0)] == [True, True]
