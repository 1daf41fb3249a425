"""Run-to-run control: estimators, recipe solvers and controllers, with no I/O."""

from rlpc_core.controller import Controller
from rlpc_core.description import Constraint, Input, Output, Rate
from rlpc_core.errors import SettingError, SignalError, StateError
from rlpc_core.registry import create, kinds
from rlpc_core.runs import Alarm, Estimate, Forecast, Place, Proposal, Recipe, Request, Review, Run
from rlpc_core.settings import Settings
from rlpc_core.signals import Signals
from rlpc_core.virtual.named import SensingController
from rlpc_core.virtual.prediction import Prediction

__all__ = [
    "Alarm",
    "Constraint",
    "Controller",
    "Estimate",
    "Forecast",
    "Input",
    "Output",
    "Place",
    "Prediction",
    "Proposal",
    "Rate",
    "Recipe",
    "Request",
    "Review",
    "Run",
    "SensingController",
    "SettingError",
    "Settings",
    "SignalError",
    "Signals",
    "StateError",
    "create",
    "kinds",
]
