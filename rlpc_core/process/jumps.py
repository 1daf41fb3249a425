"""Who is to blame for a jump: the tool, or the product, the part or the gauge of that run.

Every suspect is let go by the size of the jump, and the likeliest by far more. So the forecast puts
the jump down to that one alone, and yet the first reading that disagrees moves it to another.
"""

import math
from typing import NamedTuple

from rlpc_core.process.disturbances import FAR, JUMP, LEVEL
from rlpc_core.process.effect import Outlook

HAZARD, MOST_ODDS = 1e-3, 0.05
"""The odds that a gauge or a part jumps between two readings, and the most that these add up to."""
FAVOURED = 1000.0
"""The likeliest suspect is let go by this many times the variance that the others are."""
LONG_IDLE = 0.01
"""With such odds, one odd reading is enough to blame a suspect. With less, it is likelier noise."""
SURE_NOISE = 15.0
"""With fewer readings to spare, σ is the likelier to be wrong, and blame would keep it wrong."""
LEAST, TOOL_SHARE = 4.0, 0.1
"""A suspect that is blamed on one reading is let go by at least this variance, over σ², and the
tool's level by this part of it, in case the blame is wrong."""


class Evidence(NamedTuple):
    """What speaks for a jump in one reading."""

    square: float
    """Its squared error, over σ²."""
    z: float
    shifted: bool
    """Whether further readings have confirmed a jump."""
    calm: bool
    """Whether the last reading showed none. A jump then came with whatever this run has that the
    last one had not."""
    spare: float
    """The degrees of freedom behind σ."""


def idle_odds(readings: int, share: float = 1.0) -> float:
    """The odds of a jump for what was last measured so many readings ago. `share` of HAZARD."""
    return min(share * HAZARD * readings, MOST_ODDS) if readings > 1 else 0.0


def allow_for_jump(outlook: Outlook, evidence: Evidence) -> bool:
    """Let go of what may have jumped, and say whether anything was."""
    bank, suspects, (square, z, shifted, calm, spare) = outlook.bank, outlook.suspects, evidence
    if outlook.disturbed and (shifted or abs(z) > FAR):
        for state in outlook.disturbed:
            bank.inflate(state, square)
        return True
    if not suspects:
        if shifted:
            bank.inflate(LEVEL, square)
        return shifted
    likeliest = max(suspects, key=lambda suspect: suspect.odds)
    if shifted:
        favoured = likeliest if likeliest.odds and calm else None
        bank.inflate(LEVEL, square if favoured else min(FAVOURED * square, max(square, 1e8)))
        for suspect in suspects:
            suspect.release(outlook, square * (FAVOURED if suspect is favoured else 1.0))
        return True
    posterior = likeliest.odds * math.exp(min(z * z / 2, 50.0)) / JUMP**0.5
    if likeliest.odds < LONG_IDLE or posterior <= 1 or spare < SURE_NOISE:
        return False
    likeliest.release(outlook, square := max(square, LEAST))
    bank.inflate(LEVEL, TOOL_SHARE * square)
    return True
