"""Between the equipment's own payloads and the usual messages."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jmespath

from edge_ctrl.errors import shorten
from edge_ctrl.messages.incoming import number
from edge_ctrl.messages.outgoing import RejectionError, Standing
from edge_ctrl.messages.parsing import message_key
from rlpc_core.description import MOST_SITES

if TYPE_CHECKING:
    from edge_ctrl.config.maps import EventMap, Pick, RunMap

_NUMERIC = ("inputs", "outputs", "feedforward", "period")


def search(expression: str, data: Any) -> Any:
    try:
        return jmespath.search(expression, data)
    except (ValueError, TypeError, ArithmeticError) as error:
        detail = f"The expression {expression!r} failed: {str(error)[:200]}."
        raise RejectionError("malformed", detail) from None


def translate(channel: str, reading: "RunMap | EventMap", data: Any) -> dict[str, Any]:
    """The usual message that a mapped one stands for."""
    usual = data if type(data) is dict else {}
    message: dict[str, Any] = {}
    try:
        for field, source in reading:
            if field in ("topic", "tool", "tool_name", "when"):
                continue
            if source is None:
                if field in usual:
                    message[field] = usual[field]
            elif isinstance(source, dict):
                message[field] = _group(field, source, data)
            else:
                message[field] = _read(field, field, source, data)
    except RejectionError as rejection:
        rejection.key = message_key(channel, message)
        raise
    return {"type": "maintenance", **message} if channel == "event" else message


def _group(field: str, picks: Mapping[str, "Pick"], data: Any) -> dict[str, Any]:
    values = {name: _read(field, f"{field}.{name}", pick, data) for name, pick in picks.items()}
    if field == "outputs" and all(map(_empty, values.values())):
        for name, pick in picks.items():
            if not pick.optional:
                raise _nothing(f"outputs.{name}", pick, values[name])
    return values


def _empty(value: Any) -> bool:
    return value is None or (type(value) is list and all(site is None for site in value))


def _read(field: str, label: str, pick: "Pick", data: Any) -> Any:
    found = search(pick.path, data)
    if found is None:
        if pick.optional or field in ("outputs", "time"):
            return None
        raise _nothing(label, pick, found)
    try:
        if field == "outputs" and type(found) is list:
            return [None if site is None else _scaled(pick, site) for site in found]
        if field in _NUMERIC or (pick.scale, pick.offset) != (1, 0):
            return _scaled(pick, found)
        if field != "time" and type(found) not in (str, int):
            raise ValueError("must be a string or an integer")
    except ValueError as error:
        detail = f"{label}: the expression {pick.path!r} found {shorten(found)}, which {error}."
        raise RejectionError("malformed", detail) from None
    return found


def _nothing(label: str, pick: "Pick", found: Any) -> RejectionError:
    what = "nothing (null)" if found is None else "an empty list"
    return RejectionError("missing_field", f"{label}: the expression {pick.path!r} found {what}.")


def _scaled(pick: "Pick", value: Any) -> float:
    if (pick.scale, pick.offset) == (1, 0):
        return number(value)
    # Fifteen digits drop the product's rounding error: 0.3 × 10 is 3, as the equipment expects.
    return float(f"{number(value) * pick.scale + pick.offset:.15g}")


def lay_out(layout: Any, body: Mapping[str, Any]) -> Any:
    """An answer in the equipment's layout."""
    if isinstance(layout, dict):
        return {key: lay_out(item, body) for key, item in layout.items()}
    if isinstance(layout, list):
        return [lay_out(item, body) for item in layout]
    if not hasattr(layout, "path"):
        return layout
    found = search(layout.path, body)
    return (
        found
        if found is None or (layout.scale, layout.offset) == (1, 0)
        else _scaled(layout, found)
    )


def layout_problems(
    layout: Any, channel: str, names: Mapping[str, Sequence[str]]
) -> Iterator[tuple[tuple[str | int, ...], str]]:
    """The expressions in a layout that would find nothing in this channel's messages."""
    if isinstance(layout, dict | list):
        for key, item in layout.items() if isinstance(layout, dict) else enumerate(layout):
            for keys, text in layout_problems(item, channel, names):
                yield (key, *keys), text
    elif hasattr(layout, "path"):
        example = _example(channel, names)
        try:
            if lay_out(layout, example) is None and not layout.optional:
                fields = ", ".join(example)
                yield (
                    (),
                    (
                        f"{layout.path!r} finds nothing in a message with {fields}; "
                        f"for a constant text write \"'{layout.path}'\""
                    ),
                )
        except (RejectionError, ValueError) as error:
            yield (), f"{layout.path!r} cannot be used: {error}"


def _example(channel: str, names: Mapping[str, Sequence[str]]) -> dict[str, Any]:
    recommendation = {
        "tool": "1",
        "period": 1,
        "inputs": dict.fromkeys(names["inputs"], 1.0),
        "predicted": dict.fromkeys(names["outputs"], 1.0),
        "interval": {name: [0.0, 2.0] for name in names["outputs"]},
        "profile": {name: [1.0] * MOST_SITES for name in names["outputs"]},
        "status": "learning",
        "limited": [],
        "bounded": "1",
        "context": dict.fromkeys(names["context"], "1"),
    }
    examples: dict[str, dict[str, Any]] = {
        "action": {**recommendation, "seq": 1, "after": "1", "controller": "1", "retired": "1"},
        "recipe": {**recommendation, "run_id": "1"},
        "reply": {"id": "1", "ok": True, "repeat": True, "final": True, "detail": "1"}
        | {"state": dict.fromkeys(Standing.__annotations__, 1)},
        "rejected": dict.fromkeys(("channel", "run_id", "id", "reason", "detail"), "1"),
        "alarm": dict.fromkeys(("tool", "type", "detail", "run_id"), "1")
        | {"context": recommendation["context"]},
    }
    return examples[channel]
