"""A fault that has been identified: how its size is followed, and when it is over."""

from __future__ import annotations

import math
from typing import NamedTuple

from .hypotheses import DRIFT, OFFSET, STUCK
from .repeats import Repeats

_LEAST_HEALTHY, _MOST_HEALTHY = 10, 200
"""Healthy readings in a row that end a fault: a plain one, and one that is hardly above the noise. With far
fewer, an alarm would clear and return with the noise."""
_SMOOTHING = 0.1
"""The weight of the newest value in a size. It cuts white noise to a quarter, and lags by ten readings."""
_HEALTHY, _PLAIN = 3.5, 6.0
"""Errors in stds: noise stays within the first in all but 1 of 2000 readings, and never reaches the
second."""
_ENDING, _ENDED = 0.7, 0.35
"""Shares of a process fault's first size. They are far enough apart, and from 1, that noise does not
cross."""


class IdentifiedFault(NamedTuple):
    hypothesis: int
    """For a sensor it is that of its offset, whatever the kind."""
    kind: str
    rivals: tuple[int, ...]
    size: float
    std: float
    onset: float
    peak: float
    """How large it was at first. For a sensor this is the error of its readings, also if it drifts."""
    recovery: float = 0.0
    """Rises with each healthy reading, falls faster with each other, and is one when the fault is over."""

    def with_estimate(self, size: float, std: float) -> IdentifiedFault:
        """After the filter's latest estimate of a load or a wrong input."""
        ended = abs(size) < _ENDED * self.peak
        recovery = max(self.recovery + (1 if ended else -2) / _LEAST_HEALTHY, 0.0)
        if abs(size) < _ENDING * self.peak and abs(size) < abs(self.size):
            # It may be ending, and its alarm should be cleared with the size that it had.
            size, std = self.size + (size - self.size) * _SMOOTHING / 10 * (not recovery), self.std
        else:
            size = self.size + _SMOOTHING * (size - self.size)
        return self._replace(size=size, std=std, recovery=recovery)

    def with_reading(
        self, error: float, std: float, repeats: Repeats, stuck: bool, now: float
    ) -> IdentifiedFault:
        """After a reading of the faulty sensor that is `error` above the filter's, give or take `std`."""
        kind, rivals, size, size_std, peak = self.kind, self.rivals, self.size, self.std, self.peak
        frozen = stuck or (kind == STUCK and repeats.run > repeats.longest)
        if frozen:
            kind, rivals, size, size_std, peak = STUCK, (), error, std, 0.0
        elif kind == DRIFT:
            rate = error / max(now - self.onset, 1e-30)
            if abs(error) > peak / 2 and std < abs(error) * 0.1:
                size += _SMOOTHING * (rate - size)
        elif kind == OFFSET and abs(error) > peak / 2:
            size += _SMOOTHING * (error - size)
        healthy = abs(error) < (_HEALTHY * std if kind == STUCK else min(_HEALTHY * std, peak / 2 + std))
        # A stuck sensor that moves again, but stays wrong, has an offset.
        if kind == STUCK and not frozen and abs(error) > _PLAIN * std and self.recovery < -1:
            kind, size, peak = OFFSET, error, abs(error)
        # The evidence in one reading goes with the square of the fault's size in stds.
        needed = min(_LEAST_HEALTHY * (max((_PLAIN * std / peak) ** 2, 1.0) if peak else 1.0), _MOST_HEALTHY)
        if frozen:
            recovery = 0.0
        elif healthy:
            recovery = max(self.recovery, 0.0) + 1 / needed
        else:
            recovery = max(self.recovery - (3 / needed if self.recovery > 0 else 1 / _LEAST_HEALTHY), -2.0)
        if not math.isfinite(size):
            size = self.size
        return IdentifiedFault(self.hypothesis, kind, rivals, size, size_std, self.onset, peak, recovery)

    @property
    def over(self) -> bool:
        return self.recovery > 0.999
