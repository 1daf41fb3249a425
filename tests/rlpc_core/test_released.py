"""States and import paths of earlier releases."""

import gzip
import importlib
import json

import numpy as np
import pytest

from tests.support.saved_states import RELEASED, Case

KEPT = {
    f"{file.name.split('.')[0]}-{name}": (name, kept)
    for file in RELEASED.glob("states-*.json.gz")
    for name, kept in json.loads(gzip.decompress(file.read_bytes())).items()
}


@pytest.mark.parametrize("key", KEPT)
def test_a_saved_state_carries_on_with_what_it_had_learned(key):
    name, kept = KEPT[key]
    case, then = Case(name), np.array(kept["misses"])
    case.controller.restore(kept["state"])
    case.controller.restore(json.loads(json.dumps(case.controller.save(), allow_nan=False)))
    if case.runs >= 25:  # it had learned the tool, so the same recipe follows
        now = np.array(case.play(range(case.runs, case.runs + 14)))
        assert now[0] == pytest.approx(then[0], abs=0.05)
        assert np.mean(now**2) < 1.1 * np.mean(then[:14] ** 2) + 0.3
    elif case.runs:  # it was still exploring, which it now does in smaller steps
        now = np.array(case.play(range(case.runs, case.runs + 50)))
        assert np.mean(now[40:] ** 2) < 1.1 * np.mean(then[40:50] ** 2) + 0.5
    else:
        assert case.play(range(3)) == Case(name).play(range(3))


EXPORTS = {
    "controllers.adaptive": "AdaptiveController",
    "controllers.ewma": "DoubleEwmaController EwmaController VariableEwmaController",
    "controllers.model": "ModelController",
    "controllers.pgs": "Distribution PgsController register_distribution",
    "estimators": "LeastSquares",
    "guards": "Guards",
    "printed": "Algorithm1 Algorithm2 EstimateThenOptimise NoControl Past Period Simulator linear",
    "theory": "RecipeDistribution arima_variance estimator_covariance prediction_variance",
}


@pytest.mark.parametrize("module", EXPORTS)
def test_released_names_stay_where_they_were(module):
    found = importlib.import_module(f"rlpc_core.{module}")
    assert all(name in found.__all__ and hasattr(found, name) for name in EXPORTS[module].split())
