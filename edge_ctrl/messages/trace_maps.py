"""From the equipment's own layout of a trace to the usual `sensors`."""

from typing import Any

from edge_ctrl.config.maps import TraceMap
from edge_ctrl.messages.expressions import search
from edge_ctrl.messages.incoming import MAX_SENSORS, MAX_VALUES
from edge_ctrl.messages.outgoing import RejectionError
from edge_ctrl.messages.payloads import name_of


def whole_sensors(reading: TraceMap, expression: str, data: Any) -> dict[str, Any]:
    """The sensors that one expression finds: in an object, or in a list of rows."""
    found = search(expression, data)
    if isinstance(found, dict):
        return {name: _value(reading, value) for name, value in found.items()}
    rows = [row for row in found if type(row) is dict] if type(found) is list else []
    if not rows:
        detail = f"sensors: the expression {expression!r} found no object, and no list of objects."
        raise RejectionError("malformed" if found else "missing_field", detail)
    if not any(reading.name_key in row for row in rows):
        if "name_key" not in reading.model_fields_set:
            return _columns(rows)
    elif any(reading.value_key in row for row in rows):
        return _named_rows(reading, rows)
    detail = (
        f"sensors: the rows that {expression!r} found lack {reading.name_key!r} or "
        f"{reading.value_key!r}; set the map's name_key and value_key."
    )
    raise RejectionError("missing_field", detail)


def _value(reading: TraceMap, value: Any) -> Any:
    """A sensor, or each of its samples, may be an object that also has a unit or a time."""
    key = reading.value_key
    if type(value) is dict and key in value:
        value = value[key]
    if type(value) is list and value and type(value[0]) is dict:
        return [each.get(key) if type(each) is dict else None for each in value]
    return value


def _named_rows(reading: TraceMap, rows: list[dict[str, Any]]) -> dict[str, Any]:
    """The rows of a name that comes several times are its samples, in their order."""
    values: dict[str | None, list[Any]] = {}
    name_key, value_key = reading.name_key, reading.value_key
    for row in rows:
        values.setdefault(name_of(row.get(name_key)), []).append(row.get(value_key))
    return {name: _value(reading, _joined(each)) for name, each in values.items() if name}


def _joined(parts: list[Any]) -> Any:
    if len(parts) == 1:
        return parts[0]
    return [sample for part in parts for sample in (part if type(part) is list else [part])]


def _columns(rows: list[dict[str, Any]]) -> dict[str, Any]:
    """Each row is one moment. Where a row lacks a sensor, that has a gap."""
    names = dict.fromkeys(name for row in rows for name in row)
    if len(names) > MAX_SENSORS or len(names) * len(rows) > MAX_VALUES:
        detail = f"The trace has {len(rows)} rows of {len(names)} sensors; send fewer."
        raise RejectionError("too_large", detail)
    return {name: [row.get(name) for row in rows] for name in names}
