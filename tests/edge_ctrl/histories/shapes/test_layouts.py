"""Each shape of one table gives the same wafers, however it was saved, and says how it was read."""

import contextlib

import numpy as np
import pytest

from edge_ctrl.errors import UsageError
from tests.support.wafers import HEADER, RUNS, THICKNESS, TIME, WAFERS, assert_wafers, read, save

SITES = [(w, site, value) for w in WAFERS for site, value in enumerate(w.sites, 1)]
SITE_HEADER = ["Date", "Lot", "Wafer", "Site", TIME, THICKNESS]
SITE_ROWS = [[w.date, w.lot, w.number, site, w.time, value] for w, site, value in SITES]
PLACES = {1: "Center", 2: "Top", 3: "Flat"}
PARAMETERS = [
    (w, *each)
    for w in WAFERS
    for each in (("Index", 1.46, ""), ("Thickness", w.thickness, "nm"), ("Dep Time", w.time, "s"))
]


def by_wafer(rows_of):
    return [row for w in WAFERS for row in rows_of(w)]


ROWS_OF_SITES = {
    "lot and wafer": [SITE_HEADER, *SITE_ROWS],
    "sorted by site": [SITE_HEADER, *sorted(SITE_ROWS, key=lambda row: row[3])],
    "wafer numbers alone": [[*r[:1], *r[2:]] for r in (SITE_HEADER, *SITE_ROWS)],
    "numbers that come round, undated": [r[2:] for r in (SITE_HEADER, *SITE_ROWS)],
    "no id": [r[3:] for r in (SITE_HEADER, *SITE_ROWS)],
    "no column of sites": [[*r[:3], *r[4:]] for r in (SITE_HEADER, *SITE_ROWS)],
    "named sites": [
        ["WAFER_ID", "Where", TIME, THICKNESS],
        *([w.id, PLACES[site], w.time, value] for w, site, value in SITES),
    ],
    "coordinates": [
        ["Lot ID", "Slot", "X (mm)", "Y (mm)", TIME, THICKNESS],
        *([w.lot, w.number, 45 * (site % 2), -45 * (site // 2), w.time, v] for w, site, v in SITES),
    ],
    "numbered rows": [
        ["Run", "Cassette", "Wafer", "Point", TIME, THICKNESS],
        *([i, w.lot, w.number, site, w.time, v] for i, (w, site, v) in enumerate(SITES, 1)),
    ],
    "in Spanish": [["Fecha", "Lote", "Oblea", "Punto", TIME, THICKNESS], *SITE_ROWS],
    "numbered measurements": [["Date", "Lot", "Wafer", "Meas No", TIME, THICKNESS], *SITE_ROWS],
    "newest wafer first, each site timed": [
        ["Time", "Wafer", "Site", TIME, THICKNESS],
        *(
            [f"{w.date} 10:0{site}", w.id, site, w.time, value]
            for w in WAFERS[::-1]
            for site, value in enumerate(w.sites, 1)
        ),
    ],
    "merged down": [
        SITE_HEADER,
        *(
            [w.date, w.lot * (w.number == 1), w.number, 1, w.time, value]
            if site == 1
            else ["", "", "", site, "", value]
            for w, site, value in SITES
        ),
    ],
    "a parameter and a site in each row": [
        ["Wafer", "Parameter", "Site", "Value"],
        *by_wafer(
            lambda w: [
                [w.id, "Dep Time", "", w.time],
                *([w.id, "Thickness", site, value] for site, value in enumerate(w.sites, 1)),
                *([w.id, "Index", site, 1.46] for site in (1, 2, 3)),
            ]
        ),
    ],
}
COLUMNS_OF_SITES = {
    "numbered": [
        ["Wafer", TIME, "Thickness_1", "Thickness_2", "Thickness_3", "Thickness Range"],
        *([w.id, w.time, *w.sites, 7] for w in WAFERS),
    ],
    "named": [
        ["Wafer", TIME, "Thickness Center", "Thickness Top", "Thickness Flat"],
        *([w.id, w.time, *w.sites] for w in WAFERS),
    ],
    "as parameters": [
        ["Wafer", TIME, "Item", "Result"],
        *([w.id, w.time, f"THICKNESS_{site}", value] for w, site, value in SITES),
    ],
}
ROWS_OF_PARAMETERS = {
    "the recipe in a column": [
        ["Date", "Wafer", TIME, "Parameter", "Value"],
        *([w.date, w.id, w.time, name, v] for w, name, v, _ in PARAMETERS if name != "Dep Time"),
    ],
    "the recipe as a parameter": [
        ["LOT", "WAFER", "PARAM_NAME", "RESULT", "UNIT"],
        *([w.lot, w.number, *rest] for w, *rest in PARAMETERS),
    ],
    "sorted by parameter": [
        ["Wafer", "variable", "value"],
        *([w.number, name, v] for w, name, v, _ in sorted(PARAMETERS, key=lambda p: p[1])),
    ],
    "no id": [["Date", "Tag", "Reading"], *([w.date, name, v] for w, name, v, _ in PARAMETERS)],
    "unusual headings": [
        ["Wafer", "Was", "Zahl"],
        *([w.id, name, v] for w, name, v, _ in PARAMETERS),
    ],
    "statistics of each": [
        ["Characteristic", "Wafer", "LSL", "Mean", "Sigma"],
        *([name, w.id, 1, v, 0.5] for w, name, v, _ in PARAMETERS),
    ],
}
TABLES = {  # name → its rows, and words of its notes
    **{f"site rows, {k}": (rows, "sites of 12 runs") for k, rows in ROWS_OF_SITES.items()},
    **{f"site columns, {k}": (rows, "mean of 3 columns") for k, rows in COLUMNS_OF_SITES.items()},
    **{f"parameters, {k}": (rows, "each parameter") for k, rows in ROWS_OF_PARAMETERS.items()},
}
STATISTICS = [["Average", "", 60.1, 502.5], ["3 sigma", "", 8.4, 66.5], ["Nominal", "", 60, 500]]
REPORTS = {
    "statistics under": ([HEADER, *RUNS, [], *STATISTICS, [], ["Liner new at W18"]], "statistics"),
    "statistics right under": ([HEADER, *RUNS, *STATISTICS[::-1]], "3 rows (14, 15, 16): totals"),
    "statistics on top": ([HEADER, ["USL", "", 70, 540], *STATISTICS, *RUNS], "4 rows"),
    "statistics above": ([["", "", TIME, THICKNESS], *STATISTICS, [], HEADER, *RUNS], ""),
    "labelled on the right": ([[*HEADER, ""], *RUNS, ["", "", 60.1, 502.5, "<- mean"]], "totals"),
    "unlabelled": ([HEADER, *RUNS, [], ["", "", 60.1, 502.5]], "notes under the table"),
    "unlabelled, right under": ([HEADER, *RUNS, ["", "", 60.2, 502.1], ["", "", 8, 65]], "2 rows"),
    "unlabelled, under a table with no ids": (
        [*(row[2:] for row in (HEADER, *RUNS)), [60.17, 502.08], [2.76, 22], [56, 469.25]],
        "3 rows (14, 15, 16): totals",
    ),
    "limits under a table with no ids": (
        [
            ["Operator", *HEADER[2:]],
            *(["Ada", *row[2:]] for row in RUNS),
            ["Target", 60, 500],
            ["USL", 70, 540],
        ],
        "2 rows (14, 15): totals",
    ),
    "unknown words": ([HEADER, *RUNS, [], ["Golden", "", 60, 500]], "notes under the table"),
    "an unknown word among them": ([HEADER, *RUNS, ["Drift", "", 1, 2], *STATISTICS], "4 rows"),
    "a mean for each lot": (
        [
            HEADER,
            *(r for i in (0, 4, 8) for r in (*RUNS[i : i + 4], [RUNS[i][0], "L1 avg", 60, 500])),
        ],
        "3 rows (6, 11, 16): totals",
    ),
    "a mean for each wafer": (
        [
            SITE_HEADER,
            *by_wafer(
                lambda w: [
                    [w.date, w.lot, w.number, site, w.time, value]
                    for site, value in (*enumerate(w.sites, 1), ("Mean", w.thickness), ("Range", 7))
                ]
            ),
        ],
        "24 rows",
    ),
    "notes between": (
        [HEADER, *RUNS[:5], ["Note:", "PM done", "see log", "by Ada"], [], *RUNS[5:]],
        "a comment",
    ),
    "another table": (
        [HEADER, *RUNS, [], ["Day", "Lot", "Mean", "Sigma"], ["2024-03-14", "L101-01", 502, 4]],
        "2 rows (15, 16): another table",
    ),
    "the header again, in another order": (
        [HEADER, *RUNS[:5], *([*r[:2], r[3], r[2]] for r in (HEADER, *RUNS[5:]))],
        "the header again",
    ),
    "a block for each wafer": (
        by_wafer(
            lambda w: [
                ["Wafer ID:", w.id],
                ["Diameter", 200],
                ["Point", TIME, THICKNESS],
                *([site, w.time, value] for site, value in enumerate(w.sites, 1)),
                ["Mean", w.time, w.thickness],
                [],
            ]
        ),
        "sites of 12 runs",
    ),
    "two rows of headings on each page": (
        [
            row
            for page in (WAFERS[:6], WAFERS[6:])
            for row in (
                ["Wafer", TIME, THICKNESS, "", ""],
                ["", "", 1, 2, 3],
                *([w.id, w.time, *w.sites] for w in page),
            )
        ],
        "2 rows (9, 10): the header again",
    ),
    "wrapped headings": (
        [["", "", "Dep", "Film"], ["Date", "Wafer", "Time", "Thickness"], *RUNS],
        "Joined rows 1 to 2",
    ),
    "groups over the headings": ([["Run", "", "Recipe", "Metrology"], HEADER, *RUNS], ""),
    "a heading over numbered sites": (
        [
            ["Wafer", TIME, THICKNESS, "", ""],
            ["", "", 1, 2, 3],
            *([w.id, w.time, *w.sites] for w in WAFERS),
        ],
        "mean of 3 columns",
    ),
    "a heading over positions": (
        [
            ["Wafer", TIME, THICKNESS, "", ""],
            ["", "", -90, 0, 90],
            *([w.id, w.time, *w.sites] for w in WAFERS),
        ],
        "mean of 3 columns",
    ),
    "a heading over sites that have none": (
        [["Wafer", TIME, THICKNESS, "", ""], *([w.id, w.time, *w.sites] for w in WAFERS)],
        "merged over 3 columns",
    ),
    "a heading over named sites": (
        [
            ["Oxide log"],
            ["", "", THICKNESS, "", "", ""],
            ["Wafer", TIME, *PLACES.values(), "Operator"],
            *([w.id, w.time, *w.sites, "Ada"] for w in WAFERS),
        ],
        "mean of 3 columns",
    ),
    "a heading over the middle site": (
        [
            ["", "", "", THICKNESS, ""],
            ["Wafer", TIME, *PLACES.values()],
            *([w.id, w.time, *w.sites] for w in WAFERS),
        ],
        "mean of 3 columns",
    ),
    "headings over the ends of their groups": (
        [
            ["", "", "Bow", "", "Dep Time", "Thickness"],
            ["Wafer", "Set", "Actual", "Set", "Actual", ""],
            *([w.id, 1, 2, 60, w.time, w.thickness] for w in WAFERS),
        ],
        "Actual",
    ),
    "set and actual, with units": (
        [
            ["Wafer", "Dep Time", "", "Thickness"],
            ["", "Set", "Actual", ""],
            ["", "s", "s", "nm"],
            *([w.id, 60, w.time, w.thickness] for w in WAFERS),
        ],
        "Actual",
    ),
    "a column for each wafer": ([*map(list, zip(HEADER, *RUNS, strict=True))], "each column"),
}
SPELLINGS = {
    "runs.csv": {},
    "continental.csv": {"delimiter": ";", "mark": ",", "encoding": "cp1252"},
    "unicode.tsv": {"delimiter": "\t", "encoding": "utf-16"},
    "aligned.txt": {},
    "runs.xlsx": {},
    "runs.jsonl": {},
}


@pytest.mark.parametrize("name", TABLES | REPORTS)
def test_each_shape_in_each_spelling(name, tmp_path):
    rows, words = (TABLES | REPORTS)[name]
    for file, spelling in SPELLINGS.items():
        if name in TABLES or not file.endswith("jsonl"):
            history = read(save(tmp_path / file, rows, **spelling))
            assert_wafers(history, *[words] * (not file.endswith("jsonl")))


@pytest.mark.parametrize("rows", [*ROWS_OF_SITES.values(), *COLUMNS_OF_SITES.values()])
def test_sites_are_a_profile_for_an_output_that_has_them(rows, tmp_path):
    history = read(save(tmp_path / "runs.csv", rows), sites=3)
    np.testing.assert_allclose(history.outputs, [w.sites for w in WAFERS])


def test_a_pattern_takes_the_sites_and_not_their_statistics(tmp_path):
    rows = [
        [TIME, "site_1", "site_2", "site_3", "site_range"],
        *([w.time, *w.sites, 7] for w in WAFERS),
    ]
    path = save(tmp_path / "runs.csv", rows)
    assert_wafers(read(path, "site_*"), "mean of 3 columns")
    with pytest.raises(UsageError, match=r"--column 'Thickness=site_\*'"):
        read(path)


def test_feedforward_is_averaged_over_the_sites_too(tmp_path):
    rows = [[*SITE_HEADER, "Pre"], *([*row, 10 * row[3]] for row in SITE_ROWS)]
    history = read(save(tmp_path / "runs.csv", rows), roles={"feedforward": ["Pre"]})
    assert history.feedforward.ravel().tolist() == [20] * 12
    assert history.run_ids[:2] == ["L101-1", "L101-2"]


def test_a_measurement_is_never_filled_down(tmp_path):
    first = [[w.lot, w.number, w.time, w.thickness] for w in WAFERS[::4]]
    rows = [r for row in first for r in (row, ["", 2, "", ""], ["", 3, "", ""])]
    history = read(save(tmp_path / "runs.csv", [["Lot", "Wafer", TIME, THICKNESS], *rows]))
    assert (len(history), history.inputs.ravel().tolist()) == (3, [60] * 3 + [62] * 3 + [56] * 3)


def labelled(heading, labels, *, first=False):
    """The tidy table with one more column, in place of its dates and ids if it comes first."""
    rows = zip([heading, *(labels * 12)[:12]], [HEADER, *RUNS], strict=True)
    return [[label, *row[2:]] if first else [*row, label] for label, row in rows]


LOOKALIKES = {
    "fabs as sites": labelled("Site", ["Austin", "Dresden"]),
    "fabs as sites, and no id": labelled("Site", ["Austin", "Dresden"], first=True),
    "places in a boat": labelled("Position", [1, 2, 3], first=True),
    "lots alone": labelled("Lot", ["L1"] * 4 + ["L2"] * 8, first=True),
    "one monitor wafer": labelled("Wafer", ["M1"], first=True),
    "trials called nominal": labelled("Trial", ["Low", "Nominal", "High", "Target"], first=True),
    "ids like statistics": labelled(
        "Wafer", ["CP01", "SD-2", "N3", "MAX4", "dummy", "W6"], first=True
    ),
    "samples called so": labelled("Sample", [f"Uniformity {i}" for i in range(12)], first=True),
    "a sample with such a name": labelled("Sample", ["oxide", "uniformity test", "range"]),
    "a chart's limits": [[*HEADER, "", ""], *([*row, 480, 520] for row in RUNS)],
    "two layers of each wafer": [
        ["Wafer", "Type", TIME, THICKNESS, "Result"],
        *([i // 2, "ab"[i % 2], *row[2:], 1] for i, row in enumerate(RUNS)),
    ],
    "a parameter set": labelled("Parameter", ["set A", "set B"]),
    "before and after a clean": labelled("State", ["pre PM"] * 6 + ["post PM"] * 6),
    "a setting over the header": [["Tool", "DEP-02", "Operator", "Ada"], HEADER, *RUNS],
    "a title over the header": [["Thickness"], HEADER, *RUNS],
    "gaps": [HEADER, *RUNS[:4], [], *RUNS[4:10], [], *RUNS[10:]],
}


@pytest.mark.parametrize("name", LOOKALIKES)
def test_a_tidy_table_that_looks_like_a_shape_is_read_as_it_is(name, tmp_path):
    assert_wafers(read(save(tmp_path / "runs.csv", LOOKALIKES[name])))


def test_last_runs_that_equal_the_mean_and_the_extremes_are_runs(tmp_path):
    rows = [[time, 8 * time] for time in (58, 62, 60, 56, 64, 60, 60, 56, 64)]
    assert len(read(save(tmp_path / "runs.csv", [[TIME, THICKNESS], *rows]))) == 9


def test_even_blocks_under_unknown_headings_get_the_flag_that_makes_them_sites(tmp_path):
    rows = [["Kiekko", "Piste", TIME, THICKNESS], *([w.id, s, w.time, v] for w, s, v in SITES)]
    path = save(tmp_path / "runs.csv", rows)
    assert "add --id Kiekko" in " ".join(read(path).notes)
    assert_wafers(read(path, ids=("Kiekko",)), "sites of 12 runs")
    assert not read(path, ids=("",)).notes
    lots = [
        ["Kiekko", "Wafer", TIME, THICKNESS],
        *([r[0], i, *r[2:]] for i, r in enumerate(rows[1:])),
    ]
    assert not read(save(path, lots)).notes


def test_the_title_of_a_later_page_is_no_run(tmp_path):
    rows = [HEADER, *RUNS[:6], ["2024-04-03", "Fab 2", "", "Page 2"], HEADER, *RUNS[6:]]
    assert_wafers(read(save(tmp_path / "runs.csv", rows)), "a comment")


def test_an_output_is_not_the_same_quantity_before_the_run(tmp_path):
    rows = [
        ["Wafer", TIME, "Thickness before", "", "Thickness", ""],
        ["", "", "Range", "Mean", "Range", "Mean"],
        *([w.id, w.time, 2, 100, 7, w.thickness] for w in WAFERS),
    ]
    assert_wafers(read(save(tmp_path / "runs.csv", rows), "Mean"), "from before the run")
    rows[0][4] = "Stress"
    with pytest.raises(UsageError, match="could each be 'Mean'"):
        read(save(tmp_path / "runs.csv", rows), "Mean")


def test_results_by_name_are_no_parameters(tmp_path):
    rows = [
        [*row[:3], "Result" if row is HEADER else row[3], name]
        for row, name in zip([HEADER, *RUNS], ["Name", *["Ada", "Bo"] * 6], strict=True)
    ]
    assert_wafers(read(save(tmp_path / "runs.csv", rows), "Result"))


def test_a_strange_last_row_is_a_run_and_is_named(tmp_path):
    history = read(save(tmp_path / "runs.csv", [HEADER, *RUNS, ["", "dummy", 60, 490]]))
    assert len(history) == 13
    assert "Kept 1 row (row 14)" in history.notes[0]


def test_rows_that_may_be_sites_are_named_with_the_flag(tmp_path):
    rows = [
        ["Piece", "Wafer", TIME, THICKNESS],
        *(["abc"[s - 1], w.id, w.time, v] for w, s, v in SITES),
    ]
    path = save(tmp_path / "runs.csv", rows)
    history = read(path)
    assert (len(history), "--id Wafer" in history.notes[0]) == (36, True)
    assert_wafers(read(path, ids=("Wafer",)))
    assert len(read(save(path, ROWS_OF_SITES["lot and wafer"]), ids=("",))) == 36


AMBIGUOUS = {  # the rows, the output's name, and the heading that the message offers for it
    "a merged heading": (
        [
            ["Wafer", TIME, "Thickness before (nm)", "", THICKNESS, ""],
            ["", "", "Range", "Mean", "Range", "Mean"],
            *([w.id, w.time, 5.5, 900.5, 6.5, w.thickness] for w in WAFERS),
        ],
        "Thickness",
        "Thickness (nm) Mean",
    ),
    "one heading twice": (
        [[THICKNESS, TIME, THICKNESS], *([900.5, w.time, w.thickness] for w in WAFERS)],
        "Thickness",
        "Thickness (nm) #2",
    ),
    "the column of values": (ROWS_OF_PARAMETERS["the recipe as a parameter"], "Result", THICKNESS),
    "before, after and their difference, under one date": (
        [
            ["Date", "Site", TIME, THICKNESS],
            *by_wafer(
                lambda w: [
                    [w.date, "Pre", w.time, 1.5],
                    ["", "Post", "", w.thickness],
                    ["", "Grown", "", w.thickness - 1.5],
                ]
            ),
        ],
        "Thickness",
        "Post Thickness (nm)",
    ),
    "a row before and a row after": (
        [
            ["Wafer", "Step", TIME, THICKNESS],
            *by_wafer(lambda w: [[w.id, "Pre", "", 9.5], [w.id, "Post", w.time, w.thickness]]),
        ],
        "Thickness",
        "Post Thickness (nm)",
    ),
}


@pytest.mark.parametrize("name", AMBIGUOUS)
def test_a_name_that_fits_several_columns_is_asked_about(name, tmp_path):
    rows, output, heading = AMBIGUOUS[name]
    for file in ("runs.csv", "runs.xlsx"):
        path = save(tmp_path / file, rows)
        with pytest.raises(UsageError) as refusal:
            read(path, output)
        assert f"--column '{output}={heading}'" in str(refusal.value)
        assert_wafers(read(path, output, columns={output: heading}))
        assert_wafers(read(path, heading))


def test_a_lacking_parameter_shifts_no_other(tmp_path):
    rows = [
        [w.number, name, v] for w, name, v, _ in PARAMETERS if (w, name) != (WAFERS[1], "Thickness")
    ]
    history = read(save(tmp_path / "runs.csv", [["Wafer", "Parameter", "Value"], *rows]))
    assert_wafers(history.take(history.measured), wafers=[WAFERS[0], *WAFERS[2:]])


def test_a_bad_value_is_named_by_the_row_that_it_stands_in(tmp_path):
    rows = [list(row) for row in ROWS_OF_PARAMETERS["the recipe as a parameter"]]
    rows[5][3] = "redo"
    with pytest.raises(UsageError, match=r"row 6, column 'Thickness \(nm\)': 'redo'"):
        read(save(tmp_path / "runs.csv", rows))


def test_layers_are_not_taken_for_sites(tmp_path):
    rows = [[TIME, "Thickness 1", "Thickness 2", "Thickness 3"], [60, 50, 500, 5000]]
    with pytest.raises(UsageError, match="there is no column 'Thickness'"):
        read(save(tmp_path / "runs.csv", rows))


def test_one_step_of_a_recipe_is_named_with_its_heading(tmp_path):
    steps = by_wafer(lambda w: [[w.id, "Seed", 5, ""], [w.id, "Dep", w.time, w.thickness]])
    rows = [["Wafer", "Step", "Time (s)", THICKNESS], *steps]
    assert_wafers(read(save(tmp_path / "runs.csv", rows)))


def test_damaged_shapes_give_runs_or_a_message(tmp_path):
    random, shapes, runs = np.random.default_rng(0), [*(TABLES | REPORTS).values()], 0
    damage = ["", "Mean", "1:30", "-", "Thickness", 7, "5 nm", "Pre", "[1]", "2024-01-01", "*"]
    for trial in range(60):
        rows = [list(row) for row in shapes[trial % len(shapes)][0]][: random.integers(2, 40)]
        for row in (rows[min(i, len(rows) - 1)] for i in random.integers(6, size=3)):
            at = random.integers(len(row) + 1)
            row[at : at + random.integers(2)] = [damage[random.integers(len(damage))]]
        with contextlib.suppress(UsageError):
            history = read(save(tmp_path / ("a.csv", "a.txt")[trial % 2], rows))
            assert all(np.isfinite([*run.inputs, *run.outputs]).all() for run in history)
            runs += 1
    assert runs > 5


def test_a_recipe_that_differs_by_parameter_is_asked_about(tmp_path):
    layers = by_wafer(lambda w: [[w.id, "Cap", 5, 9], [w.id, "Thickness", w.time, w.thickness]])
    path = save(tmp_path / "runs.csv", [["Wafer", "Item", TIME, "Value"], *layers])
    with pytest.raises(UsageError, match="'Dep Time=Thickness Dep Time"):
        read(path)
    assert_wafers(read(path, columns={"Dep Time": f"Thickness {TIME}"}))
