import contextlib
import sqlite3

import pytest
import yaml

from edge_ctrl.config import load_config
from edge_ctrl.daemon import jobs
from edge_ctrl.errors import Failure
from edge_ctrl.store import schema
from edge_ctrl.store.location import Location
from tests.support.exports import edge_ctrl
from tests.support.faults.fleet import Fleet
from tests.support.faults.scripts import specs, undisturbed
from tests.support.faults.subject import Subject, site
from tests.support.tools import tool


def stored(folder, member="", **keys):
    """A configuration file, whose store has been set up."""
    folder.mkdir(exist_ok=True)
    file = folder / "config.yaml"
    file.write_text(yaml.safe_dump({"tools": {name: tool() for name in "abcdef"}} | keys))
    config = load_config(file)
    location = Location.of(config, member)
    with location.lock(), contextlib.closing(location.writer()) as store:
        for change in jobs.prepare(store, config, config.tools_of(member), 1.0):
            store.write(change)
        store.commit()
    return file


def files(folder):
    return {path.name: path.read_bytes() for path in folder.glob("edge-ctrl.db*")}


def test_a_backup_under_load_and_the_runs_since_lose_no_run(broker, wire, tmp_path):
    tools, backup = specs(3), tmp_path / "backup.db"
    with Fleet(broker, tools, runs=30) as fleet, Subject(site(tools), broker) as daemon:
        config = ("--config", daemon.config_file)
        fleet.play_to(30)
        assert edge_ctrl("backup", *config, "--out", backup).status == 0
        refused = edge_ctrl("restore", *config, backup)
        assert (refused.status, "is running" in refused.err) == (1, True)
        fleet.play()
        daemon.kill()
        old = files(daemon.state)
        assert old["edge-ctrl.db-wal"]

        assert edge_ctrl("restore", *config, backup).status == 0
        [aside] = daemon.state.glob("replaced_*")
        assert files(aside) == old
        assert 30 <= sum(len(daemon.runs(name)) for name in tools) <= 33
        daemon.start()
        for name, spec in tools.items():
            expected = undisturbed(name, spec, 30)
            for channel, message in expected.messages:
                wire.send(f"fab/{name}/{channel}", message)
            wire.send(f"fab/{name}/{channel}", message)
            wire.take(f"fab/{name}/reply", id=message["run_id"], repeat=True)
            stored = [(run.run_id, run.outputs) for run in daemon.runs(name)]
            assert stored == list(expected.outputs.items())


def test_a_damaged_store_is_not_backed_up_but_is_set_aside(tmp_path):
    config, store = ("--config", stored(tmp_path)), tmp_path / "state" / "edge-ctrl.db"
    assert edge_ctrl("backup", *config, "--out", tmp_path / "good").status == 0
    store.write_bytes(damaged := store.read_bytes().replace(b'"seq":1', b'"seq":2'))
    done = edge_ctrl("backup", *config, "--out", tmp_path / "bad")
    assert (done.status, "damaged" in done.err) == (1, True)
    assert {path.name for path in tmp_path.iterdir()} == {"config.yaml", "state", "good"}
    assert edge_ctrl("restore", *config, tmp_path / "good").status == 0
    assert [path.read_bytes() for path in store.parent.glob("replaced_*/*.db")] == [damaged]
    assert edge_ctrl("status", *config).status == 0


@pytest.mark.parametrize(
    "harm",
    [
        lambda data: b"",
        lambda data: b"tools: {}\n" * 100,
        lambda data: data[: len(data) // 2],
        lambda data: data.replace(b'"seq":1', b'"seq":2'),
        lambda data: data.replace(b"accepted", b"rejected"),  # in a column with no checksum
    ],
)
def test_a_bad_backup_is_refused_before_anything_moves(tmp_path, harm):
    config, backup = ("--config", stored(tmp_path)), tmp_path / "backup"
    edge_ctrl("backup", *config, "--out", backup)
    backup.write_bytes(harm(backup.read_bytes()))
    before = files(tmp_path / "state")
    done = edge_ctrl("restore", *config, backup)
    assert (done.status, "damaged" in done.err) == (2, True)
    assert files(tmp_path / "state") == before


def test_a_backup_replaces_nothing(tmp_path):
    file = stored(tmp_path)
    assert edge_ctrl("backup", "--config", file, "--out", file).status == 2
    assert load_config(file).tools


def test_each_member_has_its_own_backup(tmp_path):
    config, backup = ("--config", stored(tmp_path, "x", members=["x", "y"])), tmp_path / "x.db"
    assert "--member" in edge_ctrl("backup", *config, "--out", backup).err
    assert edge_ctrl("backup", *config, "--out", backup, "--member", "x").status == 0
    assert "none of the tools" in edge_ctrl("restore", *config, backup, "--member", "y").err
    assert "is sound" in edge_ctrl("restore", *config, backup, "--member", "x", "--check").out
    assert not list(tmp_path.glob("state/*/replaced_*"))


def test_a_later_release_migrates_wholly_or_not_at_all(tmp_path, monkeypatch):
    config, released = ("--config", stored(tmp_path)), schema.MIGRATIONS
    location, step = Location(tmp_path / "state"), "CREATE TABLE later (id INTEGER PRIMARY KEY)"

    def layout():
        with contextlib.closing(sqlite3.connect(location.folder / "edge-ctrl.db")) as store:
            [(version,)] = store.execute("SELECT value FROM meta WHERE key = 'version'")
            later = store.execute("SELECT 1 FROM sqlite_master WHERE name = 'later'").fetchall()
        return int(version) - len(released), bool(later)

    monkeypatch.setattr(schema, "MIGRATIONS", (*released, (step, "not SQL")))
    with pytest.raises(Failure):
        location.writer()
    assert layout() == (0, False)

    monkeypatch.setattr(schema, "MIGRATIONS", (*released, (step,)))
    assert edge_ctrl("backup", *config, "--out", tmp_path / "old").status == 0
    with contextlib.closing(location.writer()) as store:
        assert len(store.states()) == 6
    assert layout() == (1, True)
    assert edge_ctrl("backup", *config, "--out", tmp_path / "new").status == 0

    monkeypatch.undo()  # back to this release
    assert "Upgrade edge-ctrl" in edge_ctrl("status", *config).err
    assert "Upgrade edge-ctrl" in edge_ctrl("restore", *config, tmp_path / "new").err
    assert edge_ctrl("restore", *config, tmp_path / "old").status == 0
    assert layout() == (0, False)
