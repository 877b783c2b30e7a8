"""Scores validation sensors against the estimates, which never saw them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...graphs.arrays import Floats, Indices
from ..core.messages import Key
from ..models.base import wrapped
from .settings import Channel

BAND = 1.959963984540054
"""Standard deviations each side of the mean that hold 95 %."""
_MOST_AHEAD = 200_000


class Scores:
    """A reading is compared with the estimate of its tick; whichever comes first waits for the other."""

    def __init__(self, channels: Mapping[str, Channel], lateness: int) -> None:
        self.sensors = {name: one for name, one in channels.items() if one.role == "validation"}
        self._column = np.cumsum([one.role == "validation" for one in channels.values()]) - 1
        self._noise = np.array([one.std for one in self.sensors.values()])
        angles = np.array([one.angle for one in self.sensors.values()], bool)
        self._angles = angles if angles.any() else None
        self._keep = lateness + 1000
        self._ticks: dict[Key, Floats] = {}
        self._run = self._swept = 0
        self._clear()

    def witness(self, run: int, tick: int, channels: Indices, values: Floats) -> None:
        if (run, tick) in self._ticks or len(self._ticks) < _MOST_AHEAD:
            row = self._row(run, tick)
            row[0, self._column[channels]] = values
            self._score(row)

    def compare(self, run: int, tick: int, columns: Indices, mean: Floats, std: Floats) -> None:
        """Take the estimates of the states that some of `sensors` measure."""
        if run > self._run:
            self._run = run
            self._clear()
        row = self._row(run, tick)
        row[1, columns], row[2, columns] = mean, std
        if run == self._run:
            self._score(row)
        self._swept += 1
        if self._swept > self._keep:
            self._swept = 0
            self._ticks = {key: row for key, row in self._ticks.items() if key > (run, tick - self._keep)}

    def table(self) -> dict[str, dict[str, Any]]:
        table = {}
        for column, (name, sensor) in enumerate(self.sensors.items()):
            count = int(self._count[column])
            reading, estimate, std = self._last[:, column].tolist() if count else (None, None, None)
            table[name] = {
                "state": sensor.measures,
                "reading": reading,
                "estimate": estimate,
                "std": std,
                "count": count,
                "rmse": math.sqrt(self._squares[column] / count) if count else None,
                "inside": float(self._inside[column] / count) if count else None,
            }
        return table

    def _clear(self) -> None:
        self._count, self._squares, self._inside = (np.zeros(len(self.sensors)) for _ in range(3))
        self._last = np.zeros((3, len(self.sensors)))

    def _row(self, run: int, tick: int) -> Floats:
        if (run, tick) not in self._ticks:
            self._ticks[run, tick] = np.full((3, len(self.sensors)), np.nan)
        return self._ticks[run, tick]

    def _score(self, row: Floats) -> None:
        squared = wrapped(row[0] - row[1], self._angles) ** 2
        paired = squared == squared
        if paired.any():
            self._count += paired
            self._squares[paired] += squared[paired]
            # The band of a reading is that of the estimate, widened by the sensor's own noise.
            self._inside += squared <= BAND**2 * (row[2] ** 2 + self._noise**2)
            self._last[:, paired] = row[:, paired]
            row[0, paired] = np.nan
