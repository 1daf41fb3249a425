"""JMESPath expressions, on payloads that may hold anything."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import jmespath
from jmespath.visitor import TreeInterpreter

from edge_ctrl.messages.outgoing import RejectionError
from edge_ctrl.messages.payloads import alone


def search(expression: str, data: Any, *, gaps: bool = False) -> Any:
    """With `gaps`, a list such as sites[*].value has None where an element lacks the value.

    JMESPath leaves those out, after which two lists over the same elements no longer line up.
    An expression that starts with a key looks into a list of one object.
    """
    if type(data) is list and not _takes_the_whole(_tree(expression)):
        data = alone(data)
    try:
        if gaps and (tree := _tree(expression))["type"].endswith("projection"):
            return _with_gaps(tree, data)
        return jmespath.search(expression, data)
    except (ValueError, TypeError, ArithmeticError) as error:
        detail = f"The expression {expression!r} failed: {str(error)[:200]}."
        raise RejectionError("malformed", detail) from None


def _with_gaps(tree: Any, data: Any) -> list[Any] | None:
    whole, part, *condition = tree["children"]
    interpreter: Any = TreeInterpreter()
    if tree["type"] == "projection":
        found = interpreter.visit(whole, data)
        elements = [each for each in found if each is not None] if type(found) is list else None
    else:
        elements = interpreter.visit(
            tree | {"children": [whole, {"type": "identity", "children": []}, *condition]}, data
        )
    if elements and part["type"] == "field":  # ten times as fast, which a trace needs
        return [each.get(part["value"]) if isinstance(each, dict) else None for each in elements]
    return elements and [interpreter.visit(part, element) for element in elements]


def _takes_the_whole(tree: Any) -> bool:
    """Whether an expression does more with its payload than to look up keys in it."""
    kind = tree["type"]
    chained = kind.endswith("projection") or kind in ("subexpression", "index_expression", "pipe")
    starts = [] if kind == "expref" else tree["children"][: 1 if chained else None]
    return kind in ("identity", "current") or any(map(_takes_the_whole, starts))


@lru_cache(maxsize=4096)
def _tree(expression: str) -> Any:
    return jmespath.compile(expression).parsed


@lru_cache(maxsize=4096)
def fields_of(expression: str) -> frozenset[str]:
    """The keys that an expression names."""
    return frozenset(node["value"] for node in _nodes(_tree(expression)) if node["type"] == "field")


@lru_cache(maxsize=4096)
def takes_an_element(expression: str) -> bool:
    return any(node["type"] == "index" for node in _nodes(_tree(expression)))


def _nodes(tree: Any) -> Iterator[Any]:
    if isinstance(tree, dict):
        yield tree
        for child in tree["children"]:
            yield from _nodes(child)
