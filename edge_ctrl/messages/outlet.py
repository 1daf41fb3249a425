"""Where a tool's actions go and in whose name, so that they can be found there again."""

import contextlib
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import jmespath
import orjson

from edge_ctrl.config.maps import AnswerMap, Pick
from edge_ctrl.messages.mapping import lay_out
from edge_ctrl.messages.outgoing import RejectionError
from edge_ctrl.messages.topics import Topics


class Outlet(NamedTuple):
    """It is stored with its tool, because a later configuration no longer says it."""

    controller: str = "edge-ctrl"
    prefix: str = "fab"
    mapped: str | None = None
    """The tool's `map.action`, as JSON."""
    active: bool = True

    @property
    def layout(self) -> Any:
        return _parsed(self.mapped).payload if self.mapped else None

    def topic(self, tool: str, context: str = "") -> str:
        if not self.mapped:
            return Topics(self.prefix).topic(tool, "action", context)
        topic = _parsed(self.mapped).topic.replace("{tool}", tool)
        return f"{topic}/{context}" if context else topic

    def payload(self, action: Mapping[str, Any]) -> bytes:
        """An action as it is published. A retired one says so, even if its layout does not."""
        body: Any = action
        if self.layout is not None:
            with contextlib.suppress(RejectionError, ValueError):
                body = lay_out(self.layout, action)
            if "retired" in action and isinstance(body, dict):
                body = {"retired": action["retired"], **body}
        return orjson.dumps(body)

    def read(self, payload: bytes) -> dict[str, Any]:
        """As much of the usual action as a published one shows. Any payload may be given."""
        try:
            body = orjson.loads(payload)
        except orjson.JSONDecodeError:
            return {}
        action = body if isinstance(body, dict) else {}
        if self.layout is not None:
            action = {"retired": action.get("retired"), "inputs": {}}
            for names, value in _picked(self.layout, body):
                if len(names) == 1:
                    action[names[0]] = value
                elif names[0] == "inputs" and isinstance(action["inputs"], dict):
                    action["inputs"][names[1]] = value
        for key in ("seq", "inputs", "controller", "retired"):
            if key in action and not _fits(key, action[key]):
                del action[key]
        return action


@lru_cache(maxsize=1024)
def _parsed(text: str) -> AnswerMap:
    return AnswerMap.model_validate_json(text)


def _fits(key: str, value: Any) -> bool:
    if key == "seq":
        return type(value) is int and 0 < value < 1 << 53
    if key == "inputs":
        return type(value) is dict and all(type(each) in (int, float) for each in value.values())
    return type(value) is str


def _picked(layout: Any, body: Any) -> Iterator[tuple[list[str], Any]]:
    """`lay_out` undone, wherever an expression is a plain name such as inputs.time."""
    if isinstance(layout, dict) and isinstance(body, dict):
        for key in layout.keys() & body.keys():
            yield from _picked(layout[key], body[key])
    elif isinstance(layout, list) and isinstance(body, list):
        for pair in zip(layout, body, strict=False):
            yield from _picked(*pair)
    elif isinstance(layout, Pick) and layout.scale:
        tree: Any = jmespath.compile(layout.path).parsed
        steps = tree["children"] if tree["type"] == "subexpression" else [tree]
        if all(step["type"] == "field" for step in steps):
            if (layout.scale, layout.offset) != (1, 0) and type(body) in (int, float):
                body = float(f"{(body - layout.offset) / layout.scale:.15g}")
            yield [step["value"] for step in steps], body
