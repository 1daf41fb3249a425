"""`init --from` never writes a configuration that would scrap wafers."""

import numpy as np
import pytest

from edge_ctrl.config import load_config
from edge_ctrl.config.files import past_runs
from edge_ctrl.loop.rehearsal import Rehearsal
from tests.support.logs import GAIN, THICKNESS, TIME, deposition, init, the_gain, the_tool

RUNS = 60
PRODUCTS = {"THIN": 15.0, "MID": 60.0, "a/b 100%": 150.0}


def draw(values, seed=0):
    return np.random.default_rng([seed, 2]).choice(values, RUNS)


def chambers(heading="Chamber", labels=("A", "B"), apart=10, offset=-120, seed=0, blocks=False):
    second = np.arange(RUNS) >= RUNS / 2 if blocks else draw([False, True], seed)
    more = {heading: np.where(second, *labels[::-1])}
    return deposition(seed, usual=55 + apart * second, step=0.5, offset=offset * second, **more)


def products(heading="Product", seed=0, **more):
    names = draw(list(PRODUCTS), seed)
    usual = np.array([PRODUCTS[name] for name in names])
    return deposition(seed, usual=usual, step=0.5, **{heading: names}, **more)


def at(tool, *values):
    return tool.signals.at(tool.signals.context_key(dict(zip(tool.context, values, strict=True))))


@pytest.mark.parametrize(
    "log",
    [
        {},
        {"heading": "Unit", "labels": (1, 2), "apart": 3, "offset": -50},
        {"heading": "Seite", "labels": ("links", "rechts"), "apart": 2, "offset": -40},
        {"heading": "Head", "apart": 0, "offset": 150},
        {"heading": "Tool ID", "blocks": True},
    ],
    ids=["turns its sign", "numbered", "unknown heading", "hides it", "in blocks"],
)
def test_a_column_that_spoils_the_gain_is_named_and_allowed_for(log):
    done, heading = init(chambers(**log)), log.get("heading", "Chamber")
    assert repr(heading) in done.out
    assert the_tool().context == (heading,)
    assert the_gain(the_tool()) == pytest.approx(GAIN, abs=1.2)


def test_chambers_share_a_target_and_start_apart_unless_they_are_ignored():
    assert "turns the sign" in init(chambers(), "--target", "440").out
    tool = the_tool()
    assert tool.hardware == ("Chamber",)
    assert [at(tool, name).targets[0] for name in "AB"] == [440, 440]
    assert [at(tool, name).initial[0] for name in "AB"] == pytest.approx([54, 66], abs=1)
    init(chambers(), "--ignore", "chamber")
    assert the_tool().context == ()


def test_an_incoming_thickness_that_the_recipe_followed_is_taken_as_feedforward():
    incoming = np.round(np.random.default_rng(0).normal(0, 30, RUNS))
    log = deposition(usual=60 - np.round(incoming / GAIN), step=0.5, offset=incoming)
    init(log | {"Incoming (nm)": 100 + incoming})
    assert the_tool().feedforward == ("Incoming (nm)",)
    assert the_gain(the_tool()) == pytest.approx(GAIN, abs=1)


@pytest.mark.parametrize("seed", range(2))
def test_ids_verdicts_and_chance_are_not_taken_for_causes(seed):
    random, runs = np.random.default_rng(seed), np.arange(RUNS)
    log = deposition(seed, offset=2 * np.cumsum(random.normal(size=RUNS)))
    readings = log[THICKNESS]
    log |= {
        "Lot": [f"L{run // 5}" for run in runs],
        "Tag": [f"T{run // 6}" for run in runs],
        "Slot": runs % 5 + 1,
        "Crew": draw(["x", "y", "z"], seed),
        "Product": draw(["p", "q"], seed + 9),
        "Class": np.where(readings > np.median(readings), "thick", "thin"),
        "Humidity": random.normal(45, 3, RUNS),
        "Dep Rate": readings / log[TIME],
        "Thickness at centre": readings + random.normal(size=RUNS),
    }
    done = init(log)
    assert (the_tool().context, the_tool().feedforward) == ((), ())
    assert not [flag for flag in ("--context", "--feedforward") if flag in done.out]


@pytest.mark.parametrize(
    ("heading", "flags"), [("Product", ["--context", "Product"]), ("Product", []), ("Art", [])]
)
def test_each_product_has_its_own_start_range_and_target(heading, flags):
    init(products(heading), *flags)
    tool = the_tool()
    loop = Rehearsal(tool, past_runs(load_config("config.yaml"), tool)[0])
    for name, usual in PRODUCTS.items():
        own = at(tool, name)
        assert 0.75 * usual < own.low[0] < usual < own.high[0] < 1.25 * usual
        assert own.targets[0] == pytest.approx(20 + GAIN * usual, abs=6)
        (first,) = loop.send("run", {"run_id": name, "context": {heading: name}})
        assert first.body["inputs"]["dep_time"] == pytest.approx(usual, abs=1.1)


@pytest.mark.parametrize(
    ("heading", "labels"),
    [("Item", (4711, 4820)), ("Wafer Type", ("x", "y")), ("Target (nm)", (500, 740.5))],
)
def test_a_product_is_found_under_any_label(heading, labels):
    first = draw([False, True])
    init(deposition(usual=np.where(first, 60, 90), **{heading: np.where(first, *labels)}))
    assert len(the_tool().by_context) == 2


def test_products_on_chambers_are_both_found():
    second = draw([False, True], 5)
    init(products(offset=40 * second, Chamber=np.where(second, "B", "A")))
    tool = the_tool()
    assert (tool.context, tool.hardware) == (("Chamber", "Product"), ("Chamber",))
    assert at(tool, "A", "THIN").targets == at(tool, "B", "THIN").targets < 200
    assert at(tool, "new", "a/b 100%").initial == pytest.approx(150, abs=1.1)


def test_a_target_and_a_spec_go_to_the_product_that_they_suit():
    flags = ("--target", "500", "--spec", "490:510", "--target", "thickness@THIN=141")
    assert "is taken for 'MID' only" in init(products(), *flags).out
    mid, thin, thick = (at(the_tool(), name).outputs[0] for name in ("MID", "THIN", "a/b 100%"))
    assert (mid.target, mid.spec, thin.target, thin.spec) == (500, (490, 510), 141, None)
    assert thick.target > 1200
    assert "no product 'THN'" in init(products(), "--target", "thickness@THN=141").err


def test_a_product_with_another_gain_gets_it():
    log = products()
    log[THICKNESS] = log[THICKNESS] + 24 * (log[TIME] - 15) * (log["Product"] == "THIN")
    init(log)
    assert at(the_tool(), "THIN").own_gain["thickness"]["dep_time"] == pytest.approx(32, abs=2)


def test_chambers_whose_gains_cancel_each_get_their_own():
    log = deposition(Chamber=draw(["A", "B"]))
    log[THICKNESS] = log[THICKNESS] - 2 * GAIN * (log[TIME] - 60) * (log["Chamber"] == "B")
    assert "'Chamber'" in init(log).out
    gains = [at(the_tool(), name).own_gain["thickness"]["dep_time"] for name in "AB"]
    assert gains == pytest.approx([GAIN, -GAIN], abs=1)


def test_a_gain_that_has_another_sign_within_the_lots_is_not_written():
    lots = np.random.default_rng(3).integers(8, size=RUNS)
    log = deposition(usual=50 + 3 * lots, step=0.5, offset=-40 * lots, Lot=[f"L{n}" for n in lots])
    assert "'Lot'" in init(log).out
    assert "gain" not in the_tool().controller.settings


def test_rows_that_are_sorted_by_the_reading_give_the_gain_and_teach_no_controller():
    log = deposition()
    order = np.argsort(log[THICKNESS])
    assert "sorted by" in init({key: log[key][order] for key in (TIME, THICKNESS)}).out
    assert the_gain(the_tool()) == pytest.approx(GAIN, abs=0.5)
    assert the_tool().controller.history is None


def test_a_mistyped_recipe_stays_out_of_the_range_the_gain_and_the_controller():
    log = deposition()
    log[TIME][16] *= 10
    assert "row 18 (W17)" in init(log).out
    tool = the_tool()
    assert 50 < tool.inputs["dep_time"].min < tool.inputs["dep_time"].max < 70
    assert the_gain(tool) == pytest.approx(GAIN, abs=0.5)
    runs, notes = past_runs(load_config("config.yaml"), tool)
    assert [run.inputs[0] < 70 for run in runs] == [True] * (RUNS - 1)
    assert "row 18 (W17)" in notes[-1]


def test_one_odd_recipe_that_showed_no_gain_sets_neither_the_range_nor_the_step():
    log = deposition(step=0)
    log[TIME][16] = 80
    init(log)
    assert (the_tool().inputs["dep_time"].max, the_tool().inputs["dep_time"].max_step) == (66, 1.2)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--target", "50"], "a tenth of every reading"),
        (["--target", "5000"], "ten times every reading"),
        (["--target", "-500"], "far from every reading"),
        (["--spec", "0.48:0.52"], "a thousandth of every reading"),
        (["--spec", "4800:"], "Check its unit"),
        (["--target", "500", "--spec", "505:520"], "outside its spec"),
    ],
)
def test_it_stops_at_a_target_or_a_spec_far_from_the_readings(folder, flags, words):
    done = init(deposition(), *flags)
    assert done.status == 2
    assert words in done.err
    assert not (folder / "config.yaml").exists()


def test_a_far_target_can_be_meant_and_does_not_stretch_the_range():
    assert "outside the range written" in init(deposition(), "--target", "900", "--far-target").out
    assert the_tool().inputs["dep_time"].max < 80
    assert init(deposition(), "--target", "540", "--spec", "10:").status == 0


def test_a_median_near_a_limit_is_no_target():
    init(deposition(), "--spec", "495:545")
    assert the_tool().outputs["thickness"].target == 520


def test_a_sweep_does_not_start_at_its_last_extreme():
    init(deposition(usual=np.repeat(np.arange(40, 90, 5), 6), step=0), "--target", "500")
    assert the_tool().inputs["dep_time"].initial == pytest.approx(60, abs=1)


@pytest.mark.parametrize("step", [2, 0], ids=["with a gain", "exploring for one"])
def test_steps_and_exploring_keep_the_wafers_in_spec(step):
    init(deposition(step=step), "--target", "500", "--spec", "485:515")
    tool, random = the_tool(), np.random.default_rng(1)
    assert GAIN * tool.inputs["dep_time"].max_step < 15
    loop = Rehearsal(tool.model_copy(update={"mode": "active"}))
    for run in range(30):
        inputs = loop.action["inputs"]
        assert abs(20 + GAIN * inputs["dep_time"] - 500) < 15
        reading = 20 + GAIN * inputs["dep_time"] + 2 * random.normal()
        loop.send("metrology", {"run_id": run, "inputs": inputs, "outputs": {"thickness": reading}})


@pytest.mark.parametrize(("changed", "status"), [(15, 2), (45, 0)])
def test_a_change_of_unit_is_named_and_gives_no_target_in_the_old_one(changed, status):
    log = deposition()
    log[THICKNESS][-changed:] *= 10
    done = init(log)
    assert done.status == status
    assert f"first changes in row {62 - changed}" in done.out + done.err


@pytest.mark.parametrize(("step", "slip"), [(1, "swapped"), (0, "swapped"), (1, "both wrong")])
def test_one_row_with_two_wrong_cells_does_not_turn_the_gain(step, slip):
    log = deposition(step=step)
    wrong = (log[THICKNESS][8], log[TIME][8]) if slip == "swapped" else (900, 5)
    log[TIME][8], log[THICKNESS][8] = wrong
    assert "row 10 (W09)" in init(log).out
    assert the_tool().inputs["dep_time"].max < 70
    if step:
        assert the_gain(the_tool()) == pytest.approx(GAIN, rel=0.1)


def test_unmarked_products_that_each_have_one_recipe_are_questioned():
    usual = np.random.default_rng(0).choice([15.0, 60, 150], 60)
    assert "If those are different products" in init(deposition(usual=usual, step=0)).out
