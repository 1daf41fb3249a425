"""The paho client under a session: TCP or WebSockets, with or without TLS."""

import socket
import ssl
from contextlib import suppress
from typing import Any, Literal, TypeAlias
from uuid import uuid4

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from edge_ctrl.messages.topics import path_problem
from edge_ctrl.mqtt.websocket import NO_HTTP, NO_UPGRADE, use_websocket

Transport: TypeAlias = Literal["tcp", "websockets"]

WRONG_PORT = "check whether this port wants TLS, a client certificate or WebSockets"


def mqtt_client(
    *,
    client_id: str | None = None,
    username: str | None = None,
    password: str | None = None,
    tls: ssl.SSLContext | None = None,
    transport: Transport = "tcp",
    websocket_path: str = "/mqtt",
) -> mqtt.Client:
    """A client that is ready to connect. Raises ValueError for an option that cannot work."""
    if transport not in ("tcp", "websockets"):
        raise ValueError(f'transport must be "tcp" or "websockets", not {transport!r}')
    if problem := path_problem(websocket_path):
        raise ValueError(f"websocket_path {problem}")
    client = mqtt.Client(CallbackAPIVersion.VERSION2, client_id or f"tool-{uuid4().hex[:18]}")
    if transport == "websockets":
        use_websocket(client, websocket_path)
    else:
        client.on_socket_open = _send_without_delay
    if username is not None:
        client.username_pw_set(username, password)
    if tls:
        client.tls_set_context(tls)
    client.reconnect_delay_set(1, 5)
    return client


def _send_without_delay(_: mqtt.Client, __: Any, sock: Any) -> None:
    with suppress(OSError):
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def unreachable(error: BaseException | None) -> str:
    """What kept a connection from being made and, where the error shows it, what to do."""
    said = f"cannot be reached ({error})"
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"{said}; check the authority that is trusted, and the host's name"
    if str(error).startswith(NO_UPGRADE):
        return f"{said}; check the WebSocket path"
    if str(error).startswith(NO_HTTP):
        return f"{said}; check whether this port wants TLS or plain MQTT"
    if isinstance(error, ssl.SSLError | ConnectionResetError):
        return f"{said}; {WRONG_PORT}"
    return said
