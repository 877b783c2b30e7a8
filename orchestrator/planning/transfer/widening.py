"""Widens a stored filter's covariance after an edit of its model."""

from __future__ import annotations

import numpy as np

from ....graphs.arrays import Floats, indices
from .stored import StoredFilter
from .systems import System

_UNSHAPED = 0.2
"""The share of an added variance that is taken to be independent between states, since a few columns cannot
give all the shapes that the error may have. With 0.05, the building's bands were too narrow after a
large edit."""


def rows_of(one: StoredFilter, system: System, values: Floats) -> Floats:
    """Those of the filter's states. A state that the system lacks, such as a total, gets zero."""
    at = indices(system.place.get(name, -1) for name in one.place)
    rows = values[at]
    rows[at < 0] = 0.0
    return rows


def widen_by(one: StoredFilter, errors: Floats, system: System, start: Floats) -> None:
    """By the columns of its error. A sample can be far off, so no state gets more than a guess would."""
    apart, std = _beside_start(one, system, start)
    most, variance = np.nan_to_num(apart**2 + std**2, nan=np.inf), (errors**2).sum(axis=1)
    one.widen(_shaped(errors * np.sqrt(np.minimum(most / variance.clip(1e-300), 1.0))[:, None]))
    one.misfit = one.misfit.clip(-np.sqrt(most), np.sqrt(most))


def widen_to_a_guess(one: StoredFilter, system: System, start: Floats) -> list[str]:
    """So that the bands hold if either the estimate or the file's `initial` is right. Returns the states for
    which that cannot be done, as their `initial` has no value."""
    apart, std = _beside_start(one, system, start)
    one.widen(_shaped(np.nan_to_num(apart)[:, None]) + np.diag(std**2))
    one.misfit, one.much_altered = np.zeros(len(std)), True
    return [name for name, unknown in zip(one.place, np.isnan(apart), strict=True) if unknown]


def _beside_start(one: StoredFilter, system: System, start: Floats) -> tuple[Floats, Floats]:
    """How far the estimate is from the file's `initial`, and the `initial_std`."""
    is_known = [name in system.place for name in one.place]
    return (one.mean - rows_of(one, system, start)) * is_known, rows_of(one, system, system.initial_std)


def _shaped(columns: Floats) -> Floats:
    covariance = columns @ columns.T
    return (1 - _UNSHAPED) * covariance + _UNSHAPED * np.diag(covariance.diagonal())
