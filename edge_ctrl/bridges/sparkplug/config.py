"""The configuration of a tool that is a Sparkplug edge node, or a device of one."""

from collections.abc import Hashable, Iterator
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from edge_ctrl.bridges.assembly.config import Tag, TagTool
from edge_ctrl.bridges.sections import Locate
from edge_ctrl.client.session import host_problem
from edge_ctrl.config.located import Problem
from edge_ctrl.config.section import Number
from edge_ctrl.config.site import MqttConfig
from edge_ctrl.messages.topics import level_problem


def _id(text: str) -> str:
    if problem := level_problem(text):
        raise ValueError(problem)
    return text


Id = Annotated[str, AfterValidator(_id)]


class Metric(Tag):
    KEY = "metric"

    metric: Annotated[str, Field(min_length=1)]
    """Its name in the birth. A template's member or a dataset's column follows after a /."""
    device: Annotated[str, AfterValidator(lambda text: text and _id(text))] | None = None
    """Another device of the node than the tool's. Empty for the node itself."""

    @property
    def address(self) -> Hashable:
        return self.metric if self.device is None else f"{self.metric} of {self.device or 'node'}"


class SparkplugConfig(TagTool[Metric]):
    protocol: str = "sparkplug"
    group: Id
    node: Id
    device: Id | None = None
    """Leave it out if the metrics are the node's own."""
    mqtt: MqttConfig | None = None
    """The node's broker, if that is not the daemon's."""
    host_id: Id | None = None
    """With it the bridge publishes its STATE, so that a node can have it as its primary host."""
    state_version: Annotated[Literal["3.0", "2.2"], BeforeValidator(str)] = "3.0"
    reorder_timeout: Annotated[Number, Field(ge=0, le=60)] = 2
    """Seconds for which a message that was overtaken is awaited."""
    rebirth_every: Annotated[Number, Field(ge=0.1)] = 5
    """The fewest seconds between two requests for a rebirth."""
    command_by: Literal["both", "alias", "name"] = "both"
    """How a command names a metric. An alias may be another metric's by the time it arrives."""
    publishing: Literal["every_run", "on_change"] = "on_change"

    def device_of(self, tag: Metric) -> str:
        """Empty for the node itself."""
        return (self.device or "") if tag.device is None else tag.device

    def echoes(self) -> dict[str, Metric]:
        """A node reports what was written to a metric, so each input can be read back."""
        return self.recipe.inputs | self.recipe.read_back if self.recipe else {}

    def watched(self) -> list[Metric]:
        return list({t.address: t for t in [*super().watched(), *self.echoes().values()]}.values())

    def problems(self, locate: Locate) -> Iterator[Problem]:
        yield from super().problems(locate)
        if self.mqtt and (problem := host_problem(self.mqtt.host)):
            yield ("mqtt", "host"), problem
        places = [(self.device_of(tag), tag.metric) for tag in self.written()]
        for _, name in {place for place in places if places.count(place) > 1}:
            yield ("recipe",), f"writes {name} twice; give each value a metric of its own"
        if len({device for device, _ in places}) > 1:
            why = "one command must carry all of it"
            yield ("recipe",), f"is written to several devices, but {why}; keep to one"
