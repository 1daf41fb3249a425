"""Estimators for a controller of your own."""

from rlpc_core.estimation.least_squares import LeastSquares

__all__ = ["LeastSquares"]
