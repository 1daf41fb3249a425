"""Runs on several sheets, and in several files."""

import numpy as np
import pytest

from edge_ctrl.errors import UsageError
from edge_ctrl.histories import ReadOptions, read_runs
from edge_ctrl.histories.table import read_header
from rlpc_core import Input, Output, Signals
from tests.support.wafers import HEADER, RUNS, THICKNESS, TIME, WAFERS, assert_wafers, read, save

SUMMARY = [["Chamber", TIME, THICKNESS], ["A", 60.5, 502.5], ["B", 59.5, 499.5]]
CHAMBERS = {"Overview": SUMMARY, "A": [HEADER, *RUNS[::2]], "B": [HEADER, *RUNS[1::2]]}
RECIPES = [["Start", "Lot", "Wafer", TIME], *([w.date, w.lot, w.number, w.time] for w in WAFERS)]
LATE = WAFERS[7::-1] + WAFERS[8:]


def measured(headings, cells):
    return [[*headings, THICKNESS], *([*cells(w), w.thickness] for w in LATE)]


METROLOGY = measured(["Lot", "Wafer"], lambda w: [w.lot, f"{w.number:02}"])
BOOKS = {
    "chambers": CHAMBERS,
    "months, the newest first": {"April": [HEADER, *RUNS[:5:-1]], "March": [HEADER, *RUNS[5::-1]]},
    "undated": {
        "One": [r[1:] for r in (HEADER, *RUNS[:6])],
        "Two": [r[1:] for r in (HEADER, *RUNS[6:])],
    },
    "other columns, and a title": {
        "A": [HEADER, *RUNS[:6]],
        "B": [
            ["Chamber B"],
            [],
            ["Note", "Thickness", TIME, "WAFER", "Date"],
            *(["", *r[::-1]] for r in RUNS[6:]),
        ],
    },
    "an overlap": {"Q1": [HEADER, *RUNS[:8]], "Q2": [HEADER, *RUNS[6:]]},
    "a copy with no ids": {
        "Log": [r[2:] for r in (HEADER, *RUNS)],
        "Log (2)": [r[2:] for r in (HEADER, *RUNS)],
    },
    "a hidden sheet, and a blank one": {
        "hidden Old": [HEADER, ["2020-01-01", "W1", 5, 5], *RUNS[:6]],
        "Runs": [HEADER, *RUNS],
        "Template": [HEADER],
    },
    "another unit": {
        "New": [HEADER, *RUNS],
        "Old": [[*HEADER[:3], "Thickness (Å)"], ["2020-01-01", "W1", 60, 5000]],
    },
    "a sheet for each wafer": {
        w.id: [
            ["Day", "Point", TIME, THICKNESS],
            *([w.date, i, w.time, v] for i, v in enumerate(w.sites, 1)),
        ]
        for w in WAFERS
    },
    "recipes and metrology": {"Metrology": METROLOGY, "Recipes": RECIPES},
}


@pytest.mark.parametrize("name", BOOKS)
def test_workbooks(name, tmp_path):
    assert_wafers(read(save(tmp_path / "runs.xlsx", BOOKS[name])))


def test_every_sheet_is_listed_and_the_sheet_can_be_hardware(tmp_path):
    path = save(tmp_path / "runs.xlsx", CHAMBERS)
    header = read_header(path, ReadOptions())
    assert [(s.title, s.read) for s in header.sheets] == [
        ("Overview", False),
        ("A", True),
        ("B", True),
    ]
    assert header.headings == [*HEADER, header.origin]
    roles = {"context": ["Sheet"], "hardware": ["Sheet"]}
    history = read(path, roles=roles)
    assert [(part.value, part.period) for (part,) in history.parts[:3]] == [
        ("A", 1),
        ("B", 1),
        ("A", 2),
    ]
    assert history.where(1) == "row 2 of 'B' (L101-02)"
    assert read(path, roles=roles, sheet="b").contexts == ["B"] * 6


def test_sheets_before_and_after_are_not_stacked_as_runs(tmp_path):
    before = [HEADER, *([*row[:3], 9.5] for row in RUNS)]
    path = save(tmp_path / "runs.xlsx", {"Pre": before, "Post": [HEADER, *RUNS]})
    with pytest.raises(UsageError, match="--column 'Thickness=Post Thickness"):
        read(path)
    assert_wafers(read(path, "Post Thickness"))


def joined(folder, *tables, given=0, **options):
    paths = [save(folder / f"{name}.csv", rows) for name, rows in zip("abc", tables, strict=False)]
    return read(paths[given], join=tuple(map(str, paths)), **options)


SECOND_FILES = {
    "leading zeros": METROLOGY,
    "other headings and case": measured(
        ["LOT_ID", "Wafer No."], lambda w: [w.lot.lower(), float(w.number)]
    ),
    "a letter before": measured(["Lot", "Wafer"], lambda w: [w.lot, f"W{w.number:02}"]),
    "one column": measured(["Wafer ID"], lambda w: [w.id]),
    "the lot in the wafer's id": measured(["Lot", "Wafer"], lambda w: [w.lot, w.id]),
    "slots": measured(["Batch", "Slot"], lambda w: [w.lot, w.number]),
    "its own dates and numbers": measured(
        ["Run", "Date", "Lot", "Wafer"],
        lambda w: [LATE.index(w), f"2024-04-{10 + LATE.index(w)}", w.lot, w.number],
    ),
    "the recipe again": measured(
        ["Lot", "Wafer", TIME], lambda w: [w.lot, w.number, float(w.time)]
    ),
    "wafers of other tools": [*METROLOGY, ["L999", 1, 77.5]],
    "a row for each site": [
        ["Lot", "Wafer", "Site", THICKNESS],
        *([w.lot, w.number, i, v] for w in LATE for i, v in enumerate(w.sites, 1)),
    ],
    "measured twice": [*METROLOGY, METROLOGY[1]],
    "a row for each parameter": [
        ["Lot", "Wafer", "Parameter", "Value"],
        *([w.lot, w.number, *p] for w in LATE for p in (("Thickness", w.thickness), ("Bow", 3))),
    ],
}


@pytest.mark.parametrize("name", SECOND_FILES)
def test_metrology_finds_its_recipes_whichever_file_is_given(name, tmp_path):
    assert_wafers(joined(tmp_path, RECIPES, SECOND_FILES[name]), "Joined 'b.csv' to 'a.csv'")
    assert_wafers(joined(tmp_path, SECOND_FILES[name], RECIPES), "Joined 'a.csv' to 'b.csv'")


def test_unmeasured_wafers_keep_their_place(tmp_path):
    history = joined(tmp_path, RECIPES, METROLOGY[:-2])
    assert (len(history.rows), len(history)) == (12, 10)
    assert "12 runs, 10 measured" in history.notes[0]


def test_files_that_are_alike_are_stacked(tmp_path):
    assert_wafers(joined(tmp_path, [HEADER, *RUNS[5:]], [HEADER, *RUNS[:5]]), "the files 'a', 'b'")
    assert_wafers(joined(tmp_path, RECIPES, METROLOGY[:6], METROLOGY[:1] + METROLOGY[6:]))


def test_a_newer_export_stands_in_for_the_listed_one(tmp_path):
    files = (str(save(tmp_path / "a.csv", RECIPES[:5])), str(save(tmp_path / "b.csv", METROLOGY)))
    assert_wafers(read(save(tmp_path / "new.csv", RECIPES), join=files), "read instead")
    assert_wafers(read(save(tmp_path / "whole.csv", [HEADER, *RUNS]), join=files), "not joined")


def test_a_recipe_for_each_lot(tmp_path):
    history = joined(tmp_path, [["Lot", TIME], ["L101", 60], ["L102", 61], ["L103", 62]], METROLOGY)
    assert history.inputs.ravel().tolist() == [60] * 4 + [61] * 4 + [62] * 4


def test_an_id_that_comes_round_again_goes_by_time(tmp_path):
    recipes = [[row[0], *row[2:]] for row in RECIPES]
    assert_wafers(
        joined(tmp_path, recipes, measured(["Date", "Wafer"], lambda w: [w.date, w.number]))
    )
    with pytest.raises(UsageError, match=r"several rows of .a\.csv. have this row's 'Wafer'"):
        joined(tmp_path, recipes, measured(["Wafer"], lambda w: [w.number]))


def test_ids_under_unknown_headings_are_asked_for(tmp_path):
    tables = (
        [["Piece", TIME], *([w.id, w.time] for w in WAFERS)],
        measured(["Tag"], lambda w: [w.id]),
    )
    with pytest.raises(UsageError, match=r"no id is in both.*--id COLUMN"):
        joined(tmp_path, *tables)
    assert_wafers(joined(tmp_path, *tables, ids=("Piece", "Tag")))


def test_wafers_of_other_lots_are_never_matched(tmp_path):
    with pytest.raises(UsageError, match=r"'L101 1'.*'M102 4'"):
        joined(tmp_path, RECIPES, measured(["Lot", "Wafer"], lambda w: ["M" + w.lot[1:], w.number]))


def test_each_file_has_its_own_spelling_and_its_own_row_numbers(tmp_path):
    recipes = save(tmp_path / "a.csv", [RECIPES[0], *([*r[:3], r[3] + 0.5] for r in RECIPES[1:])])
    rows = [["Lot", "Wafer", "Index"], *([w.lot, w.number, 1.463] for w in LATE)]
    other = save(tmp_path / "b.csv", rows, ";", "utf-16", ",")
    signals = Signals([Input("Dep Time", 10, 99, 60)], [Output("Index", 0)])
    np.testing.assert_allclose(
        read_runs(recipes, signals, ReadOptions(join=(str(other),))).outputs, 1.463
    )
    save(other, [*METROLOGY[:3], ["L101", 1, "redo"]])
    with pytest.raises(UsageError, match=r"b\.csv, row 4, column 'Thickness \(nm\)': 'redo'"):
        read(recipes, join=(str(other),))


def test_two_readings_of_the_same_wafers_are_not_averaged(tmp_path):
    before = [METROLOGY[0], *([*row[:2], 9.5] for row in METROLOGY[1:])]
    with pytest.raises(UsageError, match="--column 'Thickness=c Thickness"):
        joined(tmp_path, RECIPES, before, METROLOGY)
