"""The simulated equipment at its most awkward, behind the file that it prints for the bridge."""

import pytest

from sim_broker.child import LOOPBACK, free_port
from sim_broker.daemon import Daemon
from sim_broker.tool.config import player_config
from sim_broker.tool.player import Player
from sim_broker.tool.protocols import PROTOCOLS
from sim_broker.tool.rig import over_mqtt
from sim_broker.tool.scenario import Scenario
from tests.support.bridges import bridge_within
from tests.support.wire import PATIENCE

ALL_BUT_SPOOL = ("offline", "local", "busy", "resend", "shared", "annotated", "enhanced")
"""A run's `measure` cannot be waited for while its trace lies in the spool."""


@pytest.mark.parametrize(
    ("process", "runs", "quirks"),
    [
        ("four-chambers", 12, ("all",)),
        ("cmp-sensors", 6, ALL_BUT_SPOOL),
        pytest.param("cmp-linear", 300, ("all",), marks=pytest.mark.soak),
        pytest.param("two-gauges", 40, ("all",), marks=pytest.mark.soak),
        pytest.param("furnace", 40, ("all",), marks=pytest.mark.soak),
    ],
)
def test_no_quirk_changes_a_recipe(broker, tmp_path, monkeypatch, process, runs, quirks):
    monkeypatch.setattr("edge_ctrl.bridges.recipes._BUSY_PAUSE", 0.01)
    given = {"process": process, "runs": runs, "loop": "full", "timeout": PATIENCE}
    native = Player(Scenario(tool="native", **given), "W")
    awkward = Player(Scenario(tool="awkward", quirks=quirks, **given), "W")
    gem, port = PROTOCOLS["gem"], free_port()
    file = gem.bridge_file(awkward, LOOPBACK, port, prefix="fab")
    file["mqtt"]["port"] = broker.port
    file["tools"]["awkward"]["timers"] = {"control": 0.05, "quiet": 0.05}
    tools = dict.fromkeys(["native", "awkward"], player_config(native))
    with (
        Daemon({"tools": tools}, broker),
        over_mqtt(native, broker.host, broker.port) as plain,
        gem.open(awkward, LOOPBACK, port) as link,
        bridge_within(file, tmp_path) as bridge,
    ):
        for expected, made in zip(native.play(plain), awkward.play(link), strict=True):
            assert made.recipe.inputs == pytest.approx(expected.recipe.inputs)
            assert made.wanted == expected.wanted
        assert link.starts == [f"W{number + 1}" for number in range(runs)]
        assert not bridge.tools[0].alarms.counts
