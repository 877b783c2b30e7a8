"""Tells a sensor's step from the plant's own errors, by how abrupt it is.

On a measured plant the healthy errors may be as large as the faults of interest, as when interference lifts a
reading by some kelvin for half a minute. The calibrated GLR thresholds must lie above them. But such errors
take several readings to build up, and an offset is there at once. So calibration also keeps the largest
*step* of a healthy log: the part of a reading's change from the last one that the model did not predict.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ....graphs.arrays import Floats, Mask
from ..base import DetectorContext
from .glr_filter import GlrState
from .repeats import Repeats

_MARGIN = 1.25
"""The limit over the largest healthy step. A longer run has a larger one, but it must also stay level."""
_LAST, _RUN, _CHANGE = map(Repeats._fields.index, ("last", "run", "change"))


class StepTest:
    """`nis_limit` is the NIS that noise alone reaches at the rate of false alarms."""

    def __init__(self, scene: DetectorContext, nis_limit: float) -> None:
        self._keys, self.nis_limit = [f"{name} (largest step)" for name in scene.sensors], nis_limit
        stored = [(scene.calibration or {}).get(key, math.inf) for key in self._keys]
        for key, value in zip(self._keys, stored, strict=True):
            if not (isinstance(value, int | float) and value >= 0):
                raise ValueError(
                    f"the calibration of '{key}' must be a number, zero or more. "
                    "Run `tiersense calibrate` again."
                )
        self.limits = _MARGIN * np.array(stored, float)
        """By sensor, in its own unit. Infinite without a calibration."""

    def statistics(self, glr: GlrState, repeats: Floats) -> Floats:
        """By sensor: the size of the newest step, and then the newest reading."""
        onset, m = glr.ages.argmin(), len(repeats)
        innovation = glr.d[onset, :m] / (glr.c[onset, :m] + 1e-200)
        change = np.where(repeats[:, _RUN] == 0, repeats[:, _CHANGE], 0.0)
        return np.concatenate([_size(innovation, change), repeats[:, _LAST]])

    def calibrate(self, statistics: Floats, readings: int, gone: float) -> dict[str, Any]:
        """The largest step of which the share `gone` was still there for so many `readings`.

        A spike raises no alarm, so it must not raise the limit either.
        """
        sizes, values = np.split(statistics, 2, axis=1)
        if (count := len(values) - readings) <= 0:
            return {}
        before, sizes = values[:count], sizes[1 : count + 1]
        direction = np.sign(values[1 : count + 1] - before)
        for later in range(2, readings + 1):
            sizes = np.minimum(sizes, direction * (values[later : count + later] - before) / gone)
        largest = np.fmax.reduce(sizes)
        # A sensor that the log does not have gets no limit.
        return {
            key: float(f"{max(size, 0.0):.3g}")
            for key, size in zip(self._keys, largest.tolist(), strict=True)
            if size == size
        }


def are_steps(
    innovation: Floats, nis: Floats, values: Floats, repeats: Floats, limits: Floats, nis_limits: Any
) -> Mask:
    """Which readings have stepped by more than `limits`. `repeats` is from before these `values`."""
    if not np.count_nonzero(large := nis > nis_limits):
        return large
    return large & (_size(innovation, values - repeats[..., _LAST]) > limits)


def _size(innovation: Floats, change: Floats) -> Floats:
    """An innovation may have built up over many readings, and a change may be the plant's own."""
    return np.minimum(np.abs(innovation), np.abs(change)) * (innovation * change > 0)
