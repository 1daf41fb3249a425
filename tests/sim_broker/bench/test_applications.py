import json
from itertools import product

import numpy as np
import pytest

from edge_ctrl.errors import UsageError
from rlpc_core import Constraint, Input, Output, Signals
from sim_broker.bench.applications.floor import KalmanFloor, solve
from sim_broker.bench.applications.lacking import PAIRS
from sim_broker.bench.applications.scale import SIZES, measure
from sim_broker.bench.applications.scoreboard import APART, CASES, EXAMPLES, scoreboard
from sim_broker.bench.applications.setups import described, single_loop
from sim_broker.bench.applications.trials import Case, Outcome, Trial, in_memory, through_daemon
from sim_broker.cli.bench import command
from sim_broker.processes.deposition import TwoGauges
from sim_broker.processes.effects import Effect, Mix
from sim_broker.processes.etching import FourChambers


class Everything(TwoGauges):
    """Late, sparse and unordered readings from two gauges, of products on a wearing tool."""

    context, mix = ("product",), {"product": Mix(("a", "b", "c"))}
    metrology = {"share": 0.6, "delay": 1, "shuffle": 5}  # noqa: RUF012
    path_length, spell = 25, (3, 6)
    effects = (
        Effect(("product",), spread=3),
        Effect(spread=2, wander=0.3, wear=0.1, wear_spread=0.05, renewed=True),
    )


def test_the_floor_forecasts_as_the_batch_answer_does_from_the_readings_that_have_come():
    player, plant = Trial(Case(Everything, 45), "kalman", seed=1).start()
    records, known = [], []
    for record in player.play(KalmanFloor(player.scenario, plant)):
        records.append(record)
        known.append([r.number - 1 for r in records if r.measured])
    products = np.array([r.job.context["product"] for r in records])
    paths, ages = np.array([(r.path, r.job.period - 1) for r in records]).T
    second = np.array([r.job.gauge == "gauge-2" for r in records])
    # The joint distribution of all runs' disturbances, in σ, written out from the two effects.
    covariance = 9 * np.equal.outer(products, products) + 0.05**2 * np.outer(ages, ages)
    covariance += np.equal.outer(paths, paths) * (4 + 0.09 * (np.minimum.outer(ages, ages) + 1))
    readings = covariance + 9 * np.outer(second, second) + np.eye(len(records))
    gain = (plant.response(np.ones(1)) - plant.response(np.zeros(1))).item()
    moves = np.array([gain * (r.inputs["dep_time"] - 200) for r in records]) / 5
    seen = (np.array([r.measured.get("thickness", np.nan) for r in records]) - 2500) / 5 - moves
    for run, past in enumerate(known[:-1], 1):
        weights = np.linalg.solve(readings[np.ix_(past, past)], (seen - 0.1 * ages)[past])
        forecast = 0.1 * ages[run] + covariance[run, past] @ weights
        assert -moves[run] == pytest.approx(forecast, abs=1e-5)


def test_the_best_recipe_beats_every_allowed_one_on_a_grid():
    inputs = [Input(name, -2, 2, initial=0, max_step=1) for name in "ab"]
    outputs = [Output("x", 3), Output("y", -1, weight=4)]
    signals = Signals(inputs, outputs, constraints=[Constraint({"a": 1, "b": -1}, max=0.5)])
    gain, axis = np.array([[2, 0.5], [0.3, 1]]), np.linspace(-1, 1, 41)
    grid = np.array([(a, b) for a, b in product(axis, axis) if a - b <= 0.5 + 1e-9])
    a, b = best = solve(signals, lambda recipe: gain @ recipe, np.zeros(2))
    costs = (np.vstack([best, grid]) @ gain.T - signals.targets) ** 2 @ signals.weights
    assert a - b == pytest.approx(0.5)
    assert costs[0] <= costs[1:].min() + 1e-9


@pytest.mark.parametrize("name", ["cmp-time", "cmp-zones", "furnace"])
def test_the_floor_comes_near_the_best_recipe_and_keeps_to_the_limits(name):
    case = Case((CASES | EXAMPLES)[name].plant, 80, skip=20)
    kalman, best = in_memory(Trial(case, "kalman")), in_memory(Trial(case, "best"))
    assert best.mse < kalman.mse < 1.6 * best.mse
    assert kalman.breaches == best.breaches == 0


def test_each_setup_plays_as_it_does_in_memory_through_the_daemon():
    chambers = Case(FourChambers, 12, skip=0)
    ways = (described, single_loop, APART["four-chambers"])
    trials = [Trial(chambers, "adaptive", describe) for describe in ways]
    trials += [Trial(Case(CASES[name].plant, 4, skip=0), "adaptive") for name in CASES]
    assert through_daemon(trials) == [pytest.approx(in_memory(trial)) for trial in trials]


@pytest.mark.parametrize("name", PAIRS)
def test_a_pair_differs_in_its_description_alone(name):
    case, plain, declared = PAIRS[name]
    plant = case.plant()
    assert plain(plant, "model").tools != declared(plant, "model").tools
    assert in_memory(Trial(Case(case.plant, 3, skip=0), "model", declared)).mse > 0


def test_the_goals_miss_for_a_high_mse_or_a_broken_limit():
    outcomes = {"best": Outcome(2.0, 0, 0), "adaptive": Outcome(2.5, 1, 0)}
    report = scoreboard(lambda t: [outcomes[t.controller]], ["cmp-zones"], ["adaptive"])
    assert [(g.value, g.met) for g in report.goals] == [(1.25, False), (1, False), (0, True)]


def test_a_step_is_measured_on_the_daemon():
    cost = measure(SIZES["300x40"], "adaptive", seed=0, seconds=0, runs=30)
    assert cost.runs == 30
    assert 0 < cost.median <= cost.longest
    assert cost.megabytes > 10


def test_one_case_is_one_json_document(capsys):
    picks = {"case": ["far-products"], "kind": ["model"], "seeds": 1}
    command("applications", quick=True, workers=1, as_json=True, **picks)
    [table] = json.loads(capsys.readouterr().out)["applications"]["tables"]
    assert [(row["case"], row["controller"]) for row in table["rows"]] == [
        ("far-products", "model")
    ]


@pytest.mark.parametrize(
    ("part", "picks", "words"),
    [
        ("applications", {"case": ["cmp-tim"]}, "did you mean 'cmp-time'"),
        ("applications", {"kind": ["ewma"]}, "--kind: 'ewma' is unknown"),
        ("control", {"seeds": 2}, "apply only to"),
    ],
)
def test_a_wrong_pick_is_explained(part, picks, words):
    with pytest.raises(UsageError, match=words):
        command(part, **picks)
