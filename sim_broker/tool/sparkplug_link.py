"""The simulated PLC as a device of a Sparkplug edge node, with aliases and report by exception."""

import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import paho.mqtt.client as mqtt

from edge_ctrl.bridges.sparkplug import datatypes, payloads
from edge_ctrl.bridges.sparkplug.datatypes import DataType
from edge_ctrl.bridges.sparkplug.schema import Payload
from edge_ctrl.client.transport import mqtt_client, unreachable
from edge_ctrl.errors import Failure
from sim_broker.tool.player import Player
from sim_broker.tool.plc import PlcLink
from sim_broker.tool.sparkplug_ids import DEVICE, node_id

_TYPES = {
    str: DataType.String,
    float: DataType.Double,
    list: DataType.DoubleArray,
    int: DataType.Int32,
    bool: DataType.Boolean,
}


class SparkplugLink(PlcLink):
    """Each birth deals the aliases anew, as a node may."""

    def __init__(self, player: Player, client: mqtt.Client) -> None:
        super().__init__(player)
        self._client, self.node = client, node_id(player)
        self._types = {name: _TYPES[type(value)] for name, value in self.table.items()}
        self._aliases = {name: alias for alias, name in enumerate(self.table, 1)}
        self._reported: dict[str, str] = {}
        self._seq, self._bd_seq, self._born = 0, -1, False
        self.answered = threading.Event()
        self.refusal: str | None = None
        client.on_pre_connect, client.on_connect = self._on_pre_connect, self._on_connect
        client.on_subscribe = lambda *_: self._give_birth()
        client.on_message = self._on_command

    def send(self, values: Mapping[str, Any]) -> None:
        changed = {k: v for k, v in values.items() if repr(v) != self._reported.get(k)}
        if changed and self._born:
            self._publish("DATA", DEVICE, self._metrics(changed, birth=False))

    def die(self) -> None:
        with self.lock:
            self._born = False
            sent = self._client.publish(self.node.topic("DEATH"), self._death(), qos=1)
        with suppress(RuntimeError):  # there may be no connection
            sent.wait_for_publish(2)

    def _on_pre_connect(self, client: mqtt.Client, _: Any) -> None:
        with self.lock:
            self._born, self._bd_seq = False, (self._bd_seq + 1) % 256
        client.will_set(self.node.topic("DEATH"), self._death(), qos=1)

    def _on_connect(self, client: mqtt.Client, _: Any, __: Any, reason: Any, ___: Any) -> None:
        if reason.is_failure:
            self.refusal = f"refused the connection ({reason}); check the user name and password"
            self.answered.set()
        else:
            client.subscribe([(self.node.topic("CMD", device), 1) for device in ("", DEVICE)])

    def _on_command(self, _: Any, __: Any, message: mqtt.MQTTMessage) -> None:
        with self.lock, suppress(ValueError):
            names = {alias: name for name, alias in self._aliases.items()}
            for metric in payloads.decode(bytes(message.payload)).metrics:
                name = datatypes.text(metric.name) or names.get(metric.alias, "")
                if message.topic == self.node.topic("CMD"):
                    if metric.name == payloads.REBIRTH and metric.boolean_value:
                        self._give_birth()
                elif name in self._types:
                    self.write(name, datatypes.read(metric, self._types[name]))

    def _give_birth(self) -> None:
        with self.lock:
            count = len(self._aliases)
            self._aliases = {name: alias % count + 1 for name, alias in self._aliases.items()}
            self._seq, self._born = 0, True
            birth = self._session()
            birth.metrics.add(name=payloads.REBIRTH, datatype=DataType.Boolean, boolean_value=False)
            for metric in birth.metrics:
                metric.timestamp = birth.timestamp
            self._publish("BIRTH", "", birth)
            self._publish("BIRTH", DEVICE, self._metrics(self.table, birth=True))
        self.answered.set()

    def _session(self) -> Any:
        payload = Payload(timestamp=payloads.now())
        payload.metrics.add(name=payloads.BD_SEQ, datatype=DataType.Int64, long_value=self._bd_seq)
        return payload

    def _death(self) -> bytes:
        return bytes(self._session().SerializeToString())

    def _metrics(self, values: Mapping[str, Any], *, birth: bool) -> Any:
        payload = Payload(timestamp=payloads.now())
        for name, value in values.items():
            metric = payload.metrics.add(alias=self._aliases[name], timestamp=payload.timestamp)
            if birth:
                metric.name, metric.datatype = name.encode(), self._types[name]
            datatypes.write(metric, self._types[name], value)
            self._reported[name] = repr(value)
        return payload

    def _publish(self, verb: str, device: str, payload: Any) -> None:
        payload.seq, self._seq = self._seq, (self._seq + 1) % 256
        self._client.publish(self.node.topic(verb, device), payload.SerializeToString())


@contextmanager
def as_edge_node(
    player: Player, host: str, port: int, *, prefix: str = "", **options: Any
) -> Iterator[SparkplugLink]:
    """Sparkplug's topics have no prefix."""
    client = mqtt_client(**options)
    link = SparkplugLink(player, client)
    try:
        client.connect(host, port, keepalive=15)
    except OSError as error:
        raise Failure(f"the broker at {host}:{port} {unreachable(error)}") from None
    client.loop_start()
    try:
        if not link.answered.wait(min(player.scenario.timeout, 1e6)) or link.refusal:
            raise Failure(f"the broker at {host}:{port} {link.refusal or 'has not answered'}")
        print(f"Sparkplug node {link.node} is born on {host}:{port}", file=sys.stderr, flush=True)
        yield link
        link.die()
    finally:
        client.disconnect()
        client.loop_stop()
