"""Rejects spikes, and notices when it has locked good readings out."""

from __future__ import annotations

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ....graphs.arrays import Floats, Mask

LOCK_OUT = 3
"""After this many rejections in a row, the filter is taken to be wrong, and not the sensor."""
GLITCH, _GLITCH_SURPRISE = 10, 30.0**2
"""The same for a sensor with a good record that leaps this far, which is more likely its own fault."""
_WARY = 25.0  # with no record to go by, a reading may be five times further out than the gate allows
_MEMORY = 0.9


class Record(NamedTuple):
    """For each sensor: its recent mean squared innovation over the predicted variance, and its rejections."""

    scale: Floats
    strikes: Floats

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> Record:
        return cls(np.full(shape, _WARY), np.zeros(shape))


class Gate:
    """Rejects a healthy reading with at most `probability`.

    A filter whose innovations have been larger than it predicts gets a gate wider by as much, so that a
    rough model does not lose its sensors.
    """

    def __init__(self, probability: float) -> None:
        self._limit = NormalDist().inv_cdf(probability / 2) ** 2 if probability else np.inf

    def judge(
        self, record: Record, surprise: Floats, present: Mask
    ) -> tuple[Record, Mask | None, Mask | None]:
        """The new record, the readings rejected, and those let in to end a lock-out.

        `surprise` is the squared innovation over its variance.
        """
        outside = surprise > self._limit * np.maximum(record.scale, 1.0)
        scale = _MEMORY * record.scale + (1 - _MEMORY) * surprise
        if not np.count_nonzero(outside):
            return Record(np.where(present, scale, record.scale), record.strikes * ~present), None, None
        glitch = (surprise > _GLITCH_SURPRISE) & (record.scale < _WARY / 5)
        forced = outside & (record.strikes >= np.where(glitch, GLITCH, LOCK_OUT))
        rejected = outside & ~forced
        scale = np.where(present & ~outside, scale, np.where(forced, _WARY, record.scale))
        return Record(scale, (record.strikes + rejected) * (rejected | ~present)), rejected, forced
