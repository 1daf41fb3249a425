"""Goals, move penalties and constraints in one objective, against scipy and a grid search."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

from rlpc_core import Constraint, Input, Output, Signals
from rlpc_core.optimisation.linear import solve_linear
from rlpc_core.optimisation.nonlinear import search

PROBLEMS = 80
GOALS = {0: "target", 1: "at_most", -1: "at_least"}


class Problem:
    """Whole numbers make limits meet in the same corners, which is hard on an active set."""

    def __init__(self, seed, outputs=9, penalised=True):
        self.random = random = np.random.default_rng(seed)
        n, m, k = random.integers(1, 8), random.integers(1, outputs), random.integers(0, 8)
        whole = np.round if seed % 2 else np.asarray
        self.gain, self.miss = whole(2 * random.normal(size=(m, n))), 5 * random.normal(size=m)
        self.sides = random.choice([0, 1, -1], m) * (random.random() < 0.6)
        self.weights = random.choice([0.1, 1, 4], m)
        self.penalties = random.choice([0, 0.3, 5], n) * (penalised and random.random() < 0.4)
        self.rows = whole(random.normal(size=(k, n))) * (random.random((k, n)) < 0.6)
        self.rows = self.rows[self.rows.any(1)]
        self.lower, self.upper = np.sort(
            random.choice([0, 1, 2], (2, len(self.rows))) * [[-1], [1]], axis=0
        )
        self.low, self.high = -random.choice([0.0, 1, 3], n), random.choice([1.0, 3], n)
        self.last = whole(random.uniform(-2, 2, n)) * (random.random() < 0.5)
        names = [f"u{i}" for i in range(n)]
        self.signals = Signals(
            [
                Input(u, -3, 3, 0, move_penalty=p)
                for u, p in zip(names, self.penalties, strict=True)
            ],
            [Output(f"y{j}", 0, self.weights[j], goal=GOALS[self.sides[j]]) for j in range(m)],
            constraints=[
                Constraint(dict(zip(names, row, strict=True)), low, high)
                for row, low, high in zip(self.rows, self.lower, self.upper, strict=True)
            ],
        )

    def errors(self, u):
        errors = self.gain @ (u - self.last) - self.miss
        return np.where(self.sides * errors >= 0, errors, 0)

    def cost(self, u):
        return self.weights @ self.errors(u) ** 2 + self.penalties @ (u - self.last) ** 2

    def breach(self, u):
        sums = self.rows @ u
        return np.max(
            [*(self.lower - sums), *(sums - self.upper), *(self.low - u), *(u - self.high)]
        )

    def solve(self):
        return solve_linear(self.signals, self.gain, self.miss, self.last, self.low, self.high)

    def scipy(self, cost, start, more=()):
        limits = [*map(LinearConstraint, self.rows, self.lower, self.upper), *more]
        bounds = np.array([self.low, self.high]).T
        return minimize(cost, start, bounds=bounds, constraints=limits, tol=1e-11).x


def test_scipy_finds_no_better_recipe():
    compared = 0
    for seed in range(PROBLEMS):
        problem = Problem(seed)
        ours = problem.solve()
        assert problem.breach(ours) < 1e-11, seed
        theirs = problem.scipy(problem.cost, np.zeros(len(ours)))
        if problem.breach(theirs) < 1e-8:
            assert problem.cost(ours) <= problem.cost(theirs) * (1 + 1e-6) + 1e-8, seed
            compared += 1
    assert compared > 0.8 * PROBLEMS


def test_of_the_recipes_that_meet_every_goal_the_nearest_is_chosen():
    compared = 0
    for seed in range(PROBLEMS):
        problem = Problem(seed, outputs=4, penalised=False)
        if problem.cost(ours := problem.solve()) > 1e-10:
            continue
        aims, sides = problem.miss + problem.gain @ problem.last, problem.sides
        ends = np.where(sides > 0, -np.inf, aims), np.where(sides < 0, np.inf, aims)
        goals = map(LinearConstraint, problem.gain, *ends)
        theirs = problem.scipy(lambda u, last=problem.last: (u - last) @ (u - last), ours, goals)
        assert ours == pytest.approx(theirs, abs=1e-3), seed
        compared += 1
    assert compared > 0.15 * PROBLEMS


def test_a_sum_on_its_bound_passes_an_exact_check():
    inputs = [Input(name, 0, 7, 3.3) for name in "ab"]
    limit = Constraint({"a": 1, "b": -1}, -0.4, 0.4)
    signals = Signals(inputs, [Output("y", 0), Output("z", 0)], constraints=[limit])
    for miss in np.random.default_rng(0).uniform(0.3, 2, (50, 2)) * [1, -1]:
        a, b = solve_linear(signals, np.eye(2), miss, signals.initial, signals.low, signals.high)
        assert 0.4 - 1e-11 < a - b <= 0.4


def test_the_curved_search_matches_a_grid_search_inside_the_constraints():
    inputs = [Input(name, -2, 2, 0) for name in "ab"]
    limit = Constraint({"a": 1, "b": 1}, max=0.5)
    signals = Signals(inputs, [Output("y", 0)], constraints=[limit])
    a, b = np.meshgrid(*[np.linspace(-2, 2, 401)] * 2)
    for radius in 0.5, 2.0, 3.5:

        def errors(u, radius=radius):
            return np.array([u @ u - radius, u[0] - 1.8, u[1] - 0.5]), np.vstack([2 * u, np.eye(2)])

        limits = {"constraints": signals.limits.constraints, "sides": np.array([0, -1, -1])}
        found, cost = search(
            errors, -np.ones(2), signals.low, signals.high, signals.span, 1e-9, **limits
        )
        costs = (
            (a * a + b * b - radius) ** 2 + (a - 1.8).clip(max=0) ** 2 + (b - 0.5).clip(max=0) ** 2
        )
        assert found.sum() <= 0.5
        assert cost == pytest.approx(costs[a + b <= 0.5 + 1e-9].min(), rel=2e-3)
