"""Counting and logging what was committed."""

import time
from bisect import bisect_left

import structlog

from edge_ctrl.daemon.health import LATENCY_BOUNDS, Health
from edge_ctrl.messages.outgoing import RETIRED
from edge_ctrl.store.change import CUSTODY, TAKEOVER, Change

log = structlog.get_logger()


def observe(health: Health, changes: list[tuple[int, Change]], *, verbose: bool) -> None:
    now = time.time()
    health.totals["commits"] += bool(changes)
    for _, change in changes:
        delivery, effects = change.delivery, change.effects
        tool, channel = delivery.tool, delivery.channel
        for note in effects.notes:
            log.info("tool set up", tool=tool, note=note)
        if channel not in ("config", CUSTODY, TAKEOVER, RETIRED):
            health.messages[channel, effects.outcome] += 1
            health.latencies[bisect_left(LATENCY_BOUNDS, now - delivery.time)] += 1
            health.latency_sum += max(now - delivery.time, 0)
        if effects.order:
            log.info(channel, tool=tool, id=effects.key, content=effects.order[:1000])
        elif verbose:
            log.debug(channel, tool=tool, id=effects.key, outcome=effects.outcome, seq=change.seq)
        for answer in effects.answers:
            if answer.channel == "rejected":
                health.rejections[answer.body["reason"]] += 1
                log.warning("rejected", tool=tool, **answer.body)
            elif answer.channel == RETIRED:
                log.info("retired", tool=tool, topic=answer.body["topic"])
            elif answer.channel == "alarm":
                health.alarms[answer.body["type"]] += 1
                log.warning("alarm", **answer.body)
