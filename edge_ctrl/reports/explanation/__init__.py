"""Why a recipe was chosen. It is told from the journal, so later news never colours it.

What came of it is told as it stands today: the run's readings, and those dropped as faulty.
"""

from edge_ctrl.reports.explanation.facts import explain

__all__ = ["explain"]
