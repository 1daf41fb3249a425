"""What a configuration lets the supervisor correct on trust."""

import math
from collections.abc import Iterator

from edge_ctrl.config import ToolConfig
from rlpc_core import Output
from rlpc_core.supervision.trust import BUDGET, LEAST_BUDGET


def budgets(spec: ToolConfig) -> Iterator[str]:
    """A line for each output of a supervised tool."""
    for output in spec.signals.outputs if _supervised(spec) else ():
        yield f"{output.name}: {_budget(output)}"


def cautions(spec: ToolConfig) -> Iterator[str]:
    """Settings that are no mistake, but that let a failed gauge scrap wafers."""
    if not _supervised(spec):
        yield "'supervise' is off, so no correction is bounded and no fault holds the recipe"
        return
    for output in spec.signals.outputs:
        margin = output.margin(output.target)
        if output.weight and output.budget and output.budget > margin:
            yield (
                f"the budget of {output.name}, {output.budget:g}, is more than the {margin:g} from "
                "its target to its spec, so a failed gauge can take wafers out of spec"
            )


def _supervised(spec: ToolConfig) -> bool:
    return bool(spec.controller.settings.get("supervise", True))


def _budget(output: Output) -> str:
    if not output.weight:
        return "none, since its weight is 0"
    if output.budget:
        return f"{output.budget:g}, as configured"
    if math.isnan(margin := output.margin(output.target)):
        return f"{BUDGET:g} × the noise, since it has no spec"
    return (
        f"{margin:g}, from the target to the spec, "
        f"but from {LEAST_BUDGET:g} to {BUDGET:g} × the noise"
    )
