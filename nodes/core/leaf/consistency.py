"""Tests the size and the bias of each sensor's innovations, and sizes the error that a misfit implies.

In a consistent filter the innovations, in stds, are white with a mean of zero and a variance of one
(Bar-Shalom, Li and Kirubarajan 2001, 5.4). The gate's record has two running means of each.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....graphs.arrays import Floats, Mask, any_in_row
from .gate import BIAS, NIS, QUICK, RATES, Record

_LIMITS = np.array([[4.5, 1.15, np.inf], [2.25, 0.45, np.inf]])[..., None, None]
"""For the record's means. A consistent filter passes each limit about once in a million readings, but for
the slow NIS, which lets a sensor's `std` be a third too small."""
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


def all_clear(record: Record) -> bool:
    """The quick test. If it fails, `objections` decides."""
    return not np.count_nonzero(np.abs(record.means) > _LIMITS) and not (record.busy and record.jump.any())


def objections(record: Record, spread: Spread, misfit: Mask | bool) -> Floats:
    """By how many stds of its innovations each sensor is off, or zero if it fits. `misfit` is by filter."""
    allowed = _LASTING_STDS * np.sqrt(spread.lasting / spread.innovation)
    nis = np.maximum(np.sqrt(record.means[:, NIS]) - allowed, 0.0) ** 2
    bias = np.maximum(np.abs(record.means[:, BIAS]) - allowed, 0.0)
    limits = _LIMITS * np.where(misfit, _RELEASE, 1.0).reshape(-1, 1)
    failing = ((nis > limits[:, NIS]) | (bias > limits[:, BIAS])).any(axis=0)
    # With a high gain the estimate follows the sensor, and leaves little of an error in the innovations. Half
    # of the bias's own significance is then the better guide.
    size = np.maximum(np.sqrt(np.maximum(nis[QUICK] - 1, 0.0)), (bias / _MEAN_STD).max(axis=0) / 4)
    return np.maximum(size * failing, np.abs(record.jump) / 2)


def implied_error(
    sizes: Floats, spread: Spread, variance: Floats, scales: tuple[Floats, Floats], hidden: float = _HIDDEN
) -> Floats:
    """How far each state may be off, if the readings are off by `sizes` stds of their innovations.

    The states' stds are scaled until they explain that, which is covariance matching. A state that was
    hardly known before is not thereby far off, so the error is also bounded by that of the readings, in
    proportion to the `scales`: the variances of the states and of the readings at the start.
    """
    error = sizes * np.sqrt(spread.innovation)
    (states, readings), real = scales, sizes > 0
    factor = np.max(error / np.sqrt(spread.estimate), axis=1, where=real & (spread.estimate > 0), initial=0.0)
    bound = np.max(
        error / np.sqrt(readings + spread.estimate), axis=1, where=real & (spread.estimate > 0), initial=0.0
    )
    implied = np.minimum(
        factor[:, None] * np.sqrt(variance), hidden * bound[:, None] * np.sqrt(states + variance)
    )
    # A filter that claims to know a reading exactly gives no scale but that of the readings themselves.
    blind = any_in_row(real & ~(spread.estimate > 0))
    return np.where(blind[:, None], np.maximum(implied, error.max(axis=1, keepdims=True)), implied)
