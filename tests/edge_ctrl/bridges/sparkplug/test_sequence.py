"""The order of one node's messages."""

import random

from pysparkplug import DataType

from edge_ctrl.bridges.sparkplug.sequence import Gap, Sequence
from tests.support.sparkplug import Node


def node():
    return Node(None, {"d": {"n": (DataType.INT32, 0)}})


def hear(sequence, messages, now=0):
    steps = [step for message in messages for step in sequence.hear(*message, now)]
    return ["gap" if isinstance(step, Gap) else step.payload.seq for step in steps]


def test_duplicates_and_shuffles_are_undone_across_the_wrap():
    edge, chance = node(), random.Random(1)
    messages = edge.births() + [edge.data(n=n) for n in range(600)]
    copies = [
        (n + chance.uniform(0, 9), m) for n, m in enumerate(messages) for _ in range(1 + n % 2)
    ]
    assert hear(Sequence(2), [m for _, m in sorted(copies)]) == [n % 256 for n in range(602)]


def test_nothing_passes_a_gap_until_the_next_birth():
    edge, sequence = node(), Sequence(2)
    assert hear(sequence, edge.births()) == [0, 1]
    late = edge.data(n=1)
    assert hear(sequence, [edge.data(n=2)]) == sequence.tick(1.9) == []
    assert sequence.tick(2) == [Gap("message 2 is missing, and 3 came in its place")]
    assert hear(sequence, [late, edge.data(n=3)], 2) == []
    assert hear(sequence, edge.births(), 3) == [0, 1]


def test_a_busy_node_cannot_fill_a_gap_with_its_next_round_of_numbers():
    edge = node()
    messages = edge.births() + [edge.data(n=n) for n in range(300)]
    del messages[2]
    assert set(hear(Sequence(2), messages)[2:]) == {"gap"}


def test_a_number_that_is_used_again_is_not_kept_for_the_next_round():
    edge = node()
    messages = [*edge.births(), edge.data(n=1)]
    edge.seq -= 1
    assert hear(Sequence(2), [*messages, edge.data(n=2), edge.data(n=3)]) == [0, 1, 2, "gap"]


def test_a_devices_birth_may_overtake_its_nodes():
    edge = node()
    messages = [*edge.births(), edge.data(n=1), *reversed(edge.births())]
    assert hear(Sequence(2), messages) == [0, 1, 2, 0, 1]


def test_data_from_before_a_birth_are_not_read_by_its_aliases():
    edge, sequence = node(), Sequence(2)
    first, straggler = edge.births(), edge.data(n=1)
    assert hear(sequence, [*first, *edge.births(), straggler, *first]) == [0, 1, 0, 1]
    assert hear(sequence, [edge.data(n=2)]) == [2]
    assert hear(Sequence(2), [straggler, *edge.births()]) == [0, 1]


def test_a_birth_or_a_death_does_not_hide_a_gap():
    for end in (Node.births, lambda edge: [edge.death(0)]):
        edge = node()
        messages = [*edge.births(), edge.data(n=1), edge.data(n=2), *end(edge)]
        del messages[2]
        assert hear(Sequence(2), messages)[:4] == [0, 1, "gap", 0]
