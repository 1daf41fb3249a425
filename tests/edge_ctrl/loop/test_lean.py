"""A lean rehearsal, which `replay` drives."""

import random

from edge_ctrl.loop import Rehearsal
from tests.support.tools import only, tool


def test_it_gives_the_same_recipes_and_knows_only_the_last_runs():
    whole, lean, draws = Rehearsal(tool()), Rehearsal(tool(), lean=20), random.Random(0)
    for run in range(100):
        usual, own = (only(loop.send("run", {"run_id": run}), "recipe") for loop in (whole, lean))
        assert own["inputs"] == usual["inputs"]
        reading = 30 + 2 * own["inputs"]["u"] + draws.gauss(0, 1)
        for loop in whole, lean:
            loop.send("metrology", {"run_id": run, "outputs": {"y": reading}})
    late = {"run_id": 0, "outputs": {"y": 1.0}}
    assert only(whole.send("metrology", late), "rejected")["reason"] == "conflict"
    assert only(lean.send("metrology", late), "rejected")["reason"] == "unknown_run"
