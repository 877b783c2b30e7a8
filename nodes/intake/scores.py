"""Scores validation sensors against the estimates, which never saw them."""

from __future__ import annotations

import heapq
import math
from bisect import bisect_left
from collections import deque
from collections.abc import Mapping
from functools import lru_cache
from itertools import count
from typing import Any

import numpy as np

from ...graphs.arrays import Floats, Indices, indices
from ..core.status import UNKNOWN
from ..models.base import wrapped
from .settings import Channel

BAND = 1.959963984540054
"""Standard deviations each side of the mean that hold 95 %."""
_MOST_AHEAD = 200_000  # waiting readings for each sensor, which bounds memory while an observer is down
# The estimates that are scored at once. With fewer, numpy's overhead for each call outweighs the work on a
# few sensors; with more, the hub would pause for long on many.
_FEWEST_AT_ONCE, _MOST_AT_ONCE = 12, 32
_NEVER = (math.inf, math.inf)


class ObserverScores:
    """The scores of the sensors whose estimates come in one message, every `stride` ticks.

    `sensors` are by name, and `places` has the index of each in that message. A reading between two estimates
    is compared with their linear interpolation. Readings are scored in blocks: just before an estimate that
    one of them needs is overwritten, and whenever the scores are asked for.
    """

    def __init__(self, sensors: Mapping[str, Channel], places: Indices, stride: int, lateness: int) -> None:
        self._sensors, self._places, self._stride = sensors, places, stride
        self._noise = np.array([one.std for one in sensors.values()])
        angles = [one.angle for one in sensors.values()]
        self._angle = np.array(angles) if any(angles) else None
        # No estimate is ahead of the last closed tick, and no reading further than `lateness` behind it.
        size = max(lateness + 2, _FEWEST_AT_ONCE)
        self._block = min(size, _MOST_AT_ONCE)
        self._ticks: deque[int] = deque(maxlen=size)
        self._mean, self._std = np.zeros((2, size, len(sensors)))
        """Rings, whose next row is `_stored` modulo their length."""
        self._stored, self._run = 0, -1
        self._waiting: list[tuple[int, float, int, float, Indices, Floats]] = []
        """A heap of run, when it can first be scored, order of arrival, stamp, columns and values."""
        self._arrivals, self._room = count(), _MOST_AHEAD * len(sensors)
        self._oldest: tuple[float, float] = _NEVER
        self._totals = np.zeros((3, len(sensors)))
        """The count of readings, their squared errors, and the count inside the band."""
        self._last = np.zeros((3, len(sensors)))
        """The reading that was scored last, with the mean and std at its stamp."""

    def add_readings(self, run: int, position: float, columns: Indices, values: Floats) -> None:
        late = run == self._run and position <= self._ticks[-1]
        if late or self._room > 0:
            due = self._ticks[-1] if late else position
            heapq.heappush(self._waiting, (run, due, next(self._arrivals), position, columns, values))
            self._room -= len(values)
            if (run, position) < self._oldest:
                self._oldest = run, position

    def add_estimates(self, run: int, tick: int, mean: Floats, std: Floats) -> None:
        ticks = self._ticks
        if run > self._run:
            self._run, self._totals[:] = run, 0.0
            ticks.clear()
        elif run < self._run or tick <= ticks[-1]:
            return
        elif len(ticks) >= self._block and self._oldest < (run, ticks[1 - self._block]):
            self._score()
        row = self._stored % len(self._mean)
        self._mean[row], self._std[row] = mean[self._places], std[self._places]
        self._stored += 1
        ticks.append(tick)

    def table(self) -> dict[str, dict[str, Any]]:
        self._score()
        rows = zip(self._sensors.items(), self._totals.T.tolist(), self._last.T.tolist(), strict=True)
        return {
            name: {
                "state": sensor.measures,
                **dict(zip(("reading", "estimate", "std"), last if scored else [None] * 3, strict=True)),
                "count": int(scored),
                "rmse": math.sqrt(squares / scored) if scored else None,
                "inside": inside / scored if scored else None,
            }
            for (name, sensor), (scored, squares, inside), last in rows
        }

    def _take_due(self) -> list[tuple[int, float, Indices, Floats]]:
        """The readings that lie on an estimate, or between two in a row.

        Each has the number of the first estimate at or after it, and its distance from that in strides.
        """
        waiting, ticks, due = self._waiting, self._ticks, []
        first, newest = self._stored - len(ticks), (self._run, ticks[-1] if ticks else 0, math.inf)
        while waiting and waiting[0] < newest:
            run, _, _, position, columns, values = heapq.heappop(waiting)
            self._room += len(values)
            if run == self._run:
                after = bisect_left(ticks, position)
                back = (ticks[after] - position) / self._stride
                if not back or ticks[after - 1] == ticks[after] - self._stride:
                    due.append((first + after, back, columns, values))
        self._oldest = waiting[0][:2] if waiting else _NEVER
        return due

    def _score(self) -> None:
        if not (due := self._take_due()):
            return
        numbers, backs, all_columns, all_values = zip(*due, strict=True)
        columns, values = np.concatenate(all_columns), np.concatenate(all_values)
        sizes, width = list(map(len, all_values)), len(self._sensors)
        angle = None if self._angle is None else self._angle[columns]
        cells = (np.array(numbers) % len(self._mean) * width).repeat(sizes) + columns
        mean, std = self._mean.take(cells), self._std.take(cells)
        known = std < UNKNOWN
        if any(backs):
            back = np.repeat(backs, sizes)
            cells = np.where(back > 0, cells - width, cells)  # from the first row, this counts from the end
            mean += back * wrapped(self._mean.take(cells) - mean, angle)
            std += back * ((before := self._std.take(cells)) - std)
            known &= before < UNKNOWN
        error = wrapped(values - mean, angle)
        if not (known := known & ~np.isnan(error)).all():
            columns, values, mean, std, error = (one[known] for one in (columns, values, mean, std, error))
        # The band of a reading is that of the estimate, widened by the sensor's own noise.
        squares = error**2
        inside = squares <= BAND**2 * (std**2 + self._noise[columns] ** 2)
        self._totals += [np.bincount(columns, amounts, width) for amounts in (None, squares, inside)]
        for last, latest in zip(self._last, (values, mean, std), strict=True):
            last.put(columns, latest)  # in order, so the latest of a sensor's readings stays


class ValidationScores:
    """Passes each validation reading to the scores of the observer that estimates it."""

    def __init__(self, channels: Mapping[str, Channel], lateness: int) -> None:
        self.sensors = {name: one for name, one in channels.items() if one.role == "validation"}
        self._number, self._lateness = {name: number for number, name in enumerate(channels)}, lateness
        self._observers: list[ObserverScores] = []
        self._owner, self._column = np.full((2, len(channels)), -1)
        # A publisher sends the same channels again and again. The limit is for those that do not.
        self._split = lru_cache(256)(self._by_observer)

    def add_observer(self, places: Mapping[str, int], stride: int) -> ObserverScores:
        """Call before any reading. `places` has, by sensor, the index of its state among the estimates."""
        numbers = [self._number[name] for name in places]
        self._owner[numbers], self._column[numbers] = len(self._observers), range(len(numbers))
        sensors = {name: self.sensors[name] for name in places}
        self._observers.append(ObserverScores(sensors, indices(places.values()), stride, self._lateness))
        return self._observers[-1]

    def add_readings(self, run: int, position: float, channels: Indices, values: Floats) -> None:
        """Channels that are not validation sensors are ignored."""
        for observer, chosen, columns in self._split(channels.tobytes()):
            observer.add_readings(run, position, columns, values[chosen])

    def table(self) -> dict[str, dict[str, Any]]:
        rows = {name: row for observer in self._observers for name, row in observer.table().items()}
        return {name: rows[name] for name in self.sensors}

    def _by_observer(self, key: bytes) -> list[tuple[ObserverScores, Indices, Indices]]:
        channels = np.frombuffer(key, np.intp)
        owners = self._owner[channels]
        return [
            (
                self._observers[owner],
                chosen := np.flatnonzero(owners == owner),
                self._column[channels[chosen]],
            )
            for owner in set(owners.tolist()) - {-1}
        ]
