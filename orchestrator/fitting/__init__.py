"""Fits the numbers that a launch file marks with a tilde to logs, by the prediction error method.

Start with `stages`. `free_parameters` finds the numbers, and `runs` makes arrays of the logs. `likelihood`
searches for the values, with the errors that `prediction` defines. For a linear plant those come from
`linear_predictor`, which rests on `state_space` and `dependence`, and otherwise from `extended_predictor`.
`identifiability` says how well the values are known, and `scoring` how well they do on other logs.
"""

from .free_parameters import ParametricFile
from .identifiability import log_stds, loose_groups
from .runs import LoggedRun, read_run
from .scoring import ReplayScorer, ScoreSums, filter_scores
from .stages import FitResult, fit
from .state_space import is_linear

__all__ = [
    "FitResult",
    "LoggedRun",
    "ParametricFile",
    "ReplayScorer",
    "ScoreSums",
    "filter_scores",
    "fit",
    "is_linear",
    "log_stds",
    "loose_groups",
    "read_run",
]
