"""Durations, units and stray words in cells."""

import datetime

import pytest

from edge_ctrl.errors import UsageError
from tests.support.wafers import read, save


@pytest.fixture
def times(tmp_path):
    def times(heading, cells, file="runs.csv", **options):
        rows = [["Wafer", heading, "Thickness"], *([f"W{i}", c, 5] for i, c in enumerate(cells))]
        return read(save(tmp_path / file, rows), **options)

    return times


@pytest.mark.parametrize(
    ("unit", "cells", "expected"),
    [
        ("", ["1:30", "0:55", "12:05.5"], [90, 55, 725.5]),
        ("(m:ss)", ["01:30", "1:30,5", 85], [90, 90.5, 85]),
        ("(h:mm)", ["1:30", "0:05"], [5400, 300]),
        ("(min)", ["1:30", 2, "45 s"], [1.5, 2, 0.75]),
        ("(s)", [90, "1.5 min", "95 sec"], [90, 90, 95]),
        ("", ["00:01:30", "0 days 00:01:25", "1:00:01"], [90, 85, 3601]),
        ("", ["1m 30s", "2m", "55s", "1 min 5 sec", "1m30"], [90, 120, 55, 65, 90]),
        ("", ["1'30\"", "PT1M25S", "1h30", "1分30秒", "2′05″"], [90, 85, 5400, 90, 125]),
        ("", ["2 min", "90 s"], [120, 90]),
        ("", ["2 min", "1.5 min"], [2, 1.5]),
    ],
)
def test_durations(times, unit, cells, expected):
    assert times(f"Dep Time {unit}", cells).inputs.ravel().tolist() == expected


def test_what_a_colon_means_is_said_and_can_be_set(times):
    assert (
        "'1:30' is 90 s; if it starts with hours, add --durations h:mm"
        in times("Dep Time", ["1:30"]).notes[0]
    )
    assert times("Dep Time", ["1:30"], durations="h:mm").inputs[0, 0] == 5400


def test_a_spreadsheet_takes_typed_minutes_for_hours(times):
    cells = [datetime.time(1, 30), datetime.time(0, 55), datetime.timedelta(hours=25)]
    assert times("Dep Time (mm:ss)", cells, "a.xlsx").inputs.ravel().tolist() == [90, 55, 1500]
    assert "--durations m:ss" in times("Dep Time", cells, "a.xlsx").notes[0]


@pytest.fixture
def readings(tmp_path):
    def readings(heading, cells, **options):
        rows = [["Dep Time", heading], *([60, cell] for cell in cells)]
        return read(save(tmp_path / "runs.csv", rows), **options)

    return readings


@pytest.mark.parametrize(
    ("heading", "cells", "unit"),
    [
        ("Thickness", [500, "501 nm", "502nm", "503 NM"], "nm"),
        ("Thickness", ["500 Å", "501 A", 502, "503 Ang"], "Å"),
        ("Thickness (µm)", ["500 um", 501, "502 μm", 503], "µm"),
        ("Thickness", ["500 ± 3", "501+/-2.5 nm", "502 nm ± 1%", 503], "nm"),
    ],
)
def test_some_cells_may_name_the_unit(readings, heading, cells, unit):
    history = readings(heading, cells)
    assert (history.outputs.ravel().tolist(), history.units["Thickness"]) == (
        [500, 501, 502, 503],
        unit,
    )


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("Thickness", "0.5 um"),
        ("Thickness (nm)", "520 Å"),
        ("Thickness", "500 redo"),
        ("Thickness", "1:30"),
        ("Thickness", ">999"),
        ("Thickness", "480-520"),
    ],
)
def test_a_cell_that_does_not_fit_its_column_is_refused(readings, heading, cell):
    with pytest.raises(UsageError, match=f"row 4, column .*'{cell}'.*--skip-bad-cells"):
        readings(heading, [500, 501, cell, 502])


def test_all_bad_cells_are_listed_at_once_and_passed_over_with_one_flag(tmp_path):
    rows = [
        ["Dep Time", "Thickness"],
        [60, "redo"],
        ["ask Bo", 5],
        [60, "n/a"],
        [60, "<5"],
        [60, 7],
    ]
    path = save(tmp_path / "runs.csv", rows)
    with pytest.raises(UsageError, match=r"(?s)3 cells.*row 2.*redo.*row 3.*ask Bo.*row 5.*<5"):
        read(path)
    history = read(path, skip_bad_cells=True)
    assert [run.outputs[0] for run in history] == [7]
    assert "2 rows (2, 5), where it says 'redo', '<5'" in " ".join(history.notes)


def test_thousands_of_bad_cells_make_a_short_message(readings):
    with pytest.raises(UsageError, match="3,000 cells") as refusal:
        readings("Thickness", [500, "redo", "down"] * 1000 + [f"see {i}" for i in range(1000)])
    assert len(str(refusal.value).splitlines()) < 60
