"""Finds a noisy meter that has frozen, from its values alone.

An input that only ever changes in steps, or smoothly, may rest at any time. Only the readings can reveal that
such an input is frozen.
"""

from __future__ import annotations

import numpy as np

from ....graphs.arrays import Floats, Mask
from ...diagnosis.signatures.repeats import NO_REPEATS, Repeats, count_repeats, long_runs
from .gate import STUCK

LOOK_EVERY = 4  # steps, which saves time
_NOISY = 0.4  # the share of changes that reverse the last one. It is two thirds for white noise.
_RATE = 0.05  # of the running mean of that share
_LONGEST = 250
"""Looks after which a value that still rests is believed, as it may be a controller's that was set to
manual."""


class FrozenInputs:
    def __init__(self, sampled: Mask) -> None:
        self._sampled = sampled
        self.restore(np.tile([*NO_REPEATS, 0.0, np.nan, 0.0], (*sampled.shape, 1)))

    def save(self) -> Floats:
        return np.dstack([self._table, self._reversals, self._last, self._rest])

    def restore(self, saved: Floats) -> None:
        self._table, (self._reversals, self._last, self._rest) = (
            saved[..., :-3],
            saved.transpose(2, 0, 1)[-3:],
        )
        self._noisy = self._reversals > _NOISY
        self.entries = self._frozen()
        """Those of `u` that are frozen."""

    def look(self, u: Floats) -> None:
        """Only what keeps changing is counted. A meter may read exactly zero while its line is shut."""
        last, rest, same = self._last, self._rest, u == self._last
        self._last, self._rest = u, (rest + 1) * same
        if not np.count_nonzero(counted := ((rest + same == 0) | self._noisy) & self._sampled):
            return
        values = np.where(counted & (u != 0), u, np.nan)
        turn = (values - last) * Repeats(*self._table.transpose(2, 0, 1)).change
        self._reversals = self._reversals + _RATE * ((turn < 0) - self._reversals) * (np.abs(turn) > 0)
        self._table, self._noisy = count_repeats(self._table, values), self._reversals > _NOISY
        self.entries = self._frozen()

    def rest(self, at: tuple[int, int]) -> float:
        """The steps for which an entry has not changed."""
        return LOOK_EVERY * self._rest[at]

    def _frozen(self) -> list[tuple[int, int]]:
        if not np.count_nonzero(resting := long_runs(self._table) & self._noisy):
            return []
        records = {
            (row, at): Repeats(*self._table[row, at].tolist()) for row, at in np.argwhere(resting).tolist()
        }
        return [
            at for at, one in records.items() if self._last[at] and one.run < _LONGEST and one.stuck(STUCK)
        ]
