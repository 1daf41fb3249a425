"""A trace is reduced as it arrives, on the usual topic or through a map."""

import json
import math
import random

import numpy as np
import pytest
import yaml

from edge_ctrl.config import ToolConfig
from edge_ctrl.messages.incoming import MAX_PARTS, MAX_PAYLOAD, MAX_SENSORS, MAX_TRACE, MAX_VALUES
from edge_ctrl.messages.outgoing import Answer
from edge_ctrl.messages.parsing import parse, read_json
from edge_ctrl.messages.router import Router
from edge_ctrl.messages.topics import Topics
from tests.support.tools import tool
from tests.support.wire import edge_ctrl

USUAL = "fab/a/trace"
RAMP = [2.0, pytest.approx(math.sqrt(2 / 3)), 1.0, 3.0, 2.0, 3.0]
"""The features of 1, 2, 3."""


def sensing(sensors="auto", **maps):
    return tool(controller={"kind": "adaptive"}, sensors=sensors, map=maps)


def router(sensors="auto", **maps):
    return Router(Topics(), {"a": ToolConfig.model_validate(sensing(sensors, **maps))})


def arrive(body, topic=USUAL, through=None):
    payload = body if isinstance(body, bytes) else json.dumps(body).encode()
    return (through or router()).deliveries(topic, payload, False, 0.0)


def parsed(data):
    return parse("trace", data, ToolConfig.model_validate(sensing()).signals).sensors


def kept(*arguments):
    [delivery] = arrive(*arguments)
    assert not delivery.refusal
    return parsed(read_json(delivery.payload))


def test_only_features_go_on_and_they_are_read_again_to_the_last_bit():
    samples = np.random.default_rng(0).normal(100, 3, (100, 600))
    samples[0, ::7] = np.nan
    body = {"run_id": 1, "sensors": {f"s{i}": row.tolist() for i, row in enumerate(samples)}}
    body["sensors"] |= {"one": 1 / 3, "some": {"sd": 0.1, "slope": -1e-300}}
    [delivery] = arrive(body)
    assert len(delivery.payload) < 15_000
    assert (found := parsed(read_json(delivery.payload))) == parsed(body)
    at = np.flatnonzero(np.isfinite(samples[0]))
    known = samples[0, at]
    slope = np.polyfit(at / 599, known, 1)[0]
    assert found["s0"] == pytest.approx(
        [known.mean(), known.std(), min(known), max(known), slope, 600]
    )
    assert (found["one"], found["some"]) == ([1 / 3], [None, 0.1, None, None, -1e-300])


def test_an_odd_sensor_does_not_cost_the_trace():
    gaps = [None, math.nan, -math.inf, 9.9e37, 10**400, "bad", "", [1], {"a": 1}]
    sensors = {f"gap {i}": [1, gap, 3] for i, gap in enumerate(gaps)}
    sensors |= {f"none {i}": gap for i, gap in enumerate([*gaps[:7], [], {}, [None], ["a", "b"]])}
    sensors |= {"times": [f"12:{i}" for i in range(60)] + ["1"], "": 1, "a\0": 1, "x" * 257: 1}
    sensors |= {"strings": ["1", "2", " 3.0"], "open": True, "valve": [False, True], "age": "41"}
    assert kept({"run_id": 1, "sensors": sensors}) == {
        **{f"gap {i}": [2, 1, 1, 3, 2, 3] for i in range(len(gaps))},
        "strings": RAMP,
        "open": [1],
        "valve": [0.5, 0.5, 0, 1, 1, 2],
        "age": [41],
    }


def test_a_sensor_that_is_not_listed_is_passed_over_and_a_misspelt_one_is_noted():
    listed = router(["torque", "flow"])
    sensors = {"torque": 1, "Flow": 2} | {str(number): 0 for number in range(MAX_SENSORS)}
    assert kept({"run_id": 1, "sensors": sensors}, USUAL, listed) == {"torque": [1]}
    assert [each["name"] for each in listed.strangers.listed()] == ["a: sensors.Flow"]


def test_a_refused_trace_is_named_and_its_samples_go_nowhere():
    def raw(samples):
        return b'{"run_id": "W1", "sensors": {"s": [4711,%b0]}}' % samples

    many = dict.fromkeys(map(str, range(MAX_SENSORS + 1)), 4711)
    for body, reason, key in (
        (raw(b" " * MAX_TRACE), "too_large", "W1"),
        (raw(b"0," * MAX_VALUES), "too_large", "W1"),
        (raw(b'"",[],' * (MAX_PARTS // 2)), "too_large", "W1"),
        ({"run_id": "W1", "sensors": many}, "too_large", "W1"),
        (raw(b",,"), "malformed", "W1"),
        ({"run_id": "W1", "sensors": [4711]}, "malformed", "W1"),
        ({"run_id": "W1", "sensor": {"s": [4711]}}, "missing_field", "W1"),
        ({"sensors": {"s": [4711]}}, "missing_field", None),
        ([4711], "malformed", None),
    ):
        [delivery] = arrive(body)
        assert (delivery.refusal.reason, delivery.refusal.key) == (reason, key)
        assert "4711" not in repr(delivery)
    assert "4711" not in repr(arrive(raw(b""), "fab/nobody/trace"))
    assert kept(raw(b" " * (MAX_TRACE - 100)))["s"][-1] == 2
    [other] = arrive(raw(b" " * 4 * MAX_PAYLOAD), "fab/a/metrology")
    assert len(other.payload) == MAX_PAYLOAD + 1


@pytest.mark.parametrize(
    ("keys", "data"),
    [
        ({"sensors": {"p": "d.p", "absent": "d.q"}}, {"p": [1, 2, 3]}),
        (
            {"sensors": {"p": {"path": "d[*].p", "scale": -0.5, "offset": 4}}},
            [{"p": p} for p in (6, 4, 2)],
        ),
        ({"sensors": "d"}, {"p": [1, 2, 3], "step": "rinse"}),
        ({"sensors": "d"}, {"p": {"value": [1, 2, 3], "unit": "Pa"}}),
        ({"sensors": "d", "value_key": "v"}, {"p": [{"t": 0, "v": v} for v in (1, 2, 3)]}),
        ({"sensors": "d"}, [{"name": "p", "value": [1, 2, 3]}, {"value": 9}, None]),
        (
            {"sensors": "d", "name_key": "n", "value_key": "v"},
            [{"n": "p", "v": v} for v in (1, [2, 3])],
        ),
        ({"sensors": "d"}, [{"p": p, "step": "rinse"} for p in (1, 2, 3)]),
    ],
)
def test_each_layout_of_a_mapped_trace(keys, data):
    mapped = router(trace={"topic": "fdc", "run_id": "wafer", **keys})
    assert kept({"wafer": 1, "d": data}, "fdc", mapped) == {"p": RAMP}
    [delivery] = arrive({"wafer": 1, "other": [4711]}, "fdc", mapped)
    assert (delivery.refusal.reason, delivery.refusal.key) == ("missing_field", "1")
    assert "4711" not in repr(delivery)


def test_an_expression_that_fails_does_not_quote_the_samples():
    mapped = router(trace={"topic": "fdc", "sensors": {"p": "abs(p)"}})
    [delivery] = arrive({"run_id": 1, "p": [4711]}, "fdc", mapped)
    [rejected] = delivery.refusal.answers("trace")
    assert "abs(p)" in rejected.body["detail"]
    assert "4711" not in rejected.body["detail"]


def test_a_bad_or_absent_sample_keeps_its_place():
    pick = {"path": "d[*].p", "quality": "d[*].q"}
    mapped = router(trace={"topic": "fdc", "sensors": {"p": pick}})
    rows = [{"p": 1, "q": "good"}, {"p": 99, "q": "bad"}, {}, {"p": 4, "q": "good"}]
    assert kept({"run_id": 1, "d": rows}, "fdc", mapped) == {"p": [2.5, 1.5, 1, 4, 3, 4]}


def test_one_large_payload_is_a_run_its_trace_and_its_readings_in_that_order():
    both = router(
        metrology={"topic": "t", "outputs": {"y": "y"}}, trace={"topic": "t"}, run={"topic": "t"}
    )
    body = {"run_id": 1, "sensors": {"p": [4711.5, 0.5] * 90_000}}
    for more, refused in (({"y": 30}, False), ({}, True)):
        deliveries = arrive(body | more, "t", both)
        assert [(each.channel, bool(each.refusal)) for each in deliveries] == [
            ("run", False),
            ("trace", False),
            ("metrology", refused),
        ]
        assert sum(len(each.payload) for each in deliveries) < 500


def test_a_mapped_prediction():
    mapped = router(
        prediction={"topic": "vm/{tool}", "payload": {"um": {"path": "outputs.y", "scale": 0.1}}}
    )
    for y, payload in ((30, b'{"um":3.0}'), (None, b'{"um":null}')):
        assert mapped.address("a", Answer("prediction", {"outputs": {"y": y}})) == ("vm/a", payload)


def test_check_names_a_mistake_in_such_a_map_and_shows_a_sample(tmp_path):
    def check(tools, *more):
        (file := tmp_path / "config.yaml").write_text(yaml.safe_dump({"tools": tools}))
        return edge_ctrl("check", "--config", file, *more)

    done = check(
        {
            "a": sensing([], trace={"topic": "a"}),
            "b": sensing(["torque"], trace={"topic": "b", "sensors": {"torgue": "t"}}),
            "c": sensing(trace={"topic": "c", "sensors": {"p": {"path": "p", "scal": 2}}}),
            "d": sensing(prediction={"topic": "d", "payload": {"y": "predicted.y"}}),
        }
    )
    assert done.returncode == 2
    for words in ("sensors: auto", "mean 'torque'", "trace.sensors.p.scal", "finds nothing"):
        assert words in done.stderr
    (sample := tmp_path / "sample.json").write_bytes(b'{"run_id": 1, "d": {"\xb0C": [1, 3]}}\0\0')
    done = check({"a": sensing(trace={"topic": "a", "sensors": "d"})}, "--sample", sample)
    assert '"\\u00b0C": {\n      "mean": 2.0' in done.stdout


def test_any_json_gives_finite_features_or_a_rejection():
    draw, accepted = random.Random(0), 0
    leaves = [None, True, 0, -1.5, 1e29, 1e308, 10**400, math.nan, "", "7", "1e999", "p"]

    def anything(depth):
        parts = [anything(depth - 1) for _ in range(draw.randrange(4) if depth else 0)]
        keys = draw.sample(["p", "name", "value", "mean", "min", ""], len(parts))
        return draw.choice([draw.choice(leaves), parts, dict(zip(keys, parts, strict=True))])

    pick = {"path": "sensors[*].p", "scale": -1e20, "quality": "sensors[*].min", "good": [None]}
    maps = [{"sensors": "sensors"}, {"sensors": {"p": pick, "q": {"path": "sensors", "offset": 1}}}]
    ways = [(USUAL, router()), *(("t", router(trace={"topic": "t", **keys})) for keys in maps)]
    for _ in range(1500):
        [delivery] = arrive({"run_id": 1, "sensors": anything(3)}, *draw.choice(ways))
        if not delivery.refusal:
            found = parsed(read_json(delivery.payload))
            assert all(each is None or abs(each) < 1e30 for row in found.values() for each in row)
            accepted += bool(found)
    assert accepted > 100
