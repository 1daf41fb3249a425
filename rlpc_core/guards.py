"""The supervisor, under its earlier name."""

from rlpc_core.supervision.supervisor import Supervisor as Guards

__all__ = ["Guards"]
