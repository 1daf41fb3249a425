import csv

import numpy as np
import pytest

from edge_ctrl.errors import UsageError
from edge_ctrl.loop import Rehearsal
from sim_broker import make_process
from sim_broker.tool.config import tool_config
from sim_broker.tool.history import write_open_loop
from sim_broker.tool.links import Link
from sim_broker.tool.memory_link import MemoryLink
from sim_broker.tool.player import Player
from sim_broker.tool.rig import over_mqtt
from sim_broker.tool.scenario import Scenario, load_scenario
from tests.support.simulated import edge_sim, site


def open_loop(*faults, process="slow-drift", runs=6, **keys):
    player = Player(Scenario(process=process, runs=runs, faults=faults, **keys))
    return list(player.play(Link(player.scenario, player.signals)))


def true(records, output=0):
    return np.array([record.outputs[output] for record in records])


def measured(records, name="thickness"):
    return np.array([record.measured[name] for record in records])


@pytest.mark.parametrize("gauge", [{}, {"delay": 2, "sites": 3}])
@pytest.mark.parametrize(
    ("fault", "reads"),
    [
        ({"type": "frozen"}, lambda sound: [sound[1]] * 3),
        ({"type": "stuck", "size": 7}, lambda sound: [2507] * 3),
        ({"type": "units", "size": 10}, lambda sound: 10 * sound[2:5]),
        ({"type": "zeros"}, lambda sound: [0] * 3),
    ],
)
def test_a_failed_gauge_spoils_the_readings_of_its_runs_and_no_wafer(fault, reads, gauge):
    sound, records = true(open_loop()), open_loop({"run": 3, "runs": 3, **fault}, gauge=gauge)
    assert true(records).tolist() == sound.tolist()
    assert measured(records) == pytest.approx([*sound[:2], *reads(sound), sound[5]], rel=1e-12)


def test_a_frozen_gauge_repeats_itself_exactly_and_for_good():
    readings = measured(open_loop({"run": 3, "type": "frozen"}, gauge={"sites": 5}))
    assert len(set(readings[1:])) == 1
    assert readings[0] != readings[1]


def test_an_unrelated_gauge_has_its_own_level_and_noise():
    records = open_loop({"run": 1, "type": "unrelated", "size": 10, "spread": 3}, runs=400)
    readings = measured(records)
    assert readings.mean() == pytest.approx(2510, abs=1)
    assert readings.std() == pytest.approx(3 * make_process("slow-drift").sigma, rel=0.15)
    assert abs(np.corrcoef(readings, true(records))[0, 1]) < 0.15


def test_one_bad_output_leaves_the_other_alone():
    records = open_loop({"run": 1, "type": "zeros", "output": "edge"}, process="two-zone")
    assert measured(records, "edge").tolist() == [0] * 6
    assert measured(records, "centre").tolist() == true(records).tolist()


@pytest.mark.parametrize("type", ["ignored", "overridden"])
def test_a_tool_that_ignores_its_recipe_keeps_the_one_it_had(type, tmp_path):
    fault = {"run": 3, "type": type, "runs": 2}
    sound, records = open_loop(), open_loop(fault)
    recipes = np.array([record.recipe.inputs["dep_time"] for record in records])
    ran = recipes[[0, 1, 1, 1, 4, 5]]
    assert true(records) - true(sound) == pytest.approx(12.5 * (ran - recipes))
    scenario = Scenario(process="slow-drift", runs=6, faults=[fault])
    write_open_loop(file := tmp_path / "h.csv", scenario)
    logged = [float(row["dep_time"]) for row in csv.DictReader(file.read_text().splitlines())]
    assert logged == (recipes if type == "ignored" else ran).tolist()


def test_crossed_inputs_trade_their_moves():
    sound = open_loop(process="two-zone")
    records = open_loop({"run": 3, "type": "crossed"}, process="two-zone")
    move = np.subtract(*(list(records[i].inputs.values()) for i in (4, 2)))
    gain = make_process("two-zone").gain
    assert records[2].outputs == pytest.approx(sound[2].outputs)
    assert records[4].outputs - sound[4].outputs == pytest.approx(gain @ (move[::-1] - move))


@pytest.mark.parametrize(("type", "told"), [("ignored", False), ("overridden", True)])
def test_the_full_loop_hears_of_other_inputs_only_from_a_tool_that_says_so(type, told):
    readings = []

    class Overheard(Rehearsal):
        def send(self, channel, message):
            readings.extend([message] * (channel == "metrology"))
            return super().send(channel, message)

    faults = [{"run": 2, "type": type}]
    player = Player(Scenario(process="slow-drift", runs=3, loop="full", faults=faults))
    loop = Overheard(tool_config(player.process, kind="ewma", gain={"thickness": {"dep_time": 12}}))
    list(player.play(MemoryLink(player.scenario, player.signals, loop)))
    kept = {"dep_time": 200} if told else None
    assert [reading.get("inputs") for reading in readings] == [None, kept, kept]


@pytest.mark.parametrize("loop", ["simple", "full"])
def test_over_mqtt_a_rejected_reading_stops_nothing_and_resume_ends_a_hold(broker, start, loop):
    config = site("slow-drift", "slow-drift")
    config["tools"]["slow-drift"]["outputs"]["thickness"]["valid"] = [1000, 4000]
    with start(config).client("slow-drift") as client:
        client.command("hold")
    faults = [{"run": 2, "type": "zeros", "runs": 1}, {"run": 4, "type": "resume"}]
    player = Player(Scenario(process="slow-drift", runs=5, loop=loop, faults=faults, timeout=60))
    with over_mqtt(player, broker.host, broker.port) as link:
        records = list(player.play(link))
    assert [record.rejected for record in records] == [False, True, False, False, False]
    assert [record.recipe.status == "holding" for record in records] == [True] * 3 + [False] * 2
    assert records[-1].recipe.period == 5


@pytest.mark.parametrize(
    ("process", "fault", "words"),
    [
        ("drift", "type: stuck", "size: a stuck fault needs a size"),
        ("drift", "type: ignored, size: 1", "size: an ignored fault has no size"),
        ("drift", "type: zeros, spread: 2", "spread: applies only to the type unrelated"),
        ("drift", "type: resume, output: thickness", "output: does not apply to resume"),
        ("drift", "type: crossed", "type: crossed needs a process with two inputs"),
        ("drift", "type: zeros, inputs: [dep_time]", "inputs: applies only to the type crossed"),
        ("two-zone", "type: crossed, inputs: [edge_heater, x]", "inputs: must name two of"),
    ],
)
def test_a_fault_that_cannot_be_played_is_refused_with_its_line(tmp_path, process, fault, words):
    (file := tmp_path / "s.yaml").write_text(f"process: {process}\nfaults:\n- {{run: 2, {fault}}}")
    with pytest.raises(UsageError, match=f":3: faults.0.{words}"):
        load_scenario(file, {})


def test_gem_equipment_refuses_a_resume(tmp_path):
    (file := tmp_path / "s.yaml").write_text("process: drift\nfaults:\n- {run: 2, type: resume}")
    done = edge_sim("tool", "--scenario", file, "--secs")
    assert done.returncode == 2
    assert "cannot send the scenario's resume" in done.stderr
