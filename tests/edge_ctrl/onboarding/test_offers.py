"""What `init` offers and proposes is a command that works."""

import csv
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from tests.support.exports import edge_ctrl, write_columns
from tests.support.logs import (
    GAIN,
    ROLES,
    THICKNESS,
    TIME,
    deposition,
    follow,
    init,
    stamps,
    the_gain,
    the_tool,
)

RUNS = 60
RANDOM = np.random.default_rng(7)
COIN, INCOMING = RANDOM.random(RUNS) < 0.4, np.round(RANDOM.normal(500, 2, RUNS), 1)


def etch():
    """The times, and what is left of `INCOMING` at 3 nm/s."""
    times = deposition(step=2)[TIME]
    return times, np.round(INCOMING - 3 * times + np.random.default_rng(0).normal(size=RUNS), 1)


def rows(path, *table):
    with Path(path).open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(table)
    return path


def only_gain():
    ((slope,),) = (row.values() for row in the_tool().controller.settings["gain"].values())
    return slope


def test_a_rate_a_chamber_and_a_gauge_are_proposed_and_accepted():
    gauges = np.where(COIN[::-1], "ellip-2", "ellip-1")
    done = init(deposition(Chamber=np.where(COIN, "A", "B"), **{"Metrology Tool": gauges}))
    assert (the_tool().context, the_tool().reference_gauge) == ((), None)
    follow(done, "init")
    tool = the_tool()
    assert (tool.hardware, tool.reference_gauge) == (("Chamber",), "ellip-1")
    assert tool.outputs["thickness"].rate.time == "dep_time"
    assert tool.history_format.columns == {"gauge": "Metrology Tool"}


def test_the_target_is_on_the_scale_of_the_reference_gauge():
    init(deposition(offset=30 * ~COIN, Gauge=np.where(COIN, "a", "b")), "--reference-gauge", "a")
    assert the_tool().outputs["thickness"].target == pytest.approx(500, abs=5)


def test_no_rate_is_proposed_where_the_reading_is_not_proportional_to_the_time():
    assert "Proposal" not in init(deposition(offset=900)).out


def test_an_incoming_thickness_is_proposed_with_the_rate_that_removes_from_it():
    times, left = etch()
    columns = {"Pre THK (nm)": INCOMING, "etch_time": times, THICKNESS: left}
    follow(init(columns, roles=("--input", "etch_time", "--output", "thickness")), "init")
    assert the_tool().outputs["thickness"].rate.removes_from == "Pre THK (nm)"
    assert the_tool().units["Pre THK (nm)"] == "nm"


@pytest.mark.parametrize("shape", ["columns", "rows"])
def test_sites_are_averaged_and_a_profile_is_proposed(shape):
    log, profile = deposition(), np.array([9.0, 1, -2, -3, -5])
    sites = log.pop(THICKNESS)[:, None] + profile
    if shape == "columns":
        log |= {f"site_{site}": own for site, own in enumerate(sites.T, 1)}
    else:
        log = {heading: np.repeat(cells, 5) for heading, cells in log.items()}
        log |= {"Site": np.tile(range(1, 6), RUNS), THICKNESS: sites.ravel()}
    done = follow(init(log, roles=()), "init")
    assert f"Read {RUNS} runs" in done.out
    assert only_gain() == pytest.approx(GAIN, abs=0.5)
    assert follow(done, "init")
    assert [output.sites for output in the_tool().outputs.values()] == [5]


@pytest.mark.parametrize("flags", [(), ("--input", "etch_time", "--output", "thickness")])
def test_of_two_columns_with_one_heading_the_first_is_offered_as_feedforward(flags):
    path = rows(
        "runs.csv", [THICKNESS, "Etch Time (s)", THICKNESS], *zip(INCOMING, *etch(), strict=True)
    )
    follow(edge_ctrl("init", "--from", path, *flags), "init")
    assert the_tool().feedforward == (f"{THICKNESS} #1",)
    assert only_gain() == pytest.approx(-3, abs=0.2)


def test_under_a_merged_heading_the_mean_is_offered_and_not_the_range():
    book = openpyxl.Workbook()
    book.active.append(["Date", "Etch Time (s)", THICKNESS, None])
    book.active.append([None, None, "Range", "Mean"])
    book.active.merge_cells("C1:D1")
    for day, time, left, coin in zip(stamps(RUNS)["Date"], *etch(), COIN, strict=True):
        book.active.append([str(day), time, 5.5 + coin, left])
    book.save("runs.xlsx")
    follow(edge_ctrl("init", "--from", "runs.xlsx"), "init")
    assert only_gain() == pytest.approx(-3, abs=0.3)


def test_of_a_row_for_each_parameter_the_thickness_is_offered():
    log, table = deposition(), [["Wafer", TIME, "Parameter", "Value"]]
    for wafer, time, reading, coin in zip(
        log["Wafer"], log[TIME], log[THICKNESS], COIN, strict=True
    ):
        table += [[wafer, time, "Thickness", reading], [wafer, time, "Index", 1.46 + coin / 100]]
    follow(edge_ctrl("init", "--from", rows("runs.csv", *table)), "init")
    assert the_gain(the_tool()) == pytest.approx(GAIN, abs=0.5)


@pytest.mark.parametrize(
    ("titles", "flags", "hardware"),
    [
        (["East", "West"], (), ("Sheet",)),
        (["East", "West"], ROLES, ("Sheet",)),
        (["Jan", "Feb"], (), ()),
    ],
)
def test_every_sheet_is_listed_and_the_like_ones_are_offered_as_hardware(titles, flags, hardware):
    book = openpyxl.Workbook()
    book.active.title = "Summary"
    book.active.append(["Chamber", "Wafers"])
    book.active.append(["East", 30])
    for seed, title in enumerate(titles):
        sheet, log = book.create_sheet(title), deposition(seed, 30, offset=4 * seed)
        for row in [list(log), *zip(*(np.array(c).tolist() for c in log.values()), strict=True)]:
            sheet.append(row)
    book.save("runs.xlsx")
    first = edge_ctrl("init", "--from", "runs.xlsx", *flags)
    assert all(repr(title) in first.out + first.err for title in ("Summary", *titles))
    assert "Read 60 runs" in follow(first, "init").out
    assert the_tool().hardware == hardware


def test_recipes_and_metrology_in_two_files_serve_a_configuration_in_another_folder(folder):
    log = deposition()
    write_columns(folder / "recipes.csv", {key: log[key] for key in ("Date", "Wafer", TIME)})
    write_columns(folder / "gauge.csv", {key: log[key][:3:-1] for key in ("Wafer", THICKNESS)})
    files = ("--from", "recipes.csv", "--from", "gauge.csv", "--out", "site/config.yaml")
    done = follow(edge_ctrl("init", *files), "init")
    assert the_gain(the_tool("site/config.yaml")) == pytest.approx(GAIN, abs=0.5)
    assert '"runs": 56' in follow(done, "replay", "--json", "--controller", "ewma").out


def test_a_time_that_stands_still_is_offered_as_that_of_a_rate():
    follow(init(deposition(step=0), roles=()), "init")
    assert the_tool().outputs["thickness"].rate.time == "dep_time"
    assert the_tool().inputs["dep_time"].initial == 60


def test_a_setting_that_was_not_named_is_proposed_as_an_input():
    power = 300 + 20 * COIN
    follow(init(deposition(offset=power, **{"Power (W)": power})), "init")
    assert list(the_tool().inputs) == ["dep_time", "Power (W)"]


def test_products_that_no_column_names_are_refused_unless_they_share_a_target():
    mixed = deposition(usual=np.where(COIN, 30, 90))
    assert "give its --target" in init(mixed).err
    assert "different products" in init(mixed, "--target", "500").out
    assert "different products" not in init(deposition(usual=np.linspace(20, 90, RUNS))).out


def test_the_recipe_that_is_offered_is_the_one_that_ran():
    log = deposition()
    runs = ([time, time + 0.1, y] for time, y in zip(log[TIME], log[THICKNESS], strict=True))
    path = rows("runs.csv", ["Time", "", "Thickness"], ["Set", "Actual", ""], *runs)
    assert "--input time_actual " in edge_ctrl("init", "--from", path).err


def test_the_first_of_two_like_headings_is_proposed_when_the_second_is_named():
    times, left = etch()
    runs = zip(np.full(RUNS, 500) + COIN / 10, times, left - INCOMING + 500, strict=True)
    path = rows("runs.csv", [THICKNESS, TIME, THICKNESS], *runs)
    done = edge_ctrl("init", "--from", path, "--input", TIME, "--output", f"{THICKNESS} #2")
    assert f"--feedforward '{THICKNESS} #1'" in done.out
