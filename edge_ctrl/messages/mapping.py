"""From the usual answers to the equipment's own payloads."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from edge_ctrl.messages.expressions import search
from edge_ctrl.messages.incoming import number
from edge_ctrl.messages.outgoing import RejectionError, Standing
from rlpc_core.description import MOST_SITES

if TYPE_CHECKING:
    from edge_ctrl.config.maps import Pick


def scaled(pick: "Pick", value: Any) -> float:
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
        found if found is None or (layout.scale, layout.offset) == (1, 0) else scaled(layout, found)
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
        "recipe": {**recommendation, "run_id": "1", "measure": True},
        "prediction": {"tool": "1", "run_id": "1", "outputs": recommendation["predicted"]}
        | {
            "interval": recommendation["interval"],
            "spec_risk": 0.5,
            "trusted": True,
            "measure": True,
            "unlike": ["1"],
            "mattered": {name: {"1": 1.0} for name in names["outputs"]},
        },
        "reply": {"id": "1", "ok": True, "repeat": True, "final": True, "detail": "1"}
        | {"channel": "1", "state": dict.fromkeys(Standing.__annotations__, 1)},
        "rejected": dict.fromkeys(("channel", "run_id", "id", "reason", "detail"), "1"),
        "alarm": dict.fromkeys(("tool", "type", "detail", "run_id"), "1")
        | {"context": recommendation["context"]},
    }
    return examples[channel]
