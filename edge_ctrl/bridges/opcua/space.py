"""A server's address space: finding, describing, reading and writing its nodes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self, TypeVar

from asyncua import Client, ua

from edge_ctrl.bridges.opcua.ids import Id, parse
from edge_ctrl.bridges.opcua.values import code, good, sample
from edge_ctrl.errors import Failure

T = TypeVar("T")

_MOST_AT_ONCE = 500
_LIMITS = ("MaxNodesPerRead", "MaxNodesPerWrite", "MaxNodesPerBrowse", "MaxMonitoredItemsPerCall")
_DESCRIBED = ("Value", "DataType", "ValueRank", "AccessLevel", "UserAccessLevel")
_BUILT_IN = range(1, 22)
"""The numbers of the data types that are neither abstract nor structures."""
_DEEPEST_SUBTYPE = 10


class Description(NamedTuple):
    id: ua.NodeId
    data: ua.DataValue
    """Its value just now."""
    type: str
    """The built-in type that its values have, such as Int16."""
    array: bool
    readable: bool
    writable: bool
    """For this user."""


class Space:
    """It is good for one session, since a server may number its namespaces anew."""

    def __init__(self, client: Client) -> None:
        self.service = client.uaclient
        self.namespaces: list[str] = []
        self.started: str | None = None
        """When the server started, by its own clock."""
        self._limits = dict.fromkeys(_LIMITS, 1)

    async def open(self) -> Self:
        names = [f"ServerCapabilities_OperationLimits_{limit}" for limit in _LIMITS]
        names += ["NamespaceArray", "ServerStatus_StartTime"]
        found = await self.read([ua.NodeId(getattr(ua.ObjectIds, f"Server_{n}")) for n in names])
        *limits, namespaces, self.started = (sample(data).value for data in found)
        self.namespaces = namespaces or []
        for name, limit in zip(_LIMITS, limits, strict=True):
            self._limits[name] = min(limit or _MOST_AT_ONCE, _MOST_AT_ONCE)
        return self

    def portions(self, items: Sequence[T], limit: str) -> Iterator[list[T]]:
        """As many at a time as the server takes in one request."""
        size = self._limits[limit]
        return (list(items[i : i + size]) for i in range(0, len(items), size))

    def find(self, address: str) -> ua.NodeId:
        namespace, identifier = parse(address)
        if isinstance(namespace, str):
            if namespace not in self.namespaces:
                raise Failure(
                    f"the server has no namespace {namespace!r}; "
                    f"use one of {', '.join(map(str, self.namespaces[1:]))}"
                )
            namespace = self.namespaces.index(namespace)
        return ua.NodeId(identifier, namespace)

    def address(self, node: ua.NodeId) -> str:
        """By its namespace's URI, where the server gives one."""
        index = node.NamespaceIndex
        uri = self.namespaces[index] if 0 < index < len(self.namespaces) else None
        return str(Id(getattr(node, "NamespaceUri", None) or uri or index, node.Identifier))

    async def read(
        self, nodes: Sequence[ua.NodeId], attribute: str = "Value"
    ) -> list[ua.DataValue]:
        """From the device, and not from the server's cache."""
        wanted = [ua.ReadValueId(node, ua.AttributeIds[attribute]) for node in nodes]
        both, found = ua.TimestampsToReturn.Both, []
        for portion in self.portions(wanted, "MaxNodesPerRead"):
            found += await self.service.read(ua.ReadParameters(0, both, portion))
        return found

    async def write(self, values: Sequence[tuple[ua.NodeId, ua.DataValue]]) -> list[int]:
        """Gives each one's status."""
        wanted = [ua.WriteValue(node, ua.AttributeIds.Value, Value=data) for node, data in values]
        found = []
        for portion in self.portions(wanted, "MaxNodesPerWrite"):
            found += await self.service.write(ua.WriteParameters(portion))
        return [status.value for status in found]

    async def describe(self, nodes: Sequence[ua.NodeId]) -> list[Description]:
        columns = [await self.read(nodes, attribute) for attribute in _DESCRIBED]
        found = []
        for node, data, *others in zip(nodes, *columns, strict=True):
            declared, rank, *levels = (d.Value.Value if good(code(d)) else None for d in others)
            access = 0b11  # where a server does not say, it is tried
            for level in levels:
                access &= access if level is None else level
            type = await self._type(declared, data.Value or ua.Variant())
            array = bool(data.Value and data.Value.is_array) or (rank is not None and rank >= 0)
            found.append(Description(node, data, type, array, bool(access & 1), bool(access & 2)))
        return found

    async def _type(self, declared: ua.NodeId | None, value: ua.Variant) -> str:
        """Where a node has no value to show it, its type's supertypes are followed."""
        if value.VariantType != ua.VariantType.Null:
            return str(value.VariantType.name)
        for _ in range(_DEEPEST_SUBTYPE):
            if not isinstance(declared, ua.NodeId):
                break
            number = declared.Identifier if declared.NamespaceIndex == 0 else None
            if number == ua.ObjectIds.Enumeration:
                return "Int32"
            if number in _BUILT_IN:
                return str(ua.VariantType(number).name)
            step = (ua.BrowseDirection.Inverse, ua.NodeId(ua.ObjectIds.HasSubtype))
            request = ua.BrowseParameters(NodesToBrowse=[ua.BrowseDescription(declared, *step)])
            (result,) = await self.service.browse(request)
            declared = result.References[0].NodeId if result.References else None
        return "unknown"
