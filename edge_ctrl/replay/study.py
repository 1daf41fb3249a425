"""A whole replay: every controller, under the assumed gain and under wrong ones."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from edge_ctrl.config import ToolConfig
from edge_ctrl.errors import Failure
from edge_ctrl.histories import History
from edge_ctrl.replay import remarks
from edge_ctrl.replay.answer import Alternatives, GainRange, answer, gain_range
from edge_ctrl.replay.assumptions import assumptions, on_sample, on_suspects
from edge_ctrl.replay.baseline import Baseline
from edge_ctrl.replay.conclusions import conclusions
from edge_ctrl.replay.entrants import choose_entrants
from edge_ctrl.replay.experiments import randomised
from edge_ctrl.replay.figures import by_context, score
from edge_ctrl.replay.premises import examine
from edge_ctrl.replay.sampling import choose_sample
from edge_ctrl.replay.schedule import Setting, run_trials
from edge_ctrl.replay.scores import Course, Figure, mse, mse_ratio
from edge_ctrl.replay.targets import far_targets
from edge_ctrl.replay.trial import Entrant, Outcome
from edge_ctrl.replay.verdict import Contest
from edge_ctrl.replay.virtual.predictions import Predicted
from edge_ctrl.replay.virtual.study import study_sensors

FACTORS = (0.5, 0.75, 1.0, 1.5, 2.0)
"""The true gain, as a multiple of the assumed one."""
SENSITIVITY_RUNS = 100
"""Every controller is run again on so many for each of those. A loop that fails does so soon."""
RANGE_RUNS = 300
"""The answer's controller is run again on so many, at each end of the gain's own range."""
ASSUMED, UNSCREENED = 1.0, "unscreened"
"""With the other factors, these name the settings of the trials."""


@dataclass(frozen=True)
class Replay:
    summary: dict[str, Any]
    """What `--json` prints."""
    baseline: Baseline
    """The runs that the `courses` are of."""
    courses: dict[str, Course]
    predicted: Predicted | None = None


def replay(
    tool: ToolConfig,
    history: History,
    *,
    earlier: History | None = None,
    kinds: Sequence[str] = (),
    gain: Sequence[str] = (),
    delay: int = 0,
    every_run: bool = False,
    time_series: bool = False,
    far_target: bool = False,
    measure_less: bool | None = None,
) -> Replay:
    """`earlier` is the configured history. The other arguments are the command's flags."""
    configured, tool = tool, tool.equipped(sensors=False)
    premises = examine(tool, history, earlier, gain, time_series=time_series, far_target=far_target)
    history, response, signals = premises.history, premises.response, tool.signals
    sample = None if every_run else choose_sample(history, delay)
    main = Setting.of(premises, sample, delay)
    whole = Setting(premises, history, delay) if sample else main
    unscreened = Setting(premises, premises.unscreened, delay)
    short = SENSITIVITY_RUNS // 2 if sample else SENSITIVITY_RUNS  # a warm-up comes on top
    settings: dict[float | str, Setting] = {f: main.first(short, f) for f in FACTORS}
    tried = settings | {ASSUMED: main}
    if premises.screened.suspects and not sample:
        tried[UNSCREENED] = unscreened
    entrants, skipped = choose_entrants(tool, kinds, response, premises.earlier)
    outcomes = _outcomes(entrants, tried, skipped)
    entrants, own = [e for e in entrants if e.kind not in skipped], outcomes[ASSUMED]

    contest, factors = _contest(main, own), gain_range(response, signals)
    kind, fixed = contest.choice.kind, whole.fixed() if sample else contest.fixed
    chosen = next(entrant for entrant in entrants if entrant.kind == kind)
    found = answer(whole.baseline, main.baseline, contest, _at_ends(chosen, main, own, factors))
    verdict = contest.verdict(Figure(found["mse_ratio"], found["mse_ratio_interval"]))
    experiment, far = premises.experiment, [*far_targets(whole.baseline, fixed)]
    if not (experiment or time_series or contest.beats_fixed(kind)):
        experiment = randomised(history, signals, response)
    obstacle = f"{experiment}." if experiment else next((f.reason for f in far if f.fatal), None)
    verdict = contest.no_verdict(obstacle) if obstacle else verdict

    summary = {
        "runs": len(history),
        "delay": delay,
        "configured": tool.controller.kind,
        "verdict": verdict,
        "answer": None if obstacle else found | {"gain_range": factors._asdict()},
        "experiment": experiment,
        "sample": sample and sample.summary() | _logged(main),
        **premises.summary(whole.baseline),
        "logged": score(whole.baseline.logged, whole.baseline),
        "fixed": _against_logged(fixed, whole.baseline),
        "controllers": {
            e.kind: _against_logged(contest.courses[e.kind], main.baseline)
            | {"earlier_runs": len(e.earlier or ()), **_hold(own[e.kind])}
            for e in entrants
        },
        "contexts": by_context(whole.baseline, main.baseline, contest.courses),
        "skipped": skipped,
        "sensitivity": [
            _sensitivity(settings[f], outcomes[f], verdict if obstacle else None) for f in FACTORS
        ],
    }
    summary["with_suspects"] = _with_suspects(summary, unscreened, outcomes.get(UNSCREENED))
    cautions = [*premises.screened.notes(), *on_suspects(summary)]
    cautions += [each.sentence for each in far if not (each.fatal or experiment)]
    if not obstacle:
        cautions += [*remarks.on_excursions(whole.baseline), *remarks.on_holds(kind, own[kind])]
        cautions += on_sample(summary)
        if sample:
            cautions += remarks.on_warm_up(kind, contest.courses[kind], signals.weights)
    virtual = study_sensors(
        configured,
        premises,
        delay,
        measure_less=measure_less,
        steers=not obstacle,
        every_run=every_run,
    )
    summary |= {"prediction": virtual.prediction, "measuring": virtual.measuring}
    cautions += virtual.cautions
    others = [] if obstacle else [*_remarks(entrants, own, contest, main.baseline)]
    others += [*remarks.on_log(whole.baseline, tool.max_contexts), *remarks.on_skipped(skipped)]
    summary["cautions"] = cautions
    summary["notes"] = [*history.notes, *premises.notes, *cautions, *others]
    summary["assumptions"] = assumptions(summary, tool)
    summary["conclusions"] = conclusions(summary, tool)
    return Replay(summary, main.baseline, dict(contest.courses), virtual.predicted)


def _outcomes(
    entrants: Sequence[Entrant], settings: Mapping[float | str, Setting], skipped: dict[str, str]
) -> dict[float | str, dict[str, Outcome]]:
    """Each setting → each kind's outcome. A kind that fails in any is added to the `skipped`."""
    trials = {(name, e.kind): (e, own) for name, own in settings.items() for e in entrants}
    results = run_trials(trials, "Replaying")
    skipped |= {kind: why for (_, kind), why in results.items() if isinstance(why, str)}
    outcomes: dict[float | str, dict[str, Outcome]] = {}
    for name, kind in trials:
        if kind not in skipped and isinstance(result := results[name, kind], Outcome):
            outcomes.setdefault(name, {})[kind] = result
    if not outcomes:
        raise Failure("no controller could be replayed: " + "; ".join(skipped.values()))
    return outcomes


def _contest(setting: Setting, outcomes: Mapping[str, Outcome]) -> Contest:
    tool, logged = setting.premises.tool, setting.baseline.logged
    courses = {kind: setting.course(outcome) for kind, outcome in outcomes.items()}
    return Contest(courses, logged, setting.fixed(), tool.signals.weights, tool.controller.kind)


def _at_ends(
    entrant: Entrant, main: Setting, outcomes: Mapping[str, Outcome], factors: GainRange
) -> Alternatives:
    ends = {f: main.first(RANGE_RUNS, f) for f in (factors.low, factors.high) if f != ASSUMED}
    results = run_trials({f: (entrant, own) for f, own in ends.items()}, "Varying the gain")
    courses = [ends[f].course(own) for f, own in results.items() if isinstance(own, Outcome)]
    assumed = main.first(RANGE_RUNS, ASSUMED)
    return Alternatives(assumed.baseline, assumed.course(outcomes[entrant.kind]), courses)


def _logged(setting: Setting) -> dict[str, Any]:
    baseline = setting.baseline
    return {"runs": len(baseline.runs), "logged": score(baseline.logged, baseline)}


def _against_logged(course: Course, baseline: Baseline) -> dict[str, Any]:
    ratio = mse_ratio(course, baseline.logged, baseline.signals.weights)
    return score(course, baseline) | ratio.named("mse_ratio")


def _sensitivity(
    setting: Setting, outcomes: Mapping[str, Outcome], verdict: dict[str, Any] | None
) -> dict[str, Any]:
    contest = _contest(setting, outcomes)
    logged, weights = contest.logged, contest.weights
    return {
        "gain_factor": setting.factor,
        "runs": len(logged.errors),
        "logged": {"mse": mse(logged.errors, weights)},
        "controllers": {
            kind: {
                "mse": mse(course.errors, weights),
                **mse_ratio(course, logged, weights).named("mse_ratio"),
                **_hold(outcomes[kind]),
            }
            for kind, course in contest.courses.items()
        },
        "verdict": verdict or contest.verdict(),
    }


def _with_suspects(
    summary: Mapping[str, Any], setting: Setting, outcomes: Mapping[str, Outcome] | None
) -> dict[str, Any] | None:
    """The figures if the suspect values are true. Without `outcomes`, their errors are added."""
    if not summary["suspects"]:
        return None
    found = _logged(setting)
    added = found["logged"]["mse"] - summary["logged"]["mse"]
    controllers = {
        kind: _against_logged(setting.course(outcomes[kind]), setting.baseline)
        if outcomes
        else {"mse": scores["mse"] + added}
        for kind, scores in summary["controllers"].items()
    }
    return found | {"controllers": controllers}


def _remarks(
    entrants: Sequence[Entrant], outcomes: Mapping[str, Outcome], contest: Contest, runs: Baseline
) -> Iterator[str]:
    kind = contest.choice.kind
    for entrant in entrants:
        yield from remarks.on_entrant(entrant)
        if entrant.kind != kind:
            yield from remarks.on_holds(entrant.kind, outcomes[entrant.kind])
    yield from remarks.on_best(runs, kind, contest.courses[kind])


def _hold(outcome: Outcome) -> dict[str, Any]:
    holds = [hold._asdict() for hold in outcome.holds]
    return {"held_from": outcome.held_from, "held_for": outcome.held_for, "holds": holds}
