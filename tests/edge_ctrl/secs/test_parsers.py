"""Items and HSMS frames: against secsgem's encoding, and under seeded damage."""

import asyncio
import random
from collections import Counter

import pytest
from secsgem.hsms.header import HsmsHeader, HsmsSType

from edge_ctrl.secs.framing import Frames, frame
from edge_ctrl.secs.items import DEEPEST, MOST_VALUES, decode, encode, item, parts
from sim_broker.tool.gem_reports import Encoded

EXAMPLES = {"A": "W 1", "B": 200, "BOOLEAN": True, "F4": [0.5, -2], "F8": 0.1, "U1": []}
EXAMPLES |= {f"U{n}": 2 ** (8 * n) - 1 for n in (2, 4, 8)}
EXAMPLES |= {f"I{n}": [-(2 ** (8 * n - 1)), 1] for n in (1, 2, 4, 8)}


def tree(chance, depth=4):
    """A body, and what it should be read as."""
    if depth and chance.random() < 0.6:
        branches = [tree(chance, depth - 1) for _ in range(chance.randrange(4))]
        return [body for body, _ in branches], [value for _, value in branches]
    format, value = chance.choice(list(EXAMPLES.items()))
    return item(format, value), value


def damaged(data, chance):
    data = bytearray(data)
    for _ in range(chance.randint(1, 3)):
        at = chance.randrange(len(data) + 1)
        data[at : at + chance.choice([0, 1, 1, 9])] = chance.randbytes(chance.randrange(3))
    return bytes(data)


def test_what_secsgem_writes_is_read_and_any_damage_is_read_or_a_value_error():
    chance, outcomes = random.Random(1), Counter()
    for _ in range(100):
        bodies, values = zip(tree(chance), tree(chance), strict=True)
        data = encode(list(bodies))
        assert decode(data) == [decode(part) for part in parts(data)] == list(values)
        for read in [decode, lambda data: list(parts(data))] * 20:
            try:
                read(damaged(data, chance))
                outcomes["read"] += 1
            except ValueError:
                outcomes["refused"] += 1
    assert min(outcomes["read"], outcomes["refused"]) > 500


def test_other_texts_are_read():
    texts = [
        Encoded(0o21, b"\xb1A"),
        Encoded(0o22, b"\0\1\x66\x76"),
        Encoded(0o22, b"\0\2\xc2\xb5"),
    ]
    assert decode(encode(texts)) == ["ｱA", "晶", "µ"]


def test_what_is_past_a_limit_is_refused_but_can_be_passed_over():
    deep, wide = b"\1\1" * 5000 + b"\1\0", Encoded(0o51, bytes(MOST_VALUES + 1)).encode()
    for data, why in [(deep, f"{DEEPEST} deep"), (wide, "1,000,000 values")]:
        with pytest.raises(ValueError, match=why):
            decode(data)
        _, last = parts(b"\1\2" + data + encode(item("U1", 7)))
        assert decode(last) == 7
    with pytest.raises(ValueError, match="longer than its message"):
        decode(b"\3\xff\xff\xff")


def fed(data, *, ended=True):
    reader = asyncio.StreamReader()
    reader.feed_data(data)
    if ended:
        reader.feed_eof()
    return Frames(reader, 0.01 if not ended else 60)


async def read_all(frames):
    found = []
    try:
        while True:
            found.append(((await frames.header()).system, await frames.data()))
    except ConnectionError as error:
        return found, str(error)


async def test_a_damaged_stream_ends_in_a_connection_error_and_keeps_what_came_before():
    chance, endings = random.Random(2), Counter()
    sent = [(system, chance.randbytes(system)) for system in range(4)]
    frames = [frame(HsmsHeader(n, 0, 6, 11, s_type=HsmsSType.DATA_MESSAGE), d) for n, d in sent]
    for _ in range(1000):
        found, why = await read_all(fed(b"".join(frames) + damaged(b"".join(frames), chance)))
        assert found[:4] == sent
        endings[why.partition(":")[0]] += 1
    assert endings.keys() == {"this is not HSMS", "the connection was closed"}


async def test_a_huge_message_is_known_by_its_header_and_one_that_stops_is_given_up():
    frames = fed(b"\xff\xff\xff\xff\0\0\x86\x0b\0\0\0\0\0\1", ended=False)
    await frames.header()
    assert frames.too_large
    with pytest.raises(ConnectionError, match="stopped halfway"):
        await frames.header()
