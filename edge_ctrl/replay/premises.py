"""What a replay starts from: the sound runs, the gain, and whether the runs are a time series."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from edge_ctrl.config import ToolConfig
from edge_ctrl.gains.screening import Screened, screen
from edge_ctrl.histories import History
from edge_ctrl.histories.validity import without_invalid
from edge_ctrl.replay.baseline import Baseline
from edge_ctrl.replay.entrants import overlap
from edge_ctrl.replay.experiments import followed, planned, sorted_by, study_in_any_order, unordered
from edge_ctrl.replay.gauges import GaugeOffset, gauge_offsets
from edge_ctrl.replay.rates import Rates
from edge_ctrl.replay.response import Response, assume_response
from edge_ctrl.replay.scores import Figure, mean
from edge_ctrl.replay.slopes import gain_table
from edge_ctrl.replay.targets import refuse_other_units


@dataclass(frozen=True)
class Premises:
    tool: ToolConfig
    unscreened: History
    screened: Screened
    earlier: History | None
    """The configured history, unless it holds the runs that are replayed."""
    response: Response
    gauges: dict[str, GaugeOffset]
    experiment: str | None
    """Why the runs are no time series, if they are none."""
    notes: list[str]

    @property
    def history(self) -> History:
        return self.screened.history

    def summary(self, baseline: Baseline) -> dict[str, Any]:
        history, signals = self.unscreened, self.tool.signals
        named = [*signals.input_names, *signals.positions]
        units = history.units | self.tool.units
        times = history.times[~np.isnan(history.times)]
        return {
            "gain": self._gain(baseline),
            "gauges": {gauge: self._offsets(offset) for gauge, offset in self.gauges.items()},
            "units": {name: units[name] for name in named if name in units},
            "span": [float(times.min()), float(times.max())] if len(times) else None,
            "reading": history.notes,
            "suspects": [
                {
                    "row": history.rows[each.run] if history.rows else None,
                    "run_id": history.run_ids[each.run] or None if history.run_ids else None,
                    "kind": each.kind,
                    "name": each.name,
                    "text": each.sentence,
                }
                for each in self.screened.suspects
            ],
        }

    def _gain(self, baseline: Baseline) -> dict[str, Any]:
        signals, response = baseline.signals, self.response
        rates = np.full(len(signals.outputs), np.nan)
        rates[Rates(signals).positions] = baseline.rates.mean(axis=0)
        unknown = np.full_like(response.gain, np.nan)
        shown = (response.study.gain, response.study.margin) if response.study else (unknown,) * 2
        return {
            "source": response.source,
            "slopes": gain_table(signals, response.gain),
            "estimates": gain_table(signals, shown[0]),
            "margins": gain_table(signals, shown[1]),
            "curved": response.curvature is not None,
            "by_context": {k: gain_table(signals, r.gain) for k, r in response.by_context.items()},
            "rates": {
                o.name: {o.rate.time: float(rates[signals.positions[o.name]].mean())}
                for o in signals.declared
                if o.rate
            },
        }

    def _offsets(self, offset: GaugeOffset) -> dict[str, Any]:
        """By output, and over its sites."""
        found = {}
        for name, at in self.tool.signals.positions.items():
            size, margin = float(offset.size[at].mean()), mean(offset.margin[at])
            known = Figure(size, (size - margin, size + margin)) if margin >= 0 else Figure(None)
            found[name] = known.named("offset")
        return found


def examine(
    tool: ToolConfig,
    history: History,
    earlier: History | None,
    gain: Sequence[str],
    *,
    time_series: bool,
    far_target: bool,
) -> Premises:
    """Raises UsageError for runs that no replay can be made of."""
    signals, notes = tool.signals, []
    if earlier and overlap(earlier, history):
        notes.append("The configured history holds these very runs, so no controller was shown it.")
        earlier = None
    history, earlier = without_invalid(history, tool), earlier and without_invalid(earlier, tool)
    screened, earlier = screen(history, signals), earlier and screen(earlier, signals).history
    sound = screened.history
    if not far_target:
        refuse_other_units(sound, signals)
    found = None if time_series else _as_experiment(tool, sound, earlier, gain)
    experiment, response, doubts = found or (None, *assume_response(tool, sound, earlier, gain))
    gauges = gauge_offsets(sound, signals, response)
    response = replace(response, gauges={gauge: offset.size for gauge, offset in gauges.items()})
    return Premises(tool, history, screened, earlier, response, gauges, experiment, doubts + notes)


def _as_experiment(
    tool: ToolConfig, history: History, earlier: History | None, gain: Sequence[str]
) -> tuple[str, Response, list[str]] | None:
    """Why the runs are no time series and the gain that they give, or None if they are one."""
    if order := sorted_by(history, tool.signals):
        return order, *assume_response(tool, unordered(history), earlier, gain)
    if not (plan := planned(history, tool.signals)):
        return None
    studied, _, remarks = study_in_any_order(history, tool.signals)
    response, doubts = assume_response(tool, studied, earlier, gain)
    return (plan, response, doubts + remarks) if followed(history, tool.signals, response) else None
