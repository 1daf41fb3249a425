import csv

import numpy as np
import pytest

from edge_ctrl.client import Prediction, Recipe
from edge_ctrl.errors import UsageError
from edge_ctrl.loop import Rehearsal
from sim_broker.processes import PROCESSES
from sim_broker.tool.config import player_config
from sim_broker.tool.history import write_open_loop
from sim_broker.tool.links import Link
from sim_broker.tool.memory_link import MemoryLink
from sim_broker.tool.player import Player
from sim_broker.tool.scenario import Scenario, load_scenario
from sim_broker.tool.verdict import judge
from tests.support.simulated import ROOT


class Scripted(Link):
    """Holds the initial recipe, and answers a trace as it is told to. It notes what it hears."""

    def __init__(self, player, asks=lambda run: None, predicts=lambda run: None):
        super().__init__(player.scenario, player.signals)
        self.asks, self.predicts, self.traces, self.heard = asks, predicts, [], []

    def recipe(self, job):
        inputs = {signal.name: signal.initial for signal in self._signals.inputs}
        return Recipe(inputs, "learning", measure=self.asks(int(job.run_id)))

    def trace(self, job, sensors):
        self.traces.append(sensors)
        self.heard.append(f"trace {job.run_id}")
        return self.predicts(int(job.run_id))

    def report(self, job, inputs, outputs, *, departed=False):
        self.heard.append(f"reading {job.run_id}")


def player_of(process="wandering", runs=6, **keys):
    return Player(Scenario(process=process, runs=runs, **keys), "")


def play(process="wandering", runs=6, link=Scripted, **keys):
    player = player_of(process, runs, **keys)
    link = link(player) if link is Scripted else link(player.scenario, player.signals)
    return list(player.play(link))


def columns(records, stem):
    return np.array([[v for k, v in r.sensed.items() if k.startswith(stem)] for r in records])


def explained(sensors, values):
    design = np.column_stack([np.ones(len(values)), sensors - sensors.mean(0)])
    return 1 - np.var(values - design @ np.linalg.lstsq(design, values)[0]) / np.var(values)


@pytest.mark.parametrize("process", PROCESSES)
def test_any_process_can_have_sensors_and_keeps_its_draws(process):
    sensed, plain = (play(process, 5, Link, sensors=on, path_length=3) for on in (True, False))
    for ours, theirs in zip(sensed, plain, strict=True):
        assert (ours.outputs.tolist(), ours.measured) == (theirs.outputs.tolist(), theirs.measured)
        assert np.isfinite(columns([ours], "useful")).sum() == 6
        assert not theirs.sensed


@pytest.mark.parametrize("share", [0.8, 0.3])
def test_they_explain_their_share_of_the_wander_and_none_of_the_noise(share):
    keys = {"share": share, "noise": 0.01}
    player, levels, noise = player_of(runs=900, path_length=900, sensors=keys), [], []
    records = []
    for record in player.play(Scripted(player)):
        records.append(record)
        levels.append(player.process.disturbance.item())
        noise.append((record.outputs - record.targets).item() - levels[-1])
    steps = np.diff(columns(records, "useful"), axis=0)
    assert np.std(np.diff(levels)) / np.std(noise) == pytest.approx(0.8, abs=0.08)
    assert explained(steps, np.diff(levels)) == pytest.approx(share, abs=0.07)
    assert explained(steps, np.diff(noise)) < 0.03
    assert explained(columns(records, "irrelevant"), np.array(levels)) < 0.03


def test_each_kind_of_sensor_does_what_its_name_says():
    records = play(runs=8, link=Link, path_length=4)
    useful, counter = columns(records, "useful"), columns(records, "counter")[:, 0]
    assert explained(useful[:, :1], columns(records, "copy")[:, 0]) == pytest.approx(1)
    assert counter / counter[0] == pytest.approx([1, 2, 3, 4] * 2)
    assert np.ptp(columns(records, "constant")) == 0
    ran = [record.inputs["dep_time"] for record in records]
    assert columns(records, "readback")[:, 0] == pytest.approx(ran, abs=0.1)


def test_useful_sensors_follow_the_recipe_or_the_product_only_if_told_to():
    def change(**keys):
        told, plain = (play("four-products", 20, Link, sensors=each) for each in (keys, True))
        return told, (columns(told, "useful") - columns(plain, "useful"))[:, 0]

    records, moved = change(follow_recipe=1)
    assert explained(np.array([[*r.inputs.values()] for r in records]), moved) == pytest.approx(1)
    records, moved = change(follow_context=1)
    pairs = {(r.job.context["product"], round(m, 6)) for r, m in zip(records, moved, strict=True)}
    assert len(pairs) == len({offset for _, offset in pairs}) == 4


def test_raw_samples_have_the_summary_as_their_mean():
    player = player_of(runs=1, sensors={"samples": 25})
    list(player.play(link := Scripted(player)))
    assert {len(samples) for samples in link.traces[0].values()} == {25}
    assert {k: np.mean(v) for k, v in link.traces[0].items()} == pytest.approx(play()[0].sensed)
    assert np.std(link.traces[0]["useful_1"]) > player.sensors.sigma["useful_1"]


def test_a_fault_strikes_its_sensor_alone():
    def read(**fault):
        records = play(runs=4, faults=[{"run": 2, "sensor": "useful_1", **fault}])
        assert (columns(records, "useful_2") == columns(sound, "useful_2")).all()
        return [record.sensed.get("useful_1") for record in records]

    sound, sigma = play(runs=4), player_of().sensors.sigma["useful_1"]
    true = columns(sound, "useful_1")[:, 0]
    assert (read(type="sensor_jump", size=20) - true) / sigma == pytest.approx([0, 20, 20, 20])
    assert (read(type="sensor_wild", size=-9) - true) / sigma == pytest.approx([0, -9, 0, 0])
    assert read(type="sensor_frozen") == [true[0], true[1], true[1], true[1]]
    assert read(type="sensor_dead", runs=2) == [true[0], 0, 0, true[3]]
    assert read(type="sensor_missing") == [true[0], None, None, None]


def test_the_gauge_obeys_the_prediction_then_the_recipe_then_its_own_plan():
    player = player_of(gauge={"sample": 2, "delay": 0})
    said = {2: False, 3: True}
    link = Scripted(player, {1: False, 2: True, 3: False, 4: True}.get)
    link.predicts = lambda run: Prediction({}, measure=said.get(run))
    assert [r.gauged for r in player.play(link)] == [False, False, True, True, True, False]
    assert link.heard[2:6] == ["trace 3", "reading 3", "trace 4", "reading 4"]


def test_predictions_are_judged_against_every_true_output():
    true = [record.outputs.item() for record in play(runs=4)]

    def predicts(run):
        value = true[run - 1] + run
        bounds = {"thickness": [value - 3.5, value + 3.5]}
        return Prediction({"thickness": value}, bounds, trusted=run > 2) if run > 1 else None

    measures = ("prediction_mse", "coverage", "untrusted", "measured", "longest_gap")
    limits = [{"measure": measure, "min": 0} for measure in measures]
    player = player_of(runs=4, limits=[*limits, {"measure": "coverage", "to_run": 1, "min": 0}])
    records = list(player.play(Scripted(player, predicts=predicts)))
    *checks, unanswered = judge(player.scenario, player.process, records, None)[2:]
    assert [check.value for check in checks] == pytest.approx([29 / 3, 2 / 3, 1 / 3, 1 / 4, 3])
    assert not unanswered.passed


def test_the_configuration_and_the_history_follow_the_scenario(tmp_path):
    def keys(process, **options):
        config = player_config(Player(load_scenario(None, {"process": process, **options})))
        return config.get("sensors"), config.get("sampling")

    assert keys("cmp-sensors") == ("auto", {"rate": 0.2})
    assert keys("cmp-sensors", sensors=False, sampling=0) == keys("drift") == (None, None)
    assert keys("drift", sensors=True, sampling=0.1) == ("auto", {"rate": 0.1})
    faults = [{"run": 1, "type": "sensor_missing", "sensor": "useful_2", "runs": 1}]
    write_open_loop(
        file := tmp_path / "h.csv", Scenario(process="wandering", runs=2, faults=faults)
    )
    rows = csv.DictReader(file.read_text().splitlines())
    assert [bool(row["useful_2"]) for row in rows] == [False, True]


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("sensors: {usefull: 1}", ":2: sensors.usefull: unknown key; did you mean 'useful'"),
        ("sensors: auto", "sensors: must be true, false, or keys"),
        ("sensors: true\nloop: simple", "need the full loop"),
        ("sampling: 5", "sampling: must be"),
        ("faults: [{run: 1, type: sensor_dead}]", "add sensors: true"),
        ("limits: [{measure: coverage, min: 0.9}]", "add sensors: true"),
        ("sensors: true\nfaults: [{run: 1, type: sensor_dead, sensor: copy1}]", "'copy_1'"),
        ("sensors: true\nfaults: [{run: 1, type: sensor_jump}]", "needs a size"),
    ],
)
def test_mistakes_name_their_fix(tmp_path, text, wanted):
    (file := tmp_path / "s.yaml").write_text(f"process: drift\n{text}")
    with pytest.raises(UsageError, match=wanted):
        load_scenario(file, {})


@pytest.mark.soak
def test_the_example_passes_in_memory():
    player = Player(load_scenario(ROOT / "examples" / "sensor-scenario.yaml", {}))
    link = MemoryLink(player.scenario, player.signals, Rehearsal(player_config(player)))
    checks = judge(player.scenario, player.process, list(player.play(link)), None)
    assert [check for check in checks if not check.passed] == []
