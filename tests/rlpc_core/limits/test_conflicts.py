"""Constraints that cannot be kept are refused, with their cause and a fix."""

import pytest

from rlpc_core import Constraint, Input, Output, SignalError, Signals, create

INPUTS = [Input(name, 0, 10, 5, resolution=1) for name in "abc"]
OUTPUTS = [Output("y", 0)]
CLOSE = Constraint({"a": 1, "b": -1}, -1, 1)


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (
            [CLOSE, Constraint({"a": 1, "c": 2}, min=31)],
            r"constraints.1: .* keeps a \+ 2 × c ≥ 31; ",
        ),
        (
            [CLOSE, Constraint({"c": 1}, max=9), Constraint({"a": 1, "b": -1}, 2, 2)],
            "constraints.2: no recipe inside .* keeps -1 ≤ a - b ≤ 1 and a - b = 2; widen",
        ),
        ([Constraint({"a": 1, "b": -1}, 0.3, 0.6)], "constraints.0: .* resolutions"),
        ([Constraint({"a": 2, "b": 2, "c": 2}, 31, 31)], "constraints.0: .* resolutions"),
        ([CLOSE, Constraint({"c": 1}, max=3.5)], "constraints.1: .* sum of 5; .* about c: 3$"),
    ],
)
def test_a_conflict_is_named(constraints, message):
    with pytest.raises(SignalError, match=message):
        Signals(INPUTS, OUTPUTS, constraints=constraints)


@pytest.mark.parametrize(
    ("by_context", "message"),
    [
        ({"x/*": {"a": {"min": 8}, "b": {"max": 6}}}, r"by_context.x/\*.inputs: no recipe inside"),
        ({"x/*": {"a": {"min": 8}}, "*/y": {"b": {"max": 6}}}, r"no recipe .*together with"),
        ({"x/*": {"a": {"initial": 8}}}, "initial recipe breaks"),
        ({"x/*": {"a": {"resolution": 10}, "b": {"min": 3, "max": 7}}}, "resolutions"),
    ],
)
def test_a_conflict_in_one_context_is_named(by_context, message):
    own = {pattern: {"inputs": inputs} for pattern, inputs in by_context.items()}
    with pytest.raises(SignalError, match=message):
        Signals(INPUTS, OUTPUTS, context=["p", "q"], by_context=own, constraints=[CLOSE])


def test_a_context_without_an_initial_starts_inside_its_range_and_the_constraints():
    own = {"x": {"inputs": {"a": {"min": 8}}}}
    controller = create(
        "model", INPUTS, OUTPUTS, context=["p"], by_context=own, constraints=[CLOSE]
    )
    assert controller.recommend(context={"p": "x"}).inputs == {"a": 8, "b": 7, "c": 5}


def test_an_initial_on_a_bound_is_kept_although_binary_sums_pass_it():
    inputs = [Input("a", 0, 5, 2.7), Input("b", 0, 5, 2.3)]
    controller = create("model", inputs, OUTPUTS, constraints=[Constraint(CLOSE.sum, max=0.4)])
    recipe = controller.recommend()
    assert (recipe.inputs, recipe.limited) == ({"a": 2.7, "b": 2.3}, [])
