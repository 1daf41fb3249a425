"""Judges the runs of a scenario by its limits, and writes the result as JUnit XML."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from rlpc_core import Signals
from sim_broker.processes import Process
from sim_broker.tool.player import Record
from sim_broker.tool.predictions import PredictionTally
from sim_broker.tool.scenario import Limit, Scenario

_ROUNDING = 1e-9
"""The part of its terms by which a sum may pass its bound, as floating point has it."""
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


class Check(NamedTuple):
    name: str
    passed: bool
    detail: str
    value: float | None = None


def judge(
    scenario: Scenario, process: Process, records: Sequence[Record], failure: str | None
) -> list[Check]:
    """Two checks that every scenario has, and one for each limit."""
    done = f"{len(records)} of {scenario.total_runs} runs"
    checks = [Check("plays to the end", not failure, f"{done}: {failure}" if failure else done)]
    outside = [breach for record in records for breach in breaches(process.signals, record)]
    detail = f"{len(outside)} outside; {outside[0]}" if outside else "none outside"
    checks.append(Check("inputs stay in range", not outside, detail))
    return checks + [_check(limit, scenario, process, records) for limit in scenario.limits]


def breaches(signals: Signals, record: Record) -> Iterator[str]:
    """Each range of its context, and each constraint, that a run's recipe does not keep to."""
    inputs = record.recipe.inputs
    for signal in signals.at(signals.context_key(record.job.context)).inputs:
        if not signal.min <= inputs[signal.name] <= signal.max:
            yield f"run {record.number} has {signal.name} = {inputs[signal.name]:g}"
    for each in signals.constraints:
        terms = [weight * inputs[name] for name, weight in each.sum.items()]
        total, slack = sum(terms), _ROUNDING * sum(map(abs, terms))
        if (each.min is not None and total < each.min - slack) or (
            each.max is not None and total > each.max + slack
        ):
            yield f"run {record.number} has {total:g} for the constraint on {', '.join(each.sum)}"


def _check(limit: Limit, scenario: Scenario, process: Process, records: Sequence[Record]) -> Check:
    last = limit.to_run or scenario.total_runs
    of = f" ({limit.output or limit.alarm})" if limit.output or limit.alarm else ""
    name = f"{limit.measure}{of}, runs {limit.from_run} to {last}"
    if len(records) < last:
        return Check(name, False, f"stopped before run {last}")
    value = _measure(limit, process, records[limit.from_run - 1 : last])
    if math.isnan(value):
        return Check(name, False, "the controller gave nothing to judge it by in these runs")
    low, high = limit.min, limit.max
    passed = (low is None or value >= low) and (high is None or value <= high)
    bounds = [
        f"{word} {b:g}" for word, b in (("at least", low), ("at most", high)) if b is not None
    ]
    return Check(name, passed, f"{value:.4g}, must be {' and '.join(bounds)}", value)


def _measure(limit: Limit, process: Process, records: Sequence[Record]) -> float:
    signals = process.signals
    chosen = signals.positions[limit.output] if limit.output else slice(None)
    errors = np.array([record.outputs - record.targets for record in records])[:, chosen]
    mse = float((errors**2).mean(axis=0) @ signals.weights[chosen])
    return {
        "mse": mse,
        "mse_ratio": mse / process.floor,
        "offset": float(np.abs(errors.mean(axis=0)).max()),
        "worst_error": float(np.abs(errors).max()),
        "latency": max(record.latency for record in records),
        "fallbacks": sum(record.recipe.fallback is not None for record in records),
        "alarms": sum(limit.alarm in (None, a) for record in records for a in record.alarms),
        **PredictionTally(signals, records, limit.output).figures(),
    }[limit.measure]


def write_junit(path: Path, suite_name: str, checks: Sequence[Check], seconds: float) -> None:
    root = ElementTree.Element("testsuites")
    suite_name = _NOT_XML.sub("?", suite_name)
    counts = {"tests": len(checks), "failures": sum(not c.passed for c in checks), "errors": 0}
    attributes = {key: str(count) for key, count in counts.items()}
    suite = ElementTree.SubElement(
        root, "testsuite", attributes, name=suite_name, time=f"{seconds:.3f}"
    )
    for check in checks:
        name, detail = _NOT_XML.sub("?", check.name), _NOT_XML.sub("?", check.detail)
        case = ElementTree.SubElement(suite, "testcase", classname=suite_name, name=name)
        if not check.passed:
            ElementTree.SubElement(case, "failure", message=detail)
        ElementTree.SubElement(case, "system-out").text = detail
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
