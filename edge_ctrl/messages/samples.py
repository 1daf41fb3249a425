"""What a captured payload would be read as, for `check --sample`."""

import json
from pathlib import Path
from typing import Any

from edge_ctrl.config import Config, ToolConfig
from edge_ctrl.config.located import decode
from edge_ctrl.errors import UsageError
from edge_ctrl.messages.incoming import site_mean
from edge_ctrl.messages.outgoing import RejectionError
from edge_ctrl.messages.parsing import parse, read_json
from edge_ctrl.messages.router import Router
from edge_ctrl.messages.sensors import by_name
from edge_ctrl.messages.strangers import Strangers
from edge_ctrl.messages.topics import Topics
from rlpc_core import Signals


def read_sample(config: Config, file: Path, tool: str | None, topic: str | None) -> str:
    """Each reading of the sample, as text. Without a topic, every mapped one is tried.

    Raises UsageError if no tool would accept it.
    """
    tools = config.tools if tool is None else {tool: config.tool(tool)}
    router = Router(Topics(config.mqtt.prefix), tools, strangers=Strangers(quiet=True))
    payload = file.read_bytes()
    if b"\0" in payload[:4]:  # UTF-16, as PowerShell saves it
        payload = decode(payload).encode()
    mapped = [f.replace("+", "any").replace("#", "any") for f in router.mapped_filters]
    usual = [router.topics.topic(name, "metrology") for name in tools]
    deliveries = {
        (delivery.tool, delivery.channel, delivery.payload, str(delivery.refusal)): delivery
        for candidate in ([topic] if topic else mapped or usual)
        for delivery in router.deliveries(candidate, payload, False, 0.0)
        if delivery.tool in tools
    }
    read, refused = [], []
    for (name, channel, *_), delivery in deliveries.items():
        router.strangers.check_names(delivery, "", tools[name].signals)
        try:
            if delivery.refusal:
                raise delivery.refusal
            message = parse(channel, read_json(delivery.payload), tools[name].signals)
        except RejectionError as rejection:
            refused.append(f"{name} {channel}: rejected, {rejection.reason}: {rejection.detail}")
            continue
        fields = message.model_dump(exclude_none=True, warnings=False)
        if channel == "trace":
            fields["sensors"] = {n: by_name(found) for n, found in fields["sensors"].items()}
        notes = _readings(fields, tools[name].signals)
        notes += _gaps(channel, fields, tools[name])
        read.append("\n".join([f"{name} {channel}:", json.dumps(fields, indent=2), *notes]))
    for each in router.strangers.listed():
        refused.append(f"passed over the {each['kind']} {each['name']!r}. {each['detail']}")
    if not read:
        causes = refused or ["check the map's 'topic', 'tool' and 'when'"]
        raise UsageError("\n".join([f"no tool would accept {file}", *causes]))
    return "\n".join(read + refused)


def _readings(fields: dict[str, Any], signals: Signals) -> list[str]:
    """Put the mean for each list that counts as one. Gives notes on the readings."""
    context, notes = fields.get("context", {}), []
    if all(context.get(name) is not None for name in signals.context):
        signals = signals.at(signals.context_key(context))
    for output in signals.declared:
        if (sites := fields.get("outputs", {}).get(output.name)) is None:
            continue
        if not output.sites:
            fields["outputs"][output.name] = site_mean(sites)
            if len(found := [site for site in sites if site is not None]) > 1:
                notes.append(f"{output.name} is the mean of {len(found)} sites: {found[:20]}")
        if not all(site is None or output.accepts(site) for site in sites):
            notes.append(f"{output.name} is outside 'valid', so this would be rejected")
    return notes


def _gaps(channel: str, fields: dict[str, Any], spec: ToolConfig) -> list[str]:
    """A note on what a run's first message needs, and this one lacks."""
    needed = {
        "metrology": {"inputs": list(spec.inputs), "context": list(spec.context)},
        "run": {"context": list(spec.context)},
    }
    lacking = [
        f"{group}.{name}"
        for group, names in needed.get(channel, {}).items()
        for name in names
        if fields.get(group, {}).get(name) is None
    ]
    unless = " unless its run was announced" if channel == "metrology" else ""
    return [f"it lacks {', '.join(lacking)}, so it would be rejected{unless}"] if lacking else []
