"""Three trials of the guarantees. The tests run them small, and scripts/soak at full size."""

import argparse
import json
import random
import subprocess
import sys
import time
from collections import Counter

from edge_ctrl.messages.parsing import read_json
from sim_broker.broker import Broker
from tests.support.brokers.trials import BROKERS, try_broker
from tests.support.faults import fuzzing
from tests.support.faults.fleet import Fleet
from tests.support.faults.referee import Referee
from tests.support.faults.scripts import CONTROLLERS, specs, undisturbed
from tests.support.faults.subject import PROTOCOLS, Subject, site
from tests.support.lowest import try_lowest
from tests.support.wire import PATIENCE, Wire, until

MEMORY_CAP = ("prlimit", f"--as={512 << 20}")


def kills(protocol, seed, *, tools=20, runs=1000, killings=200, restarts=20):
    """kill -9 at random moments, some in start-up. The broker is stopped and killed in turn."""
    draw, fleet_specs = random.Random(seed), specs(tools)
    faults = draw.sample(["daemon"] * killings + ["broker"] * restarts, killings + restarts)
    moments = sorted(draw.sample(range(1, tools * runs * 9 // 10), len(faults)))
    with (
        Broker(persistence=True) as broker,
        Fleet(broker, fleet_specs, runs) as fleet,
        Subject(site(fleet_specs, protocol), broker) as daemon,
    ):
        done = Counter()
        for moment, fault in zip(moments, faults, strict=True):
            if draw.random() < 0.1:
                time.sleep(draw.uniform(0, 2))
            else:
                fleet.play_to(moment)
            done[fault] += 1
            if fault == "daemon":
                assert daemon.pid, "the daemon ended by itself"
                daemon.kill()
                daemon.start(wait=False)
            else:
                (broker.kill if done[fault] % 2 else broker.stop)()
                broker.start()
                fleet.connect()
        fleet.play()
        compared = fleet.audit(daemon, broker_lived=not restarts)
        assert "Traceback" not in daemon.log
        repeats = sum(entry.outcome == "repeat" for entry in daemon.journal())
    return {"runs": fleet.measured, **done, "recipes compared": compared, "repeats": repeats}


def backlog(protocol, seed, *, tools=10, count=5000, controllers=CONTROLLERS):
    """`count` measurements, with their announcements and orders, while the daemon is down."""
    fleet_specs = specs(tools, controllers)
    expected = {name: undisturbed(name, tool, count // tools) for name, tool in fleet_specs.items()}
    turns = [name for name, past in expected.items() for _ in past.messages]
    random.Random(seed).shuffle(turns)
    waiting = {name: iter(past.messages) for name, past in expected.items()}
    sent = [(name, *next(waiting[name])) for name in turns]
    with (
        Broker(kind="mosquitto") as broker,
        Wire(broker, "fab/+/action/#") as wire,
        Subject(site(fleet_specs, protocol), broker) as daemon,
    ):
        daemon.kill()
        _pour(wire, ((f"fab/{n}/{channel}", json.dumps(body)) for n, channel, body in sent))
        began = time.monotonic()
        daemon.start(wait=False)
        wanted = {
            (name, seq): action
            for name, past in expected.items()
            for seq, action in past.answers.items()
            if "seq" in action
        }
        _wait_while_growing(wire, lambda: len(wire.heard) >= len(wanted) == len(_actions(wire)))
        seconds = time.monotonic() - began
        assert _actions(wire) == wanted
        handled = [entry for entry in daemon.journal() if entry.channel != "config"]
        for name, past in expected.items():
            ours = [(e.channel, json.loads(e.payload)) for e in handled if e.tool == name]
            assert ours == past.messages
    return {"messages": len(sent), "handled in order": len(handled), "seconds": round(seconds, 1)}


def fuzz(protocol, seed, *, count=100_000):
    """Bad messages, with 512 MB of address space, while a sound tool goes on beside them."""
    sound, rounds = specs(1), count // 200
    stream = fuzzing.messages(seed, count)
    with (
        Broker(kind="mosquitto") as broker,
        Wire(broker, "fab/+/action/#") as wire,
        Fleet(broker, sound, rounds) as fleet,
        Subject(site(fuzzing.TOOLS | sound, protocol), broker, under=MEMORY_CAP) as daemon,
    ):
        for done in range(rounds):
            _pour(wire, (next(stream) for _ in range(200)))
            fleet.play_to(done + 1)
        for name in fuzzing.TOOLS:
            wire.send(f"fab/{name}/command", {"id": "the end", "type": "resume"})
        _wait_while_growing(wire, lambda: _answered(wire, "the end") == fuzzing.TOOLS.keys())
        fleet.audit(daemon)
        referees = {
            name: Referee(tool, {run.run_id: run.run for run in daemon.runs(name, unmeasured=True)})
            for name, tool in fuzzing.TOOLS.items()
        }
        outcomes, heard = Counter(), _actions(wire)
        for entry in daemon.journal():
            if entry.tool not in sound and entry.channel != "config":
                outcomes[entry.outcome] += 1
            if entry.tool in referees and entry.outcome == "accepted":
                referees[entry.tool].follow(entry.channel, read_json(entry.payload), entry.answers)
                for action in (a.body for a in entry.answers if a.channel == "action"):
                    assert heard.pop((entry.tool, action["seq"]), action) == action
        assert {name for name, _ in heard} == sound.keys(), "an action is not in the journal"
        assert "Traceback" not in daemon.log
        return {
            "messages": count,
            **outcomes,
            "recipes checked": sum(referee.checked for referee in referees.values()),
            "peak MB": round(daemon.peak_megabytes()),
            "log lines": daemon.log.count("\n"),
        }


def _pour(wire, messages):
    sent = [wire.client.publish(topic, payload, qos=1) for topic, payload in messages]
    sent[-1].wait_for_publish(PATIENCE)


def _actions(wire):
    return {(action["tool"], action["seq"]): action for _, action, _ in list(wire.heard)}


def _answered(wire, order):
    return {action["tool"] for _, action, _ in list(wire.heard) if action["after"] == order}


def _wait_while_growing(wire, finished):
    while not finished():
        before = len(wire.heard)
        time.sleep(0.2)  # `finished` looks at all that was heard, so not too often
        until(lambda before=before: len(wire.heard) > before or finished(), "more actions")


def main():
    trials = {trial.__name__: trial for trial in (kills, backlog, fuzz)}
    parts = [*trials, "brokers", "statistics", "lowest"]
    parser = argparse.ArgumentParser("scripts/soak", description="The long trials and tests.")
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--protocol", choices=PROTOCOLS, help="by default, both")
    parser.add_argument("--broker", choices=BROKERS, help="for brokers; by default, each")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--missing", action="store_true", help="only name the packages to install")
    options = parser.parse_args()
    parts = [options.only] if options.only else ["brokers"] if options.broker else parts
    brokers = [name for name in BROKERS if "brokers" in parts and options.broker in (None, name)]
    if options.missing:
        for name in dict.fromkeys(["mosquitto", *["nats"] * ("statistics" in parts), *brokers]):
            if not BROKERS[name].installed():
                print(f"missing: {BROKERS[name].package}")
        return
    for name in [name for name in trials if name in parts]:
        for protocol in [options.protocol] if options.protocol else PROTOCOLS:
            figures = trials[name](protocol, options.seed)
            print(f"{name}, MQTT {protocol}: passed; {json.dumps(figures)}", flush=True)
    for name in brokers:
        for part, figures in try_broker(name):
            print(f"{name}, {part}: {json.dumps(figures)}", flush=True)
    statistics = [sys.executable, "-m", "pytest", "-m", "soak", "-n", "auto"]
    failed = "statistics" in parts and subprocess.call(statistics)
    sys.exit(("lowest" in parts and try_lowest()) or failed)


if __name__ == "__main__":
    main()
