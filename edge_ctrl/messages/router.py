"""Which tool a topic is for, and which topic an answer is for, with every `map` applied."""

from collections.abc import Mapping
from typing import Any

import orjson
import structlog
from paho.mqtt.matcher import MQTTMatcher

from edge_ctrl.config.maps import AnswerMap
from edge_ctrl.config.tool import ToolConfig
from edge_ctrl.messages.delivery import Delivery
from edge_ctrl.messages.dispatch import Dispatch, Group, Readers
from edge_ctrl.messages.mapping import lay_out
from edge_ctrl.messages.outgoing import RETIRED, Answer, RejectionError
from edge_ctrl.messages.payloads import MAX_PAYLOAD
from edge_ctrl.messages.strangers import Strangers
from edge_ctrl.messages.topics import INCOMING, Topics, in_use, overlap
from edge_ctrl.messages.traces import usual_trace
from rlpc_core import Signals

log = structlog.get_logger()


class Router:
    def __init__(
        self,
        topics: Topics,
        tools: Mapping[str, ToolConfig],
        *,
        by_name: bool = False,
        strangers: Strangers | None = None,
        everyone: Mapping[str, ToolConfig] | None = None,
    ) -> None:
        """With `by_name`, the filters name each tool, and bring no other tool's messages.

        `strangers` hears of what is passed over. `everyone` has the tools of all members.
        """
        self.topics, self.strangers = topics, strangers or Strangers()
        self._tools = tools
        self._elsewhere = _names({t: s for t, s in (everyone or {}).items() if t not in tools})
        self.strangers.welcome(_names(tools) | self._elsewhere)
        self._readings: dict[str, Readers] = {}
        self._answers: dict[str, dict[str, AnswerMap]] = {}
        for tool, spec in tools.items():
            if not spec.map.model_fields_set:
                continue
            self._answers[tool] = spec.map.answers()
            for channel, reading in spec.map.readings().items():
                groups = self._readings.setdefault(reading.topic.replace("{tool}", tool), {})
                audience = groups.setdefault(
                    Group(channel, reading.each, reading.tool, reading.when), {}
                )
                audience.setdefault(reading.tool_name or tool, []).append((tool, reading))
        self._matcher: Any = MQTTMatcher()  # type: ignore[no-untyped-call]
        for topic, groups in self._readings.items():
            self._matcher[topic] = groups
        sensed = {tool: bool(spec.sensors) for tool, spec in tools.items()}
        self.channels = in_use(INCOMING, sensors=any(sensed.values()))
        """The usual channels that the daemon must be able to read."""
        sensed = sensed if by_name else {"+": "trace" in self.channels}
        usual = [topics.topic(t, c) for t in sensed for c in in_use(INCOMING, sensors=sensed[t])]
        self.mapped_filters = list(self._readings)
        self.filters = usual + self.mapped_filters
        spare = (topics.topic(tool, "trace") for tool in sensed if not sensed[tool])
        near = [f for f in self.mapped_filters if overlap(f, topics.topic("+", "trace"))]
        self.spare_filters = [] if near else list(spare)
        """Where no trace should come. The daemon does without these if it has to."""

    def same_as(self, other: "Router") -> bool:
        """Whether it reads the same topics, and answers in the same places and layouts."""
        return (self.filters, self._answers) == (other.filters, other._answers)

    def deliveries(self, topic: str, payload: bytes, retained: bool, now: float) -> list[Delivery]:
        """What a message stands for. The tool of a usual topic may be one that is not known."""
        if self._readings and (matches := list(self._matcher.iter_match(topic))):
            arrived = Delivery("", "", payload, now, retained)
            dispatch = Dispatch(topic, arrived, self.strangers, self._signals)
            return dispatch.deliveries(matches, self._elsewhere)
        match self.topics.parse(topic):
            case (tool, "trace", ""):
                arrived = Delivery(tool, "trace", payload, now, retained)
                return [usual_trace(arrived, self._signals(tool), topic, self.strangers)]
            case (tool, channel, "") if channel in INCOMING:
                # One byte too many gets it rejected in its turn, and the inbox is spared the rest.
                return [Delivery(tool, channel, payload[: MAX_PAYLOAD + 1], now, retained)]
        return []

    def _signals(self, tool: str) -> Signals | None:
        return self._tools[tool].signals if tool in self._tools else None

    def address(self, tool: str, answer: Answer) -> tuple[str, bytes]:
        """An answer's topic and payload."""
        if answer.channel == RETIRED:
            return answer.body["topic"], answer.body["payload"].encode()
        topic, body = self.topics.topic(tool, answer.channel, answer.context), answer.body
        if tool in self._answers and (mapped := self._answers[tool].get(answer.channel)):
            try:
                if body is not None and mapped.payload is not None:
                    body = lay_out(mapped.payload, body)
                topic = mapped.topic.replace("{tool}", tool)
                topic = f"{topic}/{answer.context}" if answer.context else topic
            except (RejectionError, ValueError) as error:
                log.error("an answer does not fit its map", sent_on=topic, cause=str(error))
        return topic, b"" if body is None else orjson.dumps(body)


def _names(tools: Mapping[str, ToolConfig]) -> set[str]:
    """All that messages may call these tools."""
    maps = (spec.map.readings().values() for spec in tools.values() if spec.map.model_fields_set)
    return {*tools, *(each.tool_name for readings in maps for each in readings if each.tool_name)}
