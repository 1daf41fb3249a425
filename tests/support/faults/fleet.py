"""Scripted tools on one MQTT connection, and the audit of what they and the store saw."""

import json
import socket
import time

import paho.mqtt.client as mqtt

from tests.support.faults.scripts import key_of, script, undisturbed
from tests.support.wire import PATIENCE, Wire


class Fleet:
    """A message is sent again only after the broker itself went away, so a loss stalls a tool."""

    def __init__(self, broker, tools, runs):
        self.tools, self.runs, self.measured = tools, runs, 0
        self._broker, self._heard = broker, {name: {} for name in tools}
        self._scripts = {name: script(name, tool, runs) for name, tool in tools.items()}
        self._pending = {name: next(steps) for name, steps in self._scripts.items()}
        self._doubtful, self._resent, self._client, self._started = set(), 0.0, None, False

    def __enter__(self):
        self.connect()
        return self

    def __exit__(self, *_):
        self._client.disconnect()

    def connect(self):
        """Call this again after a restart of the broker."""
        if self._client:
            self._doubtful = set(self._pending)
            self._client.socket().close()
        self._client = client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        subscribed = []
        client.on_message, client.on_subscribe = self._hear, lambda *_: subscribed.append(True)
        client.connect(self._broker.host, self._broker.port, keepalive=0x7FFF)
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.subscribe([(f"fab/+/{c}", 1) for c in ("action/#", "recipe", "rejected")])
        while not subscribed:
            assert not client.loop(0.1)

    def play(self, until=None):
        """Run the tools to their ends, or until a condition holds."""
        if not self._started:
            self._started = True
            for name in self._pending:
                self._send(name)
        seen, deadline = None, 0.0
        while not (until() if until else not self._pending):
            now = time.monotonic()
            if seen != self.measured:
                seen, deadline = self.measured, now + PATIENCE
            assert now < deadline, f"no answer to {self._pending}"
            if now - self._resent > 0.5:
                self._resent = now
                for name in self._doubtful:
                    self._send(name)
            assert not self._client.loop(0.005)

    def play_to(self, measured):
        self.play(lambda: self.measured >= measured)

    def _send(self, name):
        if self._started and (step := self._pending.get(name)):
            self._client.publish(f"fab/{name}/{step[0]}", json.dumps(step[1]), qos=1)

    def _hear(self, client, userdata, packet):
        _, name, channel, *_ = packet.topic.split("/")
        if name not in self.tools:
            return
        answer = json.loads(packet.payload)
        assert channel != "rejected", answer
        before = self._heard[name].setdefault(key_of(answer), answer)
        assert before == answer, "one seq, or one run's recipe, came with two contents"
        if name in self._pending and _answers(self._pending[name], channel, answer):
            self.measured += (self._pending[name] or [None])[0] == "metrology"
            self._doubtful.discard(name)
            try:
                self._pending[name] = self._scripts[name].send(answer)
            except StopIteration:
                del self._pending[name]
            self._send(name)

    def audit(self, daemon, *, broker_lived=True):
        """None lost, none twice, all as undisturbed, newest retained. Gives the recipes compared.

        A broker that dies may take with it an action that the tool did not wait for.
        """
        topics = [
            t for n, tool in self.tools.items() for t in undisturbed(n, tool, self.runs).retained
        ]
        with Wire(self._broker, [(topic, 1) for topic in topics]) as late:
            for name, tool in self.tools.items():
                expected, heard = undisturbed(name, tool, self.runs), self._heard[name]
                stored = [(run.run_id, run.outputs) for run in daemon.runs(name)]
                assert stored == list(expected.outputs.items())
                assert heard == {key: expected.answers[key] for key in heard}
                assert len(heard) == len(expected.answers) or not broker_lived
                for topic, action in expected.retained.items():
                    assert late.take(topic) == action
        return sum(map(len, self._heard.values()))


def _answers(step, channel, answer):
    if step is None:
        return channel == "action"
    sent_on, message = step
    if sent_on == "run":
        return channel == "recipe" and answer["run_id"] == message["run_id"]
    return channel == "action" and answer["after"] == message.get("run_id", message.get("id"))
