"""Tests the size and the bias of each sensor's innovations, and sizes the error that a misfit implies.

In a consistent filter the innovations, in stds, are white with a mean of zero and a variance of one
(Bar-Shalom, Li and Kirubarajan 2001, 5.4). The gate's record has three running means of each.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....graphs.arrays import Floats, Mask
from .gate import BIAS, NIS, QUICK, RATES, Record

_LIMITS = np.array([[4.5, 1.07, np.inf], [2.25, 0.41, np.inf], [2.25, 0.2, np.inf]])[..., None, None]
"""For the record's means. A consistent filter is beyond each limit for a few readings in a million, but for
the slow NIS, which lets a sensor's `std` be a third too small."""
_STDS, _FEW = 4.6, 2  # the limits of the bias are so many of its stds, in a filter with so many sensors
_RELEASE = 0.6  # of the limits: a misfit lasts until the means are back below this
_LASTING_STDS = 2.5  # what a known lasting error may add to a bias, in its stds
_MEAN_STD = np.sqrt(RATES / (2 - RATES))[:, 0]
"""The std of a running mean of white noise."""
_HIDDEN = 4.0
"""A state with no sensor is taken to be off by at most this many times what the readings are. A sensor is
corrected at every tick, while a hidden state near the cause is not."""


class Spread(NamedTuple):
    """The variances of what each sensor should read."""

    estimate: Floats
    innovation: Floats
    lasting: Floats | float
    """From errors that are known to last, such as a boundary's."""


def limits_for(owned: Mask) -> Floats:
    """The limits grow with a filter's sensors, so that it is no more often misfit by chance than one with a
    few.

    A sensor of the overlap gets twice the limits. It is near the boundary, whose errors are only roughly
    known, and its own leaf tests it closely.
    """
    many = np.log(np.maximum(owned.sum(axis=1, keepdims=True) / _FEW, 1.0))
    return _LIMITS * np.sqrt(1 + 2 * many / _STDS**2) * np.where(owned, 1.0, 2.0)


def all_clear(record: Record, limits: Floats) -> bool:
    """The quick test. If it fails, `objections` decides."""
    return not np.count_nonzero(np.abs(record.means) > limits) and not (record.busy and record.jump.any())


def objections(record: Record, limits: Floats, spread: Spread, misfit: Mask | bool) -> Floats:
    """By how many stds of its innovations each sensor is off, or zero if it fits. `misfit` is by filter."""
    allowed = _LASTING_STDS * np.sqrt(spread.lasting / spread.innovation)
    nis = np.maximum(np.sqrt(record.means[:, NIS]) - allowed, 0.0) ** 2
    bias = np.maximum(np.abs(record.means[:, BIAS]) - allowed, 0.0)
    limits = limits * np.where(misfit, _RELEASE, 1.0).reshape(-1, 1)
    failing = ((nis > limits[:, NIS]) | (bias > limits[:, BIAS])).any(axis=0)
    # With a high gain the estimate follows the sensor, and leaves little of an error in the innovations. Half
    # of the bias's own significance is then the better guide.
    size = np.maximum(np.sqrt(np.maximum(nis[QUICK] - 1, 0.0)), (bias / _MEAN_STD).max(axis=0) / 4)
    return np.maximum(size * failing, np.abs(record.jump) / 2)


def unwound(record: Record, limits: Floats) -> Record:
    """While a mean is beyond its limit, holds the slower ones at the level at which a misfit ends. They would
    otherwise take hundreds of readings to come back, when its cause has gone."""
    beyond = (np.abs(record.means) > limits).any(axis=1, keepdims=True)
    most = np.where(np.cumsum(beyond, axis=0) > beyond, _RELEASE * limits, np.inf)
    return record._replace(means=np.clip(record.means, -most, most))


def implied_error(
    sizes: Floats, spread: Spread, variance: Floats, scales: tuple[Floats, Floats], lasting: bool
) -> Floats:
    """How far each state may be off, if the readings are off by `sizes` stds of their innovations.

    The states' stds are scaled until they explain that, which is covariance matching. But a wrong model
    upsets well-known states too, and need not upset those that were hardly known. So each state is off by at
    least as much as the readings, and if that is `lasting`, by up to a few times that. Units are compared
    through the `scales`: the variances of the states and of the readings at the start.
    """
    error, (states, readings) = sizes * np.sqrt(spread.innovation), scales
    factor, share = (
        np.max(error / np.sqrt(one), axis=1, where=(sizes > 0) & (spread.estimate > 0), initial=0.0)[:, None]
        for one in (spread.estimate, readings + spread.estimate)
    )
    alike = share * np.sqrt(states + variance)
    implied = np.clip(factor * np.sqrt(variance), alike, alike * (_HIDDEN if lasting else 1.0))
    # A filter that claims to know a reading exactly gives no scale but that of the readings themselves.
    exact = np.max(error, axis=1, where=~(spread.estimate > 0), initial=0.0)
    return np.maximum(implied, exact[:, None])
