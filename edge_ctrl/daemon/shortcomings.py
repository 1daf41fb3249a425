"""What a broker lacks of all that the daemon relies on: as it says itself, or as trials show."""

from dataclasses import replace

import structlog

from edge_ctrl.daemon.health import Health
from edge_ctrl.daemon.remedies import WANTS_TCP, WANTS_WEBSOCKETS
from edge_ctrl.mqtt import reasons
from edge_ctrl.mqtt.link import Endpoint, LinkError
from edge_ctrl.mqtt.offer import FOR_EVER, Offer
from edge_ctrl.mqtt.visit import visit
from edge_ctrl.mqtt.websocket import NO_HTTP

log = structlog.get_logger()


def require(offer: Offer) -> None:
    """Raises LinkError for a broker on which the daemon cannot work."""
    for has, what, code in (
        (offer.retain, "retain", reasons.NO_RETAIN),
        (offer.max_qos, "QoS 1", reasons.NO_QOS),
        (offer.wildcards, "wildcards", reasons.NO_WILDCARDS),
    ):
        if not has:
            raise LinkError(f"{what} not supported", code)


def warn_of(offer: Offer, client_id: str) -> None:
    """Say what the daemon can work without, at a risk."""
    if offer.session_expiry != FOR_EVER:
        log.warning(
            "the broker forgets the daemon's session, and the messages in it, after a time away",
            seconds=offer.session_expiry,
            fix="raise the broker's limit on session expiry above your longest outage",
        )
    if offer.client_id not in (None, client_id):
        log.warning(
            "the broker has put another client id in place of the daemon's",
            client_id=offer.client_id,
            fix="see that it is always the same, and that no other client gets it",
        )


def note_downgrade(health: Health, filters: list[str]) -> None:
    """The daemon is not ready while the broker grants these subscriptions only QoS 0."""
    if filters:
        cause, fix = f"the broker grants only QoS 0 for {filters[0]}", "allow QoS 1, then reload"
        health.problems["broker"] = f"{cause}, so messages can be lost; {fix}"
        log.error("messages can be lost", cause=cause, fix=fix)


async def diagnose(error: LinkError, endpoint: Endpoint, path: str) -> LinkError | None:
    """Why a broker turned a connection away without saying, if it takes one that differs a little.

    `path` is where a WebSocket would be.
    """
    hung_up = error.hung_up and error.code != reasons.SILENT
    plain = replace(endpoint, will=None)
    if (hung_up or error.code == reasons.NOT_AUTHORIZED) and await _takes(plain):
        return await _of_the_will(endpoint)
    other = replace(plain, websocket_path=None if endpoint.websocket_path else path)
    if (error.hung_up or str(error) == NO_HTTP) and await _takes(other):
        return LinkError(WANTS_WEBSOCKETS if other.websocket_path else WANTS_TCP)
    return None


async def _of_the_will(endpoint: Endpoint) -> LinkError | None:
    if await _takes(endpoint):
        return None  # then it is the client id, or the broker has just come back
    if await _takes(replace(endpoint, will_retained=False)):
        return LinkError("retain not supported", reasons.NO_RETAIN)
    if await _takes(replace(endpoint, will_retained=False, will_qos=0)):
        return LinkError("QoS 1 not supported", reasons.NO_QOS)
    topic = endpoint.will[0] if endpoint.will else ""
    return LinkError(f"it takes no will on {topic}", reasons.BAD_TOPIC)


async def _takes(endpoint: Endpoint) -> bool:
    try:
        async with visit(endpoint, will=True):
            return True
    except LinkError:
        return False
