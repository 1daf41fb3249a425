"""The paho client under a session: TCP or WebSockets, with or without TLS."""

import socket
import ssl
from contextlib import suppress
from typing import Any, Literal, TypeAlias
from uuid import uuid4

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion

from edge_ctrl.messages.topics import path_problem

Transport: TypeAlias = Literal["tcp", "websockets"]

WRONG_PORT = "check whether this port wants TLS, a client certificate or WebSockets"


class Paho(mqtt.Client):
    """A client that is ready to connect. Raises ValueError for an option that cannot work."""

    def __init__(
        self,
        *,
        client_id: str | None = None,
        username: str | None = None,
        password: str | None = None,
        tls: ssl.SSLContext | None = None,
        transport: Transport = "tcp",
        websocket_path: str = "/mqtt",
    ) -> None:
        name, web = client_id or f"tool-{uuid4().hex[:18]}", transport == "websockets"
        super().__init__(
            CallbackAPIVersion.VERSION2, name, transport="websockets" if web else "tcp"
        )
        if transport not in ("tcp", "websockets"):
            raise ValueError(f'transport must be "tcp" or "websockets", not {transport!r}')
        if problem := path_problem(websocket_path):
            raise ValueError(f"websocket_path {problem}")
        self.ws_set_options(websocket_path)
        if username is not None:
            self.username_pw_set(username, password)
        if tls:
            self.tls_set_context(tls)
        self.reconnect_delay_set(1, 5)
        self.on_socket_open = _send_without_delay

    def _sock_send(self, buf: bytes | bytearray) -> int:
        """paho drops a packet whose WebSocket frame left only in part, unless told to wait."""
        if sent := super()._sock_send(buf):
            return sent
        raise BlockingIOError


def _send_without_delay(_: mqtt.Client, __: Any, sock: Any) -> None:
    """paho's WebSocket has no `setsockopt`, so this goes by the descriptor."""
    with suppress(OSError), socket.fromfd(sock.fileno(), socket.AF_INET, socket.SOCK_STREAM) as raw:
        raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def unreachable(error: BaseException | None) -> str:
    """What kept a connection from being made and, where the error shows it, what to do."""
    said = f"cannot be reached ({error})"
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"{said}; check the authority that is trusted, and the host's name"
    if isinstance(error, mqtt.WebsocketConnectionError):
        return f"{said}; check the WebSocket path, and whether this port wants TLS or plain MQTT"
    if isinstance(error, ssl.SSLError | ConnectionResetError):
        return f"{said}; {WRONG_PORT}"
    return said
