"""The values that some inputs are planned to take."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...graphs.arrays import Floats, Indices, indices


class Schedule(NamedTuple):
    """Each row of `values` holds from its tick until the next. Before the first, nothing is planned."""

    ticks: Floats
    channels: Indices
    values: Floats

    @classmethod
    def empty(cls) -> Schedule:
        return cls(np.zeros(0), indices([]), np.zeros((0, 0)))

    def applied(self, values: Floats, tick: float) -> Floats:
        """A copy of `values`, whose last axis counts the channels, with what is planned for that time."""
        values = values.copy()
        if row := int(self.ticks.searchsorted(tick, "right")):
            values[..., self.channels] = self.values[row - 1]
        return values

    def changes(self) -> list[float]:
        """The ticks of the rows that differ from the one before."""
        differs = np.diff(self.values, axis=0, prepend=np.nan) != 0
        return self.ticks[differs.any(axis=1)].tolist()
