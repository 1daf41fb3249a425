"""Who is to blame for a jump: the tool, or the product, the part or the gauge of that run.

Every suspect is let go by the size of the jump, and the likeliest by far more. So the forecast puts
the jump down to that one alone, and yet the first reading that disagrees moves it to another.
"""

import math

from rlpc_core.process.disturbances import FAR, JUMP, LEVEL
from rlpc_core.process.effect import Outlook

HAZARD, MOST_ODDS = 1e-3, 0.05
"""The odds that a gauge or a part jumps between two readings, and the most that these add up to."""
FAVOURED = 1000.0
"""The likeliest suspect is let go by this many times the variance that the others are."""
LONG_IDLE = 0.01
"""With such odds, one odd reading is enough to blame a suspect. With less, it is likelier noise."""
LEAST, TOOL_SHARE = 4.0, 0.1
"""A suspect that is blamed on one reading is let go by at least this variance, over σ², and the
tool's level by this part of it, in case the blame is wrong."""


def idle_odds(readings: int, share: float = 1.0) -> float:
    """The odds of a jump for what was last measured so many readings ago. `share` of HAZARD."""
    return min(share * HAZARD * readings, MOST_ODDS) if readings > 1 else 0.0


def allow_for_jump(outlook: Outlook, square: float, z: float, *, shifted: bool, calm: bool) -> bool:
    """Let go of what may have jumped by √`square` σ, and say whether anything was.

    `shifted` says that further readings have confirmed a jump, and `calm` that the last reading
    showed none. The jump then came with whatever this run has that the last one had not.
    """
    bank, suspects = outlook.bank, outlook.suspects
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
    if likeliest.odds < LONG_IDLE or posterior <= 1:
        return False
    likeliest.release(outlook, square := max(square, LEAST))
    bank.inflate(LEVEL, TOOL_SHARE * square)
    return True
