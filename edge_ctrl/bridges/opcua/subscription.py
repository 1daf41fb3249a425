"""One subscription to a tool's nodes, and the reports that it brings."""

import asyncio
import math
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from asyncua import ua

from edge_ctrl.bridges.opcua import statuses
from edge_ctrl.bridges.opcua.changes import Change
from edge_ctrl.bridges.opcua.config import OpcUaTool
from edge_ctrl.bridges.opcua.space import Description, Space
from edge_ctrl.bridges.opcua.values import code, good, sample, seconds
from edge_ctrl.errors import Failure

_OVERFLOW_BIT = 0x80
_KEEP_ALIVE_CYCLES = 2
"""A quiet server is heard this often, since only a report shows that no value is still to come."""
_SEQUENCE_WRAPS_AT = 2**32 - 1


class Report(NamedTuple):
    changes: list[Change]
    """None at all in a keep-alive."""
    sent: float | None
    """By the server's clock."""


class Subscription:
    """The periods are in seconds, as the server has revised them."""

    def __init__(self, config: OpcUaTool, space: Space) -> None:
        self._config, self._space = config, space
        self.addresses = [node.node for node in config.watched()]
        self.publishing = self.sampling = self.keep_alive = 0.0
        self._queues: dict[int, int] = {}
        self._results: asyncio.Queue[ua.PublishResult] = asyncio.Queue()
        self._expected: int | None = None

    async def open(self, nodes: Mapping[str, Description]) -> None:
        config = self._config
        wanted = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=config.interval * 1000,
            RequestedLifetimeCount=math.ceil(3 * config.timeout / config.interval) + 10,
            RequestedMaxKeepAliveCount=_KEEP_ALIVE_CYCLES,
            PublishingEnabled=True,
        )
        given = await self._space.service.create_subscription(wanted, self._results.put_nowait)
        self.publishing = given.RevisedPublishingInterval / 1000 or config.interval
        self.keep_alive = self.publishing * max(1, given.RevisedMaxKeepAliveCount)
        items = [self._item(handle, nodes[a].id) for handle, a in enumerate(self.addresses)]
        refused = await self._monitor(given.SubscriptionId, items)
        for item, _ in refused:  # a small server may have no filters
            item.RequestedParameters.Filter = ua.ExtensionObject()
        for item, status in await self._monitor(given.SubscriptionId, [i for i, _ in refused]):
            address = self.addresses[item.RequestedParameters.ClientHandle]
            raise Failure(f"{address} cannot be watched: {statuses.explained(status)}")

    async def report(self) -> Report:
        """The next one. Raises OSError if none comes, or if one was missed."""
        async with asyncio.timeout(self._config.timeout + self.keep_alive):
            message = (await self._results.get()).NotificationMessage
        parts, number = message.NotificationData or [], message.SequenceNumber
        # A keep-alive has the number of the next report.
        if self._expected not in (None, number) and (parts or number > self._expected):
            raise ConnectionError("a report was missed, or could not be read")
        if parts:
            self._expected = number % _SEQUENCE_WRAPS_AT + 1
        items = []
        for part in parts:
            if isinstance(part, ua.StatusChangeNotification):
                why = statuses.name(part.Status.value)
                raise ConnectionError(f"the server ended the subscription with {why}")
            items += [i for i in getattr(part, "MonitoredItems", None) or () if self._ours(i)]
        counts = Counter(item.ClientHandle for item in items)
        changes = [self._change(item, counts[item.ClientHandle]) for item in items]
        return Report(changes, seconds(message.PublishTime))

    def _ours(self, item: ua.MonitoredItemNotification) -> bool:
        return item.ClientHandle in self._queues

    def _change(self, item: ua.MonitoredItemNotification, count: int) -> Change:
        """Some servers set no overflow bit, so a queue that came full counts as overflowed."""
        data, handle = item.Value, item.ClientHandle
        overflow = bool(code(data) & _OVERFLOW_BIT) or 2 < self._queues[handle] <= count
        return Change(self.addresses[handle], sample(data), seconds(data.ServerTimestamp), overflow)

    def _item(self, handle: int, node: ua.NodeId) -> ua.MonitoredItemCreateRequest:
        """There is no deadband. Where time matters, a value that is set again is reported again."""
        config, address = self._config, self.addresses[handle]
        asked = ua.MonitoringParameters(handle, config.interval * 1000, DiscardOldest=True)
        asked.QueueSize = config.queue_size
        if any(source.trigger.node == address for source in config.triggered()):
            asked.SamplingInterval = 0  # its fastest, since a flag may drop only briefly
        timed = [] if config.publishing == "on_change" and not config.max_age else config.sources()
        if any(address in source.addresses() for source in timed) or (
            config.trace and address in config.trace.addresses("sensors")
        ):
            asked.Filter = ua.DataChangeFilter(ua.DataChangeTrigger.StatusValueTimestamp)
        value = ua.ReadValueId(node, ua.AttributeIds.Value)
        return ua.MonitoredItemCreateRequest(value, ua.MonitoringMode.Reporting, asked)

    async def _monitor(
        self, subscription: int, items: list[ua.MonitoredItemCreateRequest]
    ) -> list[tuple[ua.MonitoredItemCreateRequest, int]]:
        """Gives those that were refused, each with its status."""
        refused, both = [], ua.TimestampsToReturn.Both
        for portion in self._space.portions(items, "MaxMonitoredItemsPerCall"):
            request = ua.CreateMonitoredItemsParameters(subscription, both, portion)
            results = await self._space.service.create_monitored_items(request)
            for item, result in zip(portion, results, strict=True):
                if good(result.StatusCode.value):
                    self._queues[item.RequestedParameters.ClientHandle] = result.RevisedQueueSize
                    self.sampling = max(self.sampling, result.RevisedSamplingInterval / 1000)
                else:
                    refused.append((item, result.StatusCode.value))
        return refused
