"""Changes of unit, in the configuration and in the messages."""

import copy

import pytest

from edge_ctrl.config import ToolConfig
from edge_ctrl.config.units import SAME, between
from edge_ctrl.daemon.scales import require_one_scale
from edge_ctrl.errors import UsageError
from tests.edge_ctrl.loop.plant import Plant
from tests.support.tools import alarms, metrology, only, tool

MS = {"min": 0, "max": 100_000, "initial": 10_000}
ANGSTROM = {"target": 500, "valid": [-10_000, 10_000]}
GAUGE = {"topic": "gauge", "outputs": {"y": {"path": "angstrom", "scale": 0.1}}}


def spec(u=None, y=None, gain=2, kind="ewma", **keys):
    slopes = {"gain": {"y": {"u": gain}}} if gain else {}
    return tool(u, y, controller={"kind": kind, **slopes}, **keys)


def running(stored, before, runs=12, **options):
    plant = Plant(stored(before), **{"simple": True} | options)
    plant.shift = -18  # so that the recipe goes to 19
    plant.run(runs)
    return plant


def refusal(loop, after):
    config = loop.config
    with pytest.raises(UsageError) as refused:
        loop.configure(after)
    loop.config = config
    return str(refused.value)


def mapped(scale, channel="metrology"):
    if channel == "action":
        return {"action": {"topic": "set", "payload": {"t": {"path": "inputs.u", "scale": scale}}}}
    return {"metrology": GAUGE | {"outputs": {"y": {"path": "angstrom", "scale": scale}}}}


def in_dram(**own):
    return {"context": ["product"], "by_context": {"B": own}}


AROUND_0 = {"min": -50, "max": 50, "initial": 0}
WARM = {"min": 5, "max": 60}
CHANGES = {
    "ms": (spec(), spec(MS), "u.initial"),
    "ms and gain": (spec(), spec(MS, gain=0.002), "inputs.u."),
    "minutes": (spec(), spec({"max": 1.67, "initial": 0.167}), "u.initial"),
    "initial forgotten": (spec(), spec({"max": 100_000}, gain=0.002), "u.max"),
    "angstrom": (spec(), spec(y={"target": 500}), "y.target"),
    "no gain": (spec(gain=0, kind="model"), spec(y=ANGSTROM, gain=0, kind="model"), "y.target"),
    "micron": (spec(), spec(y={"target": 0.05}, gain=0.002), "y.target"),
    "inch": (spec(), spec(y={"target": 127}, gain=5.08), "y.target"),
    "kelvin out": (spec(), spec(y={"target": 323.15}), "y.target"),
    "kelvin in": (spec(WARM), spec({"min": 278, "max": 333, "initial": 283}), "u.initial"),
    "fahrenheit": (spec(), spec(y={"target": 122}), "y.target"),
    "around 0": (spec(AROUND_0), spec(AROUND_0 | {"min": -5e4, "max": 5e4}), "u.max"),
    "label alone": (spec({"unit": "s"}), spec({"unit": "ms"}), "u.unit"),
    "gauge's map": (spec(map=mapped(0.1)), spec(map=mapped(1)), "map.metrology.outputs.y"),
    "map gains a scale": (spec(map=mapped(1)), spec(map=mapped(2)), "map.metrology.outputs.y"),
    "answer's map": (spec(map=mapped(1, "action")), spec(map=mapped(60, "action")), "payload.t"),
    "feedforward": (
        spec(feedforward=["f"], feedforward_units={"f": "nm"}),
        spec(feedforward=["f"], feedforward_units={"f": "Å"}),
        "feedforward_units.f",
    ),
}


@pytest.mark.parametrize(("before", "after", "key"), CHANGES.values(), ids=CHANGES)
def test_a_change_of_scale_is_refused_with_ways_forward_that_work(stored, before, after, key):
    loop = running(stored, before, runs=4).loop
    said = refusal(loop, after)
    assert key in said
    assert "config.yaml:" in said
    name = said.split("`rescaled: {")[1].split(":")[0]
    loop.configure(after | {"rescaled": {name: 1}})
    loop.configure(after)
    assert loop.state.measured == 4


ORDINARY = {
    "twice the target": spec(y={"target": 100}),
    "twice the target and spec": spec(y={"target": 100, "spec": [90, 110]}),
    "a fifth of the target": spec(y={"target": 10}),
    "a target of 0": spec(y={"target": 0}),
    "wider": spec({"min": -1000, "max": 1000}),
    "much wider": spec({"max": 100_000}),
    "narrower": spec({"min": 9, "max": 11}),
    "shifted": spec({"min": 50, "max": 150, "initial": 60}),
    "another start": spec({"initial": 90}),
    "a gain corrected": spec(gain=20),
    "wider valid": spec(y={"valid": [-1e6, 1e6]}),
    "respelt": spec({"unit": "sec"}, {"unit": "Å"}),
    "a new map": spec(map=mapped(0.1)),
}


def test_ordinary_changes_keep_what_was_learned(stored):
    usual = spec({"unit": "s"}, {"spec": [45, 55]})
    loop = running(stored, usual).loop
    learned = loop.action["inputs"]
    for name, after in ORDINARY.items():
        assert "rescaled" not in alarms(loop.configure(after)), name
        loop.configure(usual)
        assert loop.action["inputs"] == learned, name


@pytest.mark.parametrize(
    ("old", "new", "conversion"),
    [
        ("s", "ms", (1000, 0)),
        ("min", "Seconds", (60, 0)),
        ("nm", "A", (10, 0)),
        ("NM", "µm", (0.001, 0)),
        ("°C", "K", (1, 273.15)),
        ("deg C", "°F", (1.8, 32)),
        ("nm/min", "Å/s", (pytest.approx(1 / 6), 0)),
        ("mTorr", "Torr", (0.001, 0)),
        ("kHz", "Hz", (1000, 0)),
        ("um", "microns", SAME),
        ("Å", "Angstrom", SAME),
        ("degC", "℃", SAME),
        ("msec", "ms", SAME),
        ("rpm", "rev/min", None),
    ],
)
def test_units_are_known_by_their_usual_spellings(old, new, conversion):
    assert between(old, new) == conversion


@pytest.mark.parametrize("kind", ["ewma", "adaptive", "model"])
def test_a_converted_tool_goes_on_as_it_would_have(stored, kind):
    gain = 0 if kind == "model" else 2
    before = spec({"max_step": 3}, gain=gain, kind=kind)
    after = spec(MS | {"max_step": 3000}, ANGSTROM, gain / 100, kind, rescaled={"u": 1000, "y": 10})
    plant, twin = (running(stored, before, 25) for _ in range(2))
    for each in (plant, twin):
        each.command("set_target", targets={"y": 52})
    assert alarms(plant.loop.configure(after)) == ["rescaled"]
    plant.process, plant.gauge = lambda u: 2 * u / 1000, lambda y: {"y": 10 * y}
    plant.run(5), twin.run(5)
    assert plant.wafers == pytest.approx(twin.wafers, abs=0.05)

    relearned = copy.deepcopy(after) | {"rescaled": {}}
    relearned["controller"]["screen"] = False
    plant.loop.configure(relearned)
    assert plant.loop.action["inputs"]["u"] == pytest.approx(20_000, rel=0.03)
    assert plant.loop.store.last_runs("tool", 30)[0].inputs == {"u": 10_000}


def test_known_units_with_numbers_to_match_convert_by_themselves_and_only_once(stored):
    loop = running(stored, spec({"unit": "s"})).loop
    seconds = loop.action["inputs"]["u"]
    loop.configure(spec())  # the label is remembered
    for stale_runs in (5, 6):
        loop.configure(spec(MS | {"unit": "ms"}, gain=0.002, stale_runs=stale_runs))
        assert loop.action["inputs"]["u"] == pytest.approx(1000 * seconds)


def test_a_conversion_waits_for_every_number_to_follow(stored):
    loop = running(stored, spec({"max_step": 3})).loop
    said = refusal(loop, spec(MS | {"max_step": 3}, rescaled={"u": 1000}))
    assert "controller.gain.y.u: is 2, but the change of u (× 1000) makes it 0.002" in said
    assert "inputs.u.max_step: is 3" in said
    assert "u.initial" in refusal(loop, spec(MS, gain=0.002, rescaled={"u": 0.001}))
    assert "u.initial" in refusal(loop, spec({"max_step": 3}, rescaled={"u": 1000}))


def test_a_statement_counts_once(stored):
    loop = running(stored, spec()).loop
    loop.configure(spec(rescaled={"u": 1}))
    assert "`rescaled: {u: {note: 2}}`" in refusal(loop, spec(MS, rescaled={"u": 1}))
    loop.configure(spec(MS, rescaled={"u": {"note": 2}}))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (spec({"max": 100_000}), spec(MS)),
        (spec(y={"target": 150}), spec(y={"target": 500})),
        (spec(gain=0, kind="model") | {"inputs": {"v": MS}}, spec(MS)),
    ],
)
def test_a_change_in_two_steps_is_seen_whole(stored, first, second):
    plant = running(stored, spec())
    plant.loop.configure(first)
    assert "another scale" in refusal(plant.loop, second)


def test_a_target_that_was_in_the_wrong_unit_all_along_can_be_mended(stored):
    loop = stored(spec(y={"target": 5}))
    loop.send("metrology", metrology(1, 10, 50))
    assert only(loop.configure(spec()), "action")["after"] == "config"


def test_held_proven_and_announced_recipes_are_converted(stored):
    plant = running(stored, spec(kind="adaptive"), 30, simple=False)
    plant.stick()
    plant.run_until("stuck_gauge")
    held = only(plant.send("run", {"run_id": "next"}), "recipe")["inputs"]["u"]
    plant.loop.configure(spec(MS, gain=0.002, kind="adaptive", rescaled={"u": 1000}))
    for run_id in ("next", "another"):
        recipe = only(plant.send("run", {"run_id": run_id}), "recipe")
        assert (recipe["status"], recipe["inputs"]["u"]) == ("holding", pytest.approx(1000 * held))


def test_a_context_that_alone_is_rescaled_starts_afresh_and_the_others_keep_their_anchors(stored):
    plant = running(stored, spec({"max_step": 1}, **in_dram()), 40, products="AB", simple=False)
    after = spec({"max_step": 1}, **in_dram(inputs={"u": {"min": 5000, "max": 90_000}}))
    assert "by_context.B.inputs.u.min" in refusal(plant.loop, after)
    plant.loop.configure(after | {"rescaled": {"u": "forget"}})
    recipes = [plant.send("run", {"run_id": p, "context": {"product": p}}) for p in "AB"]
    ours, theirs = (only(each, "recipe")["inputs"]["u"] for each in recipes)
    assert (ours, theirs) == (pytest.approx(plant.inputs[-2], abs=1.001), 5000)
    assert plant.loop.store.ledger("tool").run("0").inputs == {"u (old scale)": 10}


def test_a_history_file_in_the_old_unit_is_converted_or_refused(stored, tmp_path):
    file = tmp_path / "past.csv"
    file.write_text("u,y\n" + "".join(f"{17 + i % 5},{46 + 2 * (i % 5)}\n" for i in range(20)))
    controller = {"kind": "model", "history": str(file)}
    loop = stored(tool(controller=controller))
    loop.send("metrology", metrology(1, 19, 50))
    after = tool(MS, controller=controller)
    loop.configure(after | {"rescaled": {"u": 1000}})
    assert loop.action["inputs"]["u"] == pytest.approx(19_000, rel=0.03)
    after["controller"] = controller | {"screen": False}  # so that the file is read again
    assert "its u is about 19, where the configuration has 10000" in refusal(loop, after)
    file.write_text(file.read_text().replace(",4", "000,4").replace(",5", "000,5"))
    loop.configure(after | {"rescaled": {"u": 1000}})
    assert loop.action["inputs"]["u"] == pytest.approx(19_000, rel=0.03)
    with pytest.raises(UsageError, match=r"rescaled: \{y: 10\}"):
        stored(tool(MS, ANGSTROM, controller=controller))


def test_messages_that_were_queued_in_the_old_unit_are_rejected_with_one_alarm(stored):
    loop = running(stored, spec()).loop
    loop.configure(spec(y=ANGSTROM, gain=20, rescaled={"y": 10}))
    answers = [a for run in "abc" for a in loop.send("metrology", metrology(run, 19, 50.2))]
    assert [a.channel for a in answers] == ["rejected", "alarm", "rejected", "rejected"]
    assert only(loop.send("metrology", metrology("a", 19, 502)), "action")["after"] == "a"


@pytest.mark.parametrize(
    ("limits", "reported"),
    [({}, lambda u: u / 60), ({"min": 5}, lambda u: u / 1000), ({}, lambda u: u + 273.15)],
)
def test_an_input_in_another_unit_moves_no_anchor(stored, limits, reported):
    loop = running(stored, spec({"max_step": 3} | limits)).loop
    u = loop.action["inputs"]["u"]
    answers = loop.send("metrology", metrology("a", reported(u), 50))
    assert only(answers, "rejected")["reason"] == "out_of_range"
    assert (alarms(answers), loop.action["inputs"]["u"]) == (["wrong_unit"], u)


def test_a_run_that_really_had_a_tenth_of_its_recipe_is_learned(stored):
    loop = running(stored, spec()).loop
    u = loop.action["inputs"]["u"] / 10
    assert only(loop.send("metrology", metrology("a", u, 2 * u + 12)), "action")["after"] == "a"


def test_a_feedforward_in_another_unit_gets_no_recipe_until_it_is_vouched_for(stored):
    loop = stored(spec(feedforward=["f"]))

    def announce(run_id, f):
        return loop.send("run", {"run_id": run_id, "feedforward": {"f": f}})

    for run in range(10):
        announce(run, 800 + run)
    assert alarms(announce("a", 8040)) == ["wrong_unit"]
    assert only(announce("b", 1600), "recipe")
    loop.configure(spec(feedforward=["f"], rescaled={"f": 1}))
    assert only(announce("a", 8040), "recipe")


def test_a_recipe_that_was_never_delivered_is_not_sent_after_a_conversion(stored):
    loop = running(stored, spec(), 3).loop
    loop.configure(spec(MS, gain=0.002, rescaled={"u": 1000}))
    answers = [answer for entry in loop.store.undelivered() for answer in entry.answers]
    assert only(answers, "action")["after"] == "config"


def test_a_sibling_in_other_units_is_refused():
    seconds, ms = (ToolConfig.model_validate(each) for each in (spec(), spec(MS)))
    with pytest.raises(UsageError, match="× 1000"):
        require_one_scale(ms, seconds)
    require_one_scale(seconds, ToolConfig.model_validate(spec(y={"target": 80})))


def test_a_rate_is_converted_with_its_incoming_thickness_and_every_context(stored):
    def polisher(k, **keys):
        rate = {"time": "u", "removes_from": "f"}
        own = {"outputs": {"y": {"target": 60 * k}}}
        y = {"target": 50 * k, "rate": rate, "valid": None}
        return spec(y=y, gain=0, kind="adaptive", feedforward=["f"], **in_dram(**own), **keys)

    def announce(run, k):
        said = {"run_id": run, "context": {"product": "AB"[run % 2]}}
        return only(loop.send("run", said | {"feedforward": {"f": (90 + run) * k}}), "recipe")

    loop = stored(polisher(1))
    for run in range(10):
        left = 90 + run - 3 * announce(run, 1)["inputs"]["u"] + run % 3 / 10
        loop.send("metrology", {"run_id": run, "outputs": {"y": left}})
    assert "name both" in refusal(loop, polisher(10, rescaled={"y": 10}))
    loop.configure(polisher(10, rescaled={"y": 10, "f": 10}))
    assert announce(11, 10)["inputs"]["u"] == pytest.approx((101 - 60) / 3, rel=0.02)
