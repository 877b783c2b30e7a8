"""Scores validation sensors against the estimates, which never saw them."""

from __future__ import annotations

import heapq
import math
from bisect import bisect_left
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

from ...graphs.arrays import Floats, Indices
from .settings import Channel

BAND = 1.959963984540054
"""Standard deviations each side of the mean that hold 95 %."""
_MOST_AHEAD = 200_000


class Point(NamedTuple):
    """An estimate of what a sensor reads."""

    run: int
    tick: int
    stride: int
    """Ticks from one estimate of its observer to the next."""
    mean: float
    std: float


class Score:
    """One sensor's. A reading between two estimates is held against the straight line through them.

    Whichever comes first, the reading or the estimate after it, waits for the other.
    """

    def __init__(self, sensor: Channel, lateness: int) -> None:
        self.sensor = sensor
        # No estimate is ahead of the last closed tick, and no reading further than `lateness` behind it.
        self._points: deque[Point] = deque(maxlen=lateness + 2)
        self._waiting: list[tuple[int, float, float]] = []
        self._clear()

    def score(self, run: int, position: float, value: float) -> None:
        if self._points and (run, position) <= self._points[-1][:2]:
            self._score(bisect_left(self._points, (run, position)), run, position, value)
        elif len(self._waiting) < _MOST_AHEAD:
            heapq.heappush(self._waiting, (run, position, value))

    def compare(self, point: Point) -> None:
        if self._points and point[:2] <= self._points[-1][:2]:
            return
        if self._points and point.run > self._points[-1].run:
            self._points.clear()
            self._clear()
        self._points.append(point)
        while self._waiting and self._waiting[0][:2] <= point[:2]:
            self._score(len(self._points) - 1, *heapq.heappop(self._waiting))

    def row(self) -> dict[str, Any]:
        count = self._count
        return {
            "state": self.sensor.measures,
            **dict(zip(("reading", "estimate", "std"), self._last, strict=True)),
            "count": count,
            "rmse": math.sqrt(self._squares / count) if count else None,
            "inside": self._inside / count if count else None,
        }

    def _clear(self) -> None:
        self._count, self._squares, self._inside = 0, 0.0, 0
        self._last: tuple[float | None, ...] = (None, None, None)

    def _score(self, index: int, run: int, position: float, value: float) -> None:
        """`index` is that of the first estimate that is not before the reading."""
        after = self._points[index]
        mean, std = after.mean, after.std
        if back := (after.tick - position) / after.stride:
            before = self._points[index - 1]
            if before.tick != after.tick - after.stride:
                return
            mean, std = mean + back * self._apart(before.mean, mean), std + back * (before.std - std)
        if run == after.run and not math.isnan(error := self._apart(value, mean)):
            self._count += 1
            self._squares += error**2
            self._last = value, mean, std
            # The band of a reading is that of the estimate, widened by the sensor's own noise.
            self._inside += abs(error) <= BAND * math.hypot(std, self.sensor.std)

    def _apart(self, one: float, other: float) -> float:
        return math.remainder(one - other, math.tau) if self.sensor.angle else one - other


class Scores:
    def __init__(self, channels: Mapping[str, Channel], lateness: int) -> None:
        self.by_name = {
            name: Score(one, lateness) for name, one in channels.items() if one.role == "validation"
        }
        self._by_number = {
            number: self.by_name[name] for number, name in enumerate(channels) if name in self.by_name
        }

    def score(self, run: int, position: float, channels: Indices, values: Floats) -> None:
        for channel, value in zip(channels.tolist(), values.tolist(), strict=True):
            self._by_number[channel].score(run, position, value)

    def table(self) -> dict[str, dict[str, Any]]:
        return {name: score.row() for name, score in self.by_name.items()}
