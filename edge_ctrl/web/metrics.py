"""Prometheus metrics. Every label takes its values from a fixed list or from the configuration."""

from collections.abc import Callable, Iterator
from importlib.metadata import version
from itertools import accumulate
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from edge_ctrl.daemon.health import LATENCY_BOUNDS, Health
from edge_ctrl.messages.alarms import ALARMS
from edge_ctrl.messages.incoming import MODELS
from edge_ctrl.messages.strangers import KINDS
from edge_ctrl.reports.bridges import BRIDGE_TROUBLES
from edge_ctrl.reports.glance import TROUBLES
from edge_ctrl.reports.traces import TRACE_TROUBLES

VERSION = version("edge-ctrl")
_PARTS = ("store", "broker", "access")
_OUTCOMES = ("accepted", "repeat", "rejected")
_TOTALS = {
    "commits": "Transactions that held messages.",
    "connections": "Connections made to the broker.",
    "sessions_lost": "Connections at which the broker had forgotten the session.",
    "store_failures": "Times that the store failed.",
    "reloads": "Configurations taken up on SIGHUP.",
    "reloads_refused": "Configurations refused on SIGHUP.",
    "dropped": "Messages dropped without an answer.",
}
_SCORES = {
    "rms_error": "Of recent predictions, and of the forecasts without sensors.",
    "coverage": "The share of recent readings that were inside the 95% interval.",
}


def exposition(health: Health, tools: dict[str, dict[str, Any]] | None) -> bytes:
    """The text of /metrics. `tools` holds their glances, or is None if the store gave none."""
    registry = CollectorRegistry()
    registry.register(_Snapshot(health, tools))
    ProcessCollector(registry=registry)
    return generate_latest(registry)


class _Snapshot(Collector):
    def __init__(self, health: Health, tools: dict[str, dict[str, Any]] | None) -> None:
        self._health, self._tools = health, tools

    def collect(self) -> Iterator[Metric]:
        yield from _gauges(self._health)
        yield from _counters(self._health)
        readable = self._tools is not None
        yield _gauge("store_readable", "Whether this scrape could read the store.", {(): readable})
        yield from _tool_gauges(self._tools or {})
        yield from _prediction_gauges(self._tools or {})
        yield from _bridge_metrics(self._tools or {})


def _gauges(health: Health) -> Iterator[Metric]:
    yield _gauge("build_info", "The release.", {(VERSION,): 1}, "version")
    yield _gauge("ready", "Whether /readyz answers 200.", {(): health.ready})
    problems = {(part,): 0 for part in _PARTS} | {(part,): 1 for part in dict(health.problems)}
    yield _gauge("problem", "What keeps the daemon from being ready.", problems, "part")
    lost = {(): health.session_lost_at}
    yield _gauge("session_lost_timestamp_seconds", "When a session was last lost, or 0.", lost)
    yield _gauge("tools", "Tools that this daemon controls.", {(): len(health.tools)})
    yield _gauge("tools_waiting", "Tools with messages waiting their turn.", {(): health.waiting})
    refused = {(tool,): 1 for tool in health.undelivered}
    yield _gauge("tool_undelivered", "Tools with answers that the broker refuses.", refused, "tool")


def _counters(health: Health) -> Iterator[Metric]:
    """Series start at 0 where they can, so that increase() sees the first event."""
    messages = {(channel, outcome): 0 for channel in MODELS for outcome in _OUTCOMES}
    messages |= dict(health.messages)
    yield _counter("messages", "Messages handled.", messages, "channel", "outcome")
    reasons = {(reason,): count for reason, count in dict(health.rejections).items()}
    yield _counter("rejections", "Messages rejected.", reasons, "reason")
    alarms = {(kind,): n for kind, n in (dict.fromkeys(ALARMS, 0) | dict(health.alarms)).items()}
    yield _counter("alarms", "Alarms raised.", alarms, "type")
    passed = {(kind,): health.strangers.counts[kind] for kind in KINDS}
    yield _counter("passed_over", "Messages with an unknown tool or the like.", passed, "kind")
    for name, text in _TOTALS.items():
        yield _counter(name, text, {(): health.totals[name]})
    bounds = [*map(str, LATENCY_BOUNDS), "+Inf"]
    yield HistogramMetricFamily(
        "edge_ctrl_message_seconds",
        "From a message's arrival to its commit.",
        buckets=list(zip(bounds, accumulate(list(health.latencies)), strict=True)),
        sum_value=health.latency_sum,
    )


def _tool_gauges(tools: dict[str, dict[str, Any]]) -> Iterator[Metric]:
    info = {(t, g["controller"], g["mode"], g["status"]): 1 for t, g in tools.items()}
    yield _gauge("tool_info", "Each tool's state.", info, "tool", "controller", "mode", "status")
    runs = {(tool,): glance["runs"] for tool, glance in tools.items()}
    yield _gauge("tool_runs", "Runs measured online.", runs, "tool")
    times = {(tool,): g["measured_at"] for tool, g in tools.items() if g["measured_at"]}
    yield _gauge("tool_last_measurement_timestamp_seconds", "In Unix time.", times, "tool")
    bounded = {(tool,): bool(glance["bounded"]) for tool, glance in tools.items()}
    yield _gauge("tool_bounded", "Whether the supervisor changed the last recipe.", bounded, "tool")
    for trouble in TROUBLES:
        flags = {(t,): trouble in g["troubles"] for t, g in tools.items() if _may_have(g, trouble)}
        name = f"tool_{trouble.replace(' ', '_')}"
        yield _gauge(name, f"Whether the tool is marked '{trouble}'.", flags, "tool")


def _may_have(glance: dict[str, Any], trouble: str) -> bool:
    """A large fleet is spared the series that could never be 1."""
    if trouble in BRIDGE_TROUBLES:
        return bool(glance.get("bridges"))
    return bool(glance.get("predictions")) if trouble in TRACE_TROUBLES else True


def _prediction_gauges(tools: dict[str, dict[str, Any]]) -> Iterator[Metric]:
    sampled = {t: own for t, g in tools.items() if (own := g.get("sampling")) and own["runs"]}
    for key, text in (("measured", "were measured"), ("asked", "sampling asked for")):
        shares = {(tool,): own[key] / own["runs"] for tool, own in sampled.items()}
        yield _gauge(f"tool_{key}_ratio", f"The share of recent runs that {text}.", shares, "tool")
    scores = {
        (tool, output): score
        for tool, glance in tools.items()
        if glance.get("predictions")
        for output, score in glance["predictions"]["outputs"].items()
    }
    counts = {key: score["readings"] for key, score in scores.items()}
    text = "Recent readings that had a trusted prediction."
    yield _gauge("tool_prediction_readings", text, counts, "tool", "output")
    for figure, text in _SCORES.items():
        values = {
            (*key, way): score[f"{way}_sensors"][figure]
            for key, score in scores.items()
            if score["readings"]
            for way in ("with", "without")
        }
        yield _gauge(f"tool_prediction_{figure}", text, values, "tool", "output", "sensors")


def _bridge_metrics(tools: dict[str, dict[str, Any]]) -> Iterator[Metric]:
    """Summed over a tool's bridges. No label holds a bridge's own words."""

    def summed(figure: Callable[[dict[str, Any]], int]) -> dict[tuple[str], int]:
        return {(t,): sum(map(figure, own)) for t, g in tools.items() if (own := g.get("bridges"))}

    waiting, lost = summed(lambda b: b["waiting"]), summed(lambda b: b["lost"])
    yield _gauge("tool_bridge_waiting", "Unanswered messages in its bridge.", waiting, "tool")
    yield _counter("tool_bridge_lost", "Measurements that its bridge lost.", lost, "tool")
    alarms = summed(lambda bridge: sum(bridge["alarms"].values()))
    yield _counter("tool_bridge_alarms", "Alarms since its bridge started.", alarms, "tool")


def _gauge(name: str, text: str, values: dict[Any, Any], *labels: str) -> Metric:
    return _filled(GaugeMetricFamily(f"edge_ctrl_{name}", text, labels=labels), values)


def _counter(name: str, text: str, values: dict[Any, Any], *labels: str) -> Metric:
    return _filled(CounterMetricFamily(f"edge_ctrl_{name}", text, labels=labels), values)


def _filled(family: GaugeMetricFamily | CounterMetricFamily, values: dict[Any, Any]) -> Metric:
    for labels, value in values.items():
        family.add_metric(labels, float(value))
    return family
