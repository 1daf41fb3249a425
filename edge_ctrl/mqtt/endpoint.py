"""Where a broker is, how the daemon introduces itself there, and how that can fail."""

import asyncio
import socket
import ssl
from dataclasses import dataclass, field
from typing import Any

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from edge_ctrl.mqtt.offer import FOR_EVER
from edge_ctrl.mqtt.outflow import WINDOW
from edge_ctrl.mqtt.reasons import SILENT
from edge_ctrl.mqtt.websocket import use_websocket


class LinkError(Exception):
    """The connection could not be made, or has ended."""

    def __init__(self, text: str, code: int | None = None, *, hung_up: bool = False) -> None:
        super().__init__(text)
        self.hung_up = hung_up
        """Whether the broker took the line, and did not answer the CONNECT."""
        self.code = code
        """The broker's MQTT 5 reason code, if it gave one."""


@dataclass(frozen=True)
class Endpoint:
    host: str
    port: int
    client_id: str
    version5: bool = True
    keepalive: int = 10
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    will: tuple[str, bytes] | None = None
    websocket_path: str | None = None
    """None for plain TCP."""
    clean: bool = False
    """Whether to erase the session that this client id has, and to keep none."""
    will_qos: int = 1
    will_retained: bool = True


def make_client(endpoint: Endpoint) -> aiomqtt.Client:
    will = endpoint.will and aiomqtt.Will(*endpoint.will, endpoint.will_qos, endpoint.will_retained)
    session: dict[str, Any] = {"clean_session": endpoint.clean}
    if endpoint.version5:
        properties: Any = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.SessionExpiryInterval = 0 if endpoint.clean else FOR_EVER
        properties.ReceiveMaximum = WINDOW
        session = {
            "protocol": aiomqtt.ProtocolVersion.V5,
            "clean_start": endpoint.clean,
            "properties": properties,
        }
    client = aiomqtt.Client(
        endpoint.host,
        endpoint.port,
        identifier=endpoint.client_id,
        username=endpoint.username,
        password=endpoint.password,
        tls_context=endpoint.tls,
        keepalive=endpoint.keepalive,
        will=will,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        **session,
    )
    if endpoint.websocket_path:
        use_websocket(client._client, endpoint.websocket_path)
    return client


def link_error(error: BaseException | None) -> LinkError:
    reason: Any = getattr(error, "rc", None)
    if hasattr(reason, "value"):
        return LinkError(
            f"{reason}".lower().replace("unspecified error", "connection lost"), reason.value
        )
    return LinkError(str(error or "the broker hung up"))


async def connect(client: aiomqtt.Client) -> None:
    """aiomqtt would wait out its time-out for a broker that has hung up already."""
    hung_up = asyncio.get_running_loop().create_future()
    on_disconnect = client._on_disconnect

    def notice(*arguments: Any) -> None:
        on_disconnect(*arguments)
        if not (hung_up.done() or client._connected.done()):
            hung_up.set_result(arguments[3])

    client._client.on_disconnect = notice
    entering = asyncio.ensure_future(client.__aenter__())
    try:
        await asyncio.wait([entering, hung_up], return_when=asyncio.FIRST_COMPLETED)
        if entering.done() and str(entering.exception()) == "Operation timed out":
            raise LinkError(
                "the broker took the connection, but never answered", SILENT, hung_up=True
            )
        if not entering.done():
            raise LinkError("the broker hung up before it answered", hung_up=True)
        entering.result()
    except UnicodeError as error:
        raise LinkError(f"the host name is not valid: {error}") from None
    finally:
        entering.cancel()
