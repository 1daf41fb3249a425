"""A loopback proxy that makes Mosquitto hang up on some packets, as other brokers do."""

import socket
import threading
from contextlib import suppress

from edge_ctrl.mqtt.packets import variable_at
from sim_broker.child import LOOPBACK

CONNECT, PUBLISH, SUBSCRIBE = 0x10, 0x30, 0x80


def topic_of(body):
    """Of a PUBLISH."""
    return body[2 : 2 + int.from_bytes(body[:2])].decode()


class Fussy:
    """`objects(kind, body)` says whether to hang up on a client's packet. It may be replaced."""

    host = LOOPBACK

    def __init__(self, broker, objects):
        self.objects, self.hang_ups = objects, 0
        self._broker = broker
        self._listener = socket.create_server((LOOPBACK, 0))
        self.port = self._listener.getsockname()[1]

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                threading.Thread(target=self._serve, args=(client,), daemon=True).start()

    def _serve(self, client):
        address = self._broker.host, self._broker.port
        with suppress(OSError), client, socket.create_connection(address) as server:
            for end in client, server:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            back = threading.Thread(target=_pass_back, args=(server, client), daemon=True)
            back.start()
            with suppress(OSError), client.makefile("rb") as stream:
                while len(head := stream.read(2)) == 2:
                    while head[-1] & 0x80:
                        head += stream.read(1)
                    body = stream.read(variable_at(head, 1)[0])
                    if self.objects(head[0] & 0xF0, body):
                        self.hang_ups += 1
                        break
                    server.sendall(head + body)
            server.shutdown(socket.SHUT_WR)
            back.join()


def _pass_back(server, client):
    with suppress(OSError):
        while data := server.recv(65536):
            client.sendall(data)
    with suppress(OSError):
        client.shutdown(socket.SHUT_RDWR)
