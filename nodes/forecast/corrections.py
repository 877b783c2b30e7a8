"""Keeps how far the readings have moved each vertex's estimate, for hindcasts.

A correction is the estimate minus its prediction. If the model is right they are white, and otherwise they
make up for its error, which a forecast has to do without.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable

import numpy as np

from ...graphs.arrays import Floats, indices
from ..core.leaf.observer import LeafObserver
from ..core.spec import ObserverBatch

BLOCKS_A_HORIZON, _HORIZONS = 12, 8
_SETTLED = 1.5
"""A state whose variance was over so many times its largest in the last third of the record was still being
found, after the start or an outage. Those corrections say nothing of the model. Where parameters are learnt,
the model itself has changed since, and only the variance now counts."""


def block_length(horizon: int, strides: Iterable[int]) -> int:
    """In ticks, as the horizon is. It is a multiple of all the `strides`."""
    shared = int(np.lcm.reduce(list(strides)))
    return shared * -(-horizon // (BLOCKS_A_HORIZON * shared))


class CorrectionRecord:
    """The sums of a batch's corrections over the last blocks of ticks."""

    def __init__(self, batch: ObserverBatch, block: int) -> None:
        places = [{name: at for at, name in enumerate(one.model.states)} for one in batch.filters]
        published = [(one.filter, name) for one in batch.members for name in one.published]
        self._vertices = np.array([name in places[index] for index, name in published])
        self._at = (
            indices(index for index, _ in published),
            indices(places[index].get(name, 0) for index, name in published),
        )
        self._block, self._stride, self._last = block, batch.stride, 0
        self._learns = any(one.parameters and one.learns for one in batch.filters)
        self._blocks: deque[tuple[Floats, Floats]] = deque(maxlen=BLOCKS_A_HORIZON * _HORIZONS)
        self._mean: Floats = np.zeros(0)
        self._sum: Floats = np.zeros(0)
        self._variance: Floats = np.zeros(0)

    def note(self, observer: LeafObserver, tick: int) -> None:
        """Call it after each of the observer's ticks, within one run."""
        if not (observer.published and observer.belief):
            return
        mean, predicted = observer.belief.mean, observer._loop.drift
        if not self._mean.size:
            self._last = tick
            self._begin(observer, mean)
        elif predicted is not None and tick == self._last + self._stride:
            self._sum += mean - self._mean - predicted
        if tick // self._block > self._last // self._block:
            self._blocks.append((np.nan_to_num(self._sum[self._at] * self._vertices), self._variance))
            self._begin(observer, mean)
        self._mean, self._last = mean, tick

    def rows(self) -> Floats:
        """By block, the oldest first, and by published name."""
        if not self._blocks:
            return np.zeros((0, len(self._vertices)))
        sums, variances = map(np.array, zip(*self._blocks, strict=True))
        recent = 0 if self._learns else len(sums) // 3
        lately = np.vstack([variances[len(sums) - recent :], self._variance]).max(axis=0)
        return sums * (variances <= _SETTLED * lately)

    def _begin(self, observer: LeafObserver, mean: Floats) -> None:
        assert observer.published
        self._sum, self._variance = np.zeros(mean.shape), observer.published.variance
        if observer.misfit_error is not None:  # a misfit's corrections are the ones that matter most
            self._variance = self._variance - observer.misfit_error[self._at] ** 2
