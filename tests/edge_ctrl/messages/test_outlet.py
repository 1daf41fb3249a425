"""Reading an action back from the broker, whatever its layout."""

import json

import pytest

from edge_ctrl.config.maps import AnswerMap
from edge_ctrl.messages.outlet import Outlet

ACTION = {"tool": "a", "seq": 7, "inputs": {"u": 0.3, "gas flow": 2.0}, "controller": "bay"}


def laid_out(payload):
    return Outlet(mapped=AnswerMap(topic="vendor/{tool}", payload=payload).model_dump_json())


@pytest.mark.parametrize(
    ("layout", "shown"),
    [
        (None, ACTION),
        ({"n": "seq", "all": "inputs"}, {"seq": 7, "inputs": ACTION["inputs"]}),
        (
            [{"path": "inputs.u", "scale": 10, "offset": 1}, {"v": 'inputs."gas flow"'}, 5],
            {"inputs": ACTION["inputs"]},
        ),
        ({"by": "controller", "v": "values(inputs)"}, {"controller": "bay", "inputs": {}}),
    ],
)
def test_a_layout_is_undone_as_far_as_it_can_be(layout, shown):
    outlet = laid_out(layout)
    assert outlet.read(outlet.payload(ACTION)) == shown


def test_a_retired_action_says_so_in_any_object():
    outlet = laid_out({"v": "inputs.u"})
    assert json.loads(outlet.payload(ACTION | {"retired": "moved"})) == {
        "retired": "moved",
        "v": 0.3,
    }
    assert outlet.topic("a", "x/y") == "vendor/a/x/y"


@pytest.mark.parametrize(
    "payload",
    [b"\xff", b"[]", b'{"seq": true, "inputs": {"u": "1"}, "retired": 1}', b'{"seq": 1e99}'],
)
def test_what_is_no_action_shows_nothing(payload):
    assert Outlet().read(payload) == {}
