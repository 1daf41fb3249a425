"""The dashboard in Chromium, against a real daemon."""

import random
import statistics
from itertools import pairwise
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from sim_broker.broker import Broker, find_mosquitto
from sim_broker.child import free_port
from sim_broker.daemon import Daemon
from tests.support.needs import need
from tests.support.pages import get, measure
from tests.support.tools import metrology, tool
from tests.support.wire import Wire, until

EVIL_TOOL, EVIL = "<img src=x onerror=alert(1)>", "<script>alert(1)</script>"
READINGS = [50 + (i * 7 % 5 - 2) for i in range(250)]
TOOLS = {
    **{f"idle-{i}": tool() for i in range(60)},
    "long": tool(y={"spec": [40, 58]}),
    "live": tool(),
    "failing": tool(y={"budget": 4}),
    "shadowed": tool(mode="shadow"),
    "off-spec": tool(y={"spec": [None, 55]}),
    "head": tool(
        y={"sites": 5, "spec": [45, 55]},
        context=["chamber", "product"],
        hardware=["chamber"],
        reference_gauge="first",
        controller={"kind": "adaptive", "gain": {"y": {"u": [2] * 5}}},
    ),
    EVIL_TOOL: tool(context=["product"]),
}


@pytest.fixture(scope="module")
def fab():
    need(find_mosquitto(), "Mosquitto")
    config = {"http": {"port": free_port()}, "tools": TOOLS}
    with Broker(kind="mosquitto") as broker, Wire(broker) as wire, Daemon(config, broker) as daemon:
        for i, y in enumerate(READINGS, 1):
            wire.send("fab/long/metrology", metrology(f"lot-{i}", 10, y))
        wire.send("fab/long/event", {"id": "pm", "type": "maintenance"})
        wire.take("fab/long/action", after="pm")
        measure(wire, "off-spec", metrology("r1", 10, 56))
        yield daemon, wire


def test_trouble_comes_first_and_any_tool_can_be_found(fab, visit):
    page = visit(fab[0])
    rows = page.locator("#fleet tbody tr")
    expect(rows).to_have_count(50)
    expect(rows.first).to_contain_text("off-spec")
    expect(rows.first).to_contain_text("out of spec")
    page.get_by_text("Next").click()
    expect(rows).to_have_count(len(TOOLS) - 50)
    page.get_by_label("Find a tool").fill("LONG")
    expect(rows).to_have_count(1)
    rows.get_by_role("link").click()
    expect(page.locator("h1")).to_have_text("long")
    page.go_back()
    expect(rows).to_have_count(1)


def test_a_tool_has_charts_cpk_a_past_and_reasons(fab, visit):
    page = visit(fab[0], tool="long")
    last = READINGS[-100:]
    room, ranges = 58 - statistics.mean(last), [abs(a - b) for a, b in pairwise(last)]
    expect(page.locator("#outputs")).to_contain_text(f"Ppk {room / 3 / statistics.stdev(last):.2f}")
    within = statistics.mean(ranges) / 1.12838
    expect(page.locator("#outputs")).to_contain_text(f"Cpk {room / 3 / within:.2f}")
    expect(page.locator("canvas")).to_have_count(2)
    expect(page.locator("#events")).to_contain_text("maintenance")
    expect(page.locator("#model")).to_contain_text("gain from u")
    for button, window in [
        ("‹ Older", "51 to 150"),
        ("Oldest", "1 to 100"),
        ("Newer ›", "101 to 200"),
        ("Newer ›", "151 to 250"),
    ]:
        page.locator("#pager").get_by_text(button).click()
        expect(page.locator("#window")).to_have_text(f"Runs {window}")
    page.locator("#outputs .u-over").click(position={"x": 2, "y": 50})
    expect(page.locator("#why")).to_contain_text("followed the metrology of run lot-150")
    page.get_by_label("Go to a run id").fill("lot-70")
    page.keyboard.press("Enter")
    expect(page.locator("#window")).to_have_text("Runs 21 to 120")
    page.set_viewport_size({"width": 768, "height": 1024})
    expect(page.locator("html")).to_have_js_property("scrollWidth", 768)


def test_it_is_live_from_the_first_run(fab, visit):
    daemon, wire = fab
    page = visit(daemon, tool="live")
    expect(page.get_by_text("No runs to show yet.")).to_be_visible()
    measure(wire, "live", metrology("first", 10, 53))
    expect(page.locator("#outputs")).to_contain_text("mean miss +3")
    wire.send("fab/live/run", {"run_id": "second"})
    expect(page.locator("#window")).to_have_text("Runs 1 to 2")


def test_profiles_effects_and_held_parts_are_drawn_with_names_as_text(fab, visit):
    (daemon, wire), noise = fab, random.Random(0)
    for i in range(24):
        context = {"chamber": ["A", EVIL][i % 2], "product": ["p", EVIL_TOOL][i // 2 % 2]}
        sites = [50 + noise.gauss(0, 0.5) for _ in range(5)]
        sites[2:4] = (None, 56) if i == 23 else sites[2:4]
        gauge = ["first", "<b>second</b>"][i // 4 % 2]
        wire.send("fab/head/metrology", metrology(i, 10, sites, context=context, gauge=gauge))
    wire.send("fab/head/command", {"id": "h", "type": "hold", "context": {"chamber": EVIL}})
    wire.take("fab/head/reply", id="h")
    page = visit(daemon, tool="head")
    expect(page.locator("#head")).to_contain_text(f"On chamber {EVIL}: Held")
    expect(page.locator("#parts tbody tr").first).to_contain_text(f"chamber {EVIL}113held")
    for name in (EVIL, EVIL_TOOL, "<b>second</b>"):
        expect(page.locator("#effects th").get_by_text(name, exact=True)).to_have_count(1)
    profile = page.locator("#profiles")
    expect(profile).to_contain_text("out of spec 1 of 4")
    for mark, count in {"circle": 4, "circle.bad": 1, ".failed": 1, "line.accent": 2}.items():
        expect(profile.locator(f"svg {mark}")).to_have_count(count)
    page.locator("#pager").get_by_text("Misses").click()
    expect(page.locator("#outputs h3")).to_contain_text("less its target")
    page.set_viewport_size({"width": 400, "height": 800})
    expect(page.locator("html")).to_have_js_property("scrollWidth", 400)


def test_shadow_mode_shows_what_would_have_been(fab, visit):
    daemon, wire = fab
    for run_id in ("r1", "r2"):
        wire.send("fab/shadowed/metrology", metrology(run_id, 10, 56))
    advised = wire.take("fab/shadowed/shadow", after="r1")["inputs"]["u"]
    wire.take("fab/shadowed/shadow", after="r2")
    course = get(daemon, "/view/tool", tool="shadowed").json["course"]
    assert course["inputs"][0]["recommended"] == [10, advised]
    assert course["outputs"][0]["shadow"] == pytest.approx([56, 56 + 2 * (advised - 10)])
    page = visit(daemon, tool="shadowed")
    expect(page.locator("#why h2")).to_have_text("What it would do next")


def test_bounded_and_held_runs_and_dropped_readings_are_marked(fab, visit):
    daemon, wire = fab
    noise, actions = random.Random(0), [wire.take("fab/failing/action")]

    def run(reading=None):
        u = actions[-1]["inputs"]["u"]
        y = reading or 2 * u + 30 + 15 * (len(actions) > 20) + noise.gauss(0, 0.5)
        actions.append(measure(wire, "failing", metrology(f"<b>{len(actions)}", u, y)))

    def tip(index):
        chart = page.locator("#outputs .u-over")
        x = chart.bounding_box()["width"] * (index + 0.5) / (len(actions) - 1)
        chart.hover(position={"x": x, "y": 50})
        return page.locator("#outputs .tip")

    for _ in range(23):
        run()
    why = actions[-1]["bounded"]
    page = visit(daemon, find="failing")
    expect(page.locator("#fleet .badges")).to_contain_text("bounded")
    page.get_by_role("link", name="failing").click()
    expect(page.locator("#head")).to_contain_text(why)
    for reading in [None] * 20 + [51.25] * 8:
        run(reading)
    expect(page.locator("#window")).to_have_text("Runs 1 to 51")
    expect(page.locator("#head")).to_contain_text("Mend the gauge, then send resume.")
    expect(page.locator("#head")).to_contain_text("from run <b>44 on are dropped")
    expect(page.locator("#output-key")).to_contain_text("as faultyrecipe boundedrecipe held")
    expect(page.locator("#outputs")).to_contain_text("dropped 8")
    expect(tip(23)).to_contain_text(f"recipe bounded: {why}")
    expect(tip(50)).to_contain_text("reading dropped as faultyrecipe held")
    wire.send("fab/failing/command", {"id": "mended", "type": "resume"})
    wire.take("fab/failing/reply", id="mended")


def test_names_stay_text(fab, visit):
    daemon, wire = fab
    topic = f"fab/{EVIL_TOOL}"
    wire.send(f"{topic}/metrology", metrology("other", 10, 60, context={"product": "=cmd()"}))
    wire.send(f"{topic}/metrology", metrology(EVIL, 10, 51, context={"product": EVIL}))
    wire.take(f"{topic}/action/{quote(EVIL, safe='')}")
    wire.send(f"{topic}/metrology", EVIL.encode())
    wire.send("fab/<img src=y>/metrology", metrology(1, 10, 50))
    page = visit(daemon, find="<img")
    expect(page.locator("#passed-over")).to_contain_text("<img src=y>")
    page.get_by_role("link", name=EVIL_TOOL).click()
    expect(page.locator("h1")).to_have_text(EVIL_TOOL)
    for part in ("#why", "#evidence", "#contexts", "#rejected"):
        expect(page.locator(part)).to_contain_text(EVIL)
    page.locator("#contexts").get_by_role("link", name=EVIL).click()
    expect(page.locator("#outputs")).to_contain_text("mean miss +1R")
    page.locator("#outputs .u-over").hover()
    expect(page.locator("#outputs .tip")).to_contain_text(EVIL)
    assert page.locator("main script, main img").count() == 0


def test_a_bridge_is_shown_in_its_own_words_as_text(fab, visit):
    daemon, wire = fab
    told = {"protocol": EVIL, "link": "constructor", "standing": {EVIL_TOOL: EVIL}}
    told["last_alarm"] = {"type": EVIL, "detail": EVIL, "run_id": EVIL}
    wire.send("fab/_bridge/run", b"[")
    wire.send("fab/_bridge/run", {"state": "online", "tools": {"idle-7": told}})
    page = visit(daemon, tool="idle-7")
    expect(page.locator("#head")).to_contain_text(f"'run' raised {EVIL_TOOL}: {EVIL}")
    expect(page.locator("#bridges")).to_contain_text(f"run{EVIL}online")
    assert page.locator("main script, main img").count() == 0
    assert "a bridge's health is unreadable" in daemon.log
    wire.send("fab/_bridge/run", b"")
    until(lambda: not get(daemon, "/api/tools/idle-7").json["bridges"])


def test_it_says_when_the_broker_or_the_daemon_is_lost(start, broker, visit):
    daemon = start({"http": {"port": free_port()}, "tools": {"a": tool()}})
    page = visit(daemon, tool="nope")
    expect(page.get_by_role("alert")).to_contain_text("no tool 'nope'")
    page.get_by_text("All tools").click()
    expect(page.get_by_role("status")).to_have_text("Live")
    daemon.kill()
    expect(page.get_by_role("alert")).to_contain_text("does not answer")
    expect(page.locator("#fleet")).to_be_visible()
    broker.stop()
    daemon.start(wait=False)
    expect(page.get_by_role("alert")).to_contain_text("not controlling its tools (broker")
