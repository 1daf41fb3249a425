"""Numbers as people write them."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

LAST_DATE = 253_402_300_799
"""The end of the year 9999, in Unix time."""


def short(value: float) -> str:
    """Three digits, without an exponent where a person would write none."""
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e9 else f"{value:#.3g}".rstrip(".")


def with_interval(scores: Mapping[str, Any], key: str) -> str:
    """As in "1.20 (1.05 to 1.35)"."""
    value, interval = scores.get(key), scores.get(f"{key}_interval")
    if value is None:
        return "-"
    if not value or not interval:
        return short(value) if value else "0"
    low, high = interval
    dust = low < 0 < high and abs(value) < 1e-6 * (high - low)
    return f"{'0' if dust else short(value)} ({short(low)} to {short(high)})"


def unit_of(summary: Mapping[str, Any], name: str) -> str:
    """What follows a number of this signal: a space and its unit, or nothing."""
    return f" {summary['units'][name]}" if name in summary["units"] else ""


def amount(summary: Mapping[str, Any], name: str, value: float, style: str = "g") -> str:
    return f"{value:{style}}{unit_of(summary, name)}"


def bare(summary: Mapping[str, Any], name: str) -> str:
    """A signal's name, less the unit in brackets that a heading may end with."""
    unit = summary["units"].get(name)
    return (unit and name.removesuffix(f"({unit})").removesuffix(f"[{unit}]").rstrip()) or name


def titled(summary: Mapping[str, Any], name: str) -> str:
    unit = summary["units"].get(name)
    return f"{name} ({unit})" if unit and bare(summary, name) == name else name


def date(time: float, *, clock: bool = False) -> str:
    """As the file gave it, since a time without a zone was read as UTC."""
    moment = datetime.fromtimestamp(min(max(time, 0), LAST_DATE), UTC)
    return moment.strftime("%Y-%m-%d %H:%M" if clock else "%Y-%m-%d")


def extent(summary: Mapping[str, Any]) -> str:
    """As in "40 runs from runs.csv, 2024-03-04 to 2024-04-12"."""
    days = " to ".join(dict.fromkeys(map(date, summary["span"] or ())))
    return f"{summary['runs']:,} runs from {summary['history']}{f', {days}' * bool(days)}"
