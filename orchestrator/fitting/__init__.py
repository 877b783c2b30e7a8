"""Fits the numbers that a launch file marks with a tilde to logs. Start with `stages`.

`marks` finds the numbers, and `runs` makes arrays of the logs. `likelihood` searches for the values, by the
errors that `predictors` gives for a `linear` plant, and `general` for any other. `doubts` says how well they
are known, and `scoring` how well they do on other logs.
"""

from .doubts import doubts, spreads
from .marks import Sketch
from .runs import Run, read_run
from .scoring import Score, Scorer, innovations
from .stages import Fitted, fit

__all__ = [
    "Fitted",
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
