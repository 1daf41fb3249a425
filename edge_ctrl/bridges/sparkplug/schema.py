"""The payload's protobuf classes, by the field numbers of Sparkplug 3.0, chapter 6.

Only the fields that the bridge uses are named. Texts are bytes, so that one in Latin-1 spoils
nothing else.
"""

from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

_SCALARS = {
    "int_value": "uint32",
    "long_value": "uint64",
    "float_value": "float",
    "double_value": "double",
    "boolean_value": "bool",
    "string_value": "bytes",
}


def _scalars(first: int) -> dict[str, tuple[int, str]]:
    return {name: (number, kind) for number, (name, kind) in enumerate(_SCALARS.items(), first)}


_MESSAGES = {
    "Payload": {
        "timestamp": (1, "uint64"),
        "metrics": (2, "repeated Metric"),
        "seq": (3, "uint64"),
        "uuid": (4, "bytes"),
        "body": (5, "bytes"),
    },
    "Metric": {
        "name": (1, "bytes"),
        "alias": (2, "uint64"),
        "timestamp": (3, "uint64"),
        "datatype": (4, "uint32"),
        "is_historical": (5, "bool"),
        "is_null": (7, "bool"),
        "properties": (9, "PropertySet"),
        **_scalars(10),
        "bytes_value": (16, "bytes"),
        "dataset_value": (17, "DataSet"),
        "template_value": (18, "Template"),
    },
    "PropertySet": {"keys": (1, "repeated bytes"), "values": (2, "repeated PropertyValue")},
    "PropertyValue": {"type": (1, "uint32"), "is_null": (2, "bool"), **_scalars(3)},
    "DataSet": {
        "num_of_columns": (1, "uint64"),
        "columns": (2, "repeated bytes"),
        "types": (3, "repeated uint32"),
        "rows": (4, "repeated Row"),
    },
    "Row": {"elements": (1, "repeated DataSetValue")},
    "DataSetValue": _scalars(1),
    "Template": {
        "metrics": (2, "repeated Metric"),
        "template_ref": (4, "bytes"),
        "is_definition": (5, "bool"),
    },
}


def _payload_class() -> Any:
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug.proto", syntax="proto2")
    for title, fields in _MESSAGES.items():
        message = file.message_type.add(name=title)
        for name, (number, declared) in fields.items():
            repeated, _, kind = declared.rpartition(" ")
            field = message.field.add(name=name, number=number)
            field.label = field.LABEL_REPEATED if repeated else field.LABEL_OPTIONAL
            if kind in _MESSAGES:
                field.type, field.type_name = field.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = getattr(field, f"TYPE_{kind.upper()}")
            if name.endswith("_value"):
                if not message.oneof_decl:
                    message.oneof_decl.add(name="value")
                field.oneof_index = 0
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


Payload = _payload_class()
