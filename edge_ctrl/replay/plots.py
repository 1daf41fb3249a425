"""The report's figures: which runs and which limits each one shows, and its caption."""

from collections.abc import Iterator, Mapping
from html import escape
from typing import Any

import numpy as np

from edge_ctrl.prose import series
from edge_ctrl.replay.baseline import Baseline
from edge_ctrl.replay.charts import Scale, Trace, chart, ticks
from edge_ctrl.replay.scores import Course, site_means
from edge_ctrl.replay.wording import date, titled, unit_of
from rlpc_core import Output
from rlpc_core.signals import Array

NAMED_POINTS = 500
"""Up to so many runs, each has a point of its own that shows its name."""
LISTED = 5
"""So many wafers out of spec are listed under a chart."""
LONGEST_ID = 14
"""A longer id is shown on an axis by its end, which is where ids differ."""
CLOCK_UNDER = 5 * 86400
"""A log that spans fewer seconds has the time of day beside its dates."""


class Plots:
    """`courses` are by style: `logged`, and `replayed` if there is an answer."""

    def __init__(
        self, summary: Mapping[str, Any], baseline: Baseline, courses: Mapping[str, Course]
    ) -> None:
        self._summary, self._baseline, self._courses = summary, baseline, courses
        self._across = np.linspace(0, 1, len(baseline.runs))
        self._dots = " dots" * (len(baseline.members) > 1)  # a line between products is a scribble
        self._titles = {"logged": "As logged"}
        if summary["answer"]:
            self._titles["replayed"] = f"With control ({summary['answer']['controller']})"
        shown = np.unique(np.linspace(0, len(baseline.runs) - 1, 5).round().astype(int))
        self._marks = {float(self._across[i]): self._label(i, LONGEST_ID) for i in shown.tolist()}

    def _label(self, i: int, longest: int = 0) -> list[str]:
        """A measured run's id and date."""
        history, run = self._baseline.history, int(self._baseline.runs[i])
        name = history.run_ids[run] if history.run_ids else ""
        name = "#" * name.isdigit() + name
        name = "…" + name[1 - longest :] if 0 < longest < len(name) else name
        name = name or (f"row {history.rows[run]:,}" if history.rows else f"run {run + 1:,}")
        if not (span := self._summary["span"]) or np.isnan(history.times[run]):
            return [name]
        return [name, date(history.times[run], clock=span[1] - span[0] < CLOCK_UNDER)]

    def output(self, output: Output) -> str:
        """One chart for each course, on one scale, with the readings out of spec in red."""
        baseline, name = self._baseline, output.name
        at, aim = baseline.signals.positions[name], output.goal.replace("_", " ")
        targets = site_means(baseline.targets[:, at])
        mixed = bool(np.ptp(targets)) or len(baseline.specs[name]) > 1
        origin = targets if mixed else np.zeros_like(targets)
        limits = {
            "LSL": baseline.lsl[:, at.start] - origin,
            "USL": baseline.usl[:, at.start] - origin,
        }
        levels = {end: float(own[0]) for end, own in limits.items() if np.allclose(own, own[0])}
        levels[aim] = float(targets[0] - origin[0])
        varying = [
            own for end, own in limits.items() if end not in levels and np.isfinite(own).any()
        ]
        values = {s: site_means(c.outputs[:, at]) - origin for s, c in self._courses.items()}
        scale, parts = Scale.fitting([*values.values(), *varying], levels), []
        for style, own in values.items():
            outside = baseline.outside(self._courses[style])[:, at].any(axis=1)
            traces = [Trace("limit dots", self._across, limit) for limit in varying]
            traces += self._traces(style, own, name)
            traces += self._traces("outside", np.where(outside, own, np.nan), name, joined=False)
            parts += [f"<h4 class={style}>{escape(self._titles[style])}</h4>"]
            parts += [chart(f"{name}: {self._titles[style]}", traces, scale, self._marks)]
            parts += [_caption(self._listed(np.flatnonzero(outside).tolist()))]
        unit = unit_of(self._summary, name)
        if mixed:
            words = ["Distance from each run's own target."]
            words += ["The small red dots are its spec limits."] * bool(varying)
        else:
            said = series([f"{label} {level:g}{unit}" for label, level in levels.items()])
            words = [f"{said[0].upper()}{said[1:]}."]
        if output.sites:
            words.append(f"Each point is the mean of {output.sites} sites.")
            words += ["One site out of spec makes it red."] * baseline.specified
        return self._figure(titled(self._summary, name), parts, words)

    def profile(self, output: Output) -> str:
        at, traces = self._baseline.signals.positions[output.name], []
        across = np.linspace(0, 1, at.stop - at.start)
        for style, course in self._courses.items():
            centre = site_means((offsets := course.offsets[:, at]).T)
            spread = np.sqrt(site_means(np.square(offsets - centre).T))
            traces += [Trace(f"{style} faint", across, centre + side * spread) for side in (-1, 1)]
            traces.append(Trace(f"{style} thick", across, centre))
        scale = Scale.fitting([trace.values for trace in traces], {"target": 0.0})
        shown = np.unique(np.linspace(0, len(across) - 1, 5).round().astype(int)).tolist()
        marks = {float(across[i]): [f"site {i + 1}"] for i in shown}
        title = f"{titled(self._summary, output.name)} by site"
        words = "Each site's mean distance from target, and a standard deviation either side."
        return self._figure(title, [self._legend(), chart(title, traces, scale, marks)], [words])

    def recipe(self, i: int) -> str:
        baseline, name = self._baseline, self._baseline.signals.input_names[i]
        values = {style: course.inputs[:, i] for style, course in self._courses.items()}
        ends = {"min": float(baseline.low[:, i].min()), "max": float(baseline.high[:, i].max())}
        traces = [t for style, own in values.items() for t in self._traces(style, own, name)]
        drawn = chart(name, traces, Scale.fitting(values.values(), ends), self._marks)
        words = f"It may go from {ends['min']:g} to {ends['max']:g}{unit_of(self._summary, name)}."
        return self._figure(titled(self._summary, name), [self._legend(), drawn], [words])

    def responses(self, output: Output) -> Iterator[str]:
        """For an experiment: the output against each input that moved."""
        logged, signals = self._baseline.logged, self._baseline.signals
        values = site_means(logged.outputs[:, signals.positions[output.name]])
        levels = dict(zip(("LSL", "USL"), output.spec or (None, None), strict=True))
        levels["target"] = float(np.mean(output.target))
        scale = Scale.fitting([values], {k: v for k, v in levels.items() if v is not None})
        for name, recipes in zip(signals.input_names, logged.inputs.T, strict=True):
            if room := float(np.ptp(recipes)) / 15:
                low, high, unit = (
                    recipes.min() - room,
                    recipes.max() + room,
                    unit_of(self._summary, name),
                )
                marks = {(t - low) / (high - low): [f"{t:g}{unit}"] for t in ticks(low, high, 7)}
                [trace] = self._traces("replayed", values, output.name, joined=False)
                trace = trace._replace(across=(recipes - low) / (high - low))
                title = (
                    f"{titled(self._summary, output.name)} against {titled(self._summary, name)}"
                )
                yield self._figure(title, [chart(title, [trace], scale, marks)], [])

    def _traces(self, style: str, values: Array, name: str, *, joined: bool = True) -> list[Trace]:
        line = [Trace(style, self._across, values)] * (joined and not self._dots)
        if np.count_nonzero(~np.isnan(values)) > NAMED_POINTS:
            return line or [Trace(f"{style} dots", self._across, values)]
        names, unit = [""] * len(values), unit_of(self._summary, name)
        for i in np.flatnonzero(~np.isnan(values)).tolist():
            names[i] = f"{', '.join(self._label(i))}: {values[i]:.5g}{unit}"
        return [*line, Trace(style, self._across, values, names)]

    def _listed(self, runs: list[int]) -> str:
        names = [" on ".join(self._label(i)) for i in runs[:LISTED]]
        names += [f"{len(runs) - LISTED:,} more"] * (len(runs) > LISTED)
        return f"Out of spec, in red: {series(names)}." if runs else ""

    def _legend(self) -> str:
        keys = (f"<span class={s}>━ {escape(title)}</span>" for s, title in self._titles.items())
        return f"<h4>{' &nbsp; '.join(keys)}</h4>"

    def _figure(self, title: str, parts: list[str], words: list[str]) -> str:
        if self._summary["sample"]:
            words = [*words, "Only the replayed stretches are shown, end to end."]
        return (
            f"<figure><h3>{escape(title)}</h3>{_caption(' '.join(words))}{''.join(parts)}</figure>"
        )


def _caption(text: str) -> str:
    return f'<p class="aside">{escape(text)}</p>' if text else ""
