"""What past runs tell of a tool's gain, and when they tell nothing."""

from edge_ctrl.gains.study import GainStudy, study_gains

__all__ = ["GainStudy", "study_gains"]
