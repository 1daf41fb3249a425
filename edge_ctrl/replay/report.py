"""A replay as one HTML file that needs nothing else: no script, no font, no network."""

from collections.abc import Iterable, Iterator, Mapping
from html import escape
from importlib.resources import files
from typing import Any

from edge_ctrl.replay.charts import ratio_chart
from edge_ctrl.replay.plots import Plots
from edge_ctrl.replay.study import Replay
from edge_ctrl.replay.tables import LEGEND, Table, changes, comparison, contenders, details
from edge_ctrl.replay.virtual import tables as virtual
from edge_ctrl.replay.virtual.plots import prediction_figures
from edge_ctrl.replay.wording import extent

_HEAD = """<!doctype html><html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
"""
_INDICES = (
    "Ppk and Cpk say how well the readings fit within the spec; 1.33 or more is the usual aim. Ppk "
    "counts all variation. Cpk counts only that from one wafer to the next, so it is what Ppk "
    "could be without drift, and control need not raise it. "
)
_MISS = "The typical miss is the root mean square distance from target."


def report(replay: Replay) -> str:
    summary, signals = replay.summary, replay.baseline.signals
    said, answer = summary["conclusions"], summary["answer"]
    title = escape(f"{summary['tool']}: would run-to-run control help?")
    style = files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    courses = {"logged": replay.baseline.logged}
    courses |= {"replayed": replay.courses[answer["controller"]]} if answer else {}
    plots, told = Plots(summary, replay.baseline, courses), summary["cautions"] + summary["reading"]
    steps = {"How sure is this?": said["confidence"], "Next step": said["next_step"]}
    pair = (f"<div><h3>{h}</h3><p>{escape(text)}</p></div>" for h, text in steps.items() if text)
    parts = [
        f"{_HEAD}<style>{style}</style><title>{title}</title></head><body><h1>{title}</h1>",
        f'<p class="aside">A replay of {escape(extent(summary))}</p>',
        f'<p class="verdict {summary["verdict"]["outcome"]}">'
        f"<strong>{escape(said['headline'])}</strong> {escape(said['finding'])}</p>",
        _tiles(summary) if answer else "",
        f'<div class="pair">{"".join(pair)}</div>',
        f'<div class="note">{_list(summary["cautions"])}</div>' * bool(summary["cautions"]),
    ]
    for output in signals.declared:
        parts += plots.responses(output) if summary["experiment"] else [plots.output(output)]
        parts += [plots.profile(output)] if answer and (output.sites or 1) > 1 else []
    parts += [plots.recipe(i) for i in range(len(signals.inputs)) if answer]
    parts += [
        *_virtual(replay),
        _section(
            "What was assumed", [a for a in summary["assumptions"] if a not in said["finding"]]
        ),
        _section("How the file was read", summary["reading"] or ["Each row was read as one run."]),
        _section("Sensors", virtual.sensor_names(summary)),
        _section("Notes", [note for note in summary["notes"] if note not in told]),
        *(_details(summary) if answer else ()),
    ]
    return "\n".join([*parts, "</body></html>\n"])


def _tiles(summary: Mapping[str, Any]) -> str:
    tiles, answer = [], summary["answer"]
    for label, before, after, interval, better in changes(summary):
        style = "better" * (better and summary["verdict"]["helps"])
        tiles.append(
            f'<div class="tile">{escape(label)}<p><span>{escape(before)} →</span> '
            f'<b class="{style}">{escape(after)}</b></p>'
            f"<small>{escape(f'likely {interval}' * bool(interval))}</small></div>"
        )
    indices = any(own["before"]["ppk"] is not None for own in answer["outputs"].values())
    return (
        f"<h4>As logged → with control ({escape(answer['controller'])})</h4>"
        f'<div class="tiles">{"".join(tiles)}</div><p class="aside">{_INDICES * indices}{_MISS}</p>'
    )


def _virtual(replay: Replay) -> Iterator[str]:
    summary, names = replay.summary, [*replay.baseline.signals.positions]
    for part in virtual.parts(summary):
        tables = "".join(f'<div class="detail">{_table(table)}</div>' for table in part.tables)
        yield f"<h2>{part.title}</h2><p><strong>{escape(part.text)}</strong></p>"
        yield f'<div class="pair">{tables}</div>{_list(part.notes)}'
        if part.key == "prediction" and replay.predicted:
            yield from prediction_figures(summary, replay.predicted, names)
            yield from map(_table, virtual.sensor_tables(summary))


def _details(summary: Mapping[str, Any]) -> Iterator[str]:
    yield f'<div class="detail"><h2>All the controllers</h2><p class="aside">{escape(LEGEND)}</p>'
    yield f"{ratio_chart(contenders(summary))}{_table(comparison(summary))}</div>"
    yield from (f'<div class="detail">{_table(table)}</div>' for table in details(summary))


def _section(title: str, sentences: list[str]) -> str:
    return f"<h2>{title}</h2>{_list(sentences)}" if sentences else ""


def _list(sentences: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(sentence)}</li>' for sentence in sentences)}</ul>"


def _table(table: Table) -> str:
    rows = ["".join(f"<th>{escape(heading)}</th>" for heading in table.headings)]
    for label, *figures in table.rows:
        cells = [
            escape(figure).replace("(", "<small>(").replace(")", ")</small>") for figure in figures
        ]
        rows.append("".join(f"<td>{cell}</td>" for cell in (escape(label), *cells)))
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    title = f"<h3>{escape(table.title)}</h3>" * bool(table.title)
    return f'{title}<div class="scroll"><table>{body}</table></div>'
