"""Two daemons under one client id would each get a part of the measurements."""

from collections.abc import Mapping

import orjson

from edge_ctrl.daemon.engine import Engine
from edge_ctrl.errors import Failure
from edge_ctrl.mqtt.link import Link
from edge_ctrl.mqtt.packets import Publication
from edge_ctrl.mqtt.retained import Retained

ONLINE, OFFLINE = b'{"state": "online"}', b'{"state": "offline"}'
_RECORDS = b',"records":true}'


def claim(link: Link, status_topic: str, instance: str) -> None:
    """Say that this store is online. MQTT 3.1.1 has no labels, so there is a second topic."""
    link.publish(Publication(f"{status_topic}/store", _owner(instance), True), lambda *_: None)
    link.publish(Publication(status_topic, ONLINE, True, instance))


async def refuse_a_twin(retained: Retained, status_topic: str, engine: Engine) -> None:
    """Look whether a daemon with another store, or a copy of this one, is online."""
    await retained.ask([status_topic, second := f"{status_topic}/store"])
    if retained.held.get(status_topic) != ONLINE:
        return
    label, identity = retained.labels[status_topic], engine.store.identity
    theirs = _owner(label) if label else retained.held.get(second)
    as_released = _owner(identity), orjson.dumps({"store": identity})
    if theirs and theirs not in (_owner(engine.instance), *as_released):
        raise Failure(
            f"another edge-ctrl, with another store or a copy of this one, is online under the "
            f"client id {status_topic.rpartition('/')[2]!r}. Stop it, or give this one its own "
            "mqtt.client_id. If it is gone for certain, start with --take-over"
        )


def predecessor_left_no_records(held: Mapping[str, bytes], status_topic: str) -> bool:
    """Whether this client id was last used by a release that left no claims and no marks."""
    return status_topic in held and not held.get(f"{status_topic}/store", b"").endswith(_RECORDS)


def _owner(instance: str) -> bytes:
    return orjson.dumps({"store": instance})[:-1] + _RECORDS
