"""Node ids, types, and the order of one report's changes."""

import random
from uuid import UUID

import pytest

from edge_ctrl.bridges.assembly.assembler import Assembler
from edge_ctrl.bridges.assembly.samples import Sample
from edge_ctrl.bridges.opcua.changes import OVERFLOW, UNORDERED, Change, in_order
from edge_ctrl.bridges.opcua.config import OpcUaTool
from edge_ctrl.bridges.opcua.ids import LONGEST, Id, parse
from edge_ctrl.bridges.opcua.values import typed

IDS = {
    "i=85": Id(0, 85),
    'ns=3;s="DB1"."a;b=c"': Id(3, '"DB1"."a;b=c"'),
    "nsu=urn:a%3Bb;i=4294967295": Id("urn:a;b", 2**32 - 1),
    f"ns=1;g={UUID(int=7)}": Id(1, UUID(int=7)),
    "nsu=http://vendor.example/UA/;b=AAE=": Id("http://vendor.example/UA/", b"\0\1"),
}


def test_a_node_id_is_read_and_written_alike_or_refused():
    for text, id in IDS.items():
        assert (parse(text), str(id)) == (id, text)
    for text in ("", "Depth", "ns=65536;i=1", "i=4294967296", "i=-1", "i=²", "ns=2;s=", "b=?"):
        with pytest.raises(ValueError, match="must be a node id"):
            parse(text)
    with pytest.raises(ValueError, match="too long"):
        parse("s=" + "x" * LONGEST)
    chance, read = random.Random(0), 0
    for _ in range(3000):
        letters = list(chance.choice(list(IDS)))
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(letters) + 1)
            letters[at : at + chance.randint(0, 2)] = chance.choices("nsuigb=;%3B09-\0\né²", k=1)
        try:
            id = parse("".join(letters))
        except ValueError:
            continue
        assert parse(str(id)) == id
        read += 1
    assert 300 < read < 2700


def test_a_value_is_written_as_it_is_or_not_at_all():
    for value, type, kept in [
        (255, "Byte", 255),
        ("-7", "SByte", -7),
        (True, "UInt16", 1),
        (1, "Boolean", True),
        (2.5, "String", "2.5"),
        ("16777216", "Float", 2.0**24),
        (0.1, "Float", pytest.approx(0.1, rel=1e-7)),
    ]:
        variant = typed(value, type).Value
        assert (variant.Value, variant.VariantType.name) == (kept, type)
    unfit = {"Byte": [256, -1, 0.5, "x"], "Boolean": [2], "Float": [1e39, 1e-60, "16777217"]}
    for type, values in unfit.items():
        for value in values:
            with pytest.raises(ValueError, match=f"does not fit its type, {type}"):
                typed(value, type)


def ordered(*changes):
    """Each is an address, a value, a source time, and maybe the server's time and an overflow."""
    report = [Change(a, Sample(value, time=time), *more) for a, value, time, *more in changes]
    moments = in_order(report, {"n": "counter"})
    return [{a: each.bad or each.value for a, each in samples.items()} for _, samples in moments]


def test_changes_are_ordered_by_the_first_clock_that_can_be_believed():
    right = [{"y": 1}, {"n": 1}, {"y": 2}]
    assert ordered(("n", 1, 20, 1), ("y", 1, 10, 2), ("y", 2, 30, 3)) == right
    assert ordered(("n", 1, None, 2), ("y", 1, 10, 1), ("y", 2, 30, 3)) == right
    assert ordered(("n", 1, 20, 2), ("y", 1, 30, 1), ("y", 2, 10, 3)) == right
    assert ordered(("n", 1, None), ("y", 1, None)) == [{"n": 1, "y": 1}]


def test_a_value_that_may_be_of_either_of_two_runs_or_was_dropped_is_bad():
    for time in (None, 5):
        found = ordered(("y", 1, time), ("n", 1, time), ("n", 2, time))
        assert found == [{"y": UNORDERED}, {"n": 1}, {"y": 1, "n": 2}]
    assert ordered(("y", 9, 2, 2, True), ("n", 1, 1)) == [{"y": OVERFLOW}, {"n": 1}, {"y": 9}]


def test_a_request_that_is_reported_before_an_earlier_maintenance_is_passed_on_after_it():
    run = {"trigger": "i=1", "run_id": "i=2"}
    config = OpcUaTool(url="opc.tcp://plc", run=run, maintenance={"trigger": "i=3"})
    assembler = Assembler(config)
    assembler.update([("i=1", Sample(1, time=101.0)), ("i=2", Sample("a", time=101.0))], 0.0)
    assembler.update([("i=3", Sample(1, time=100.9))], 0.1)
    assert assembler.tick(0.55) == []
    assert [note.channel for note in assembler.tick(1.0)] == ["event", "run"]
