"""Series over time, thinned as they arrive so that memory does not grow with the run."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...graphs.arrays import Floats

# More bins than a picture has pixels would show nothing new. Wide runs get fewer, to bound memory, but never
# so few that the curves look stepped.
_MOST_BINS, _FEWEST_BINS, _MOST_CELLS = 2048, 256, 2_000_000
_EMPTY = np.array([0.0, 0.0, 0.0, np.inf, -np.inf])[:, None, None]


class Series(NamedTuple):
    """A point for each bin that holds anything: its mean time and value, and its extremes."""

    t: Floats
    value: Floats
    low: Floats
    high: Floats


class Bins:
    """Bins of one width, which doubles when they run out. Extremes are kept, so no spike is lost."""

    def __init__(self, names: Iterable[str], width: float) -> None:
        self.index = {name: column for column, name in enumerate(dict.fromkeys(names))}
        self._count = 2 * int(np.clip(_MOST_CELLS // max(len(self.index), 1), _FEWEST_BINS, _MOST_BINS) // 2)
        self._cells = np.tile(_EMPTY, (1, self._count, len(self.index)))
        self._width = width
        self._start: float | None = None

    def add(self, t: float, names: Sequence[str], values: Floats, spread: Floats | float = 0.0) -> None:
        """Values that are not finite, or have no column, are ignored."""
        columns = np.fromiter((self.index.get(name, -1) for name in names), int, len(names))
        spread = np.where(np.isfinite(spread), spread, 0.0) + np.zeros(len(values))
        good = np.isfinite(values) & (columns >= 0)
        columns, values, spread = columns[good], values[good], spread[good]
        self._start = t if self._start is None else self._start
        while (place := max(0, int((t - self._start) / self._width + 1e-6))) >= self._count:
            self._widen()
        count, times, sums, low, high = self._cells[:, place]
        count[columns] += 1
        times[columns] += t
        sums[columns] += values
        low[columns] = np.minimum(low[columns], values - spread)
        high[columns] = np.maximum(high[columns], values + spread)

    def series(self, name: str) -> Series:
        cells = self._cells[:, :, self.index[name]] if name in self.index else np.zeros((5, 0))
        count, times, sums, low, high = cells[:, cells[0] > 0]
        return Series(times / count, sums / count, low, high)

    def thinned(self, name: str) -> bool:
        return bool((self._cells[0, :, self.index[name]] > 1).any())

    def _widen(self) -> None:
        even, odd, half = self._cells[:, ::2], self._cells[:, 1::2], self._count // 2
        merged = [*(even[:3] + odd[:3]), np.minimum(even[3], odd[3]), np.maximum(even[4], odd[4])]
        self._cells[:, :half], self._cells[:, half:] = merged, _EMPTY
        self._width *= 2
