"""Events for the user, bounded so that a flood can fill neither memory nor the screen."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from ...graphs.arrays import Indices, Mask

# Of a flood, the first events show the cause and the last ones how it ended. Together they fit on a screen.
_FIRST, _LAST = 20, 10
# Ticks without trouble after which the next is reported again. It bounds a channel that keeps failing.
_CALM = 1000


class EventQueue:
    """Keeps the first and the last events since it was emptied, and says how many lay between them."""

    def __init__(self) -> None:
        self._first: list[str] = []
        self._last: deque[str] = deque(maxlen=_LAST)
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[str]:
        omitted = self._count - len(self._first) - len(self._last)
        return iter(
            [*self._first, *[f"{omitted} more events are left out here"] * (omitted > 0), *self._last]
        )

    def append(self, text: str) -> None:
        (self._first if len(self._first) < _FIRST else self._last).append(text)
        self._count += 1

    def extend(self, texts: Iterable[str]) -> None:
        for text in texts:
            self.append(text)

    def take(self) -> list[str]:
        """Empty the queue."""
        texts = list(self)
        self._first, self._last, self._count = [], deque(maxlen=_LAST), 0
        return texts


class RepeatLimiter:
    """Of trouble that keeps coming back, lets the 1st, 2nd, 4th, 8th ... occurrence be reported."""

    def __init__(self, size: int) -> None:
        self.counts = np.zeros(size, int)
        self._last = np.zeros(size)

    def admit(self, which: Indices, tick: float) -> Mask:
        """Count an occurrence for each of `which`, and return those to report."""
        counts = np.where(abs(tick - self._last[which]) > _CALM, 1, self.counts[which] + 1)
        self.counts[which], self._last[which] = counts, tick
        return counts & (counts - 1) == 0
