"""A plain MQTT peer and the installed commands: the daemon as an outside program sees it."""

import json
import socket
import subprocess
import sys
import threading
import time

import paho.mqtt.client as mqtt

from tests.support import exports

PATIENCE = 60
IN_PROCESS = ("check", "status", "history", "explain", "schema", "backup", "restore", "move")
"""The tutorial's test runs the first four as programs."""


def until(condition, what="the condition"):
    """Poll for something that sends no signal, and give its value."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value


def edge_ctrl(*arguments, **options):
    """A command that needs no process of its own runs in this one, which saves a second."""
    if arguments[0] in IN_PROCESS and not options:
        return subprocess.CompletedProcess(arguments, *exports.edge_ctrl(*arguments))
    command = [sys.executable, "-m", "edge_ctrl", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=150, **options)


def history(daemon, tool):
    done = edge_ctrl("history", "--config", daemon.config_file, "--tool", tool, "--format", "jsonl")
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


class Wire:
    """Hears every topic, and keeps what it heard as (topic, decoded payload, retained)."""

    def __init__(self, broker, topic="#"):
        self.heard, self._taken, self._news = [], set(), threading.Condition()
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        subscribed = threading.Event()
        self.client.on_message = self._on_message
        self.client.on_connect = lambda *_: self.client.subscribe(topic, qos=1)
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.connect(broker.host, broker.port)
        self.client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.client.loop_start()
        assert subscribed.wait(PATIENCE)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def _on_message(self, client, userdata, message):
        try:
            body = json.loads(message.payload)
        except (ValueError, RecursionError):
            body = message.payload
        with self._news:
            self.heard.append((message.topic, body, bool(message.retain)))
            self._news.notify_all()

    def send(self, topic, body, retain=False):
        payload = body if isinstance(body, bytes) else json.dumps(body)
        self.client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(PATIENCE)

    def take(self, topic, **fields):
        """Wait for the first message on a topic, with these fields, that was not taken yet."""

        def find():
            for index, (where, body, _) in enumerate(self.heard):
                fresh = where == topic and index not in self._taken
                if fresh and all(body.get(key) == value for key, value in fields.items()):
                    self._taken.add(index)
                    return [body]
            return None

        with self._news:
            found = self._news.wait_for(find, PATIENCE)
        assert found, f"no {fields} on {topic}; last heard {self.heard[-5:]}"
        return found[0]

    def on(self, topic):
        with self._news:
            return [body for where, body, _ in self.heard if where == topic]
