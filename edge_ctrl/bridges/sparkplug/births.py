"""What a birth declares: the names, aliases and types by which later payloads are read."""

from collections import Counter
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from edge_ctrl.bridges.assembly.samples import Sample
from edge_ctrl.bridges.sparkplug import datatypes
from edge_ctrl.bridges.sparkplug.datatypes import DataType
from edge_ctrl.errors import shorten

_GOOD = 192
_QUALITIES = {0: "BAD", 500: "STALE"}
_LONGEST_NAME = 1024


class Value(NamedTuple):
    name: str
    sample: Sample
    """Its time is the metric's own, if it has one."""
    historical: bool


@dataclass(eq=False)
class Declared:
    """A metric. A template's member and a dataset's column are named `<metric>/<their name>`."""

    name: str
    own_name: bytes
    kind: DataType
    parent: "Declared | None" = None
    alias: int | None = None
    wide: bool = False
    template: bytes = b""
    members: "dict[bytes | int, Declared]" = field(default_factory=dict)
    """By name and by alias."""

    @property
    def writable(self) -> bool:
        column = self.parent and self.parent.kind is DataType.DataSet
        return self.kind in datatypes.SCALARS and not column

    def leaves(self) -> Iterator["Declared"]:
        if self.kind not in (DataType.Template, DataType.DataSet):
            yield self
        for key, member in self.members.items():
            if isinstance(key, bytes):
                yield from member.leaves()


class Birth:
    """Of a node or of one device. Its aliases mean nothing once another birth has come."""

    def __init__(self, payload: Any) -> None:
        """Raises ValueError if the payload is no birth."""
        self._members = _declare(payload.metrics, None)
        tops = (each for key, each in self._members.items() if isinstance(key, bytes))
        self.metrics = {leaf.name: leaf for top in tops for leaf in top.leaves()}

    def values(self, payload: Any, wanted: Container[str]) -> list[Value]:
        """In the payload's order. Raises ValueError for an alias that was not declared."""
        return list(_values(payload.metrics, self._members, wanted, Sample(None), False))

    def put(self, payload: Any, name: str, value: Any, by: str) -> None:
        """Add a value to a command. Raises ValueError if the metric's type cannot hold it."""
        declared = self.metrics[name]
        metric = _entry(payload, declared, by)
        datatypes.write(metric, declared.kind, value, wide=declared.wide)


def _declare(metrics: Any, parent: Declared | None) -> dict[bytes | int, Declared]:
    found: dict[bytes | int, Declared] = {}
    aliases: dict[bytes, int] = {}
    for metric in metrics:
        if not metric.name or metric.name in found or metric.template_value.is_definition:
            continue
        found[metric.name] = declared = _named(metric.name, metric.datatype, parent)
        declared.wide = metric.HasField("long_value")
        if metric.HasField("alias"):
            aliases[metric.name] = metric.alias
        if declared.kind is DataType.Template:
            declared.template = metric.template_value.template_ref
            declared.members = _declare(metric.template_value.metrics, declared)
        elif declared.kind is DataType.DataSet:
            columns = zip(metric.dataset_value.columns, metric.dataset_value.types, strict=False)
            declared.members = {name: _named(name, kind, declared) for name, kind in columns}
    uses = Counter(aliases.values())
    for name, alias in aliases.items():
        if uses[alias] == 1:  # some encoders give every metric the alias 0
            found[alias], found[name].alias = found[name], alias
    return found


def _named(own: bytes, kind: int, parent: Declared | None) -> Declared:
    name = f"{parent.name}/{datatypes.text(own)}" if parent else datatypes.text(own)
    if len(name) > _LONGEST_NAME:
        raise ValueError(f"a metric's name has over {_LONGEST_NAME:,} characters; shorten it")
    return Declared(name, own, DataType(kind), parent)


def _values(
    metrics: Any,
    members: dict[bytes | int, Declared],
    wanted: Container[str],
    outer: Sample,
    historical: bool,
) -> Iterator[Value]:
    """A member has its template's time and quality, unless it has its own."""
    for metric in metrics:
        declared = members.get(metric.name or (metric.alias if metric.HasField("alias") else b""))
        if declared is None and not metric.name:
            raise ValueError(f"alias {metric.alias} is not that of one metric in the last birth")
        if declared is None or not (declared.members or declared.name in wanted):
            continue
        quality, past = _quality(metric), historical or metric.is_historical
        bad = outer.bad
        if quality not in (None, _GOOD):
            bad = f"Quality {_QUALITIES.get(quality, shorten(quality))}"
        if metric.datatype not in (0, declared.kind):
            bad = f"it came as {DataType(metric.datatype).name}, but was born {declared.kind.name}"
        blank = Sample(None, bad, metric.timestamp / 1000 if metric.timestamp else outer.time)
        if metric.is_null or not metric.WhichOneof("value"):
            if metric.is_null or quality is not None or not metric.properties.keys:
                names = (leaf.name for leaf in declared.leaves() if leaf.name in wanted)
                yield from (Value(name, blank, past) for name in names)
        elif declared.kind is DataType.Template:
            yield from _values(metric.template_value.metrics, declared.members, wanted, blank, past)
        else:
            for leaf in (leaf for leaf in declared.leaves() if leaf.name in wanted):
                yield Value(leaf.name, _filled(blank, metric, leaf, leaf is not declared), past)


def _filled(blank: Sample, metric: Any, leaf: Declared, column: bool) -> Sample:
    read = _column if column else _plain
    try:
        return blank._replace(value=read(metric, leaf))
    except ValueError as error:
        return blank._replace(bad=blank.bad or str(error))


def _plain(metric: Any, declared: Declared) -> Any:
    return datatypes.read(metric, declared.kind)


def _column(metric: Any, declared: Declared) -> Any:
    """The cells as a list, or the only one."""
    table = metric.dataset_value
    try:
        place = list(table.columns).index(declared.own_name)
        cells = [row.elements[place] for row in table.rows]
    except (ValueError, IndexError):
        raise ValueError("its dataset lacks this column") from None
    found = [datatypes.read(cell, declared.kind) for cell in cells]
    return found[0] if len(found) == 1 else found


def _quality(metric: Any) -> Any:
    for key, value in zip(metric.properties.keys, metric.properties.values, strict=False):
        if key.lower() == b"quality" and (holder := value.WhichOneof("value")):
            return getattr(value, holder)
    return None


def _entry(payload: Any, declared: Declared, by: str) -> Any:
    """Its metric in a command. The type goes with it, since many nodes read by that."""
    holder = payload
    if declared.parent:
        holder = _entry(payload, declared.parent, by).template_value
        holder.template_ref, holder.is_definition = declared.parent.template, False
    key: dict[str, Any] = (
        {} if by == "name" or declared.alias is None else {"alias": declared.alias}
    )
    if by != "alias" or not key:
        key["name"] = declared.own_name
    for metric in holder.metrics if declared.members else ():
        if all(metric.HasField(k) and getattr(metric, k) == v for k, v in key.items()):
            return metric
    return holder.metrics.add(datatype=declared.kind, **key)
