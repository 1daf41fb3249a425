"""What a broker does, measured with plain MQTT clients. The table in docs/brokers.md shows this."""

import time
from contextlib import contextmanager

import paho.mqtt.client as mqtt

from tests.support.wire import PATIENCE

QUIET = 2.0
"""Seconds of silence after which a message is taken never to come."""
QUEUED = 3000


class Probe:
    """A client that is driven by hand. With a `name` it has a lasting session."""

    def __init__(self, broker, name="", *, version5=False, acknowledge=True, will=None):
        self.heard, self.answers = [], []
        version = {"protocol": mqtt.MQTTv5} if version5 else {"clean_session": not name}
        self.client = client = mqtt.Client(
            mqtt.CallbackAPIVersion.VERSION2, name, manual_ack=not acknowledge, **version
        )
        client.on_message = lambda _, __, message: self.heard.append(message)
        client.on_connect = client.on_subscribe = client.on_publish = self._answered
        if will:
            client.will_set(will, "gone", qos=1, retain=True)
        client.connect(broker.host, broker.port)
        self.connected = self._await(1) and client.is_connected()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()

    def _answered(self, *arguments):
        self.answers.append(arguments)

    def _await(self, count):
        """False if the broker hangs up first."""
        deadline, wanted = time.monotonic() + PATIENCE, len(self.answers) + count
        while len(self.answers) < wanted:
            assert time.monotonic() < deadline, "the broker neither answered nor hung up"
            if self.client.loop(0.05):
                return False
        return True

    def subscribe(self, topic):
        self.client.subscribe(topic, qos=1)
        assert self._await(1)
        return self

    def send(self, topic, *payloads, retain=False):
        for payload in payloads:
            self.client.publish(topic, payload, qos=1, retain=retain)
        return self._await(len(payloads))

    def listen(self, most=1, quiet=QUIET):
        """What has come, once that is so many or the broker has fallen silent."""
        count, since = -1, 0.0
        while len(self.heard) < most and not self.client.loop(0.05):
            if count != len(self.heard):
                count, since = len(self.heard), time.monotonic()
            elif time.monotonic() - since > quiet:
                break
        return self.heard

    def vanish(self):
        self.client.socket().close()


def survey(broker):
    """It stops and kills the broker, and starts it again."""
    with Probe(broker, version5=True) as probe:
        found = {"MQTT 5": probe.connected}
    for measure in (_retaining, _queueing, _passing, _surviving):
        found |= measure(broker)
    return found


def _send(broker, topic, *payloads, retain=False):
    with Probe(broker) as sender:
        return sender.send(topic, *payloads, retain=retain)


def _retained(broker, topic):
    with Probe(broker) as reader:
        return any(message.retain for message in reader.subscribe(topic).listen())


def _retaining(broker):
    with Probe(broker).subscribe("survey/kept/a") as reader:
        _send(broker, "survey/kept/a", "1", retain=True)
        [live] = reader.listen()
    with Probe(broker).subscribe("survey/will") as reader:
        Probe(broker, will="survey/will").vanish()
        assert reader.listen()
    return {
        "retained, for a topic": _retained(broker, "survey/kept/a"),
        "retained, for a wildcard": _retained(broker, "survey/kept/#"),
        "a live message is marked retained": bool(live.retain),
        "a will is retained": _retained(broker, "survey/will"),
    }


@contextmanager
def _away(broker, name):
    """Gives the topic of a session whose client is away."""
    with Probe(broker, name).subscribe(topic := f"survey/{name}"):
        pass
    yield topic


def _queueing(broker):
    with _away(broker, "queue") as topic:
        _send(broker, topic, *range(QUEUED))
    with Probe(broker, "queue") as back:
        queued = [int(message.payload) for message in back.listen(QUEUED)]
    with _away(broker, "again") as topic:
        _send(broker, topic, *range(200))
    (careless := Probe(broker, "again", acknowledge=False)).listen(100)
    careless.vanish()
    _send(broker, topic, 200)
    with Probe(broker, "again") as back:
        began = time.monotonic()
        again = [int(message.payload) for message in back.listen(201, PATIENCE)]
        seconds = round(time.monotonic() - began)
    return {
        f"queued, of {QUEUED}": len(set(queued)),
        "queued in order": queued == sorted(queued),
        "unacknowledged, and one more, of 201": len(set(again)),
        "those in order": again == sorted(again),
        "those within seconds": seconds,
    }


def _passing(broker):
    def fate(topic, payload):
        with Probe(broker).subscribe("survey/odd/#") as reader:
            if not _send(broker, topic, payload):
                return "hangs up"
            topics = [message.topic for message in reader.listen()]
        return "passes" if topics == [topic] else f"comes as {topics[0]}" if topics else "is lost"

    return {
        "a dot": fate("survey/odd/a.b", "1"),
        "a space": fate("survey/odd/a b", "1"),
        "1,000,000 bytes": fate("survey/odd/large", bytes(10**6)),
        "2,000,000 bytes": fate("survey/odd/large", bytes(2 * 10**6)),
    }


def _surviving(broker):
    found = {}
    for end in (broker.stop, broker.kill):
        with _away(broker, name := end.__name__) as topic:
            _send(broker, topic, *range(100))
        _send(broker, f"survey/kept/{name}", "1", retain=True)
        end()
        broker.start()
        with Probe(broker, name) as back:
            found[f"queued after {name}, of 100"] = len({m.payload for m in back.listen(100)})
        found[f"retained after {name}"] = _retained(broker, f"survey/kept/{name}")
    return found
