"""Screen and predictor together on a real polisher, from the PHM Society 2016 Data Challenge."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest

from rlpc_core.sensing.predictor import Case, Predictor
from rlpc_core.sensing.screen import SensorScreen

RUNS = Path(__file__).parents[4] / "shared" / "data" / "sensors" / "phm_cmp_runs.csv"


@pytest.mark.soak
@pytest.mark.skipif(not RUNS.is_file(), reason="the polisher's runs are not in ../shared/data")
@pytest.mark.parametrize(("every", "best_baseline"), [(5, 13.61), (1, 8.69)])
def test_it_comes_near_the_best_baseline_without_a_prior(every, best_baseline):
    screen, predictor, scored = SensorScreen(), Predictor(), []
    known, prior = np.zeros(0), (math.nan, math.nan)
    for run, row in enumerate(csv.DictReader(RUNS.read_text().splitlines()), 1):
        names, labels = list(row)[list(row).index("gap_s") :], (row["group"],)
        trace = {name: [float(row[name])] for name in names if row[name]}
        values, unlike, jumps = screen.take(trace, labels, known)
        case = Case(run, 0, run, labels, known, values, bool(unlike), jumps)
        (mean, _, low, high), rate = predictor.predict(case, prior), float(row["avg_removal_rate"])
        if run > 300 and rate < 4000:
            scored.append([(rate - mean) ** 2, low <= rate <= high, case.unlike])
        if run % every == 0:
            predictor.learn(case, rate, prior)
    mse, covered, untrusted = np.mean(scored, axis=0)
    print(f"MSE {mse:.2f}, covered {covered:.3f}, untrusted {untrusted:.3f}")
    assert mse < 1.1 * best_baseline
    assert 0.92 < covered < 0.98
    assert untrusted < 0.05
