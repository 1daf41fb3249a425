"""Which packet is blamed for a lost connection, and which never is."""

import time

import pytest

from edge_ctrl.mqtt import reasons
from edge_ctrl.mqtt.culprits import FIRST_PAUSE, SPACING, Attempt, Culprits

STATUS = Attempt("fab/_controller/bay", 50, "", "status")


def answer(tool, channel="action", context="", size=40):
    return Attempt(f"fab/{tool}/{channel}/{context}".rstrip("/"), size, tool, channel)


def hang_up(culprits, attempt, code=None, *, witnessed=True):
    if witnessed:
        culprits.answered(STATUS)
    culprits.lost([attempt], code, witnessed=witnessed)


def cost(culprits, attempt, *, witnessed=True):
    """The connections that are lost until it is held back."""
    for count in range(20):
        if culprits.holds(attempt):
            return count
        hang_up(culprits, attempt, witnessed=witnessed)
        culprits.reached()
    raise AssertionError("it is never held back")


def test_a_broker_that_goes_away_blames_nothing():
    culprits = Culprits()
    for _ in range(5):
        for _ in range(2):
            hang_up(culprits, answer("a"))
            culprits.reached()
        hang_up(culprits, answer("a"))
        culprits.unreachable()
        culprits.reached()
        assert not culprits.holds(answer("a"))
    assert cost(culprits, answer("a")) == 3


@pytest.mark.parametrize("code", [reasons.SILENT, reasons.TAKEN_OVER, reasons.SHUTTING_DOWN])
def test_a_loss_that_has_another_reason_blames_nothing(code):
    culprits = Culprits()
    for _ in range(10):
        hang_up(culprits, answer("a"), code)
        culprits.reached()
    assert not culprits.holds(answer("a"))


def test_a_line_that_is_cut_again_and_again_blames_nothing_that_gets_through():
    culprits = Culprits()
    for _ in range(10):
        culprits.lost([answer("a"), answer("b")], None, witnessed=True)
        culprits.reached()
        assert culprits.doubts(answer("a"))
        hang_up(culprits, answer("a"))
        culprits.reached()
        assert not culprits.holds(answer("a"))
        culprits.answered(answer("a"))
    assert not culprits.doubts(answer("a"))


def test_it_takes_more_where_the_broker_has_answered_nothing_else():
    assert cost(Culprits(), STATUS, witnessed=False) == 6


def test_a_size_is_blamed_only_until_the_broker_takes_another_as_large(monkeypatch):
    culprits, now = Culprits(), 1000.0
    monkeypatch.setattr(time, "monotonic", lambda: now)
    cost(culprits, answer("a", size=900))
    assert culprits.holds(answer("a", size=901)).large
    assert not culprits.holds(answer("a", size=899))
    culprits.answered(answer("b", size=900))
    now += SPACING
    assert cost(culprits, answer("a", size=900)) == 1  # the limit may have been raised
    assert not culprits.holds(answer("a", size=899)).large


@pytest.mark.parametrize(
    ("poison", "innocent"),
    [
        (lambda n: answer("a", context=f"{n}.0"), answer("a", context="dram")),
        (lambda n: answer("a", context=f"p{n}"), answer("a", "recipe")),
        (lambda n: answer(f"cmp {n}"), answer("etch")),
        (lambda n: answer(f"cmp-{n}", size=900), answer("etch", size=800)),
        (lambda n: Attempt(f"fab/stranger-{n}/rejected", 40, "", "rejected"), STATUS),
        (lambda n: Attempt(f"fab/_controller/bay/record-{n}", 40), STATUS),
    ],
)
def test_poison_of_one_kind_costs_few_connections(poison, innocent):
    culprits = Culprits()
    assert sum(cost(culprits, poison(n)) for n in range(200)) <= 24
    assert not culprits.holds(innocent)


def test_what_is_barred_is_tried_less_and_less_often_until_it_passes(monkeypatch):
    culprits, now = Culprits(), 1000.0
    monkeypatch.setattr(time, "monotonic", lambda: now)
    cost(culprits, answer("a"))
    for pause in FIRST_PAUSE, 2 * FIRST_PAUSE:
        now += pause - 1
        assert culprits.holds(answer("a"))
        now += 1
        assert cost(culprits, answer("a")) == 1
    culprits.forgive()
    assert not culprits.holds(answer("a"))
    assert culprits.doubts(answer("a"))
    culprits.answered(answer("a"))
    assert not culprits.doubts(answer("a"))
