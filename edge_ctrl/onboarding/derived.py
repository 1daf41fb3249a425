"""A configuration derived from past runs, with the reason for each value beside it."""

import dataclasses
import os
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from edge_ctrl.config import ToolConfig
from edge_ctrl.onboarding.checks import check_rates
from edge_ctrl.onboarding.description import describe
from edge_ctrl.onboarding.evidence import Evidence
from edge_ctrl.onboarding.flags import Offer
from edge_ctrl.onboarding.proposals import assumptions, proposals
from edge_ctrl.onboarding.slopes import own_slope_sentences, slope_keys, slope_sentences
from edge_ctrl.onboarding.starter import SITE
from edge_ctrl.onboarding.writing import Noted, block, comment

MOST_TAUGHT = 5000
"""A longer history would hold up the daemon's first start, so only its gain is passed on."""

_HOW_TO_LEARN = (
    "To find a gain, run the short experiment that edge-ctrl doe writes; or give a rough one from "
    "experience, with --gain."
)


class Derived(NamedTuple):
    text: str
    findings: list[str]
    """What to tell the user."""
    offers: list[Offer]
    then: list[str]
    """The next command, and its arguments but for --config."""


def derive(evidence: Evidence, out: Path, described: dict[str, Any] | None = None) -> Derived:
    """The configuration, for the file `out`. An experiment's tool is `described` already."""
    request, study, folder = evidence.request, evidence.study, out.parent
    check_rates(evidence)
    if described:  # its steps are too small to tell a curve over the tool's whole range
        evidence = dataclasses.replace(evidence, study=dataclasses.replace(study, curvature=None))
    kind, why = _choose_controller(evidence)
    rated = {name for o in request.signals.declared if o.rate for name in (o.name, o.rate.time)}
    rated |= {
        n for n, own in zip(request.signals.input_names, request.gain.T, strict=True) if own.any()
    }
    unknown = [
        f"The history cannot tell this gain: {name!r} {reason}."
        for name, reason in study.unknown.items()
        if name not in rated and name in (*request.signals.input_names, *request.signals.positions)
    ]
    notes = study.notes if slope_sentences(evidence) or unknown else []
    remarks = [*notes, *unknown, *[_HOW_TO_LEARN] * bool(unknown)]
    keys, notes = (described, []) if described else _description(evidence)
    controller = {"kind": Noted(kind, above=[why, *remarks]), **_settings(evidence, kind, folder)}
    tool = {
        "mode": Noted("shadow", "only says what it would do; change to active once you trust it"),
        **keys,
        "sensors": evidence.sensors.offer() if not described else None,
        "history_format": _history_format(evidence, folder),
        "controller": controller,
    }
    if described and kind == "model":
        controller["history"] = _from(folder, request.path)
    assumed = [*assumptions(evidence)]
    lines = [
        *comment(f"edge-ctrl: derived from {evidence.runs:,} runs in {request.path.name}."),
        *comment("Past runs cannot tell the values marked CHECK: set them before going active."),
        SITE,
        *block({"tools": {request.tool: Noted(tool, above=assumed)}}),
    ]
    findings = [
        f"Read {evidence.runs:,} runs from {request.path}.",
        *evidence.notes,
        *assumed,
        *slope_sentences(evidence),
        *own_slope_sentences(evidence),
        *remarks,
        *notes,
        *(() if described else evidence.sensors.findings()),
        f"Controller: {kind}. {why}",
    ]
    offers = [] if described else [*proposals(evidence)]
    return Derived("\n".join(lines) + "\n", findings, offers, _then(evidence, bool(described)))


def _then(evidence: Evidence, experiment: bool) -> list[str]:
    request = evidence.request
    tool, path = ["--tool", request.tool], str(request.path)
    far = ["--far-target"] * bool(request.flags.get("far_target"))
    if evidence.steerable:
        return ["run"] if experiment else ["replay", *tool, path, "--html", "report.html", *far]
    commonest = max(evidence.contexts, key=lambda key: len(evidence.contexts[key]))
    values = request.signals.context_values(commonest).items()
    context = [word for name, value in values for word in ("--context", f"{name}={value}")]
    return ["doe", *tool, *context, "--from", path, "--out", _unused("experiment.csv")]


def _unused(name: str) -> str:
    paths = (Path(name).with_stem(f"{Path(name).stem}-{n}".removesuffix("-1")) for n in count(1))
    return str(next(path for path in paths if not path.exists()))


def _description(evidence: Evidence) -> tuple[dict[str, Any], list[str]]:
    signals, units, found = evidence.request.signals, evidence.history.units, describe(evidence)
    contexts = len(evidence.history.by_context)
    keys = found.keys | {
        "context": signals.context,
        "hardware": signals.hardware,
        "feedforward": signals.feedforward,
        "feedforward_units": {name: units[name] for name in signals.feedforward if name in units},
        "reference_gauge": signals.reference_gauge,
        "max_contexts": 2
        * contexts
        * (2 * contexts > ToolConfig.model_fields["max_contexts"].default),
        "by_context": found.by_context,
    }
    return {key: value for key, value in keys.items() if value}, found.notes


def _choose_controller(evidence: Evidence) -> tuple[str, str]:
    if not evidence.steerable:
        return "model", "It needs no gain: once active, it spends a few runs exploring to learn it."
    if all(output.rate for output in evidence.request.signals.declared):
        return "adaptive", "Each reading shows the rate, so it needs no gain; it follows the drift."
    if evidence.request.gain.any():
        return "adaptive", "It corrects a rough gain, and follows drift with no tuning."
    if evidence.study.curvature is not None:
        return "model", "The response is curved, so it fits a quadratic, starting from these runs."
    return "adaptive", "The gain is known and no curvature shows; it follows drift with no tuning."


def _settings(evidence: Evidence, kind: str, folder: Path) -> dict[str, Any]:
    study, past = evidence.study, _from(folder, evidence.request.path)
    if kind == "model":
        form = "linear" if study.curvature is None else "quadratic"
        keys = {"model": Noted(form, above=slope_sentences(evidence))}
        return keys | ({"history": Noted(past)} if evidence.steerable else {})
    taught = study.complete and not study.under_feedback and evidence.runs <= MOST_TAUGHT
    taught = taught and evidence.ordered
    why = "it starts as sure of the gain as these runs allow"
    return {
        "gain": slope_keys(evidence, study) or None,
        "history": Noted(past, why) if taught and not evidence.request.gain.any() else None,
    }


def _from(folder: Path, path: Path | str) -> str:
    return os.path.relpath(Path(path).resolve(), folder.resolve())


def _history_format(evidence: Evidence, folder: Path) -> Noted | None:
    options = evidence.request.options
    given = {key: value for key, value in dataclasses.asdict(options).items() if value is not None}
    if "join" in given:
        given["join"] = [_from(folder, path) for path in given["join"]]
    return Noted(given, "how this tool's exports are read") if given else None
