import re
from dataclasses import replace

import pytest
from rich.console import Console

from edge_ctrl.loop import Rehearsal
from sim_broker.demo.incident import FAILS_AT, MENDED_AT
from sim_broker.demo.tools import FAILING_TOOL, DemoTool
from sim_broker.demo.view import closing_table, live_view
from sim_broker.tool.links import Alarm, Link
from sim_broker.tool.memory_link import MemoryLink
from sim_broker.tool.player import Player
from sim_broker.tool.scenario import load_scenario
from sim_broker.tool.verdict import judge
from tests.support.simulated import ROOT, edge_sim, site


def shown(view):
    console = Console(record=True, width=400)
    console.print(view)
    return console.export_text()


def uncontrolled(runs):
    tool = DemoTool(FAILING_TOOL, 0, runs, 0)
    return tool, list(tool.player.play(Link(tool.player.scenario, tool.player.signals)))


@pytest.mark.soak
def test_the_demo_catches_the_failed_gauge():
    done = edge_sim("demo", "--runs", 75)
    assert done.returncode == 0, done.stderr
    told = re.search(
        r"stuck at run (\d+)\. The alarm stuck_gauge came at run (\d+): .* held from run (\d+)\."
        r".* sent resume\. The worst wafer was ([\d.]+)σ",
        " ".join(done.stdout.split()),
    )
    assert told, done.stdout
    failed, alarm, held, worst = map(float, told.groups())
    assert failed <= alarm < held < MENDED_AT
    assert worst <= 20


def test_the_example_of_a_stuck_gauge_passes():
    player = Player(load_scenario(ROOT / "examples" / "stuck-gauge-scenario.yaml", {}))
    loop = Rehearsal(site("slow-drift", "dep-1")["tools"]["dep-1"])
    records = list(player.play(MemoryLink(player.scenario, player.signals, loop)))
    checks = judge(player.scenario, player.process, records, None)
    assert [check for check in checks if not check.passed] == []


def test_it_says_nothing_before_the_fault_and_admits_when_nothing_caught_it():
    tool, records = uncontrolled(MENDED_AT)
    for record in records[: FAILS_AT - 1]:
        tool.add(record)
    assert "stuck" not in shown(closing_table([tool])) + shown(live_view([tool], "", 100))
    for record in records[FAILS_AT - 1 :]:
        tool.add(record)
    worst = max(abs(record.outputs[0] - 2500) for record in records[FAILS_AT - 1 :]) / 2
    assert "Nothing caught it." in shown(closing_table([tool]))
    assert f"The worst wafer was {worst:.1f}σ" in shown(closing_table([tool]))


def test_the_live_view_says_why_the_tool_holds():
    tool, (*before, alarmed, held) = uncontrolled(FAILS_AT + 3)
    alarmed.heard = [Alarm("outlier", "Odd."), Alarm("stuck_gauge", "Check [the] gauge.")]
    held.recipe = replace(held.recipe, status="holding")
    for record in (*before, alarmed, held):
        tool.add(record)
    assert "holding its recipe (stuck_gauge): Check [the] gauge." in shown(
        live_view([tool], "", 99)
    )
    assert f"came at run {alarmed.number}" in shown(closing_table([tool]))
