"""What a message writes must not grow with the contexts that a tool has seen."""

import random

from edge_ctrl.loop import Rehearsal
from edge_ctrl.store.codec import encode
from tests.support.tools import metrology, only, tool

MIX = tool(context=["product"], actions=False)


def run_once(loop, run, product):
    message = {"run_id": run, "context": {"product": product}}
    return only(loop.send("run", message), "recipe")


def test_an_order_writes_only_the_contexts_that_it_changes(stored):
    loop = stored(MIX)
    for run in range(40):
        run_once(loop, run, run)
    written, write = [], loop.store.write
    loop.store.write = lambda change: written.append(len(change.effects.contexts)) or write(change)
    loop.send("event", {"id": 1, "type": "maintenance"})
    loop.send("command", {"id": 1, "type": "set_target", "targets": {"y": 51}})
    loop.send("command", {"id": 2, "type": "hold"})
    assert run_once(loop, 40, 7)["status"] == "holding"
    loop.send("command", {"id": 3, "type": "resume"})
    assert written == [0, 0, 0, 1, 1]


def test_a_tools_state_does_not_grow_with_its_patterns(stored):
    def size(count):
        own = {"outputs": {"y": {"target": 60}}, "gain": {"y": {"u": 3}}}
        return len(
            encode(stored(MIX | {"by_context": dict.fromkeys(map(str, range(count)), own)}).state)
        )

    assert size(100) == size(1)


def test_a_large_state_is_stored_less_often_and_gives_the_same_recipes(stored, monkeypatch):
    monkeypatch.setattr("edge_ctrl.loop.checkpoints.BYTES_A_RUN", 1)  # so any state is large
    kept, remembered, draw, waiting = stored(MIX), Rehearsal(MIX), random.Random(0), []
    for run in range(120):
        recipe = run_once(kept, run, run % 3)
        assert recipe == run_once(remembered, run, run % 3)
        waiting.append(metrology(run, u := recipe["inputs"]["u"], 2 * u + draw.gauss(30, 1)))
        if len(waiting) > 3:  # run 20 waits until its checkpoint has left the memory
            message = waiting.pop(run != 105 and (waiting[0]["run_id"] == 20) + (run % 5 == 0))
            for loop in (kept, remembered):
                loop.send("metrology", message)
        if run == 104:
            assert kept.store.ledger("tool").checkpoint(run)[0] == 16
        if run == 110:
            kept.tool = None  # a restart
