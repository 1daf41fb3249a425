"""What `edge-ctrl check` says of the supervisor's budgets."""

import yaml

from tests.support.exports import edge_ctrl
from tests.support.tools import TOOL, tool

TOOLS = {
    **{f"plain-{i}": tool() for i in range(5)},
    "specified": tool(y={"spec": [40, 56]}),
    "given": tool(y={"spec": [40, 56], "budget": 5}),
    "wide": tool(y={"spec": [40, 56], "budget": 7}),
    "off": tool(controller=TOOL["controller"] | {"supervise": False}),
}


def check(tmp_path, tools, *options):
    (tmp_path / "c.yaml").write_text(yaml.safe_dump({"tools": tools}))
    return edge_ctrl("check", "--config", tmp_path / "c.yaml", *options)


def test_only_settings_that_weaken_supervision_are_remarked_on(tmp_path):
    done = check(tmp_path, TOOLS)
    first, off, wide = done.out.splitlines()
    assert (done.status, first.endswith("no mistakes; 9 tools")) == (0, True)
    assert "caution for off: 'supervise' is off" in off
    assert "caution for wide: the budget of y, 7, is more than the 6 from its target" in wide


def test_budgets_are_listed_once_for_tools_that_are_alike(tmp_path):
    said = check(tmp_path, TOOLS, "--budgets").out
    assert "budget for plain-0, plain-1, plain-2 and 2 more: y: 8 × the noise" in said
    assert "budget for specified: y: 6, from the target to the spec" in said
    assert "budget for off" not in said
    own = check(tmp_path, TOOLS, "--budgets", "--tool", "given").out
    assert own.splitlines()[1:] == ["  budget for given: y: 5, as configured"]


def test_a_budget_must_be_above_zero(tmp_path):
    done = check(tmp_path, {"a": tool(y={"budget": 0})})
    assert done.status == 2
    assert "a.outputs.y.budget: must be a number above 0" in done.err
