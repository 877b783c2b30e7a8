"""Fits the numbers that a launch file marks with a tilde to logs, by the prediction error method.

Start with `stages`. `free_parameters` finds the numbers, and `runs` makes arrays of the logs. `likelihood`
searches for the values, with the errors that `prediction` defines. For a linear plant those come from
`linear_predictor`, which rests on `state_space` and `dependence`, and otherwise from `extended_predictor`.
`identifiability` says how well the values are known. `tolerances` makes that part of the bands, from the
errors of `cross_validation`, and `fitted_file` writes the result. `scoring` says how well it does on other
logs, or on the ends that `holdout` keeps back.
"""

from .cross_validation import BLOCKS
from .fitted_file import fitted_file
from .free_parameters import ParametricFile, percent
from .holdout import ScoredLog, hold_out
from .identifiability import log_stds, loose_groups
from .runs import LoggedRun, read_run
from .score_sums import ScoreSums
from .scoring import ReplayScorer, filter_scores, unvalidated_states
from .stages import FitResult, fit
from .state_space import is_linear

__all__ = [
    "BLOCKS",
    "FitResult",
    "LoggedRun",
    "ParametricFile",
    "ReplayScorer",
    "ScoreSums",
    "ScoredLog",
    "filter_scores",
    "fit",
    "fitted_file",
    "hold_out",
    "is_linear",
    "log_stds",
    "loose_groups",
    "percent",
    "read_run",
    "unvalidated_states",
]
