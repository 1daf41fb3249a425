"""Under `sampling`, the loop says which runs to measure."""

import numpy as np
import pytest

from edge_ctrl.loop import Rehearsal
from rlpc_core.virtual.sampling import Candidate, Sampler, longest_gap
from tests.edge_ctrl.loop.sensed_plant import GAIN, TARGET, SensedPlant, spec
from tests.support.tools import only


class Line:
    """A tool with products, which measures what it is asked to."""

    def __init__(self, rate, late=0, **more):
        self.loop = Rehearsal(spec(sensors=None, context=["p"], sampling={"rate": rate}) | more)
        self.late, self.draw, self.asked, self.due = late, np.random.default_rng(0), [], {}
        self.level, self.alarms = 0.0, []

    def run(self, product="A"):
        run = len(self.asked)
        answers = self.loop.send("run", {"run_id": run, "context": {"p": product}})
        recipe = only(answers, "recipe")
        self.level += 0.2 * self.draw.normal()
        y = TARGET + GAIN * recipe["inputs"]["u"] + self.level + self.draw.normal()
        self.asked.append(recipe["measure"])
        if recipe["measure"]:
            self.due[run + self.late] = {"run_id": run, "outputs": {"y": y}}
        if run in self.due:
            answers += self.loop.send("metrology", self.due.pop(run))
        self.alarms += [answer.body["type"] for answer in answers if answer.channel == "alarm"]
        return recipe["measure"]

    def run_in(self, runs):
        for run in range(runs):
            self.run("AB"[run % 2])
        return self


@pytest.mark.parametrize(("rate", "kind"), [(0.2, "adaptive"), (0.02, "ewma"), (1, "ewma")])
def test_the_share_is_used_and_never_passed_and_no_gap_is_longer_than_two_usual_ones(rate, kind):
    line = Line(rate, late=2, controller={"kind": kind, "gain": {"y": {"u": GAIN}}})
    for run in range(300):
        if 150 < run < 200:  # everything is urgent at once
            line.loop.send("event", {"id": run, "type": "maintenance"})
        line.run(f"new {run}" if 100 < run < 150 else "A")
    asked = np.array(line.asked)
    assert (asked.cumsum() <= 1 + rate * np.arange(1, 301) + 1e-6).all()
    assert asked.sum() >= rate * 300 - 4
    assert np.diff(np.flatnonzero(asked)).max() <= 2 / rate
    assert "stale" not in line.alarms


def test_the_first_run_after_maintenance_is_measured_and_so_is_a_new_product():
    line = Line(0.2, late=3).run_in(100)
    for turn in range(4):
        line.run_in(11 + turn).loop.send("event", {"id": turn, "type": "maintenance"})
        assert [line.run(), line.run()] == [True, False]
        line.run_in(17 + turn)
        assert [line.run(f"new {turn}"), line.run(f"new {turn}")] == [True, False]


def test_a_rare_product_is_measured_more_often_than_its_share():
    line = Line(0.2)
    rare = [line.run(f"rare {run % 7}" if run % 13 == 0 else "A") for run in range(400)][::13]
    assert np.mean(rare[7:]) > 0.35


def test_a_run_with_one_new_value_is_preferred_to_one_that_would_confound_two():
    loop = Rehearsal(spec(sensors=None, context=["p", "layer"], sampling={"rate": 0.25}))

    def asked(run, product, layer):
        message = {"run_id": run, "context": {"p": product, "layer": layer}}
        return only(loop.send("run", message), "recipe")["measure"]

    assert [asked(run, "A", "1") for run in range(4)] == [True, False, False, False]
    assert [asked(4, "B", "2"), asked(5, "C", "1")] == [False, True]


def test_a_surprise_is_followed_up_at_once():
    line = Line(0.2).run_in(120)
    line.level += 8
    while not line.run():
        pass
    assert line.run()


def test_a_run_is_measured_after_all_if_its_trace_is_odd_or_its_spec_at_risk():
    plant = SensedPlant(spec(sampling={"rate": 0.2}, output={"spec": [80, 120]}))

    def unchosen(**more):
        """Run until a recipe asks for no measurement. Gives what its prediction asks."""
        while True:
            trace, metrology = plant.make(**more.get("run", {}))
            chosen = plant.bodies("recipe")[-1]["measure"]
            trace["sensors"]["s0"] += 0 if chosen else more.get("jump", 0)
            if measure := only(plant.send("trace", trace), "prediction")["measure"]:
                plant.send("metrology", metrology)
            assert measure or not chosen
            if not chosen:
                return measure

    assert sum(unchosen() for _ in range(100)) < 5
    assert unchosen(jump=500)
    for _ in range(20):
        unchosen()
    trace, _ = plant.make(inputs={"u": plant.inputs[-1]["u"] + 15})
    assert only(plant.send("trace", trace), "prediction")["measure"]


def test_a_late_trace_that_adds_a_measurement_does_not_put_off_the_next():
    sampler, gap = Sampler(saved=3, since=9), longest_gap(0.1)

    def run(number):
        return Candidate(number, "", "", fresh=False, variance=1 / number, idle=0, often=1)

    assert sampler.reconsider(run(1), chosen=False, odd=True, risk=None, late=8)
    sampler.saved, sampler.worths = 0, [(1e9, 0)] * 50
    asked = [number for number in range(10, 40) if sampler.choose(run(number), 0.1, 5)]
    assert asked[0] == 1 + gap
