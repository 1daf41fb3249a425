"""Two daemons under one client id would each get a part of the measurements."""

import asyncio

import orjson

from edge_ctrl.errors import Failure
from edge_ctrl.mqtt.inflow import Received
from edge_ctrl.mqtt.link import Endpoint, Link, LinkError
from edge_ctrl.mqtt.packets import Publication
from edge_ctrl.mqtt.visit import visit

ONLINE, OFFLINE = b'{"state": "online"}', b'{"state": "offline"}'


def claim(link: Link, status_topic: str, identity: str) -> None:
    """Say that this store is online. MQTT 3.1.1 has no labels, so it takes a second topic."""
    if not link.version5:
        link.publish(Publication(f"{status_topic}/store", _owner(identity), True))
    link.publish(Publication(status_topic, ONLINE, True, identity))


async def refuse_a_twin(endpoint: Endpoint, status_topic: str, identity: str) -> None:
    """Look, under another client id, whether a daemon with another store is online."""
    topics, seen = [status_topic, f"{status_topic}/store"], dict[str, Received]()

    def note() -> None:
        while message := link.inflow.take():
            if message.topic in topics:
                seen[message.topic] = message
        if link.inflow.more:
            asyncio.get_running_loop().call_soon(link.read)

    try:
        async with visit(endpoint) as link:
            link.on_received = note
            await link.glance(topics)
            note()
    except LinkError:
        return  # the real connection will say what is wrong
    status, owner = map(seen.get, topics)
    if status is None or status.payload != ONLINE:
        return
    theirs = _owner(status.label) if status.label else owner and owner.payload
    if theirs and theirs != _owner(identity):
        raise Failure(
            f"another edge-ctrl, with another store, is online under the client id "
            f"{endpoint.client_id!r}. Stop it, or give this one its own mqtt.client_id. If it "
            "is gone for certain, start with --take-over"
        )


def _owner(identity: str) -> bytes:
    return orjson.dumps({"store": identity})
