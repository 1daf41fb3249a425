"""Files of tools with sites, hardware, gauges and limits by context."""

import json

import numpy as np
import pytest

from edge_ctrl.config import ToolConfig
from edge_ctrl.errors import UsageError
from edge_ctrl.histories import ReadOptions, read_runs
from edge_ctrl.histories.validity import without_invalid
from rlpc_core import Input, Output, Signals
from tests.support.tools import tool

NAN = np.nan
PROFILES = [[10.5, 20, 30], [11, NAN, 31]]


def signals(*outputs, **more):
    return Signals([Input("u", 0, 9, 1)], outputs or [Output("y", 5)], **more)


SITES = signals(Output("thk", 20, sites=3))
CHAMBERS = signals(context=["chamber"], hardware=["chamber"])
GAUGES = signals(reference_gauge="G1")


@pytest.fixture
def read(tmp_path):
    def read(text, wanted, **options):
        (path := tmp_path / "runs.csv").write_text(text.replace(" / ", "\n"), encoding="utf-8")
        return read_runs(path, wanted, ReadOptions(**options))

    return read


@pytest.mark.parametrize(
    "headings",
    [
        "thk[1],thk[2],thk[3]",
        "thk_1,thk_2,thk_3",
        "thk.1,thk.2,thk.3",
        "thk_0,thk_1,thk_2",
        "thk,thk.1,thk.2",
        "thk,thk,thk",
        "THK01,THK02,THK03",
        "Thk Site 1 (nm),Thk Site 2 (nm),Thk Site 3 (nm)",
        "Thk (nm) [1],Thk (nm) [2],Thk (nm) [3]",
        "thk_s1 (g/cm3),thk_s2 (g/cm3),thk_s3 (g/cm3)",
        "Site 1 Thk,Site 2 Thk,Site 3 Thk",
        "site_1,site_2,site_3",
    ],
)
def test_a_column_for_each_site(read, headings):
    history = read(f"u,{headings} / 1,10.5,20,30 / 2,11,,31", SITES)
    np.testing.assert_equal(history.outputs, PROFILES)
    assert history.notes == ["'thk' lacks some of its sites in 1 row (row 3)."]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("thk,u,thk_3,thk_1,thk_2 / 20,1,30,10.5,20 / 21,2,31,11,N/A", {}),
        ("u,P3 nm,P1 nm,P2 nm / 1,30,10.5,20 / 2,31,11,", {"thk": "p*"}),
        ("u,C,M,E / 1,10.5,20,30 / 2,11,,31", {"thk[1]": "C", "thk[2]": "M", "thk[3]": "E"}),
        ('u,thk / 1,"[10.5, 20, 30]" / 2,"[11, null, 31]"', {}),
        ('u,thk / 1,"[10.5, 20, 30]" / 2,"[11, nan, 31]"', {}),
        ("u,thk / 1,[10.5 20.  30. ] / 2,[11. nan 31.]", {}),
        ('u,thk / 1,"10.5,20,30" / 2,"11,,31"', {}),
        ("u,thk / 1,10.5;20;30 / 2,11;;31", {}),
        ("u;thk / 1;10,5 20 30 / 2;11 - 31", {}),
        ("run_id,u,thk / a,1,10.5 / a,1,20 / a,1,30 / b,2,11 / b,2, / b,2,31", {}),
        ("run_id,site,u,thk / W2,3,2,31 / W2,1,2,11 / W1,3,1,30 / W1,2,1,20 / W1,1,1,10.5", {}),
        ("Site,u,thk / 1.0,1,10.5 / 2.0,1,20 / 3.0,1,30 / 1.0,1,11 / 3.0,1,31", {}),
        ('u,thk / 1,"[10.5,\xa020,\xa030]" / 2,"[11,\tN/A, 31]"', {}),
        ('// runs / {"u": 1, "thk": [10.5, 20, 30]}, / {"u": 1, "thk": [11, NaN, 31]}', {}),
    ],
)
def test_other_layouts_of_sites(read, text, columns):
    np.testing.assert_equal(read(text, SITES, columns=columns).outputs, PROFILES)


def test_outputs_whose_names_end_in_digits_keep_their_own_sites(read):
    wanted = signals(Output("cd", 1, sites=2), Output("cd2", 1, sites=2), Output("cd3", 1))
    history = read("u,cd2_1,cd2_2,cd3,cd_1,cd_2 / 1,3,4,5,1,2", wanted)
    assert history.outputs.tolist() == [[1, 2, 3, 4, 5]]


def test_a_list_for_an_output_without_sites_counts_by_its_mean(read):
    history = read('u,y / 1,"[1, 2, null, 6]" / 1,4 / 1,[null]', signals())
    np.testing.assert_equal(history.outputs.ravel(), [3, 4, NAN])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("u,thk,thk_1,thk_2 / 1,2,3,4", "sites 1 to 3, and there are 2, from 'thk_1' to 'thk_2'"),
        ("u,thk_1,thk_2,thk_4 / 1,2,3,4", "sites 1 to 3, and there are 3, from 'thk_1' to 'thk_4'"),
        ("u,thk / 1,1;2;3 / 1,1;2", "row 3, column 'thk': '1;2' is not a list of 3 sites"),
        ("u,thk / 1,1;2;3 / 1,2", "row 3, column 'thk': one number stands where"),
        ("u,thk / 1,1;x;3", "row 2, column 'thk': 'x' is not a number"),
        ("u,thk / 1,2 / 1,3", "row 2, column 'thk': which of the 3 sites"),
        ("run_id,u,thk / a,1,2 / a,1,3", "row 2, column 'thk': which of the 3 sites"),
        ("site,u,thk / 1,1,2 / 4,1,3", "row 3, column 'thk': which of the 3 sites"),
        ('{"u": 1, "thk": [1, 2, 3]} / {"u": 1, "thk": [1,', "row 2: .* not a whole JSON object"),
        ('[ / {"u": 1, "thk": [1, 2, 3]} / ]', "row 1: .* write one run in each line"),
    ],
)
def test_sites_that_cannot_be_placed_are_refused(read, text, message):
    with pytest.raises(UsageError, match=message):
        read(text, SITES)


def test_json_lines_may_be_nested_and_leave_keys_out(read):
    lines = [
        {"time": "2024-01-01", "inputs": {"time": 1.234}, "outputs": {"thk": [1.234, None]}},
        {"time": "2024-01-02", "inputs": {"time": 2}, "outputs": {"y": 7}, "gauge": "G2"},
    ]
    outputs = [Output("thk", 1200, sites=2), Output("y", 5)]
    wanted = Signals([Input("time", 0, 2000, 1200)], outputs, reference_gauge="G1")
    history = read("\n".join(map(json.dumps, lines)), wanted)
    np.testing.assert_equal(history.outputs, [[1.234, NAN, NAN], [NAN, NAN, 7]])
    assert [(run.inputs[0], run.place.gauge) for run in history] == [(1.234, "G1"), (2, "G2")]


def ages(history):
    """Each run's chamber, path and period, as in A0.1."""
    parts = (run.place.parts[0] for run in history)
    return " ".join(f"{part.value}{part.path}.{part.period}" for part in parts)


@pytest.mark.parametrize(
    ("heading", "cells", "expected", "paths"),
    [
        ("note", "x x x x x x", "A0.1 B0.1 A0.2 B0.2 A0.3 B0.3", 1),
        ("period", "7 3 8 4 1 5", "A0.7 B0.3 A0.8 B0.4 A1.1 B0.5", 1),
        ("Chamber Period", "7 3 8 4 1 5", "A0.7 B0.3 A0.8 B0.4 A1.1 B0.5", 1),
        ("period", "7 8 9 1 2 3", "A0.1 B0.1 A0.2 B1.1 A1.1 B1.2", 2),
        ("path", "a1 b1 a1 b2 a1 b2", "A0.1 B0.1 A0.2 B1.1 A0.3 B1.2", 1),
        ("path", "p p p q q q", "A0.1 B0.1 A0.2 B1.1 A1.1 B1.2", 2),
    ],
)
def test_each_chamber_has_its_own_age(read, heading, cells, expected, paths):
    rows = [f"{chamber},{cell},1,2" for chamber, cell in zip("ABABAB", cells.split(), strict=True)]
    history = read("\n".join([f"chamber,{heading},u,y", *rows]), CHAMBERS)
    assert (ages(history), len(set(history.paths))) == (expected, paths)


@pytest.mark.parametrize("direction", [1, -1])
def test_chambers_of_falling_ages_do_not_turn_the_file_round(read, direction):
    rows = [f"C{run % 6},{60 - 10 * (run % 6) + run // 6},1,{run}" for run in range(30)]
    history = read("\n".join(["chamber,period,u,y", *rows[::direction]]), CHAMBERS)
    assert history.outputs.ravel().tolist() == list(range(30))
    assert "'period' was read as each chamber's own period." in history.notes


def test_gauges_are_named_and_a_run_on_two_of_them_counts_once(read):
    history = read("run_id,gauge,u,y / a,G2,1,1 / b,,1,2 / c,G2,1,9 / c,G1,1,3", GAUGES)
    assert [(r.place.gauge, r.outputs[0]) for r in history] == [("G2", 1), ("G1", 2), ("G1", 3)]
    assert history.notes == ["Left out 1 row (row 4): the same run on another gauge."]
    assert "no column 'gauge'" in read("u,y / 1,1", GAUGES).notes[0]
    renamed = read("SEM,u,y / g-1,1,1", GAUGES, columns={"gauge": "SEM"})
    assert "never names the reference gauge 'G1'" in renamed.notes[0]


@pytest.mark.parametrize(
    "text",
    ["gauge,z_gauge,u,y,z / G2,G3,1,4,5", "run_id,gauge,u,y,z / a,G3,1,,5 / a,G2,1,4,"],
)
def test_outputs_that_different_gauges_read_are_learned_one_after_another(read, text):
    history = read(text, signals(Output("y", 5), Output("z", 5), reference_gauge="G2"))
    found = [(run.place.run, run.place.gauge, run.outputs) for run in history]
    np.testing.assert_equal(found, [(0, "G2", [4, NAN]), (0, "G3", [NAN, 5])])
    assert len(history) == 1


def test_each_context_has_its_own_valid(read):
    own = {"B": {"outputs": {"y": {"valid": [100, None]}}}}
    spec = tool(y={"valid": [0, 50]}, context=["product"], by_context=own)
    config = ToolConfig.model_validate(spec)
    history = read("product,u,y / A,1,20 / A,1,200 / B,1,20 / B,1,200", config.signals)
    np.testing.assert_equal(without_invalid(history, config).outputs.ravel(), [20, NAN, NAN, 200])
