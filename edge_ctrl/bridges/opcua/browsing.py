"""Lists a server's nodes."""

import math
from collections import deque
from typing import Any, NamedTuple

from asyncua import ua

from edge_ctrl.bridges.opcua import statuses
from edge_ctrl.bridges.opcua.config import Server
from edge_ctrl.bridges.opcua.connection import connect
from edge_ctrl.bridges.opcua.space import Description, Space
from edge_ctrl.bridges.opcua.values import code, good, sample
from edge_ctrl.bridges.sections import Locate
from edge_ctrl.errors import UsageError

_MOST_ITEMS, _MOST_CHARACTERS = 20, 200
_OWN_DIAGNOSTICS = ua.NodeId(ua.ObjectIds.Server)


class Listing(NamedTuple):
    nodes: list[dict[str, Any]]
    """Each has `id`, `path`, `type`, `access`, `status` and `value`. A folder has no type."""
    truncated: bool


async def list_nodes(server: Server, locate: Locate, under: str, limit: int) -> Listing:
    """What is below a node, nearest first up to the limit, and then sorted by path."""
    async with connect(server, locate) as client:
        space = await Space(client).open()
        top = space.find(under)
        if not good(status := code((await space.read([top], "NodeClass"))[0])):
            raise UsageError(f"--under {under}: the server answers {statuses.explained(status)}")
        paths: dict[ua.NodeId, tuple[str, ...]] = {}
        waiting, variables = deque([top]), []
        while waiting and len(paths) <= limit:
            parent = waiting.popleft()
            for child in await _children(space, parent, limit + 1):
                if (node := _local(space, child.NodeId)) in (None, top, _OWN_DIAGNOSTICS):
                    continue
                if node and node not in paths:
                    paths[node] = (*paths.get(parent, ()), child.BrowseName.Name or "")
                    waiting.append(node)
                    variables += [node] * (child.NodeClass == ua.NodeClass.Variable)
        shown = dict(list(paths.items())[:limit])
        described = await space.describe([node for node in variables if node in shown])
        details = {each.id: _details(each) for each in described}
        folder = dict.fromkeys(("type", "access", "status", "value"))
        nodes = [
            {"id": space.address(node), "path": "/".join(path), **details.get(node, folder)}
            for node, path in sorted(shown.items(), key=lambda item: item[1])
        ]
        return Listing(nodes, len(paths) > limit)


async def _children(space: Space, node: ua.NodeId, most: int) -> list[ua.ReferenceDescription]:
    wanted = ua.BrowseDescription(
        node,
        ua.BrowseDirection.Forward,
        ua.NodeId(ua.ObjectIds.HierarchicalReferences),
        IncludeSubtypes=True,
        NodeClassMask=ua.NodeClass.Object | ua.NodeClass.Variable,
        ResultMask=ua.BrowseResultMask.All,
    )
    request = ua.BrowseParameters(RequestedMaxReferencesPerNode=most, NodesToBrowse=[wanted])
    (result,) = await space.service.browse(request)
    found = list(result.References or ())
    while result.ContinuationPoint:
        enough = len(found) >= most or not result.References
        more = ua.BrowseNextParameters(enough, [result.ContinuationPoint])
        results = await space.service.browse_next(more)
        if enough:
            break
        (result,) = results
        found += result.References or ()
    return found


def _local(space: Space, node: ua.NodeId) -> ua.NodeId | None:
    """None for a node of another server."""
    uri, index = getattr(node, "NamespaceUri", None), node.NamespaceIndex
    if getattr(node, "ServerIndex", 0) or (uri and uri not in space.namespaces):
        return None
    return ua.NodeId(node.Identifier, space.namespaces.index(uri) if uri else index)


def _details(node: Description) -> dict[str, Any]:
    return {
        "type": node.type + "[]" * node.array,
        "access": "r" * node.readable + "w" * node.writable,
        "status": statuses.name(code(node.data)),
        "value": _brief(sample(node.data).value),
    }


def _brief(value: Any) -> Any:
    """Short, and fit for JSON."""
    if isinstance(value, list):
        return [*map(_brief, value[:_MOST_ITEMS]), *["..."] * (len(value) > _MOST_ITEMS)]
    if isinstance(value, str) and len(value) > _MOST_CHARACTERS:
        return f"{value[:_MOST_CHARACTERS]}..."
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
