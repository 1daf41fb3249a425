"""Replays of tools with rates, sites, goals, constraints, gauges, chambers and many products."""

import json

import numpy as np
import pytest
import yaml

from edge_ctrl.config import ToolConfig
from edge_ctrl.histories import read_runs
from edge_ctrl.loop import Rehearsal
from edge_ctrl.replay.response import Response, assume_response
from edge_ctrl.replay.trial import Entrant, run_trial
from tests.support.exports import edge_ctrl, write_columns
from tests.support.tools import only, tool

RUNS = 90
MOVES, NOISE, OTHER = np.random.default_rng(0).normal(size=(3, RUNS))
STEADY = np.full(RUNS, 10.0)
ADAPTIVE = {"kind": "adaptive", "gain": {"y": {"u": 2}}}


@pytest.fixture
def replay(tmp_path):
    def replay(spec, columns, *more, status=0):
        (config := tmp_path / "config.yaml").write_text(yaml.safe_dump({"tools": {"t": spec}}))
        file = write_columns(tmp_path / "runs.csv", columns)
        done = edge_ctrl("replay", "--config", config, file, "--json", *more)
        assert done.status == status, done.err
        return done.err if status else json.loads(done.out, parse_constant=pytest.fail)

    return replay


def beside_the_daemon(spec, known, reading, path, respond):
    """The daemon's loop on a tool, and a replay of that tool's log under other recipes."""
    config, loop, recipes, log = ToolConfig.model_validate(spec), Rehearsal(spec), [], []
    for run in range(RUNS):
        context, feedforward, gauge = known(run)
        if run == 50:
            loop.send("event", {"id": "clean", "type": "maintenance", "context": {"chamber": "A"}})
        message = {"run_id": run, "context": context, "feedforward": feedforward}
        recipe = only(loop.send("run", message), "recipe")
        recipes.append(u := recipe["inputs"]["u"])
        loop.send(
            "metrology", {"run_id": run, "outputs": {"y": float(reading(run, u))}, "gauge": gauge}
        )
        row = {"period": recipe["period"], "gauge": gauge, "u": (u := 12 + MOVES[run])}
        log.append(row | context | feedforward | {"y": reading(run, u)})
    write_columns(path, {name: [row[name] for row in log] for name in log[0]})
    history, controller = read_runs(path, config.signals), config.controller
    entrant = Entrant(controller.kind, controller.settings)
    outcome = run_trial(config, entrant, history, respond(config, history), 0)
    np.testing.assert_allclose(outcome.inputs.ravel(), recipes, atol=1e-6)
    return outcome


def test_rates_chambers_gauges_and_own_starts_go_as_in_the_daemon(tmp_path):
    own = {"*/thick": {"inputs": {"u": {"initial": 20}}, "outputs": {"y": {"target": 20}}}}
    spec = tool(
        u={"max_step": 2},
        y={"target": 60, "rate": {"time": "u", "removes_from": "incoming"}},
        context=["chamber", "product"],
        hardware=["chamber"],
        feedforward=["incoming"],
        reference_gauge="G1",
        by_context=own,
        controller={"kind": "adaptive"},
    )

    def known(run):
        context = {"chamber": "AB"[run % 2], "product": "thin" if run % 3 else "thick"}
        return context, {"incoming": 100 + 2 * OTHER.item(run)}, "G2" if run // 15 % 2 else "G1"

    def reading(run, u):
        _, feedforward, gauge = known(run)
        rate = 4 + 0.2 * (run % 2) - run / 500 + NOISE[run] / 50
        return feedforward["incoming"] - rate * u + (gauge == "G2")

    def respond(config, history):
        response, notes = assume_response(config, history, None, [])
        assert not notes
        return Response(**vars(response) | {"gauges": {"G2": np.ones(1)}})

    beside_the_daemon(spec, known, reading, tmp_path / "runs.csv", respond)


def test_one_chamber_is_held_while_the_other_runs_on(tmp_path):
    spec = tool(context=["chamber"], hardware=["chamber"], controller=ADAPTIVE)

    def known(run):
        return {"chamber": "AB"[run % 2]}, {}, "G1"

    def reading(run, u):
        slope = 0.02 if run % 2 else 2
        return 50 + slope * (u - 10) + NOISE[run] / 2 + 6 * (run > 30) + 3 * (run > 75)

    def respond(*_):
        deaf = Response("given", np.array([[0.02]]), STEADY[:1])
        return Response("given", np.array([[2.0]]), STEADY[:1], by_context={"B": deaf})

    outcome = beside_the_daemon(spec, known, reading, tmp_path / "runs.csv", respond)
    assert [hold.parts for hold in outcome.holds] == [{"chamber": "B"}]
    assert np.ptp(outcome.inputs[75::2]) == 0 < np.ptp(outcome.inputs[74::2]) - 1


def test_a_rate_needs_no_gain_and_those_that_cannot_honour_it_are_named(replay):
    rate = {"rate": {"time": "u", "removes_from": "incoming"}}
    spec = tool(y=rate, feedforward=["incoming"], controller={"kind": "adaptive"})
    incoming, rates = 100 + 3 * OTHER, 4 - np.arange(RUNS) / 200 + NOISE / 100
    columns = {"u": STEADY, "incoming": incoming, "y": incoming - rates * STEADY}
    found = replay(spec, columns)
    assert found["gain"]["rates"] == {"y": {"u": pytest.approx(-rates.mean())}}
    best = rates @ (incoming - 50) / (rates @ rates)
    assert found["fixed"]["mse"] == pytest.approx(np.mean((incoming - rates * best - 50) ** 2))
    assert set(found["controllers"]) == {"adaptive", "model"}
    assert any("ewma" in n and "they cannot honour rate." in n for n in found["notes"])
    assert "cannot honour rate" in replay(spec, columns, "--controller", "ewma", status=2)


def test_another_input_s_effect_on_a_rate_is_estimated(replay):
    spec = tool(y={"rate": {"time": "u"}}, controller={"kind": "adaptive"})
    spec["inputs"]["power"] = {"min": -5, "max": 5, "initial": 0}
    times = 15 + 2 * MOVES
    columns = {"u": times, "power": OTHER, "y": times * (4 + 0.3 * OTHER + NOISE / 50)}
    slopes = replay(spec, columns, "--controller", "adaptive")["gain"]["slopes"]
    assert slopes == {"y": {"power": pytest.approx(0.3 * 10, rel=0.05)}}  # at the initial time


def test_a_gauge_s_offset_is_found_in_a_loop_that_followed_it_and_taken_off(replay):
    other, recipes, wafers, u = np.arange(RUNS) // 10 % 2 == 1, [], [], 10.0
    for run in range(RUNS):
        recipes.append(u)
        wafers.append(50 + 2 * (u - 10) + NOISE[run] / 2)
        u -= 0.25 * (wafers[-1] + 3 * other[run] - 50)
    columns = {"u": recipes, "y": wafers + 3 * other, "gauge": np.where(other, "G2", "G1")}
    spec = tool(reference_gauge="G1", controller=ADAPTIVE)
    found = replay(spec, columns, "--controller", "adaptive")
    low, high = found["gauges"]["G2"]["y"]["offset_interval"]
    assert 2.5 < low < 3 < high < 3.5
    assert found["logged"]["mse"] == pytest.approx(np.mean((np.array(wafers) - 50) ** 2), rel=0.1)
    alone = replay(spec, columns | {"gauge": ["G2"] * RUNS}, "--controller", "adaptive")
    assert alone["gauges"]["G2"]["y"]["offset"] is None


def test_only_the_wrong_side_of_a_goal_costs(replay):
    found = replay(tool(y={"goal": "at_most"}), {"u": STEADY, "y": 50 + NOISE}, "--controller=ewma")
    assert found["logged"]["mse"] == pytest.approx(np.mean(np.maximum(NOISE, 0) ** 2))
    assert found["logged"]["outputs"]["y"]["mean_offset"] == pytest.approx(NOISE.mean())
    assert found["fixed"]["mse"] < 1e-6


def test_sites_are_scored_one_by_one_and_no_recipe_breaks_a_constraint(replay, tmp_path):
    spec = tool(y={"sites": 3, "target": [50, 50, 52]})
    spec["inputs"]["v"] = spec["inputs"]["u"]
    spec["controller"]["gain"] = {"y": {"u": [2, 1, 0], "v": [0, 1, 2]}}
    spec["constraints"] = [{"sum": {"u": 1, "v": -1}, "min": -1, "max": 1}]
    offsets = np.array([-4, 0, 4]) + np.column_stack([MOVES, NOISE, OTHER]) / 10
    offsets[5, 1] = np.nan
    columns = {"u": STEADY, "v": STEADY}
    columns |= {f"y_{i + 1}": target + offsets[:, i] for i, target in enumerate([50, 50, 52])}
    found = replay(spec, columns, "--controller", "ewma", "--html", tmp_path / "report.html")
    logged = found["logged"]["outputs"]["y"]
    assert found["logged"]["mse"] == pytest.approx(np.nanmean(offsets**2, axis=0).sum())
    assert logged["profile"] == pytest.approx(np.nanmean(offsets, axis=0))
    assert logged["spread"] == pytest.approx(np.nanstd(offsets, axis=1).mean())
    # Free, the zones would part by 4. Kept within 1, they mend a quarter of the tilt.
    for scores in found["fixed"], found["controllers"]["ewma"]:
        assert scores["outputs"]["y"]["profile"] == pytest.approx([-3, 0, 3], abs=0.1)
    assert "y by site" in (tmp_path / "report.html").read_text()
    given = replay(spec, columns, "--controller", "ewma", "--gain", "y:u=3,2,1")
    assert given["gain"]["slopes"] == {"y": {"u": [3, 2, 1], "v": [0, 1, 2]}}


@pytest.mark.parametrize(("bent", "curved"), [(1, False), (9, True)])
def test_one_bent_site_does_not_make_a_profile_curved(replay, bent, curved):
    noise = np.random.default_rng(1).normal(size=(9, RUNS)) / 5
    sites = 50 + 2 * MOVES + noise + 0.5 * MOVES**2 * (np.arange(9) < bent)[:, None]
    columns = {"u": STEADY + MOVES} | {f"y.{i}": site for i, site in enumerate(sites)}
    found = replay(tool(y={"sites": 9}), columns, "--controller", "ewma")
    assert found["gain"]["curved"] == curved


def test_each_product_has_its_own_gain_target_limits_and_spec(replay):
    own = {"inputs": {"u": {"initial": 60, "min": 59}}, "gain": {"y": {"u": 3}}}
    own["outputs"] = {"y": {"target": 300, "spec": [280, 320]}}
    spec = tool(y={"spec": [0, 100]}, context=["product"], by_context={"B": own})
    b = np.arange(RUNS) % 2 == 1
    columns = {"product": np.where(b, "B", "A"), "u": np.where(b, 60, 10) + MOVES}
    columns["y"] = y = np.where(b, 310 + 5 * MOVES, 50 + 2 * MOVES) + NOISE / 2
    found = replay(spec, columns, "--controller", "ewma")
    assert found["gain"]["slopes"] == {"y": {"u": 2}}
    assert found["gain"]["by_context"]["B"]["y"]["u"] == pytest.approx(5, abs=0.3)
    assert any(note.startswith("In B: The runs put the gain") for note in found["notes"])
    by_product = found["contexts"]["product"]
    assert by_product["B"]["logged"]["mse"] == pytest.approx(np.mean((y[b] - 300) ** 2))
    assert by_product["B"]["controllers"]["ewma"]["mse"] == pytest.approx(25, rel=0.2)  # at its min
    worst = (320 - y[b].mean()) / 3 / y[b].std(ddof=1)
    assert found["logged"]["outputs"]["y"]["cpk"] == pytest.approx(worst)


def test_hindsight_does_not_fit_the_noise_of_rare_products(replay, tmp_path):
    columns = {"product": np.arange(RUNS) % 60, "u": STEADY, "y": 50 + NOISE + np.arange(RUNS) / 5}
    spec, report = tool(context=["product"], controller=ADAPTIVE), tmp_path / "report.html"
    found = replay(spec, columns, "--controller", "adaptive", "--html", report)
    assert found["verdict"]["outcome"] == "helps"
    assert len(found["contexts"]["product"]) == 60
    assert "the other 52" in report.read_text()
