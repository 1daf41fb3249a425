import numpy as np
import pytest

from rlpc_core import SettingError, StateError
from rlpc_core.printed import Algorithm2
from sim_broker.paper import Repeatable
from sim_broker.paper.loop import trained
from sim_broker.processes import make_process


@pytest.fixture(scope="module")
def fitted():
    return trained(make_process("drie"), 10, seed=0)().save()


def trials_of(state, periods, ramp=0, **settings):
    """The noise does not last, so only moving the recipe can beat the ramp."""
    random, trials = np.random.default_rng(0), []

    def spy(inputs, past):
        time = inputs["etch_time"]
        trials.append((time, 91.7 - 1.8 * time + ramp * past.period + random.normal()))
        return {"depth": trials[-1][1]}

    controller = Algorithm2(make_process("drie").signals)
    controller.restore(state)
    return controller.run_path(spy, periods, **settings), np.array(trials), controller


def test_each_trial_takes_the_printed_step(fitted):
    controller = Algorithm2(make_process("drie").signals)
    controller.restore(fitted)
    recipe = controller.recommend()
    low, high = recipe.interval["depth"]
    _, trials, _ = trials_of(fitted, 1, alpha=0.01, eta=1e-12, max_trials=8)
    u, y = trials.T
    # g = (y − y*)² β (y − mean) / σ², for the normal distribution (2.8). β is close to −1.8.
    mean = recipe.predicted["depth"] - 1.8 * (u - recipe.inputs["etch_time"])
    gradient = (y - 90) ** 2 * -1.8 * (y - mean) / ((high - low) / 3.92) ** 2
    assert (len(u), u[0]) == (8, 1)
    assert np.diff(u) == pytest.approx(-0.01 * gradient[:-1], rel=0.03, abs=1e-4)


def test_a_small_step_holds_the_target_against_a_ramp(fitted):
    path, trials, controller = trials_of(fitted, 80, ramp=0.2, alpha=0.005, eta=0.005)
    assert all(period.settled for period in path)
    assert len(trials) == sum(period.trials for period in path) > 80
    assert np.mean([(period.outputs["depth"] - 90) ** 2 for period in path]) < 3
    assert path[-1].inputs["etch_time"] == pytest.approx((1.7 + 0.2 * 80) / 1.8, abs=2)
    assert controller.recommend().predicted["depth"] == pytest.approx(90)


def test_a_step_that_diverges_stays_within_the_range(fitted):
    path, trials, _ = trials_of(fitted, 5, alpha=10, eta=0.001, max_trials=10)
    assert not path[-1].settled
    assert abs(trials[:, 0]).max() == 50


def test_it_needs_offline_data_and_a_step():
    simulator = Repeatable("drie")
    controller = Algorithm2(simulator.process.signals)
    with pytest.raises(StateError, match="offline"):
        controller.run_path(simulator, 3, alpha=0.01, eta=0.01)
    with pytest.raises(SettingError, match=r"^alpha:"):
        controller.run_path(simulator, 3, alpha=-1, eta=0.01)
