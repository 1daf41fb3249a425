"""Going on from a recipe that the broker holds and the store lacks, as after a restore."""

from edge_ctrl.daemon.custody.amending import Amendment, amend
from edge_ctrl.daemon.custody.verdict import Takeover
from edge_ctrl.messages.outlet import Outlet
from tests.support.tools import metrology, only, tool


def restored(stored):
    """The store ends at an announced run near 10, and the broker's recipe is 40."""
    loop = stored(tool(u={"max_step": 3}))
    loop.send("metrology", metrology("first", 10, 50))
    loop.send("run", {"run_id": "announced"})
    takeover = Takeover({"": {"u": 40}}, 20, hold=True)
    amendment = Amendment("tool", loop.config.tools["tool"], Outlet(), takeover=takeover)
    for change in amend(loop.store, amendment, 0.0):
        loop.store.write(change)
    loop.store.commit()
    loop.tool = None
    return loop


def test_no_step_is_taken_from_a_recipe_until_a_run_is_known(stored):
    loop = restored(stored)
    action = only(loop.send("command", {"id": "go", "type": "resume"}), "action")
    assert (action["inputs"], action["status"]) == ({"u": 40}, "learning")
    action = only(loop.send("metrology", metrology("next", 40, 110)), "action")
    assert 37 <= action["inputs"]["u"] < 40


def test_a_reading_of_a_run_from_before_the_backup_leaves_the_held_recipe(stored):
    answers = restored(stored).send("metrology", {"run_id": "announced", "outputs": {"y": 50.2}})
    assert only(answers, "action")["inputs"] == {"u": 40}
