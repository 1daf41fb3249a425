"""The trials with sensors and with fewer readings, which a replay adds to its comparison."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from edge_ctrl.config import ToolConfig
from edge_ctrl.loop.student import Origin
from edge_ctrl.replay.premises import Premises
from edge_ctrl.replay.regime import Regime
from edge_ctrl.replay.schedule import Setting, run_trials
from edge_ctrl.replay.trial import Entrant, Outcome
from edge_ctrl.replay.virtual import measuring, predictions, sentences
from edge_ctrl.replay.virtual.following import followers
from edge_ctrl.replay.virtual.measuring import Cell, Measuring
from edge_ctrl.replay.virtual.predictions import Predicted, score_predictions
from edge_ctrl.replay.virtual.stretch import Stretch


@dataclass
class Findings:
    prediction: dict[str, Any] | None = None
    measuring: dict[str, Any] | None = None
    predicted: Predicted | None = None
    cautions: list[str] = field(default_factory=list)


def study_sensors(
    tool: ToolConfig,
    premises: Premises,
    delay: int,
    *,
    measure_less: bool | None,
    steers: bool,
    every_run: bool,
) -> Findings:
    """`premises` are of the tool without sensors, and `steers` is whether they tell of control."""
    found, history = Findings(), premises.history
    found.cautions += sentences.on_comparison(tool, bool(history.sensors))
    wanted = bool(tool.sampling or history.sensors) if measure_less is None else measure_less
    if not (wanted or history.sensors):
        return found
    if premises.experiment:
        found.cautions.append("Predictions and sampling need runs in the order of time.")
        return found
    tool = tool.equipped(
        sensors=bool(history.sensors), rate=tool.sampling.rate if tool.sampling else None
    )
    tools = {own: tool.equipped(sensors=own) for own in {False, bool(tool.sensors)}}
    origins = {
        own: Origin.of(each, premises.earlier.lessons(each.signals) if premises.earlier else ())
        for own, each in tools.items()
    }
    settings: dict[bool | Cell, Setting] = {}
    whole = _as_logged(premises, delay, None if every_run else predictions.MOST_RUNS)
    for own in tools if tool.sensors else ():
        settings[own] = whole.setting(tools[own], Regime(False, True, origin=origins[own]))
    following = followers(history) if tool.sensors and steers else []
    most = None if every_run else measuring.MOST_RUNS
    stretch = Stretch(premises, delay, most, measuring.WARM_UP, history)
    table = Measuring(tool, stretch, steers=steers, follow=bool(following))
    settings |= table.settings(origins).items() if wanted else ()

    entrant = Entrant(tool.controller.kind, tool.controller.settings)
    results = run_trials({key: (entrant, own) for key, own in settings.items()}, "Predicting")
    outcomes = {key: own for key, own in results.items() if isinstance(own, Outcome)}
    if failure := next((why for why in results.values() if isinstance(why, str)), None):
        found.cautions.append(f"Predictions and sampling could not be replayed: {failure}.")
        return found
    if tool.sensors and (scored := score_predictions(whole, outcomes[True], outcomes[False])):
        found.prediction, found.predicted = scored
        found.prediction |= {"sensors": list(history.sensors), "not_sensors": history.not_sensors}
        found.prediction |= sentences.on_predictions(found.prediction, len(history.inputs))
    elif tool.sensors:
        found.cautions.append("No measured run could be predicted; give a log with more of them.")
    if wanted:
        cells = {key: own for key, own in outcomes.items() if isinstance(key, Cell)}
        found.measuring = table.summary(cells) | {"following": following}
        found.measuring |= sentences.on_measuring(found.measuring, tool, premises)
    return found


def _as_logged(premises: Premises, delay: int, most: int | None) -> Stretch:
    """The loop is given wild readings, as the daemon would be, although they are not scored."""
    sound = premises.history
    mistyped = np.isnan(sound.inputs).any(axis=1, keepdims=True)
    given = replace(sound, outputs=np.where(mistyped, np.nan, premises.unscreened.outputs))
    return Stretch(premises, delay, most, predictions.WARM_UP, given)
