"""The one place that builds and parses topics."""

from collections.abc import Iterable
from dataclasses import dataclass

INCOMING = ("metrology", "run", "trace", "event", "command")
OUTGOING = ("action", "shadow", "recipe", "prediction", "reply", "rejected", "alarm")
BY_RUN = ("metrology", "run", "trace")
"""The channels whose messages are known by a `run_id`. The others have an `id`."""
SENSING = ("trace", "prediction")
"""The channels that only a tool with `sensors` uses. An ACL need not allow them to another."""

STATUS = "_controller"
PROBE = "_probe"
BRIDGE = "_bridge"


@dataclass(frozen=True, slots=True)
class Topics:
    """`<prefix>/<tool>/<channel>`, and after an action's channel, its context."""

    prefix: str = "fab"

    def topic(self, tool: str, channel: str, context: str = "") -> str:
        """`context` is a context key: its values percent-encoded, with slashes between them."""
        topic = f"{self.prefix}/{tool}/{channel}"
        return f"{topic}/{context}" if context else topic

    def status(self, client_id: str) -> str:
        """Where a daemon says whether it is online."""
        return self.topic(STATUS, client_id)

    def parse(self, topic: str) -> tuple[str, str, str] | None:
        """The tool, the channel and the context key, or None for a topic of another scheme."""
        if not topic.startswith(self.prefix + "/"):
            return None
        tool, _, rest = topic[len(self.prefix) + 1 :].partition("/")
        channel, _, context = rest.partition("/")
        return (tool, channel, context) if channel else None


def in_use(channels: Iterable[str], *, sensors: bool) -> list[str]:
    """Those of these channels that a tool with sensors needs, or one without."""
    return [channel for channel in channels if sensors or channel not in SENSING]


def answer_filter(topic: str, channel: str) -> str:
    """The filter that covers an answer's topic, with any context at its end."""
    return f"{topic}/#" if channel in ("action", "shadow") else topic


def level_problem(level: str) -> str | None:
    """Why this text cannot be one level of a topic, if it cannot."""
    if not level or len(level) > 128:
        return "must have 1 to 128 characters"
    if not level.isprintable() or any(mark in level for mark in "/+#"):
        return "is part of an MQTT topic, so it cannot hold /, +, # or control characters"
    return None


def topic_problem(topic: str, *, wildcards: bool) -> str | None:
    """Why this is not a topic, or a topic filter, if it is not."""
    if not topic or len(topic) > 1024 or not topic.isprintable():
        return "must be a topic of 1 to 1024 printable characters"
    levels = topic.split("/")
    if wildcards:
        levels = [level for level in levels[: -1 if levels[-1] == "#" else None] if level != "+"]
    if any("+" in level or "#" in level for level in levels):
        if wildcards:
            return "may use + only for a whole level, and # only for the last one"
        return "is published to, so it cannot hold + or #"
    return None


def path_problem(path: str) -> str | None:
    """Why this cannot be the path in a broker's WebSocket address, if it cannot."""
    if not (path.startswith("/") and path.isascii() and path.isprintable()) or " " in path:
        return "must be the path of a URL, such as /mqtt: a / first, and no spaces"
    return None


def overlap(one: str, other: str) -> bool:
    """Whether some topic matches both filters. A plain topic is a filter too."""
    ours, theirs = one.split("/"), other.split("/")
    for a, b in zip(ours, theirs, strict=False):
        if "#" in (a, b):
            return True
        if a != b and "+" not in (a, b):
            return False
    shared = min(len(ours), len(theirs))
    return ours[shared:] + theirs[shared:] in ([], ["#"])
