"""Keeps what the inputs have done, in bounded memory, for the bands of forecasts that hold them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...graphs.arrays import Floats, Indices, indices
from ..core.messages import Frame

MOST_STEPS = 64  # of a scenario over the horizon. Its cost is in proportion, and it only sizes a band.
_MOST_ROWS, _LEAST_ROWS = 4096, 256  # 32 to 64 horizons, and 2 to 4
_MOST_VALUES = 500_000  # 4 MB, which the hub sends with each set of states


def scenario_step(horizon: int) -> int:
    """In ticks, as the horizon is. It is a power of two."""
    return 1 << (-(-horizon // MOST_STEPS) - 1).bit_length()


class SeenInputs(NamedTuple):
    rows: Floats
    """The inputs' values, oldest first."""
    spacing: int
    """The ticks from one row to the next."""
    silent: Indices
    """The channels that have timed out."""


class InputRecord:
    """Keeps every tick at first. Whenever it is full it drops every other row, until the rows are half a
    scenario's step apart. From then on it drops the oldest."""

    def __init__(self, channels: Sequence[int], horizon: int) -> None:
        self._channels, self._widest = indices(channels), max(scenario_step(horizon) // 2, 1)
        size = min(max(_MOST_VALUES // max(len(channels), 1), _LEAST_ROWS), _MOST_ROWS)
        self._rows = np.zeros((size // 2 * 2, len(channels)))
        self._count, self._spacing, self._skip = 0, 1, 0
        self._silent = indices([])

    def note(self, frame: Frame) -> None:
        self._silent = frame.silent
        if self._skip:
            self._skip -= 1
            return
        if self._count == len(self._rows) and self._spacing < self._widest:
            self._count, self._spacing = self._count // 2, self._spacing * 2
            self._rows[: self._count] = self._rows[::2].copy()
        self._rows[self._count % len(self._rows)] = frame.held.take(self._channels)
        self._count, self._skip = self._count + 1, self._spacing - 1

    def seen(self) -> SeenInputs:
        rows = self._rows[: self._count]
        return SeenInputs(np.roll(rows, -self._count, axis=0), self._spacing, self._silent)
