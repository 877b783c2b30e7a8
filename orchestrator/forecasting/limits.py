"""Finds when a forecast reaches each warning limit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...graphs.arrays import Floats, indices
from ...nodes.intake.scores import BAND
from ..launchfile.description import Limit

_EDGES = np.array([[BAND], [0.0], [-BAND]])


class Crossing(NamedTuple):
    """The seconds from a forecast's origin until a limit is first reached. None is beyond the horizon."""

    state: str
    side: str
    """`max` or `min`."""
    limit: float
    earliest: float | None
    """By the nearer edge of the 95 % band."""
    expected: float | None
    """By the mean."""
    latest: float | None
    """By the farther edge."""

    @property
    def urgency(self) -> tuple[float, ...]:
        """A key that sorts the soonest first."""
        return tuple(np.inf if one is None else one for one in (self.expected, self.earliest))


class LimitSearch:
    """Takes the points of one forecast in order, and interpolates between them."""

    def __init__(self, limits: Sequence[Limit], names: Sequence[str]) -> None:
        entry = {name: at for at, name in enumerate(names)}
        self._limits, self._entries = limits, indices(entry[one.state] for one in limits)
        self._values = np.array([one.value for one in limits])
        self._signs = np.array([1.0 if one.side == "max" else -1.0 for one in limits])
        self._found = np.full((3, len(limits)), np.nan)
        self._last: tuple[float, Floats] | None = None

    def take(self, seconds: float, mean: Floats, std: Floats) -> None:
        excess = self._signs * (mean.take(self._entries) - self._values) + _EDGES * std.take(self._entries)
        if (new := (excess >= 0) & np.isnan(self._found)).any():
            self._found[new] = seconds
            if self._last:
                then, before = self._last
                self._found[new] -= (seconds - then) * excess[new] / (excess - before)[new]
        self._last = seconds, excess

    def crossings(self) -> list[Crossing]:
        return [
            Crossing(*limit, *(None if np.isnan(one) else one for one in times))
            for limit, times in zip(self._limits, self._found.T.tolist(), strict=True)
        ]
