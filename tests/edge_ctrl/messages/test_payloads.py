"""What PLCs and their gateways send, on the usual topic and through a map."""

import json
import math
import random

import pytest

from edge_ctrl.config import ToolConfig
from edge_ctrl.messages.outgoing import RejectionError
from edge_ctrl.messages.parsing import parse, read_json
from edge_ctrl.messages.payloads import MAX_DEPTH, MAX_PAYLOAD, decode
from edge_ctrl.messages.router import Router
from edge_ctrl.messages.topics import Topics
from tests.support.tools import tool

PICKED = {"run_id": "run_id", "outputs": {"y": "outputs.y"}, "when": "kind != 'other'"}
TOPICS = ["fab/a/metrology", "picked", "plain"]


def read(payload, topic="picked", **reading):
    """The one message that a payload stands for."""
    reading = {"topic": "plain"} if topic == "plain" else {"topic": "picked", **(reading or PICKED)}
    spec = ToolConfig.model_validate(tool(context=["lot"], map={"metrology": reading}))
    [delivery] = Router(Topics(), {"a": spec}).deliveries(topic, payload, False, 0.0)
    if delivery.refusal:
        raise delivery.refusal
    return parse("metrology", read_json(delivery.payload), spec.signals)


def sent(run_id=b"7", y=b"30", more=b""):
    return b'{"run_id": %b, "outputs": {"y": %b}%b}' % (run_id, y, more)


READ = [
    (sent() + bytes(100), "7", [30]),
    (sent() + b'\0: {"y": 31}}\0\0', "7", [30]),
    (sent() + b'\0{"y": 31}}\0\xff', "7", [30]),
    (sent(rb'"7\u0000\u0000"', rb'"30\u0000"'), "7", [30]),
    *(
        (sent(y=b"[30, %b, 32]" % site), "7", [30, None, 32])
        for site in (b"NaN", b'"NaN"', b"-Infinity", b"1e999", b"-nan(ind)", b"inf", b"1.#QNAN0")
    ),
    (sent(b'"a, nan]"', b"[30,nan]"), "a, nan]", [30, None]),
    (sent(more=b', "unit": "\xb5m", "\xb0C": [{"x": "\\"\xe9"}]'), "7", [30]),
    (sent('"é"'.encode(), more=b', "unit": "\xb5m"'), "é", [30]),
    (sent(rb'"\u00e9"', more=b', "unit": "\xb5m"'), "é", [30]),
    (sent(b"7.0"), "7", [30]),
    (sent(b"2.0240101E7"), "20240101", [30]),
    (sent(b'"7.0"'), "7.0", [30]),
    (b"[%b]" % sent(), "7", [30]),
    (b"\xef\xbb\xbf[%b]\r\n\0\0" % sent(b"7.0", b"[NaN, 30]", b', "u": "\xb5"'), "7", [None, 30]),
]
REFUSED = [
    (sent() + b"\0" + sent(b"8", b"[1, nan]") + b"\0", "second message"),
    (sent().decode().encode("utf-16"), "UTF-16"),
    (sent().decode().encode("utf-16-be"), "UTF-16"),
    (sent(b'"7\0\0"'), "JSON"),
    (sent(rb'"7\u00008"'), "NUL"),
    *((sent(y=y), "finite") for y in (b"NaN", b"nan", b"[NaN]", b"[NaN, null, Infinity]")),
    (sent(b'"W\xe9"'), "run_id must be encoded as UTF-8"),
    *((sent(run_id), "integer") for run_id in (b"7.5", b"9007199254740993.0", b"NaN", b"true")),
]


@pytest.mark.parametrize("topic", TOPICS)
def test_the_habits_of_a_plc_are_read(topic):
    for payload, run_id, sites in READ:
        message = read(payload, topic)
        assert (message.run_id, message.outputs) == (run_id, {"y": sites}), payload
    for lot, text in ((b"3.0", "3"), (b'"Gr\xf6\xdfe"', "Größe")):
        assert read(sent(more=b', "context": {"lot": %b}' % lot), topic).context == {"lot": text}


@pytest.mark.parametrize("topic", TOPICS)
def test_what_could_lose_a_run_or_mix_two_up_is_refused(topic):
    for payload, words in REFUSED:
        with pytest.raises(RejectionError, match=words) as caught:
            read(payload, topic)
        assert caught.value.reason == "malformed", payload
    with pytest.raises(RejectionError):
        read(b"[%b, %b]" % (sent(), sent(b"8")), topic)


@pytest.mark.parametrize(
    "reading",
    [
        {"run_id": "[0].id", "outputs": {"y": "[0].w[0].v"}},
        {"each": "@", "run_id": "id", "outputs": {"y": "w[0].v"}},
        {"each": "[*]", "run_id": "id", "outputs": {"y": "w[*].v"}},
        {"each": "w", "run_id": "id", "outputs": {"y": "v"}},
        {"each": "w", "run_id": "parent.id", "outputs": {"y": "v"}},
        {"tool": "at", "tool_name": "2", "run_id": "id", "outputs": {"y": "max(w[*].v)"}},
        {"run_id": "id", "outputs": {"y": "w[?unit == 'µm'].\"Höhe\""}},
    ],
)
def test_a_map_finds_its_way_in_a_list_of_one(reading):
    payload = '[{"id": 7.0, "at": 2.0, "w": [{"v": 30, "unit": "µm", "Höhe": 30}]}]'
    message = read(payload.encode("latin-1"), **reading)
    assert (message.run_id, message.outputs) == ("7", {"y": [30]})


def test_bare_values():
    assert [decode(each) for each in (b"7.5\0" + b"25\0", b" true\r\n", b'"\xb5"')] == [7.5, 1, "µ"]
    assert math.isnan(decode(b"-nan\0"))


def test_the_limits_on_size_and_depth():
    assert decode(b"7".ljust(MAX_PAYLOAD, b"\0")) == 7
    assert decode(b"[" * MAX_DEPTH + b'"\xb5"' + b"]" * MAX_DEPTH)
    for payload, words in (
        (b"7".ljust(MAX_PAYLOAD + 1, b"\0"), f"over {MAX_PAYLOAD} bytes"),
        (b"[" * (MAX_DEPTH + 2) + b"]" * (MAX_DEPTH + 2), f"{MAX_DEPTH} deep"),
        (b"[nan," + b"[" * 100_000, "recursion"),
        (b'["\xb5' + b'\\"' * 400_000, "JSON"),  # a search from each quote would take hours
    ):
        with pytest.raises(RejectionError, match=words):
            decode(payload)


def test_spoilt_bytes_give_data_or_a_rejection_and_sound_json_is_left_as_it_is():
    draw, outcomes = random.Random(0), {"sound": 0, "mended": 0, "refused": 0}
    pieces = [*(bytes([each]) for each in b'\0"\\[]{},: 7\xb5\xc3\xff'), b"nan", rb"\ud800", b""]
    for _ in range(10_000):
        payload = bytearray(draw.choice([sent(), draw.choice(READ + REFUSED)[0]]))
        for _ in range(draw.randint(1, 2)):
            at = draw.randrange(len(payload))
            payload[at : at + draw.randint(0, 2)] = draw.choice(pieces)
        try:
            sound = json.dumps(json.loads(payload.decode()), ensure_ascii=False).encode()
        except ValueError:
            sound = None
        try:
            found = json.dumps(decode(bytes(payload)), ensure_ascii=False).encode()
        except RejectionError:
            found = None
        assert sound in (None, found), payload
        outcomes["sound" if sound else "mended" if found else "refused"] += 1
    assert min(outcomes.values()) > 300, outcomes
