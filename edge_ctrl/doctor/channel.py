"""The local socket on which `doctor` finds a running daemon. Only its user and root may ask.

On Linux it is in the abstract namespace, so it needs no room on a disk, leaves no file behind a
killed daemon, and puts nothing in state_dir that a backup program could not read.
"""

import hashlib
import os
import socket
import struct
import sys
import tempfile

from edge_ctrl.config import Config
from edge_ctrl.store.location import Location

ABSTRACT = sys.platform == "linux"


def addresses(config: Config, member: str) -> list[str]:
    """By store and by session: an edited or copied file still finds the daemon that it is about."""
    store, mqtt = Location.of(config, member), config.mqtt
    keys = (store.folder, store.dsn, store.schema), (mqtt.host, mqtt.port, config.client_id(member))
    return [_address(key) for key in keys]


def login_address(config: Config, member: str) -> str | None:
    """Where any daemon with this login at this broker says whether it has the only session."""
    mqtt = config.mqtt
    certificate = mqtt.tls and mqtt.tls.cert_file and config.path(mqtt.tls.cert_file).resolve()
    key = mqtt.host, mqtt.port, config.username(member), certificate
    return _address(key) if mqtt.has_login else None


def _address(key: object) -> str:
    name = f"edge-ctrl-{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}"
    return f"\0{name}" if ABSTRACT else f"{tempfile.gettempdir()}/{name}"


def peer_user(connection: socket.socket) -> int:
    """The user at the other end. Elsewhere than on Linux, the file's mode admits only our own."""
    if not ABSTRACT:
        return os.geteuid()
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    return int(struct.unpack("iII", credentials)[1])


def digest(config: Config, member: str) -> str:
    """Of all in a configuration that bears on the broker."""
    tools = {
        t: (s.mode, s.context, s.map, bool(s.sensors)) for t, s in config.tools_of(member).items()
    }
    return hashlib.sha256(repr((config.mqtt, tools)).encode()).hexdigest()
