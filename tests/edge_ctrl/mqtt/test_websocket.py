"""The WebSocket against a peer that cuts its frames anywhere, pings, and is slow to read."""

import base64
import contextlib
import hashlib
import random
import re
import select
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from edge_ctrl.mqtt.websocket import WebSocket
from sim_broker.child import LOOPBACK

GUID = b"258EAFA5-E914-47DA-95CA-C5AB0DC85B11"


def accept(listener):
    peer, _ = listener.accept()
    key = re.search(rb"Key: (\S+)", peer.recv(4096))[1]
    proof = base64.b64encode(hashlib.sha1(key + GUID).digest())
    peer.sendall(b"HTTP/1.1 101 Switching Protocols\r\nsec-websocket-accept: %b\r\n\r\n" % proof)
    return peer


@pytest.fixture
def ends():
    with socket.create_server((LOOPBACK, 0)) as listener, ThreadPoolExecutor(1) as pool:
        accepted = pool.submit(accept, listener)
        with socket.create_connection(listener.getsockname(), timeout=60) as raw:
            raw.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
            ours = WebSocket(raw, *listener.getsockname(), "/mqtt")
            ours.setblocking(False)
            with accepted.result() as peer:
                peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                yield ours, peer


def frame(first, payload):
    size = len(payload)
    long = b"\x7e" + size.to_bytes(2) if size < 65536 else b"\x7f" + size.to_bytes(8)
    return bytes([first]) + (bytes([size]) if size < 126 else long) + payload


def unmasked(stream):
    """The first byte and the payload of each of a client's frames."""
    while stream:
        assert stream[1] & 0x80
        size = stream[1] & 0x7F
        at = 2 + {126: 2, 127: 8}.get(size, 0)
        size = size if size < 126 else int.from_bytes(stream[2:at])
        key, payload = stream[at : at + 4], stream[at + 4 : at + 4 + size]
        yield stream[0], bytes(byte ^ key[i % 4] for i, byte in enumerate(payload))
        stream = stream[at + 4 + size :]


def read_all(ours):
    assert select.select([ours], [], [], 60)[0]
    data = b""
    with contextlib.suppress(BlockingIOError):
        while more := ours.recv(1000):
            data += more
    return data


def test_frames_that_are_cut_anywhere_give_the_same_bytes(ends):
    ours, peer = ends
    rng = random.Random(0)
    parts = [rng.randbytes(size) for size in (1, 0, 125, 126, 65535, 65536, 3)]
    heard = b""
    for first, part in zip([0x82, 0x82, 0x02, 0x00, 0x80, 0x82, 0x82], parts, strict=True):
        data = frame(first, part) + frame(0x89, b"hello") + frame(0x8A, b"")
        cuts = sorted({*range(min(12, len(data))), *range(0, len(data), 9000), len(data) - 5})
        for start, end in zip(cuts, [*cuts[1:], None], strict=True):
            peer.sendall(data[start:end])
            heard += read_all(ours)
            assert not ours.pending()  # or a half of a frame would keep the daemon spinning
    peer.sendall(frame(0x82, b"last") + frame(0x88, b"\x03\xe8"))
    while not ours.pending():
        heard += read_all(ours)
    assert heard == b"".join(parts) + b"last"
    assert ours.recv(1) == b""
    ours.close()
    pongs = list(unmasked(peer.makefile("rb").read()))
    assert [pong for pong in pongs if pong != (0x8A, b"")] == [(0x8A, b"hello")] * len(parts)


def test_a_write_that_blocks_loses_nothing_and_a_pong_waits_its_turn(ends):
    ours, peer = ends
    data, sent, stream, blocked = random.Random(1).randbytes(400_000), 0, b"", 0
    while sent < len(data):
        try:
            sent += ours.send(data[sent:])
        except BlockingIOError:
            if not blocked:
                peer.sendall(frame(0x89, b"now"))
                assert read_all(ours) == b""
            blocked += 1
            if peer in select.select([peer], [ours], [], 60)[0]:
                stream += peer.recv(1 << 16)
    ours.close()
    frames = list(unmasked(stream + peer.makefile("rb").read()))
    assert blocked
    assert b"".join(payload for first, payload in frames if first == 0x82) == data
    assert [each for each in frames if each[0] != 0x82] == [(0x8A, b"now")]
