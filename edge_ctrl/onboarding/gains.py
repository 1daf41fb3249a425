"""The path under which the gain study was first released."""

from edge_ctrl.gains import GainStudy, study_gains

__all__ = ["GainStudy", "study_gains"]
