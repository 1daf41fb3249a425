"""From a file of each shape through `init --from` and `replay`, following what the messages say."""

import json
import re
import shlex

import numpy as np
import pytest
import yaml

from edge_ctrl.config import load_config
from edge_ctrl.config.files import past_runs
from tests.support.exports import DATA, edge_ctrl, needs_data
from tests.support.wafers import HEADER, THICKNESS, TIME, Wafer, save

RANDOM = np.random.default_rng(3)
WAFERS = [
    Wafer(f"2024-03-{1 + i:02}", f"L{7 + i // 5}", 1 + i % 5, time, round(8 * time + noise, 1))
    for i, (time, noise) in enumerate(
        zip(RANDOM.integers(56, 65, 30).tolist(), RANDOM.normal(20, 1, 30).tolist(), strict=True)
    )
]
RUNS = [[w.date, w.id, w.time, w.thickness] for w in WAFERS]
WORDS = {2: "redo", 9: "<5", 11: "n/a", 14: f"{WAFERS[14].thickness} nm", 20: "tool down"}
CASES = {  # the files, the output's name, and the number of measured runs
    "site rows": (
        {
            "runs.csv": [
                ["Lot", "Wafer", "Site", TIME, THICKNESS],
                *(
                    [w.lot, w.number, s, w.time, v]
                    for w in WAFERS
                    for s, v in enumerate(w.sites, 1)
                ),
            ]
        },
        THICKNESS,
        30,
    ),
    "notes under the table": (
        {"runs.csv": [HEADER, *RUNS, [], ["Range", "", 8, 66], ["Nominal", "", 60, 500]]},
        THICKNESS,
        30,
    ),
    "merged heading": (
        {
            "runs.xlsx": [
                ["Wafer", TIME, THICKNESS, ""],
                ["", "", "Range", "Mean"],
                *([w.id, w.time, 5.5, w.thickness] for w in WAFERS),
            ]
        },
        THICKNESS,
        30,
    ),
    "a row for each parameter": (
        {
            "runs.csv": [
                ["Wafer", TIME, "Parameter", "Value"],
                *([*r[1:3], *p] for r in RUNS for p in (("Thickness", r[3]), ("Index", 1.46))),
            ]
        },
        "Value",
        30,
    ),
    "site columns": (
        {"runs.csv": [[TIME, "site_1", "site_2", "site_3"], *([w.time, *w.sites] for w in WAFERS)]},
        "site_*",
        30,
    ),
    "two files": (
        {
            "metrology.csv": [
                ["Lot", "Wafer", THICKNESS],
                *([w.lot, f"{w.number:02}", w.thickness] for w in WAFERS[:2:-1]),
            ],
            "recipes.csv": [["Lot", "Wafer", TIME], *([w.lot, w.number, w.time] for w in WAFERS)],
        },
        THICKNESS,
        27,
    ),
    "minutes and seconds": (
        {"runs.csv": [HEADER, *([*r[:2], f"{r[2] // 60}:{r[2] % 60:02}", r[3]] for r in RUNS)]},
        THICKNESS,
        30,
    ),
    "bad cells": (
        {"runs.csv": [HEADER, *([*r[:3], WORDS.get(i, r[3])] for i, r in enumerate(RUNS))]},
        THICKNESS,
        26,
    ),
    "one heading twice": (
        {"runs.csv": [[THICKNESS, *HEADER], *([100 + i % 2, *r] for i, r in enumerate(RUNS))]},
        f"{THICKNESS} #2",
        30,
    ),
    "aligned text": ({"runs.txt": [["FILM SUMMARY"], [], HEADER, *RUNS]}, THICKNESS, 30),
    "several sheets": (
        {
            "runs.xlsx": {
                "Summary": [["Chamber", "Wafers"], ["A", 15], ["B", 15]],
                "A": [HEADER, *RUNS[::2]],
                "B": [HEADER, *([*r[:3], r[3] + 30] for r in RUNS[1::2])],
            }
        },
        THICKNESS,
        30,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_each_shape_gives_the_gain_and_replays_from_the_configuration(name, tmp_path, monkeypatch):
    files, output, runs = CASES[name]
    monkeypatch.chdir(tmp_path)
    sources = [
        word for file in files for word in ("--from", save(tmp_path / file, files[file]).name)
    ]
    command = ["init", *sources, "--input", TIME, "--output", output, "--out", "site/config.yaml"]
    done = edge_ctrl(*command)
    if name in ("merged heading", "a row for each parameter", "bad cells"):
        assert done.status == 2
        done = edge_ctrl(*command, *shlex.split(re.search(r"add (--.*) \(history", done.err)[1]))
    assert f"Read {runs} runs" in done.out
    assert float(re.search(r"Gain of .*: (\S+) ±", done.out)[1]) == pytest.approx(8, abs=0.3)

    monkeypatch.chdir(tmp_path / "site")
    done = edge_ctrl("replay", tmp_path / [*files][-1], "--controller", "adaptive", "--json")
    assert json.loads(done.out)["runs"] == runs


def test_the_daemon_finds_the_second_file_from_the_configuration(tmp_path):
    for file, rows in CASES["two files"][0].items():
        save(tmp_path / file, rows)
    tool = {
        "inputs": {"dep_time": {"min": 50, "max": 70, "initial": 60}},
        "outputs": {"thickness": {"target": 500}},
        "controller": {"kind": "model", "history": "recipes.csv"},
        "history_format": {"join": ["metrology.csv"]},
    }
    (file := tmp_path / "config.yaml").write_text(yaml.safe_dump({"tools": {"t": tool}}))
    config = load_config(file)
    runs, _ = past_runs(config, config.tool("t"))
    assert [(r.place.period, r.outputs[0]) for r in runs] == [
        (period, w.thickness) for period, w in enumerate(WAFERS, 1) if period > 3
    ]


@needs_data
def test_a_gauges_workbook_needs_no_reading_flag(tmp_path):
    source, out = DATA / "exports" / "OXYNITRIDE.xlsx", tmp_path / "config.yaml"
    done = edge_ctrl("init", "--from", source, "--rate", "Layer 1 Thickness", "--out", out)
    assert "27 rows as the sites of 3 runs" in done.out


def test_a_sites_coordinates_are_not_offered_as_the_recipe(tmp_path):
    rows = [[w.id, s, 10 * s, -s, v] for w in WAFERS for s, v in enumerate(w.sites, 1)]
    path = save(tmp_path / "runs.csv", [["Wafer", "Site", "X", "Y", THICKNESS], *rows])
    assert "No column looks like a recipe" in edge_ctrl("init", "--from", path).err
