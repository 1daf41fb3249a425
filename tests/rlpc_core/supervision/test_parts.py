"""Chambers and gauges are supervised apart."""

import pytest

from rlpc_core import Input, Output, SignalError, create

CHAMBERS = {"A": 3.0, "B": -2.0, "C": 0.0}
SIGNALS = [Input("u", -999, 999, 0)], [Output("y", 100)]
GAIN = {"y": {"u": 2.0}}
ONSET = 75
FAULTS = {
    "stuck": lambda random: lambda y: 103.0,
    "unrelated": lambda random: lambda y: 120 + random.standard_normal(),
    "units": lambda random: lambda y: 10 * y,
}


def cluster(notebook, shift=lambda run, chamber: 0.0, runs=ONSET):
    def wafer(run, inputs, known):
        chamber = known["context"]["chamber"]
        return 100 + 2 * inputs[0] + CHAMBERS[chamber] + shift(run, chamber)

    keys = {"context": ["chamber"], "hardware": ["chamber"], "gain": GAIN}
    loop = notebook(create("adaptive", *SIGNALS, **keys), wafer)
    rounds(loop, runs // 3)
    return loop


def rounds(loop, count, misread=None, faulty="A"):
    for chamber in [*CHAMBERS] * count:
        loop.run(context={"chamber": chamber}, misread=misread if chamber in faulty else None)


def statuses(loop):
    return [loop.controller.recommend(context={"chamber": each}).status for each in CHAMBERS]


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_in_one_chamber_holds_and_harms_that_one_alone(notebook, fault):
    loop = cluster(notebook)
    rounds(loop, 16, FAULTS[fault](loop.random))
    assert {run % 3 for run in loop.held} == {0}
    assert loop.worst(slice(ONSET, None, 3)) < 20
    assert max(loop.worst(slice(ONSET + other, None, 3)) for other in (1, 2)) < 5
    assert len({loop.recipes[run].inputs["u"] for run in loop.held}) == 1
    assert abs(2 * loop.recipes[loop.held[0]].inputs["u"] + CHAMBERS["A"]) < 1.5


def test_a_chamber_that_is_dead_from_the_start_is_not_vouched_for_by_the_others(notebook):
    loop = cluster(notebook, runs=0)
    rounds(loop, 12, FAULTS["unrelated"](loop.random), faulty="B")
    assert {run % 3 for run in loop.held} == {1}
    assert loop.worst(slice(None)) < 50
    assert loop.mse(slice(-9, None, 3)) < 4


def test_what_the_other_chambers_taught_during_a_fault_is_kept(notebook):
    loop = cluster(notebook, lambda run, chamber: 12.0 * (run >= ONSET and chamber == "B"))
    while not loop.held:
        rounds(loop, 1, FAULTS["unrelated"](loop.random))
    recipe = loop.controller.recommend(context={"chamber": "B"})
    assert abs(2 * recipe.inputs["u"] + CHAMBERS["B"] + 12) < 3


def test_a_fault_on_all_chambers_holds_all_and_each_is_resumed_by_name(notebook):
    loop = cluster(notebook)
    rounds(loop, 14, FAULTS["unrelated"](loop.random), faulty=CHAMBERS)
    assert loop.worst(slice(ONSET, None)) < 20
    assert statuses(loop) == ["holding"] * 3
    loop.controller.resume(context={"chamber": "B"})
    assert [status == "holding" for status in statuses(loop)] == [True, False, True]
    with pytest.raises(SignalError, match="not listed as hardware"):
        loop.controller.resume(context={"product": "B"})
    loop.controller.resume()
    rounds(loop, 10)
    assert loop.mse(slice(-30, None)) < 2


def test_a_restart_at_any_run_of_a_chamber_s_fault_changes_nothing(notebook):
    steady, restarted = loops = cluster(notebook), cluster(notebook)
    for loop in loops:
        for _ in range(10):
            rounds(loop, 1, FAULTS["unrelated"](loop.random))
            if loop is restarted:
                loop.restart()
    assert steady.held
    assert (steady.recipes, steady.alarms) == (restarted.recipes, restarted.alarms)


def test_a_clean_may_move_its_own_chamber_and_no_other(notebook):
    loop = cluster(notebook, lambda run, chamber: 12.0 * (run >= ONSET))
    loop.controller.new_path(context={"chamber": "A"})
    rounds(loop, 1)
    assert [run % 3 for run, alarm in loop.alarms if alarm.type == "outlier"] in ([1, 2], [1], [2])


def test_a_chamber_that_stands_idle_on_trial_neither_ages_nor_binds_the_others(notebook):
    loop = cluster(
        notebook, lambda run, chamber: 0.3 * (min(run, ONSET) if chamber == "A" else run)
    )
    for _ in range(2):
        loop.run(context={"chamber": "A"}, misread=lambda y: y + 7)
    sizes = []
    for run in range(150):
        loop.run(context={"chamber": "BC"[run % 2]})
        sizes += [len(str(loop.controller.save()))] if run in (94, 143) else []
    assert loop.mse(slice(-60, None)) < 2
    assert sizes[1] < 1.05 * sizes[0]
    assert "no reading" not in (loop.controller.recommend(context={"chamber": "A"}).bounded or "")


def gauged(notebook):
    controller = create("adaptive", *SIGNALS, reference_gauge="left", gain=GAIN)
    loop = notebook(controller, lambda run, inputs, known: 101 + 2 * inputs[0])
    spells(loop, 3, lambda y: y + 12)
    return loop


def spells(loop, count, right, length=12):
    for gauge in (["left"] * length + ["right"] * length) * count:
        loop.run(gauge=gauge, misread=right if gauge == "right" else None)


def test_a_change_of_gauge_is_no_shift(notebook):
    loop = gauged(notebook)
    assert not loop.alarms
    assert loop.mse(slice(10, None)) < 1.5


def test_a_stuck_gauge_is_named_though_another_reads_between(notebook):
    loop = gauged(notebook)
    spells(loop, 5, lambda y: 112.0, length=1)
    [detail] = loop.details("stuck_gauge")
    assert detail.startswith("y on right has read exactly 112")


def test_a_gauge_that_jumps_is_not_shut_out_by_one_that_does_not(notebook):
    loop = gauged(notebook)
    spells(loop, 12, lambda y: y + 32, length=1)
    assert len(loop.details("outlier")) <= 2
    assert "right" in loop.details("gauge")[0]
    assert not loop.held
    assert loop.mse(slice(-24, None)) < 3
