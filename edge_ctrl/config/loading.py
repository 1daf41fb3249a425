"""From a file to a checked configuration, with every mistake reported at once."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from edge_ctrl.config.checks import tool_problems
from edge_ctrl.config.located import Document, Keys, Problem, validate
from edge_ctrl.config.site import Config, Site
from edge_ctrl.config.tool import ToolConfig
from edge_ctrl.messages.topics import INCOMING, PROBE, STATUS, Topics, level_problem, overlap
from rlpc_core.errors import suggest


def load_config(path: Path | str, *, files: bool = False) -> Config:
    """Read and check a configuration. With `files`, also all the files that it names."""
    document = Document(Path(path))
    raw, problems = dict(document.data), document.problems
    raw_tools, templates = raw.pop("tools", None), raw.pop("templates", None) or {}
    for key in raw.keys() - Site.model_fields.keys():
        known = [*Site.model_fields, "tools", "templates"]
        problems.append(((key,), f"unknown key; {suggest(key, known)}"))
        del raw[key]
    if raw.get("mqtt", {}) is None:
        del raw["mqtt"]
    if not isinstance(templates, dict):
        problems.append((("templates",), "must hold a name and the keys of each template"))
        templates = {}
    if not isinstance(raw_tools, dict) or not raw_tools:
        problems.append((("tools",), "is required; add at least one tool, under its id"))
        raw_tools = {}
    for tool, keys in raw_tools.items():
        if isinstance(keys, dict) and "protocol" in keys and "inputs" not in keys:
            fix = "give this file to `edge-ctrl bridge`, with --check to check it"
            problems[:] = [(("tools", tool, "protocol"), f"is a key of a bridge's file; {fix}")]
            document.refuse()

    site = validate(Site, raw, (), problems) or Site()
    config = Config.model_construct(**dict(site), tools=_tools(document, raw_tools, templates))
    config._file = document.path.absolute()
    problems.extend(_topic_problems(config))
    if files:
        from edge_ctrl.config.files import file_problems

        problems.extend(file_problems(config, _histories(raw_tools, config)))
    document.refuse()
    return config


def _tools(
    document: Document, raw_tools: dict[str, Any], templates: dict[str, Any]
) -> dict[str, ToolConfig]:
    tools = {}
    seen: dict[str, tuple[ToolConfig | None, list[Problem]]] = {}
    for tool, raw in raw_tools.items():
        if problem := level_problem(tool) or (tool in (STATUS, PROBE) and "is a reserved name"):
            document.problems.append((("tools", tool), f"{problem}; choose another id"))
        template = str(raw["template"]) if isinstance(raw, dict) and "template" in raw else None
        if template is not None and not isinstance(templates.get(template), dict):
            text = f"unknown template {template!r}; {suggest(template, templates)}"
            document.problems.append((("tools", tool, "template"), text))
            continue
        if (alike := repr(raw)) not in seen:
            seen[alike] = _tool(raw if template is None else _merge(templates[template], raw))
        spec, problems = seen[alike]
        document.problems.extend(
            (_blame(document, tool, template, keys), text) for keys, text in problems
        )
        if spec and not problems:
            tools[tool] = spec
    return tools


def _tool(raw: Any) -> tuple[ToolConfig | None, list[Problem]]:
    problems: list[Problem] = []
    if isinstance(raw, dict):
        raw = {key: value for key, value in raw.items() if key != "template"}
        problems.extend(tool_problems(raw))
    return validate(ToolConfig, raw, (), problems), problems


def _merge(template: Any, own: Any) -> Any:
    """A tool's keys over its template's, level by level. A null removes the template's key."""
    if not (isinstance(template, dict) and isinstance(own, dict)):
        return own
    merged = template | {key: _merge(template.get(key), value) for key, value in own.items()}
    return {key: value for key, value in merged.items() if value is not None}


def _blame(document: Document, tool: str, template: str | None, keys: Keys) -> Keys:
    """The tool's own key, or its template's where the value came from there."""
    places: list[Keys] = [("tools", tool, *keys)]
    if template is not None:
        places.append(("templates", template, *keys))
    return max(places, key=lambda place: document.locate(place)[0])


def _histories(raw_tools: dict[str, Any], config: Config) -> dict[str, str]:
    """Each tool's history file, even where the tool has other mistakes."""
    named = {tool: spec.controller.history for tool, spec in config.tools.items()}
    for tool in raw_tools.keys() - named.keys():
        raw = raw_tools[tool]
        if isinstance(raw, dict) and isinstance(raw.get("controller"), dict):
            named[tool] = raw["controller"].get("history")
    return {tool: name for tool, name in named.items() if isinstance(name, str)}


def _topic_problems(config: Config) -> Iterator[Problem]:
    """Mapped topics that would feed one message to two tools, or the daemon its own answers."""
    topics = Topics(config.mqtt.prefix)
    readers: dict[str, list[tuple[Keys, Any]]] = {}
    answers: dict[str, Keys] = {}
    for tool, spec in config.tools.items():
        for channel, reading in spec.map.readings().items():
            entry = ("tools", tool, "map", channel, "topic"), reading
            readers.setdefault(reading.topic.replace("{tool}", tool), []).append(entry)
        for channel, answer in spec.map.answers().items():
            keys: Keys = ("tools", tool, "map", channel, "topic")
            first = answers.setdefault(answer.topic.replace("{tool}", tool), keys)
            if channel == "action" and first != keys:
                yield keys, "is retained, so it needs a topic of its own; put {tool} in it"
    wild = [topic for topic in readers if "+" in topic or "#" in topic]
    for topic, entries in readers.items():
        near = [e for w in wild if w != topic and overlap(w, topic) for e in readers[w]]
        for keys, reading in entries:
            rivals = (k for k, _ in (*entries, *near) if k[1] != keys[1])
            if not (reading.tool or reading.when) and (rival := next(rivals, None)):
                yield keys, f"also serves {rival[1]!r}; add 'tool' to say whose a message is"
    filters = [*wild, *(topics.topic("+", channel) for channel in INCOMING)]
    for topic, keys in answers.items():
        if topic in readers or any(overlap(topic, other) for other in filters):
            yield keys, "is a topic that the daemon reads; choose another"
