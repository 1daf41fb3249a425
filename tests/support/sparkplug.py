"""An edge node that a test scripts. Its payloads are made by pysparkplug, not by our code."""

import struct

from pysparkplug import DataType
from pysparkplug._protobuf import Metric, Payload

from tests.support.wire import until


class _Doubles(int):
    """An array's type, which this release of pysparkplug lacks."""

    field = "bytes_value"

    def encode(self, values):
        return struct.pack(f"<{len(values)}d", *values)


DOUBLES = _Doubles(31)


def metric(kind, value, quality=None, **fields):
    made = Metric(**fields)
    if value is None:
        made.is_null = True
    else:
        setattr(made, kind.field, kind.encode(value))
    if quality is not None:
        made.properties.keys.append("Quality")
        made.properties.values.add(type=DataType.INT32, int_value=quality)
    return made


def encoded(*metrics, **fields):
    return Payload(metrics=metrics, **fields).SerializeToString()


class Node:
    """Node g/n. `devices` has each one's metrics as name → (type, value); "" is the node itself.

    Each birth deals the aliases anew, and each message is a minute after the last.
    """

    def __init__(self, wire, devices):
        self._wire = wire
        self.types = {d: {k: v[0] for k, v in each.items()} for d, each in devices.items()}
        self.values = {d: {k: v[1] for k, v in each.items()} for d, each in devices.items()}
        self.aliases = {key: n for n, key in enumerate((d, k) for d in devices for k in devices[d])}
        self.seq, self.bd_seq, self.time = 0, 0, 1_700_000_000_000

    def message(self, verb, device, metrics):
        self.time += 60_000
        made = encoded(*metrics, timestamp=self.time, seq=self.seq)
        self.seq = (self.seq + 1) % 256
        return f"spBv1.0/g/D{verb}/n/{device}" if device else f"spBv1.0/g/N{verb}/n", made

    def send(self, *messages):
        for message in messages:
            self._wire.send(*message)

    def births(self):
        self.seq = 0
        self.aliases = {key: (n + 1) % len(self.aliases) for key, n in self.aliases.items()}
        return [self.birth(device) for device in {"": {}} | self.types]

    def birth(self, device):
        metrics = [
            metric(
                kind,
                self.values[device][name],
                name=name,
                datatype=kind,
                alias=self.aliases[device, name],
            )
            for name, kind in self.types.get(device, {}).items()
        ]
        return self.message("BIRTH", device, metrics + ([] if device else [self._session()]))

    def death(self, bd_seq):
        return "spBv1.0/g/NDEATH/n", encoded(self._session(bd_seq))

    def metrics(self, device, values, **fields):
        self.values[device] |= values
        return [
            metric(self.types[device][name], value, alias=self.aliases[device, name], **fields)
            for name, value in values.items()
        ]

    def data(self, device="d", /, **values):
        return self.message("DATA", device, self.metrics(device, values))

    def commands(self, count, device=""):
        """Wait until so many have come, and give all."""
        topic = f"spBv1.0/g/DCMD/n/{device}" if device else "spBv1.0/g/NCMD/n"
        until(lambda: len(self._wire.on(topic)) >= count, f"command {count} on {topic}")
        return [Payload.FromString(data) for data in self._wire.on(topic)]

    def written(self, command, device="d"):
        names = {alias: name for (where, name), alias in self.aliases.items() if where == device}
        found = {}
        for each in command.metrics:
            kind = self.types[device][name := names[each.alias]]
            assert (each.WhichOneof("value"), each.datatype, each.name) == (kind.field, kind, name)
            found[name] = kind.decode(getattr(each, kind.field))
        return found

    def _session(self, bd_seq=None):
        number = self.bd_seq if bd_seq is None else bd_seq
        return metric(DataType.INT64, number, name="bdSeq", datatype=DataType.INT64)
