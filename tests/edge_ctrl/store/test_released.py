"""What a released edge-ctrl stored opens whole. Never change or remove a file in released/."""

import json
import shutil
import zipfile

import pytest
import yaml

from edge_ctrl.store.location import Location
from edge_ctrl.store.schema import MIGRATIONS
from tests.edge_ctrl.loop.plant import Stored
from tests.support.freeze import RELEASED, RUNS, run
from tests.support.freeze_sensors import SPEC
from tests.support.tools import only
from tests.support.wire import edge_ctrl, history


def start_on(archive, start, folder):
    """The daemon on a kept store, and what the release that wrote it said."""
    shutil.unpack_archive(RELEASED / archive, folder)
    (folder / "state").mkdir()
    (folder / "edge-ctrl.db").rename(folder / "state" / "edge-ctrl.db")
    daemon = start(yaml.safe_load((folder / "config.yaml").read_text()))
    return daemon, json.loads((folder / "expected.json").read_text())


@pytest.mark.parametrize("version", range(1, len(MIGRATIONS) + 1))
def test_a_released_store_carries_on(start, wire, tmp_path, version):
    daemon, expected = start_on(f"format-{version}.zip", start, tmp_path)
    for name, known in expected.items():
        for product, action in known["actions"].items():
            assert wire.take(f"fab/{name}/action/{product}") == action
        for stored, line in zip(known["history"], history(daemon, name), strict=True):
            assert line.items() >= stored.items()
        wire.send(f"fab/{name}/metrology", known["history"][3])
        wire.send(f"fab/{name}/event", {"id": "pm", "type": "maintenance"})
        for repeated in ("3", "pm"):
            wire.take(f"fab/{name}/reply", id=repeated, repeat=True)

        action = run(wire, name, RUNS)
        assert action["seq"] == known["actions"]["B"]["seq"] + 1
        # A better controller may choose a little differently; one that forgot is off by 5.
        assert action["inputs"]["u"] == pytest.approx(known["next"], abs=0.5)
        wire.send(f"fab/{name}/metrology", {"run_id": 30, "outputs": {"y": 50}})
        wire.take(f"fab/{name}/action/A", after="30")
    assert (
        edge_ctrl("explain", "-c", daemon.config_file, "--tool", "model", "--seq", 9).returncode
        == 0
    )


def test_a_released_store_carries_on_in_a_hold_and_from_an_old_checkpoint(start, wire, tmp_path):
    """Two tools hold after `diverging`, and the third had a stuck gauge that nobody noticed.

    The archive's make.py wrote it.
    """
    _, expected = start_on("format-1-holding.zip", start, tmp_path)
    for name, known in expected.items():
        for product, action in known["actions"].items():
            assert wire.take(f"fab/{name}/action/{product}") == action
        wire.send(f"fab/{name}/metrology", known["late"])
        action, then = wire.take(f"fab/{name}/action/B", after="21"), known["after_late"]
        assert (action["seq"], action["status"]) == (then["seq"], then["status"])
        assert action["inputs"] == pytest.approx(then["inputs"], abs=0.1)
        assert action["predicted"] == pytest.approx(then["predicted"], abs=1)
        wire.send(f"fab/{name}/command", {"id": "go", "type": "resume"})
        for product, then in known["resumed"].items():
            action = wire.take(f"fab/{name}/action/{product}", after="go")
            assert action["seq"] == then["seq"]
            assert action["status"] != "holding"
            assert action["inputs"] == pytest.approx(then["inputs"], abs=0.5)
        assert wire.on(f"fab/{name}/alarm") == []
        with Location(tmp_path / "state").reading() as store:
            runs = list(store.ledger(name).runs_from(0))
        assert [bool(run.outputs) for run in runs] == [True] * known["runs"]


def test_a_released_store_goes_on_predicting(tmp_path):
    shutil.unpack_archive(RELEASED / "format-3-sensors.zip", tmp_path)
    last, answered, trace, then = json.loads((tmp_path / "expected.json").read_text())
    loop = Stored(SPEC, tmp_path)
    repeat, now = (only(loop.send("trace", each), "prediction") for each in (last, trace))
    loop.store.close()
    assert repeat == answered
    assert now["outputs"] == pytest.approx(then["outputs"], abs=0.5)
    assert now["mattered"]["y"]["s0"] == pytest.approx(then["mattered"]["y"]["s0"], abs=0.5)


def test_actions_that_a_released_daemon_left_stay_as_they_are(start, wire, tmp_path):
    with zipfile.ZipFile(RELEASED / "format-1.zip") as archive:
        expected = json.loads(archive.read("expected.json"))
    for name, known in expected.items():
        for product, action in known["actions"].items():
            wire.send(f"fab/{name}/action/{product}", action, retain=True)
    daemon, _ = start_on("format-1.zip", start, tmp_path)
    daemon.stop()
    daemon.start()
    for name, known in expected.items():
        action = run(wire, name, RUNS)
        assert (action["seq"], action["controller"]) == (
            known["actions"]["B"]["seq"] + 1,
            "edge-ctrl",
        )
        assert all(each == known["actions"]["B"] for each in wire.on(f"fab/{name}/action/B"))
    assert "restored" not in daemon.log
