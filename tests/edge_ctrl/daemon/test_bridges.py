"""What the daemon makes of the bridges' health, with the clock in the test's hands."""

import contextlib
import copy
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_ctrl.daemon.bridges import Roll
from edge_ctrl.reports.bridges import bridges
from edge_ctrl.store.bridges import read_bridges, save_bridges
from edge_ctrl.store.location import Location

START, DAY = 1.8e9, 86400
WILL = {"state": "offline", "tools": {"a": {"protocol": "gem"}}}


def online(**told):
    return {
        "state": "online",
        "every": 30,
        "tools": {"a": {"protocol": "gem", "link": "up"} | told},
    }


class Site:
    def __init__(self, store):
        self.store, self.roll = store, Roll({}, START)

    def hear(self, at, body, name="bay", replayed=False):
        payload = body if isinstance(body, bytes) else json.dumps(body).encode()
        self.roll.hear(name, payload, {"a"}, START + at, replayed=replayed)

    def shown(self, at, listening=True):
        if listening:
            self.roll.review({"a"}, START + at)
        save_bridges(self.store.database, self.roll.known)
        return bridges(self.store, START + at).get("a", [])

    def states(self, at, listening=True):
        return [(each["state"], *each["troubles"]) for each in self.shown(at, listening)]

    def reconnect(self, at):
        self.roll = Roll(read_bridges(self.store.database), START + at)


@pytest.fixture
def site(tmp_path):
    with contextlib.closing(Location(tmp_path).writer()) as store:
        yield Site(store)


def test_silence_is_the_bridges_only_while_the_daemon_listens(site):
    site.hear(0, online())
    assert site.states(89) == [("online",)]
    assert site.states(500, listening=False) == [("unknown",)]
    site.reconnect(500)
    site.hear(500, online(), replayed=True)
    assert site.states(589) == [("unknown",)]
    assert site.states(591) == [("silent", "bridge down")]
    site.reconnect(600)
    site.hear(600, online(), replayed=True)
    assert site.states(601) == [("silent", "bridge down")]
    site.hear(602, online())
    assert site.states(603) == [("online",)]


def test_a_dead_bridge_shows_until_it_is_replaced_cleared_or_a_week_old(site):
    site.hear(0, online(lost=2, standing={"backlog": "full"}))
    site.hear(1, WILL)
    site.hear(1, online(protocol="opcua"), "other")
    assert site.states(2) == [("offline", "bridge down"), ("online",)]
    assert site.shown(2)[0]["lost"] == 2
    site.hear(3, online(), "other")
    assert site.states(4) == [("online",)]
    site.hear(5, b"", "other")
    assert site.states(6 * DAY) == [("offline", "bridge down")]
    assert site.states(8 * DAY, listening=False) == site.states(8 * DAY) == []
    assert read_bridges(site.store.database) == {}


def test_an_alarm_is_trouble_while_it_stands_or_is_recent_whatever_the_bridges_clock(site):
    full = {"type": "backlog", "detail": "full", "time": "2001-01-01T00:00:00+00:00"}
    site.hear(0, online(standing={"backlog": "full"}, last_alarm=full))
    assert site.states(1) == [("online", "bridge alarm")]
    site.hear(2, online(last_alarm=full))
    assert site.states(3) == [("online",)]
    for at in (4, 900):
        site.hear(at, online(last_alarm=full | {"type": "lost", "detail": "Run 7 is lost."}))
    assert site.shown(901)[0]["troubles"] == {
        "bridge alarm": "The bridge 'bay' raised lost: Run 7 is lost."
    }
    assert site.states(905) == [("online",)]
    site.hear(906, online(last_alarm=full | {"type": "lost"}), "old", replayed=True)
    assert site.states(907) == [("online",), ("online",)]


def test_what_is_kept_is_bounded(site):
    long = "x\0" * 5000
    flood = online(protocol=long, standing={f"{i}{long}": long for i in range(40)})
    flood["tools"] |= {f"stranger-{i}": "unread" for i in range(100)}
    for i in range(9):
        site.hear(i, flood, f"bay-{i}")
    assert [each["name"] for each in site.shown(9)] == [f"bay-{i}" for i in range(5, 9)]
    assert list(site.roll.known) == ["a"]
    assert len(json.dumps(site.roll.known)) < 150_000
    with pytest.raises(ValueError, match="larger than 4 MiB"):
        site.hear(9, online(control="x" * (4 << 20)))


ANY = st.recursive(
    st.none() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=3,
)


@settings(max_examples=40)
@given(st.sampled_from(["every", "tools", "waiting", "link", "standing", "alarms", "time"]), ANY)
def test_any_report_is_taken_or_refused_whole(key, value):
    roll = Roll({}, START)
    roll.hear("bay", json.dumps(WILL).encode(), {"a"}, START, replayed=False)
    before = copy.deepcopy(roll.known)
    body = online(**{key: value}, last_alarm={"type": "lost", key: value}) | {key: value}
    try:
        roll.hear("bay", json.dumps(body).encode(), {"a"}, START, replayed=True)
    except ValueError:
        assert roll.known == before
    else:
        assert roll.known != before
        json.dumps(roll.known, allow_nan=False)
