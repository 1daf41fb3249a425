"""Payloads both ways against pysparkplug, the limits, and damaged ones."""

import gzip
import random
import struct
import zlib
from contextlib import suppress

import pysparkplug as peer
import pytest
from pysparkplug._protobuf import Metric
from pysparkplug._protobuf import Payload as PeerPayload

from edge_ctrl.bridges.sparkplug import payloads
from edge_ctrl.bridges.sparkplug.births import Birth
from edge_ctrl.bridges.sparkplug.schema import Payload
from edge_ctrl.bridges.sparkplug.sequence import Message, Sequence
from tests.support.sparkplug import encoded, metric

TYPE = peer.DataType
SCALARS = {
    TYPE.INT8: -128,
    TYPE.INT16: -300,
    TYPE.INT32: -(2**31),
    TYPE.INT64: -(2**53) - 1,
    TYPE.UINT8: 255,
    TYPE.UINT16: 65_535,
    TYPE.UINT32: 2**32 - 1,
    TYPE.UINT64: 2**64 - 1,
    TYPE.FLOAT: 0.1,
    TYPE.DOUBLE: 0.1,
    TYPE.BOOLEAN: False,
    TYPE.STRING: "µm",
    TYPE.TEXT: "",
}


def read(birth, data=None):
    declared = Birth(payloads.decode(birth))
    found = declared.values(payloads.decode(data or birth), declared.metrics)
    return {name: f"bad: {sample.bad}" if sample.bad else sample.value for name, sample, _ in found}


def command(birth, **values):
    payload, declared = Payload(timestamp=1), Birth(payloads.decode(birth))
    for name, value in values.items():
        declared.put(payload, name, value, "name")
    return payload.SerializeToString()


def scalar_birth():
    metrics = [peer.Metric(1, kind.name, kind, v, alias=kind) for kind, v in SCALARS.items()]
    return peer.NBirth(1, 0, metrics).encode(include_dtypes=True)


def structured_birth():
    motor = Metric(name="motor", alias=1, datatype=19)
    motor.template_value.template_ref = "Motor"
    motor.template_value.metrics.add(name="rpm", datatype=TYPE.INT16, int_value=5)
    motor.template_value.metrics.add(name="amps", datatype=TYPE.DOUBLE, double_value=1.5)
    definition = Metric(name="Motor", datatype=19)
    definition.template_value.is_definition = True
    definition.template_value.metrics.add(name="rpm", datatype=TYPE.INT16)
    table = Metric(name="map", alias=2, datatype=16)
    table.dataset_value.columns.extend(["site", "nm"])
    table.dataset_value.types.extend([TYPE.STRING, TYPE.INT16])
    for site, value in (("a", 2**16 - 4), ("b", 7)):
        row = table.dataset_value.rows.add()
        row.elements.add(string_value=site)
        row.elements.add(int_value=value)
    sites = Metric(name="sites", alias=3, datatype=30, bytes_value=struct.pack("<2f", 1, 2))
    return encoded(definition, motor, table, sites, timestamp=1, seq=0)


def test_each_scalar_is_read_by_its_alias_in_the_type_of_its_birth():
    data = peer.NData(2, 1, [peer.Metric(2, None, k, v, alias=k) for k, v in SCALARS.items()])
    wanted = {kind.name: value for kind, value in SCALARS.items()}
    assert read(scalar_birth()) == read(scalar_birth(), data.encode()) == wanted


def test_the_peer_reads_each_scalar_and_the_request_for_a_rebirth():
    values = {kind.name: value for kind, value in SCALARS.items()} | {"INT8": 127, "INT16": 300}
    sent = peer.NCmd.decode(command(scalar_birth(), **values)).metrics
    assert {m.name: m.value for m in sent} == values | {"FLOAT": pytest.approx(0.1)}
    [asked] = peer.NCmd.decode(payloads.rebirth_request()).metrics
    assert (asked.name, asked.value) == ("Node Control/Rebirth", True)


@pytest.mark.parametrize(
    ("kind", "fields", "value"),
    [
        (1, {"int_value": 2**32 - 23}, -23),
        (1, {"int_value": 300}, "bad: 300 is no Int8"),
        (7, {"long_value": 2**32 - 1}, 2**32 - 1),
        (
            10,
            {"int_value": 3},
            "bad: its int_value cannot be read as the Double that its birth declares",
        ),
        (10, {"is_null": True, "double_value": 0}, None),
        (23, {"bytes_value": bytes.fromhex("d08a3075")}, [-30_000, 30_000]),
        (28, {"bytes_value": bytes.fromhex("3400000049fb55c4")}, [52, 3_293_969_225]),
        (31, {"bytes_value": bytes(9)}, "bad: 9 bytes make no DoubleArray"),
        (32, {"bytes_value": bytes.fromhex("0300000020")}, [False, False, True]),
        (32, {"bytes_value": bytes.fromhex("ffffffff20")}, "bad: 5 bytes make no BooleanArray"),
        (33, {"bytes_value": b"ABC\0hello\0"}, ["ABC", "hello"]),
    ],
)
def test_values_as_other_encoders_lay_them_out(kind, fields, value):
    assert read(encoded(Metric(name="m", datatype=kind, **fields))) == {"m": value}


@pytest.mark.parametrize(
    ("quality", "value"), [(192, 1), (0, "bad: Quality BAD"), (500, "bad: Quality STALE")]
)
def test_only_quality_192_is_good(quality, value):
    assert read(encoded(metric(TYPE.INT8, 1, quality, name="m", datatype=1))) == {"m": value}


def test_members_and_columns_have_names_and_members_can_be_written():
    birth = structured_birth()
    assert read(birth) == {
        "motor/rpm": 5,
        "motor/amps": 1.5,
        "map/site": ["a", "b"],
        "map/nm": [-4, 7],
        "sites": [1, 2],
    }
    part = Metric(alias=1)
    part.template_value.metrics.add(name="rpm", int_value=2**16 - 1)
    assert read(birth, encoded(part)) == {"motor/rpm": -1}
    assert read(birth, encoded(Metric(alias=1, is_null=True))) == {
        "motor/rpm": None,
        "motor/amps": None,
    }
    [sent] = PeerPayload.FromString(command(birth, **{"motor/rpm": -2, "motor/amps": 3})).metrics
    rpm, amps = sent.template_value.metrics
    assert (sent.name, sent.template_value.template_ref) == ("motor", "Motor")
    assert (rpm.int_value, amps.double_value) == (2**32 - 2, 3)


@pytest.mark.parametrize(("by", "name"), [("both", "INT16"), ("alias", "")])
def test_a_command_has_the_alias_and_unless_told_otherwise_the_name(by, name):
    Birth(payloads.decode(scalar_birth())).put(payload := Payload(), "INT16", 1, by)
    [sent] = PeerPayload.FromString(payload.SerializeToString()).metrics
    assert (sent.name, sent.alias) == (name, TYPE.INT16)


def test_an_alias_that_two_metrics_share_names_neither():
    birth = encoded(*(metric(TYPE.INT8, 1, name=name, alias=0, datatype=1) for name in "ab"))
    assert read(birth, encoded(Metric(name="b", alias=0, int_value=2))) == {"b": 2}
    with pytest.raises(ValueError, match="alias 0"):
        read(birth, encoded(Metric(alias=0, int_value=2)))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("INT8", 128),
        ("UINT16", -1),
        ("INT32", 1.5),
        ("FLOAT", 1e39),
        ("INT32", "007"),
        ("FLOAT", "16777217"),
        ("BOOLEAN", 2),
    ],
)
def test_nothing_is_rounded_or_wrapped_to_fit_a_command(name, value):
    with pytest.raises(ValueError, match="cannot hold"):
        command(scalar_birth(), **{name: value})


def packed(body):
    return encoded(uuid="SPBV1.0_COMPRESSED", body=body)


def test_compressed_payloads_and_latin_1_are_read():
    for compress in (zlib.compress, gzip.compress):
        assert read(packed(compress(scalar_birth()))) == read(scalar_birth())
    assert read(scalar_birth().replace("µm".encode(), b"\xb5mm"))["STRING"] == "µmm"


def test_what_is_too_large_is_refused_unread():
    for data, why in [
        (bytes(payloads.LARGEST + 1), "over 4 MiB"),
        (packed(zlib.compress(bytes(2 * payloads.LARGEST), 1)), "over 4 MiB"),
        (b"\x12\x00" * (payloads.MOST_METRICS + 1), "over 100,000 metrics"),
        (packed(zlib.compress(scalar_birth())[:-9]), "cut short"),
        (b'{"json": 1}', "no Sparkplug B payload"),
    ]:
        with pytest.raises(ValueError, match=why):
            payloads.decode(data)


def test_a_damaged_payload_is_read_or_refused_and_nothing_else():
    chance, survived = random.Random(16), 0
    seeds = [scalar_birth(), structured_birth(), packed(zlib.compress(structured_birth()))]
    births = [Birth(payloads.decode(seed)) for seed in seeds]
    for _ in range(3000):
        data = bytearray(seeds[which := chance.randrange(3)])
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(data))
            data[at : at + chance.choice([1, 1, 1, 0, 4])] = [
                chance.choice([chance.randrange(36), chance.randrange(256)])
            ]
        for step in Sequence(0).hear("spBv1.0/g/NBIRTH/n", bytes(data), 0):
            if isinstance(step, Message):
                with suppress(ValueError):
                    births[which].values(step.payload, births[which].metrics)
                with suppress(ValueError):
                    birth = Birth(step.payload)
                    birth.values(step.payload, birth.metrics)
                    survived += 1
    assert 300 < survived < 2700
