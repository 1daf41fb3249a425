import re
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from rich.console import Console

from edge_ctrl.errors import UsageError
from sim_broker.demo.application import ApplicationTool, closing_view
from sim_broker.demo.view import live_view
from sim_broker.tool.links import Alarm, Link
from tests.support.simulated import edge_sim


def shown(view):
    console = Console(record=True, width=100)
    console.print(view)
    return console.export_text()


def figures(text, label):
    """The runs, the RMS error and that with no control, in the first row with this label."""
    return [float(cell) for cell in re.search(rf"{label} +(\d+) +(\S+) +(\S+)", text).groups()]


def played(name, runs):
    """With random recipes, and no controller."""
    tool = ApplicationTool(name, 0, runs, 0)
    records = list(tool.player.play(Link(tool.player.scenario, tool.player.signals)))
    for record in records:
        tool.add(record)
    return tool, records


def rms(errors):
    return pytest.approx(np.sqrt(np.mean(np.square(errors))), rel=0.01)


def test_it_controls_an_application_and_leaves_nothing_on_anothers_broker(broker):
    done = edge_sim("demo", "--application", "cmp-time", "--runs", 50, "--port", broker.port)
    assert done.returncode == 0, done.stderr
    runs, error, no_control = figures(done.stdout, "all")
    assert runs == 20
    assert error < no_control / 3
    assert "Runs on a held recipe: none." in done.stdout
    look = f"mosquitto_sub -p {broker.port} -t # -W 1".split()
    assert subprocess.run(look, capture_output=True).stdout == b""


def test_a_profile_is_broken_down_by_context_and_into_mean_and_spread():
    tool, records = played("furnace", 60)
    text, counted = shown(closing_view(tool)), records[30:]
    ran, idle = np.array([(r.outputs, r.uncontrolled) for r in counted]).swapaxes(0, 1) - 1500
    half = np.array([record.job.context["load"] == "half" for record in counted])
    assert figures(text, "load half") == [half.sum(), rms(ran[half]), rms(idle[half])]
    assert figures(text, "mean of the sites") == [30, rms(ran.mean(1)), rms(idle.mean(1))]
    assert figures(text, "about their mean") == [30, rms(ran.std(1)), rms(idle.std(1))]
    assert f"range {np.ptp(ran[-1]):.1f}" in shown(live_view([tool], "", 100))


def test_a_high_mix_has_a_row_for_new_combinations_and_none_for_each_product():
    tool, records = played("litho", 80)
    firsts = {str(record.job.context): record for record in reversed(records)}
    new = [record.outputs[0] for record in firsts.values() if record.number > 30]
    text = shown(closing_view(tool))
    assert figures(text, "first run of a product/layer")[:2] == [len(new), rms(new)]
    assert "product P1" not in text


def test_the_live_view_has_the_product_s_own_target():
    tool, records = played("cmp-time", 18)
    assert records[-1].job.context == {"product": "dram"}
    assert re.search(r"dram +\S+ → 3600", shown(live_view([tool], "", 100)))


def test_alarms_and_holds_are_counted_however_short_the_demo():
    tool, (record,) = played("etch-cluster", 1)
    held = replace(record.recipe, status="holding")
    tool.add(replace(record, number=2, recipe=held, heard=[Alarm("stuck_gauge", "")]))
    assert "Alarms: 1 stuck_gauge. Runs on a held recipe: 1." in shown(closing_view(tool))


def test_an_unknown_application_lists_the_known_ones():
    with pytest.raises(UsageError, match=r"(?s)'drie' is unknown.*cmp-time.*furnace"):
        ApplicationTool("drie", 0, 10, 0)
