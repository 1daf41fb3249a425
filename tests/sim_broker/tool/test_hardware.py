"""Playing tools that have chambers, several gauges, or sites."""

import numpy as np
import pytest

from edge_ctrl.errors import UsageError
from edge_ctrl.histories import read_runs
from sim_broker.tool.history import write_open_loop
from sim_broker.tool.links import Link
from sim_broker.tool.player import Player
from sim_broker.tool.scenario import Scenario, load_scenario
from sim_broker.tool.verdict import judge


class Listener(Link):
    def begin(self):
        self.readings, self.maintained, self.resumed = {}, [], []

    def report(self, job, inputs, outputs, *, departed=False):
        self.readings[int(job.run_id)] = outputs

    def maintenance(self, part=None):
        self.maintained.append(part)

    def resume(self, part=None):
        self.resumed.append(part)


def play(process, runs, **keys):
    player = Player(Scenario(process=process, runs=runs, **keys), "")
    link = Listener(player.scenario, player.signals)
    return player, link, list(player.play(link))


def test_a_fault_of_one_chamber_leaves_the_others_alone():
    only = {"run": 5, "context": {"chamber": "B"}}
    faults = [only | {"type": "shift", "size": 2}, only | {"type": "resume"}]
    clean, (_, link, faulty) = play("etch-cluster", 30)[2], play("etch-cluster", 30, faults=faults)
    shifts = [(f.outputs - c.outputs).item() for c, f in zip(clean, faulty, strict=True)]
    wanted = [2 * (r.number >= 5 and r.job.context["chamber"] == "B") for r in faulty]
    assert (shifts, max(wanted)) == (pytest.approx(wanted), 2)
    assert link.resumed == [{"chamber": "B"}]


def test_a_fault_of_one_gauge_leaves_the_other_alone():
    faults = [{"run": 1, "type": "zeros", "gauge": "gauge-2"}]
    _, _, records = play("two-gauges", 70, faults=faults)
    seen = {(r.job.gauge, r.measured["thickness"] == 0) for r in records}
    assert seen == {("gauge-1", False), ("gauge-2", True)}


def test_each_chamber_is_cleaned_by_its_own_count_and_a_history_says_so(tmp_path):
    player, link, records = play("four-chambers", 360)
    assert {part["chamber"] for part in link.maintained} == set("ABCD")
    assert sum(record.job.period == 1 for record in records) == 4 + len(link.maintained)
    write_open_loop(file := tmp_path / "h.csv", player.scenario)
    ages = [run.place.age for run in read_runs(file, player.signals)]
    assert ages == [record.job.period for record in records]


def test_sites_come_as_a_list_with_a_null_where_one_failed(tmp_path):
    faults = [{"run": 3, "type": "wild", "size": 5, "output": "thickness"}]
    player, link, records = play("cmp-zones", 3, gauge={"dropout": 0.3}, faults=faults)
    sites = link.readings[3]["thickness"]
    assert 0 < sites.count(None) < len(sites) == 21
    assert np.nanmean(np.array(sites, dtype=float) - records[2].outputs) == pytest.approx(5)
    write_open_loop(file := tmp_path / "h.csv", player.scenario)
    read = list(read_runs(file, player.signals))[2].outputs
    assert read == pytest.approx(np.array(sites, dtype=float), nan_ok=True)


def test_a_process_brings_its_own_metrology_which_a_scenario_may_change():
    assert 40 < len(readings := play("high-mix", 200)[1].readings) < 80
    assert list(readings) != sorted(readings)
    assert len(play("high-mix", 20, gauge={"share": 1})[1].readings) == 20


@pytest.mark.parametrize(
    ("process", "inputs", "words"),
    [
        ("cmp-zones", {"zone_1": 3.5, "zone_2": 3.0}, "constraint on zone_1, zone_2"),
        ("far-products", {"dep_time": 399}, "dep_time = 399"),
    ],
)
def test_a_recipe_beyond_a_constraint_or_its_products_range_is_a_miss(process, inputs, words):
    player, _, records = play(process, 1)
    own = player.signals.at(player.signals.context_key(records[0].job.context))
    records[0].recipe.inputs.update({signal.name: signal.initial for signal in own.inputs})
    assert judge(player.scenario, player.process, records, None)[1].passed
    records[0].recipe.inputs.update(inputs)
    check = judge(player.scenario, player.process, records, None)[1]
    assert not check.passed
    assert words in check.detail


@pytest.mark.parametrize(
    ("process", "fault", "words"),
    [
        ("four-chambers", "type: zeros, context: {chambre: A}", "did you mean 'chamber'"),
        ("four-chambers", "type: zeros, context: {chamber: E}", "'E' is no chamber"),
        ("four-chambers", "type: maintenance, context: {product: P1}", "is no hardware name"),
        ("drift", "type: zeros, context: {chamber: A}", "has no context"),
        ("drift", "type: zeros, gauge: gauge-2", "has one gauge"),
        ("two-gauges", "type: zeros, gauge: gauge-3", "'gauge-3' is no gauge"),
        ("two-gauges", "type: ignored, gauge: gauge-2", "does not apply to ignored"),
    ],
)
def test_a_fault_that_could_never_act_is_refused(tmp_path, process, fault, words):
    (file := tmp_path / "s.yaml").write_text(f"process: {process}\nfaults:\n- {{run: 1, {fault}}}")
    with pytest.raises(UsageError, match=r":3: faults\.0\.") as raised:
        load_scenario(file, {})
    assert words in str(raised.value)
