"""A replay as one HTML file that needs nothing else: no script, no font, no network."""

from collections.abc import Iterator, Mapping
from html import escape
from itertools import chain, repeat

import numpy as np

from edge_ctrl.replay.charts import ratio_chart, run_chart
from edge_ctrl.replay.scores import site_means
from edge_ctrl.replay.study import Replay
from edge_ctrl.replay.tables import Table, assumptions, contenders, tables
from rlpc_core.signals import Array

_HEAD = """<!doctype html><html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2733; background: #fff; max-width: 900px;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; margin-bottom: 0 }
h2 { font-size: 1.15rem; margin: 2.2rem 0 .4rem }
section { break-inside: avoid }
.verdict { font-size: 1.15rem; padding: .8rem 1rem; background: #f1f3f5;
  border-left: 5px solid #868e96 }
.verdict.helps { background: #e9f6ee; border-color: #2b8a4b }
.aside { color: #55616e; margin: .3rem 0 }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .6rem; text-align: right; border-bottom: 1px solid #e3e7eb }
th:first-child, td:first-child { text-align: left }
svg { width: 100%; font-size: 13px; fill: #55616e }
polyline { fill: none; stroke-width: 1.3; stroke-linejoin: round }
.logged { stroke: #98a2ad; color: #6b7682 }
.replayed { stroke: #0b64c0; color: #0b64c0 }
circle { fill: currentColor }
.dots { stroke-width: 3; stroke-linecap: round; opacity: .6 }
.faint { stroke-dasharray: 2 3 }
.wide { stroke-width: 3 }
.grid { stroke: #e9ecef }
.aim { stroke: #1c2733 }
.limit { stroke: #c2410c; stroke-dasharray: 6 4 }
</style>"""

_METHOD = (
    "Each replayed output is the logged one, plus the assumed effect of the change of recipe. "
    "A controller sees only earlier runs, and keeps to the configured limits."
)


def report(replay: Replay) -> str:
    summary = replay.summary
    verdict, title = summary["verdict"], escape(f"Replay of {summary['tool']}")
    parts = [
        f"{_HEAD}<title>{title}</title></head><body><h1>{title}</h1>",
        f'<p class="aside">{summary["runs"]:,} runs from {escape(summary["history"])}</p>',
        f'<p class="verdict {verdict["outcome"]}">{escape(verdict["text"])}</p>',
        *(f'<p class="aside">{escape(text)}</p>' for text in (_METHOD, *assumptions(summary))),
        f"<ul>{''.join(f'<li>{escape(note)}</li>' for note in summary['notes'])}</ul>",
    ]
    charts = [ratio_chart(contenders(summary)), *_run_charts(replay)]
    for table, chart in zip(tables(summary), chain(charts, repeat("")), strict=False):
        parts.append(f"<section><h2>{escape(table.title)}</h2>{chart}{_table(table)}</section>")
    return "\n".join([*parts, "</body></html>\n"])


def _table(table: Table) -> str:
    rows = [("th", table.headings), *(("td", row) for row in table.rows)]
    cells = ("".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) for tag, row in rows)
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>"


def _run_charts(replay: Replay) -> Iterator[str]:
    """Each output, then each input: as logged, and under the best controller."""
    best, baseline = replay.summary["verdict"]["best"], replay.baseline
    courses = {"logged": baseline.logged, "replayed": replay.courses[best]}
    signals, runs = baseline.signals, baseline.runs.astype(float) + 1
    legend = f'<b class="logged">━ logged</b> &nbsp; <b class="replayed">━ {escape(best)}</b>'
    dots = " dots" * (len(baseline.members) > 1)  # a line between products would be a scribble

    def captioned(text: str, chart: str) -> str:
        return f'<p class="aside">{legend} &nbsp; {text}</p>{chart}'

    for output in signals.declared:
        name, at = output.name, signals.positions[output.name]
        label = output.goal.replace("_", " ")
        if np.ptp(baseline.targets[:, at]) or len(baseline.specs[name]) > 1:
            values = {style: course.offsets[:, at] for style, course in courses.items()}
            levels, words = {label: 0.0}, ["distance from target"]
        else:
            values = {style: course.outputs[:, at] for style, course in courses.items()}
            limits = zip(("LSL", "USL"), *baseline.specs[name], strict=True)
            levels, words = {end: v for end, v in limits if v is not None}, []
            levels[label] = float(baseline.targets[0, at.start])
        words += [f"mean of {output.sites} sites"] * bool(output.sites)
        series = {style + dots: site_means(own) for style, own in values.items()}
        chart = captioned(", ".join(words), run_chart(name, runs, series, levels))
        if output.sites:
            offsets = {style: course.offsets[:, at] for style, course in courses.items()}
            text = "each site's mean distance from target, and a standard deviation either side"
            chart += captioned(text, _profile_chart(name, offsets, label))
        yield chart
    for i, name in enumerate(signals.input_names):
        series = {style + dots: course.inputs[:, i] for style, course in courses.items()}
        ends = {"min": float(baseline.low[:, i].min()), "max": float(baseline.high[:, i].max())}
        yield captioned("", run_chart(name, runs, series, ends))


def _profile_chart(name: str, offsets: Mapping[str, Array], label: str) -> str:
    series: dict[str, Array] = {}
    for style, values in offsets.items():
        centre = site_means(values.T)
        spread = np.sqrt(site_means(np.square(values - centre).T))
        series |= {f"{style} faint low": centre - spread, f"{style} faint high": centre + spread}
        series[f"{style} wide"] = centre
    sites = np.arange(len(centre), dtype=float) + 1
    return run_chart(f"{name} by site", sites, series, {label: 0.0}, "site")
