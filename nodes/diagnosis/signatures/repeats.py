"""Finds a stuck sensor by readings that repeat more than its noise and resolution allow."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ....graphs.arrays import Floats, Mask

_LEAST_CHANGES, _LEAST_REPEATS = 10, 3
"""With fewer changes, the noise and the resolution are not yet known. Fewer repeats may be a logger that has
sent one value again."""
_AVERAGED = 200
"""Changes over which the means are taken: enough to know them to a tenth, while they still follow the
plant."""


class Repeats(NamedTuple):
    """The statistics of one sensor's readings."""

    last: float = math.nan
    run: float = 0
    """How many times `last` has come again."""
    changes: float = 0
    mean_run: float = 0.0
    longest: float = 0
    change: float = 0.0
    quantum: float = math.inf
    """The smallest change so far."""
    roughness: float = 0.0
    """The mean size of the second difference, which is about twice the noise."""

    @property
    def finely_resolved(self) -> bool:
        """Whether its resolution is so far below its noise that it has next to never repeated itself."""
        return self.changes >= _LEAST_CHANGES and self.mean_run < 0.02 and self.quantum < self.roughness / 4

    def stuck(self, chance: float) -> bool:
        """Whether a healthy sensor would start such a run with less than `chance`.

        A sensor with less noise than resolution may rest for ever, so it is left to the model.
        """
        if self.run < _LEAST_REPEATS or self.run <= 2 * self.longest or self.changes < _LEAST_CHANGES:
            return False
        if self.quantum > self.roughness / 2:
            return False
        # Twice the share of repeats that is seen or expected, since noise is not the same at all times.
        share = 2 * max(self.mean_run / (1 + self.mean_run), self.quantum / self.roughness)
        return min(max(share, 1e-4), 1.0) ** self.run < chance


NO_REPEATS = np.array(Repeats())


def count_repeats(table: Floats, values: Floats, healthy: Mask | None = None) -> Floats:
    """The table, whose last axis is `Repeats`, after a reading or NaN from each sensor.

    Nothing is learnt from the changes of a sensor that is not `healthy`.
    """
    (last, run, changes, mean_run, longest, before, quantum, roughness), values = table.T, values.T
    change, changes = values - last, changes + 1
    size, count = np.abs(change), np.minimum(changes, _AVERAGED)
    mean_run = mean_run + (run - mean_run) / count
    roughness = roughness + (np.abs(change - before) - roughness) / count
    longest, quantum = np.maximum(longest, run), np.minimum(quantum, size)
    learnt = np.array([values, 0 * run, changes, mean_run, longest, change, quantum, roughness])
    changed = size > 0 if healthy is None else (size > 0) & healthy.T
    if np.count_nonzero(changed) == changed.size:
        return learnt.T
    kept, read = table.T.copy(), values == values
    kept[0], kept[1] = np.where(read, values, last), np.where(read, (run + 1) * (size == 0), run)
    return np.where(changed, learnt, kept).T


def long_runs(table: Floats) -> Mask:
    """The sensors whose present run is long enough that they may be `stuck`."""
    return table[..., 1] >= _LEAST_REPEATS
