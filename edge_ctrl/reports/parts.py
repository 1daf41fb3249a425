"""The parts of a machine: how old each is, and which are held."""

from typing import Any

from edge_ctrl.loop.state import ToolState
from edge_ctrl.loop.tool import named

REASONS_SHOWN = 4


def parts(state: ToolState) -> list[dict[str, Any]]:
    """Each part that has run or is held, with its next run's path and period. Held ones first."""
    ages = {(name, value): age for name, own in state.ages.items() for value, age in own.items()}
    holds = {part: hold.reason for hold in state.held_parts[::-1] for part in hold.parts.items()}
    found = []
    for part in sorted(ages.keys() | holds.keys(), key=lambda part: (part not in holds, part)):
        path, period = ages.get(part, (0, 1))
        facts = {"path": path + 1, "period": period, "hold": holds.get(part)}
        found.append({"name": part[0], "value": part[1], **facts})
    return found


def part_holds(state: ToolState) -> list[str]:
    """Why parts are held, oldest first. Each reason begins by naming its parts."""
    reasons = [hold.reason for hold in state.held_parts[:REASONS_SHOWN]]
    if rest := state.held_parts[REASONS_SHOWN:]:
        more = f", and {len(rest) - 1:,} more" * (len(rest) > 1)
        reasons.append(f"Also held: {named(rest[0].parts)}{more}.")
    return reasons
