"""What every store must do, on SQLite and on a real PostgreSQL."""

import json
import random

import yaml

from edge_ctrl.loop import Rehearsal
from tests.support.tools import metrology, tool
from tests.support.wire import edge_ctrl, history, until

SPEC = tool(controller={"kind": "model"}, context=["product"])


def traffic():
    """Late and shuffled metrology, odd text, a maintenance, a withdrawal, a repeat, a mistake."""
    draws, messages = random.Random(4), []
    for block in range(10):
        runs = [f"%s?'{5 * block + i}\\é" for i in range(5)]
        used = {run: draws.uniform(5, 15) for run in runs}
        for run in runs:
            context = {"product": draws.choice(["A", "B;--"])}
            messages.append(
                ("run", {"run_id": run, "context": context, "inputs": {"u": used[run]}})
            )
        for run in draws.sample(runs, 4):
            y = 2 * used[run] + 30 + draws.gauss(0, 1)
            messages.append(("metrology", {"run_id": run, "outputs": {"y": y}}))
        messages.append(("event", {"id": block // 3, "type": "maintenance"}))
    return [
        *messages,
        messages[5],
        ("command", {"id": 1, "type": "withdraw", "run_id": messages[5][1]["run_id"]}),
        ("metrology", {"run_id": "\0"}),
    ]


def exchange(wire, name, twin, messages, *, renamed=False):
    """Send messages, and check each answer against a loop that has no store.

    Under each new client id, a tool has had new actions that name it.
    """
    for channel, message in messages:
        wire.send(f"fab/{name}/{channel}", message)
        for answer in twin.send(channel, message):
            topic = "/".join(filter(None, ("fab", name, answer.channel, answer.context)))
            body = json.loads(json.dumps(answer.body))
            apart = ("controller", "seq", "state") if renamed else ()
            wire.take(topic, **{key: body[key] for key in body if key not in apart})


def test_a_stored_tool_answers_as_one_in_memory_across_kills(start, wire, store_keys):
    daemon, twin = start({**store_keys, "tools": {"a": SPEC}}), Rehearsal(SPEC, tool="a")
    messages = traffic()
    exchange(wire, "a", twin, messages[:57])
    daemon.kill()
    daemon.start()
    exchange(wire, "a", twin, messages[57:])
    assert len(history(daemon, "a")) == 39
    assert edge_ctrl("explain", "-c", daemon.config_file, "--tool", "a", "--seq", 9).returncode == 0


def test_pruning_the_journal_keeps_what_was_learned_and_seen(start, wire, store_keys):
    daemon = start({**store_keys, "journal_days": 1e-6, "tools": {"a": SPEC}})
    twin, messages = Rehearsal(SPEC, tool="a"), traffic()
    exchange(wire, "a", twin, messages[:60])
    explain = ("explain", "-c", daemon.config_file, "--tool", "a", "--seq", 9)
    until(lambda: edge_ctrl(*explain).returncode == 2, "the journal to be pruned")
    daemon.stop()
    daemon.start()
    exchange(wire, "a", twin, messages[60:])


def test_a_backup_is_restored(start, wire, store_keys, tmp_path):
    daemon = start({**store_keys, "tools": {"a": tool()}})
    wire.send("fab/a/metrology", metrology(1, 10, 30))
    wire.take("fab/a/action", after="1")
    assert edge_ctrl("backup", "-c", daemon.config_file, "--out", tmp_path / "b").returncode == 0
    wire.send("fab/a/metrology", metrology(2, 15, 40))
    wire.take("fab/a/action", after="2")
    daemon.stop()
    assert edge_ctrl("restore", "-c", daemon.config_file, tmp_path / "b").returncode == 0
    assert [line["run_id"] for line in history(daemon, "a")] == ["1"]
    daemon.start()
    assert wire.take("fab/a/action", seq=4, status="holding")["inputs"] == {"u": 17.5}


def test_state_moves_to_postgres_among_members_and_back(start, wire, on_postgres, tmp_path):
    tools = dict.fromkeys("abcd", SPEC)
    twins, messages = {name: Rehearsal(SPEC, tool=name) for name in tools}, traffic()
    stages = [{}, {**on_postgres, "members": ["x", "y"]}, {"state_dir": "again"}]
    before = None
    for number, keys in enumerate(stages):
        config = {**keys, "mqtt": {"client_id": f"stage{number}"}, "tools": tools}
        file = tmp_path / f"stage{number}.yaml"
        file.write_text(yaml.safe_dump(config, sort_keys=False))
        if before:
            assert edge_ctrl("move", "-c", before, "--to", file).returncode == 0
        daemons = [start(config, member=member) for member in keys.get("members", [""])]
        for name, twin in twins.items():
            exchange(wire, name, twin, messages[35 * number : 35 * number + 35], renamed=True)
        assert [daemon.stop() for daemon in daemons] == [0] * len(daemons)
        before = file
    assert len(history(daemons[0], "c")) == 39
    seqs = {body["seq"] for topic, body, _ in wire.heard if topic.startswith("fab/c/action")}
    assert seqs == set(range(1, len(seqs) + 1))
    explained = edge_ctrl("explain", "-c", before, "--tool", "c", "--run", messages[1][1]["run_id"])
    assert explained.returncode == 0
    assert [body["reason"] for body in wire.on("fab/c/rejected")] == ["malformed"]
    again = edge_ctrl("move", "-c", tmp_path / "stage0.yaml", "--to", before)
    assert (again.returncode, "in use" in again.stderr) == (2, True)
