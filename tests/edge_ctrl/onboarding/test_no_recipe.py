"""A log with no recipe column leads to a configuration, and to what control would gain."""

import json

import numpy as np
import pytest

from tests.support.exports import DATA, edge_ctrl, needs_data
from tests.support.logs import follow, init, printed, stamps, the_tool

RUNS, QUICK = 50, ("--controller", "adaptive")
NOISE = np.random.default_rng(0).normal(size=RUNS)
FALLING = np.round(np.linspace(120, 105, RUNS) + 0.7 * NOISE, 1)
RATE = "Etch Rate (nm/min)"


def qc(*flags, **columns):
    return init(stamps(RUNS) | (columns or {RATE: FALLING}), *flags, roles=())


def ratio(done):
    """The replayed MSE over the logged one, by the command that `init` printed."""
    summary = json.loads(follow(done, "replay", "--json", *QUICK).out)
    assert summary["runs"] == RUNS
    return summary["controllers"]["adaptive"]["mse"] / summary["logged"]["mse"]


def test_a_log_of_a_rate_gives_a_rate_loop_with_a_time_as_its_input(folder):
    done = qc("--rate", RATE, "--target", f"{RATE}=112")
    tool = the_tool()
    assert (tool.outputs["etched"].rate.time, tool.outputs["etched"].target) == ("etch_time", 112)
    assert tool.units == {"etch_time": "min", "etched": "nm"}
    assert tool.inputs["etch_time"].min < 112 / 120 < 112 / 105 < tool.inputs["etch_time"].max < 1.3
    assert "Assumed: " in done.out
    assert "Assumed: " in (folder / "config.yaml").read_text(encoding="utf-8")
    assert ratio(done) < 0.2
    assert "<svg" in (folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("heading", "readings", "flags"),
    [
        (RATE, FALLING, []),
        (RATE, FALLING, ["--output", "etch_rate"]),
        (RATE, FALLING, ["--input", "etch_time", "--output", "etch_rate"]),
        ("Oxide Thickness (Å)", 10 * FALLING, ["--output", "oxide_thickness"]),
        ("Overlay X (nm)", FALLING - 112, []),
    ],
)
def test_the_command_that_is_offered_works(heading, readings, flags):
    refused = qc(*flags, **{heading: readings, "Comment": ["new box"] + [""] * (RUNS - 1)})
    assert refused.status == 2
    done = follow(refused, "init")
    assert "Assumed: " in done.out
    if heading == RATE:
        assert the_tool().outputs["etched"].rate
    else:
        assert ratio(done) < 0.25


def test_the_real_time_and_the_file_s_limits_give_the_amount_s_spec():
    limits = {"LSL": [100] * RUNS, "Upper Spec Limit": [130] * 10 + [125] * (RUNS - 10)}
    qc("--rate", "etch_rate", "--fixed", "seconds=2", **{RATE: FALLING}, **limits)
    assert the_tool().outputs["etched"].spec == (200, 250)
    assert the_tool().inputs["seconds"].initial == 2


def test_stray_words_do_not_stop_the_command_that_is_offered():
    refused = qc(**{RATE: ["redo", *map(str, FALLING[1:])]})
    assert "'redo' as not measured" in refused.err
    assert f"Read {RUNS - 1} runs" in follow(refused, "init").out


def test_a_rate_for_each_minute_is_not_multiplied_by_seconds():
    columns = {"Etch Time (s)": [60] * RUNS, RATE: FALLING}
    assert "leave out --input" in qc("--input", "etch_time", "--rate", RATE, **columns).err


def test_neither_is_a_power_taken_for_the_time_nor_a_thickness_for_a_rate():
    power = 300 + 20 * (np.arange(RUNS) * 7 % 3)
    qc("--input", "power", "--rate", RATE, power=power, **{RATE: FALLING + power / 4})
    assert the_tool().outputs["etched"].rate.time == "etch_time"
    assert the_tool().controller.settings["gain"]["etched"] == pytest.approx({"power": 0.25}, 0.1)
    qc("--input", "dep_time", "--rate", "thickness", dep_time=[60] * RUNS, thickness=FALLING)
    assert the_tool().outputs["thickness"].target == pytest.approx(112, abs=1)


def test_readings_around_zero_are_no_rate():
    done = qc("--rate", "offset", offset=FALLING - 112)
    assert "no rate" in done.out
    assert the_tool().controller.settings["gain"] == {"offset": {"correction": 1}}


def test_a_slope_from_experience_serves_a_fixed_recipe():
    done = qc("--output", "cd", "--fixed", "dose=30", "--gain", "-4", cd=FALLING)
    assert the_tool().controller.settings["gain"] == {"cd": {"dose": -4}}
    assert printed(done, "replay")
    assert printed(qc("--output", "cd", "--fixed", "dose=30", cd=FALLING), "doe")


def test_what_an_etch_leaves_is_not_taken_for_an_amount_that_grows():
    before, times = 500 + 5 * NOISE[::-1], 60 + 2 * (np.arange(RUNS) * 7 % 5)
    columns = {"Thickness before": before, "Thickness": before - FALLING}
    follow(qc(**columns), "init")
    assert the_tool().outputs["thickness"].rate.removes_from == "thickness_before"

    columns |= {"etch_time": times, "Thickness": before - FALLING * times / 60}
    refused = qc("--input", "etch_time", "--output", "thickness", "--rate", "thickness", **columns)
    assert (refused.status, "--removes-from" in refused.err) == (2, True)


@needs_data
@pytest.mark.soak
@pytest.mark.parametrize(
    "path",
    [*sorted((DATA / "series").glob("*.csv")), DATA / "exports" / "OXYNITRIDE.xlsx"],
    ids=str,
)
def test_each_public_log_reaches_a_report(folder, path):
    follow(follow(edge_ctrl("init", "--from", path), "init"), "replay", *QUICK)
    assert (folder / "report.html").exists()
