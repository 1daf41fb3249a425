"""What one topic's payload is read as, and the mistakes in a file."""

import math
import random

import pytest
import yaml

from edge_ctrl.bridges.config import load_bridge
from edge_ctrl.bridges.tags.config import TopicTag, Wrapper
from edge_ctrl.bridges.tags.payloads import parse, payload, sample
from edge_ctrl.bridges.values import number, text
from edge_ctrl.errors import UsageError
from edge_ctrl.messages.outgoing import RejectionError
from edge_ctrl.messages.payloads import MAX_PAYLOAD

TAG = TopicTag(topic="t")
SEVERAL = b'{"values": [{"id": "a", "v": 1, "q": true, "t": 5}, {"id": "b", "v": 2, "q": false}]}'
NUMBERS = [
    (b"1.5", 1.5),
    (b" +1.5E2\r\n", 150),
    (b"7\0\0\0", 7),
    (b"1.5\x0099", 1.5),
    (b"\xef\xbb\xbf2.5", 2.5),
    (b'"2.5"', 2.5),
    (b"true", 1),
    (b"[1, NaN, 3, null]\0", [1, None, 3, None]),
    (b"NaN", None),
    (b"", None),
    (b'{"value": null}', None),
    (b'{"Value": 4, "Quality": "GOOD", "unit": "\xb5m"}', 4),
    (b'[{"v": [1, 2], "q": 192}]', [1, 2]),
    (b'{"Value": 4, "StatusCode": 0}', 4),
]


def read(data, **keys):
    return sample(parse(data), Wrapper(**keys))


@pytest.mark.parametrize(("data", "expected"), NUMBERS)
def test_numbers(data, expected):
    assert (number(TAG, read(data).value), read(data).bad) == (expected, None)


def test_an_id_keeps_its_spelling_unless_it_is_a_whole_number():
    names = ["007", "12E4", "1.10", "LOT 7", "nan", "Ü-1", "9007199254740993"]
    assert [text(TAG, read(name.encode() + b"\0\0").value) for name in names] == names
    assert {text(TAG, read(data).value) for data in (b"7", b"7.00", b'{"v": 7.0}')} == {"7"}


@pytest.mark.parametrize(
    ("data", "keys", "why"),
    [
        (b'{"value": 1, "quality": "Bad_NotConnected"}', {}, "Bad_NotConnected"),
        (b'{"d": {"x": 1}, "quality": 24}', {"value": "d.x"}, "24"),
        (SEVERAL, {"value": "values[?id == 'b'].v"}, "False"),
        (b'{"value": 1, "quality": 0}', {}, "add it to `good`"),
        (b'{"value": 1, "quality": null}', {}, "quality"),
        (b'{"value": 1}', {"quality": "state"}, "nothing"),
        (b'{"value": [1, 2], "q": [192, 0]}', {}, "192, 0"),
        (b'{"ok": false}', {"value": "x", "quality": "ok"}, "False"),
        (SEVERAL, {"value": "values[?id == 'b']"}, "False"),
        (b'{"reading": 1}', {}, "set value"),
        (b'{"value": "\xb5"}', {}, "UTF-8"),
    ],
)
def test_what_cannot_be_trusted(data, keys, why):
    assert why in read(data, **keys).bad


def test_expressions_find_the_parts_of_a_wrapper():
    assert read(SEVERAL, value="values[?id == 'a']")[:3] == (1, None, 5)
    assert read(SEVERAL, value="values[?id == 'c']") is None
    assert read(b'{"p": 1, "q": 12.5, "time": 60}', value="p")[:3] == (1, None, None)
    assert math.isnan(read(b'{"x": null}', value="x").value)
    found = read(
        b'{"x": 1, "s": 0, "at": 1767225600000}', value="x", quality="s", good=0, time="at"
    )
    assert found[:3] == (1, None, 1767225600)
    assert read(b'{"value": 1, "timestamp": "2026-01-01T00:00:00Z"}').time == 1767225600


def test_what_is_written():
    written = [payload(value, Wrapper()) for value in (3.0, 0.1, True, "A 1")]
    assert written == [b"3", b"0.1", b"true", b"A 1"]
    assert payload("A", Wrapper(write="v")) == b'{"v": "A"}'


def test_what_is_too_large_or_no_text_is_refused():
    for data in ("12".encode("utf-16-le"), b"\x42\x28\x01\x07", b"\xff\x00", b"[" * 5000):
        with pytest.raises(RejectionError):
            parse(data)
    with pytest.raises(RejectionError, match="over"):
        parse(b"1" * (MAX_PAYLOAD + 1))


def test_a_mangled_payload_is_read_or_refused_and_nothing_else():
    chance, outcomes = random.Random(1), set()
    seeds = [SEVERAL, b"[" * 190 + b"]" * 190, b"9" * 5000, *(data for data, _ in NUMBERS)]
    wrappers = [Wrapper(), Wrapper(value="values[?v > `1`]", quality="abs(q)", time="values")]
    for _ in range(2000):
        data = bytearray(chance.choice(seeds))
        for _ in range(chance.randrange(3)):
            at = chance.randrange(len(data) + 1)
            data[at : at + chance.randrange(3)] = chance.choices(b'\0\xff{}[]":,-.e019N', k=2)
        try:
            found = sample(parse(bytes(data)), chance.choice(wrappers))
        except RejectionError:
            outcomes.add("refused")
        else:
            outcomes.add(found and type(found.level()) in (int, type(None)) and not found.blank)
    assert {"refused", True, False} <= outcomes


def test_a_file_s_mistakes_are_listed_with_their_keys(tmp_path):
    metrology = {"trigger": "n", "run_id": "id", "inputs": {"u": "u"}, "outputs": {"y": "y"}}
    full = {"run": {"trigger": "ask", "run_id": "id"}, "recipe": {"inputs": {"u": "u"}}}
    tools = {
        "a": {"protocol": "tags", "metrology": metrology | {"trigger": "plc/+"}},
        "b": {"protocol": "tags", "metrology": metrology} | full,
    }
    (file := tmp_path / "b.yaml").write_text(yaml.safe_dump({"tools": tools}))
    with pytest.raises(UsageError) as error:
        load_bridge(file)
    for words in ("a.metrology.trigger", "b.recipe.handshake", "b.recipe.inputs.u", "hear itself"):
        assert words in str(error.value)
