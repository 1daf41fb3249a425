"""The configuration of a tool that publishes a topic for each value."""

from collections.abc import Hashable, Iterator
from typing import Annotated, Any

from pydantic import AfterValidator

from edge_ctrl.bridges.assembly.config import Tag, TagTool
from edge_ctrl.bridges.sections import Locate, walk
from edge_ctrl.client.session import host_problem
from edge_ctrl.config.located import Keys, Problem
from edge_ctrl.config.maps import Expression, GoodQualities
from edge_ctrl.config.section import Section
from edge_ctrl.config.site import MqttConfig
from edge_ctrl.messages.topics import topic_problem


def _topic(text: str) -> str:
    if "+" in text or "#" in text:
        raise ValueError("must be the topic of one value, without + or #")
    if problem := topic_problem(text, wildcards=False):
        raise ValueError(problem)
    return text


class Wrapper(Section):
    """Where the parts of a JSON payload are. Those that are left out are found by their names."""

    value: Expression | None = None
    quality: Expression | None = None
    good: GoodQualities = None
    """The qualities that are good, or the standard of their codes. Default: the usual words."""
    time: Expression | None = None
    write: str | None = None
    """For a tag that is written: the key under which its value goes, in a JSON object."""


class TopicTag(Tag, Wrapper):
    KEY = "topic"

    topic: Annotated[str, AfterValidator(_topic)]

    @property
    def address(self) -> Hashable:
        """Several values may share a topic."""
        return f"{self.topic} ({self.value})" if self.value else self.topic


class TagsConfig(TagTool[TopicTag]):
    protocol: str = "tags"
    mqtt: MqttConfig | None = None
    """The broker that has the tags, if that is not the daemon's."""
    payload: Wrapper = Wrapper()
    """The defaults of every tag."""
    online: TopicTag | None = None
    """Where the equipment says whether it is connected, as by its will."""
    cyclic: bool = False
    """The tags are sent over and over, so that the first after a cut are no news."""

    def watched(self) -> list[TopicTag]:
        return super().watched() + ([self.online] if self.online else [])

    def wrapper(self, tag: TopicTag) -> Wrapper:
        own = tag.model_dump(include=set(Wrapper.model_fields), exclude_none=True)
        return self.payload.model_copy(update=own)

    def problems(self, locate: Locate) -> Iterator[Problem]:
        yield from super().problems(locate)
        if self.mqtt and (problem := host_problem(self.mqtt.host)):
            yield ("mqtt", "host"), problem
        if self.run and self.recipe and not self.recipe.handshake:
            why = "without it the equipment could start on half a recipe, or on the last one"
            yield ("recipe", "handshake"), f"is required with 'run', because {why}"
        taken = {
            tag.topic: "is read too, so the bridge would hear itself" for tag in self.watched()
        }
        for keys, tag in self._written():
            if tag.topic in taken:
                yield keys, f"{tag.topic} {taken[tag.topic]}; give this tag a topic of its own"
            taken[tag.topic] = "is written twice"

    def _written(self) -> Iterator[tuple[Keys, Any]]:
        for keys, node in walk(self.recipe, ("recipe",)):
            if isinstance(node, TopicTag) and keys[1] not in ("read_back", "acknowledge"):
                yield keys, node
