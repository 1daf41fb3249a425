import json
import math
import shutil
import textwrap
from typing import TYPE_CHECKING, Annotated

import typer

from edge_ctrl.cli.options import AsJson, ConfigFile, Member
from edge_ctrl.cli.terminal import plain
from edge_ctrl.errors import UsageError

if TYPE_CHECKING:
    from edge_ctrl.doctor.findings import Finding

MARGIN = 22
LONGEST_WAIT = 3600


def command(
    config: ConfigFile,
    as_json: AsJson = False,
    member: Member = "",
    listen: Annotated[
        float,
        typer.Option(
            min=0,
            max=LONGEST_WAIT,
            metavar="SECONDS",
            help="Wait for the equipment's messages on mapped topics that no probe proves.",
        ),
    ] = 0,
    everywhere: Annotated[
        bool,
        typer.Option("--everywhere", help="Also probe where a reader might raise an alarm on it."),
    ] = False,
) -> None:
    """Prove the daemon's rights at the broker, and check its limits, the clocks and the disk."""
    from edge_ctrl.config import load_config
    from edge_ctrl.doctor.case import Request
    from edge_ctrl.doctor.report import report

    if math.isnan(listen):
        raise UsageError("--listen takes a number of seconds")
    findings = report(load_config(config), member, Request(everywhere, listen))
    passed = all(finding.passes for finding in findings)
    if as_json:
        print(json.dumps({"ok": passed, "findings": [f._asdict() for f in findings]}, indent=2))
    else:
        _show(findings)
    if not passed:
        raise typer.Exit(1)


def _show(findings: list["Finding"]) -> None:
    width = max(shutil.get_terminal_size((100, 24)).columns, 60)
    wrapper = textwrap.TextWrapper(
        width, subsequent_indent=" " * MARGIN, break_long_words=False, break_on_hyphens=False
    )
    for finding in findings:
        word = finding.status if finding.passes else finding.status.upper()
        print(wrapper.fill(f"{word:<9}{finding.check}".ljust(MARGIN) + plain(finding.detail)))
        if finding.fix:
            print(wrapper.fill(" " * MARGIN + f"Fix: {plain(finding.fix)}"))
    statuses = [finding.status for finding in findings]
    counts = (f"{statuses.count(each)} {each}" for each in ("ok", "warning", "unknown", "failed"))
    mend = "" if all(finding.passes for finding in findings) else " Mend what is in capitals."
    print(f"\n{', '.join(counts)}.{mend}")
