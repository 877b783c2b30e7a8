"""The validation gate: rejects outliers by their normalised innovation squared (NIS), and ends a lock-out."""

from __future__ import annotations

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ....graphs.arrays import Floats, Mask

LOCK_OUT = 3
"""After this many rejections in a row the filter is taken to be wrong, not the sensor. Spikes come singly or
in pairs, and each further rejection is a tick for which a real step is ignored."""
GLITCH, _GLITCH_NIS = 10, 30.0**2
"""The same for a sensor with a good record that jumps by 30 stds. A plant seldom moves so far in one tick,
while a loose contact often lasts for several."""
_FIRST_NIS = 25.0
"""The mean NIS that a sensor starts with. An `initial` that is five of its stds off then loses no reading."""
_FORGETTING = 0.9  # the mean NIS is over about ten readings, which estimates a variance within a third


class GateState(NamedTuple):
    """By sensor."""

    nis: Floats
    """The recent mean, which is 1 for a consistent filter."""
    rejections: Floats
    """In a row."""

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> GateState:
        return cls(np.full(shape, _FIRST_NIS), np.zeros(shape))


class Gate:
    """Rejects a healthy reading with at most `probability`.

    A filter whose innovations have been larger than it predicts gets a gate wider by as much, so that a
    rough model does not lose its sensors.
    """

    def __init__(self, probability: float) -> None:
        self._limit = NormalDist().inv_cdf(probability / 2) ** 2 if probability else np.inf

    def test(
        self, state: GateState, nis: Floats, present: Mask
    ) -> tuple[GateState, Mask | None, Mask | None]:
        """The new state, the readings rejected, and those let in to end a lock-out."""
        outside = (nis > self._limit * np.maximum(state.nis, 1.0)) & present
        mean = _FORGETTING * state.nis + (1 - _FORGETTING) * nis
        if not np.count_nonzero(outside):
            return GateState(np.where(present, mean, state.nis), state.rejections * ~present), None, None
        glitch = (nis > _GLITCH_NIS) & (state.nis < _FIRST_NIS / 5)
        forced = outside & (state.rejections >= np.where(glitch, GLITCH, LOCK_OUT))
        rejected = outside & ~forced
        mean = np.where(present & ~outside, mean, np.where(forced, _FIRST_NIS, state.nis))
        return GateState(mean, (state.rejections + rejected) * (rejected | ~present)), rejected, forced
