"""What the supervisor says: what it saw, the likely causes, and the next step."""

import math

from rlpc_core.runs import Alarm

UNMEASURED = "There has been no reading of"
"""How the reason begins when a trend is curbed."""
_HELD = "The proven recipe is held, and what was learned from the fault is dropped."
_MOST_NAMED = 8


def outlier(name: str, reading: float, mean: float, scale: float) -> Alarm:
    """A reading was set aside."""
    how = "far larger than its target and all earlier readings"
    if math.isfinite(scale):
        how = f"{abs(reading - mean) / scale:.3g} standard deviations from the {mean:.6g} expected"
    return Alarm(
        "outlier",
        f"{name} read {reading:.6g}, {how}. It is set aside, unless the next readings agree with "
        "it. Check the gauge and the wafer.",
    )


def outlying_sites(name: str, sites: list[int]) -> Alarm:
    """Some sites of a profile, counted from 0, were set aside."""
    return Alarm(
        "outlier",
        f"{name} is far from the rest of the wafer at {_sites(sites)}. That is set aside, and the "
        "other sites count. A site stays aside while it is far off all alone. Check the gauge and "
        "the wafer.",
    )


def frozen_sites(name: str, sites: list[int]) -> Alarm:
    """Some sites of a profile, counted from 0, repeat themselves."""
    return Alarm(
        "outlier",
        f"{name} repeats itself exactly at {_sites(sites)}, though it used to be noisy. That is "
        "set aside until it changes, and the other sites count. Check the gauge.",
    )


def _sites(sites: list[int]) -> str:
    named = ", ".join(str(site + 1) for site in sites[:_MOST_NAMED])
    more = f" and {len(sites) - _MOST_NAMED} more" * (len(sites) > _MOST_NAMED)
    return f"site{'s' * (len(sites) > 1)} {named}{more}"


def out_of_control(name: str, how: str) -> Alarm:
    """The forecast errors are no longer what they were."""
    return Alarm(
        "out_of_control",
        f"{name} {how}. Control goes on. Check the tool and the gauge, and report maintenance if "
        "there was any.",
    )


def stuck_gauge(name: str, reading: float, count: int) -> Alarm:
    """A gauge that used to be noisy repeats itself."""
    return Alarm(
        "stuck_gauge",
        f"{name} has read exactly {reading:.6g} in {count} runs in a row, though it used to be "
        f"noisy. Likely causes: the gauge is frozen, or its gateway repeats an old or default "
        f"value. {_HELD} Mend the gauge, then send `resume`.",
    )


def failed_response(name: str, ratio: float, error: float, moved: float) -> Alarm:
    """Moves were not answered as expected. `ratio` is the real gain over the one in use."""
    if ratio < 1 and ratio + 2 * error > -0.2:  # a ratio of 0 cannot be ruled out
        return Alarm(
            "no_response",
            f"{name} did not answer a change of recipe that should have moved it by {moved:.3g}. "
            "Likely causes: the gauge is stuck or measures something else, or the tool does not "
            f"apply its recipe{', or the gain has the wrong sign' * (ratio < -0.5)}. {_HELD} "
            "Check the gauge and the tool, then send `resume`.",
        )
    if ratio < 0:
        what = "moves the opposite way to what is expected"
        causes = "the gain has the wrong sign, or two inputs or two outputs are crossed"
    else:
        what = "answers the recipe far more strongly than expected"
        causes = "the gain is far too small, the gauge has other units, or chambers take turns"
    return Alarm(
        "diverging",
        f"{name} {what}: the real gain is about {ratio:.2g} times the one in use. Likely causes: "
        f"{causes}. {_HELD} Mend the fault or correct `gain` (send `reset` if the tool has really "
        "changed and the gain is learned), then send `resume`.",
    )


def invalid_readings(name: str) -> Alarm:
    """A move of the recipe took an output outside `valid`."""
    return Alarm(
        "invalid_readings",
        f"{name} has read outside `valid` since the recipe last moved. Likely causes: the gain has "
        f"the wrong sign or is far too small, or `explore` is too wide. {_HELD} Correct those, or "
        "widen `valid`, then send `resume`.",
    )


def on_trust(name: str, budget: float) -> str:
    """Why a correction was cut short."""
    return (
        f"The correction of {name} is limited to {budget:.3g} until the readings show that the "
        "move works."
    )


def shielded(name: str) -> str:
    """Why a recipe is the proven model's."""
    return (
        f"The readings of {name} from another part of the tool are in doubt, so this recipe is "
        "chosen without them."
    )


def step_test(name: str) -> str:
    """Why a recipe was stepped."""
    return (
        f"The readings of {name} have not yet answered its correction, so the recipe is stepped on "
        "purpose, to tell a real change from a fault."
    )


def unmeasured(name: str, runs: int, budget: float) -> str:
    """Why a trend is no longer followed."""
    return (
        f"{UNMEASURED} {name} for {runs} runs, so its trend is followed no further than "
        f"{budget:.3g}. Check the gauge."
    )
