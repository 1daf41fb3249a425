"""Two daemons under one client id would each get a part of the measurements."""

from collections.abc import Mapping

import orjson

from edge_ctrl.daemon.engine import Engine
from edge_ctrl.errors import Failure
from edge_ctrl.mqtt.link import Link
from edge_ctrl.mqtt.packets import Publication
from edge_ctrl.mqtt.retained import Retained

ONLINE, OFFLINE = b'{"state": "online"}', b'{"state": "offline"}'


def claim(link: Link, status_topic: str, instance: str, *, recorded: bool) -> None:
    """Say that this store is online. MQTT 3.1.1 has no labels, so there is a second topic.

    With `recorded`, a successor can tell from actions and claims which tools this client id has.
    """
    owner = {"store": instance} | ({"recorded": True} if recorded else {})
    link.publish(Publication(f"{status_topic}/store", orjson.dumps(owner), True), lambda *_: None)
    link.publish(Publication(status_topic, ONLINE, True, instance))


async def refuse_a_twin(retained: Retained, status_topic: str, engine: Engine) -> None:
    """Look whether a daemon with another store, or a copy of this one, is online."""
    await retained.ask([status_topic, f"{status_topic}/store"])
    if retained.held.get(status_topic) != ONLINE:
        return
    theirs = retained.labels[status_topic] or _owner(retained.held, status_topic).get("store")
    if theirs not in (None, engine.instance, engine.store.identity):  # the last, before an upgrade
        raise Failure(
            f"another edge-ctrl, with another store or a copy of this one, is online under the "
            f"client id {status_topic.rpartition('/')[2]!r}. Stop it, or give this one its own "
            "mqtt.client_id. If it is gone for certain, start with --take-over"
        )


def predecessor_left_no_records(held: Mapping[str, bytes], status_topic: str) -> bool:
    """Whether this client id may have had tools that it did not claim."""
    return status_topic in held and not _owner(held, status_topic).get("recorded")


def _owner(held: Mapping[str, bytes], status_topic: str) -> dict[str, object]:
    try:
        owner = orjson.loads(held.get(f"{status_topic}/store", b"{}"))
    except orjson.JSONDecodeError:
        return {}
    return owner if isinstance(owner, dict) else {}
