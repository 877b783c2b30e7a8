"""A fault that has been accepted: how its size is followed, and when it is over."""

from __future__ import annotations

import math
from typing import NamedTuple

from .causes import DRIFT, OFFSET, STUCK
from .repeats import Repeats

_CALM, _MOST_CALM = 10, 200
"""Healthy readings in a row that end a fault: of a plain one, and of one that is hardly above the noise."""
_FOLLOW = 0.1


class Finding(NamedTuple):
    cause: int
    """For a sensor, its offset's, whatever the kind."""
    kind: str
    rivals: tuple[int, ...]
    size: float
    std: float
    onset: float
    peak: float
    """How large it was at first. For a sensor this is the error of its readings, also if it drifts."""
    calm: float = 0.0
    """Reaches one when the fault is over."""

    def pushed(self, size: float, std: float) -> Finding:
        """With the filter's latest estimate of a load or a wrong input."""
        calm = self.calm + 1 / _CALM if abs(size) < 0.35 * self.peak else max(self.calm - 2 / _CALM, 0.0)
        if abs(size) < 0.7 * self.peak and abs(size) < abs(self.size):
            # It may be ending, and its alarm should be cleared with the size that it had.
            size, std = self.size + (size - self.size) * _FOLLOW / 10 * (not calm), self.std
        else:
            size = self.size + _FOLLOW * (size - self.size)
        return self._replace(size=size, std=std, calm=calm)

    def read(self, error: float, std: float, repeats: Repeats, stuck: bool, now: float) -> Finding:
        """With a reading that is `error` above what the filter expects, give or take `std`."""
        kind, rivals, size, size_std, peak = self.kind, self.rivals, self.size, self.std, self.peak
        frozen = stuck or (kind == STUCK and repeats.run > repeats.longest)
        if frozen:
            kind, rivals, size, size_std, peak = STUCK, (), error, std, 0.0
        elif kind == DRIFT:
            rate = error / max(now - self.onset, 1e-30)
            if abs(error) > peak / 2 and std < abs(error) * 0.1:
                size += _FOLLOW * (rate - size)
        elif kind == OFFSET and abs(error) > peak / 2:
            size += _FOLLOW * (error - size)
        well = not frozen and abs(error) < max(min(3.5 * std, peak / 2 + std), 3.5 * std * (kind == STUCK))
        if kind == STUCK and not frozen and abs(error) > 6 * std and self.calm < -1:
            kind, size, peak = OFFSET, error, abs(error)
        needed = min(_CALM * max((6 * std / peak) ** 2, 1.0), _MOST_CALM) if peak else _CALM
        if frozen:
            calm = 0.0
        elif well:
            calm = max(self.calm, 0.0) + 1 / needed
        else:
            calm = max(self.calm - (3 / needed if self.calm > 0 else 1 / _CALM), -2.0)
        if not math.isfinite(size):
            size = self.size
        return Finding(self.cause, kind, rivals, size, size_std, self.onset, peak, calm)

    @property
    def over(self) -> bool:
        return self.calm > 0.999
