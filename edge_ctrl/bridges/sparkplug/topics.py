"""Sparkplug's topics."""

from typing import NamedTuple

NAMESPACE = "spBv1.0"


class NodeId(NamedTuple):
    group: str
    node: str

    def __str__(self) -> str:
        return f"{self.group}/{self.node}"

    def topic(self, verb: str, device: str = "") -> str:
        """`verb` is BIRTH, DATA, DEATH or CMD. Without a device it is the node's own topic."""
        if device:
            return f"{NAMESPACE}/{self.group}/D{verb}/{self.node}/{device}"
        return f"{NAMESPACE}/{self.group}/N{verb}/{self.node}"

    def filters(self) -> list[str]:
        """All that the node publishes, since its devices share one sequence of numbers."""
        return [self.topic(verb, d) for verb in ("BIRTH", "DATA", "DEATH") for d in ("", "+")]


def split(topic: str) -> tuple[NodeId, str, str]:
    """The node, the verb and the device of a topic that one of the filters matches."""
    _, group, kind, node, *device = topic.split("/")
    return NodeId(group, node), kind[1:], "".join(device)
