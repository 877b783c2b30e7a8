"""Fits the numbers that a launch file marks with a tilde to logs."""

from .doubts import Doubt, doubts, spreads
from .marks import Mark, Sketch
from .runs import Run, read_run
from .scoring import Score, Scorer, innovations
from .stages import Fitted, fit

__all__ = [
    "Doubt",
    "Fitted",
    "Mark",
    "Run",
    "Score",
    "Scorer",
    "Sketch",
    "doubts",
    "fit",
    "innovations",
    "read_run",
    "spreads",
]
