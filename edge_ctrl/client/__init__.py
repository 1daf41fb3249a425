"""The tool's side of the loop: ask for recipes, report measurements. It does not import numpy."""

from edge_ctrl.client.answers import NoAnswer, Prediction, Recipe, Rejected, Repeat, Retired
from edge_ctrl.client.awaitable import AsyncClient
from edge_ctrl.client.blocking import Client

__all__ = [
    "AsyncClient",
    "Client",
    "NoAnswer",
    "Prediction",
    "Recipe",
    "Rejected",
    "Repeat",
    "Retired",
]
