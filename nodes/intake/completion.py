"""Decides when a live tick is complete.

A tick closes when its time has come and no channel is still due. A channel is due if its usual interval
predicts another sample and its source has not moved past the tick. After the wait it is given up on, and is
not waited for again until it is heard.
"""

from __future__ import annotations

import math

import numpy as np

from ...graphs.arrays import Indices
from .sources import Sources
from .tick_buffer import TickBuffer

# Waits in a row for which a slow source may hold the network back. It takes several to tell a slower replay
# from a live source that falls ever further behind, and each adds to the delay.
_PATIENCE = 10
# Finding the median source takes a sort. Done at every message, its cost would grow with the square of their
# number, so with more sources than this it is done only every so many seconds.
_MANY_SOURCES, _VOTE_EVERY = 50, 0.01


class TickCompletion:
    """Decides for one run. `last_source` has each channel's source, and the synchronizer updates it."""

    def __init__(
        self,
        buffer: TickBuffer,
        sources: Sources,
        last_source: Indices,
        expected: frozenset[int],
        period: float,
        wait: float,
    ) -> None:
        self.heard = np.full(len(last_source), -math.inf)
        """The stamp that each channel sent last, or minus infinity once it has been given up on."""
        self._buffer, self._sources, self._last_source = buffer, sources, last_source
        self._expected, self._period, self.wait = expected, period, wait
        self._is_expected = np.zeros(len(last_source), bool)
        self._is_expected[list(expected)] = True
        self._come: int | None = None
        self._refused = -math.inf
        self._waiting_since = math.inf
        self._behind: tuple[float, int] | None = None
        """When, and at which tick, the network began to trail its time."""

    def has_come(self, tick: int, now: float) -> bool:
        """Whether the sources' stamps have reached the tick."""
        if tick == self._come:
            return True
        if self._buffer.lead < tick:
            self.idle()
            return False
        if len(self._sources.by_name) > _MANY_SOURCES and now - self._refused < _VOTE_EVERY:
            return False
        horizon, expected = self._sources.horizon(now)
        if horizon >= tick:
            self._come = tick
            return True
        # Time spent on a median source that is overdue counts towards the wait for its channels.
        self._waiting_since = max(min(self._waiting_since, now), expected)
        self._refused, self._behind = now, None
        return False

    def idle(self) -> None:
        self._waiting_since, self._behind = math.inf, None

    def complete(self, tick: int, now: float) -> bool:
        if not self._buffer.has_all(tick, self._expected) and not self._nothing_due(tick, now):
            return False
        self._waiting_since = math.inf
        return True

    def _nothing_due(self, tick: int, now: float) -> bool:
        due = self._buffer.awaited(tick) & (self.heard > -math.inf) & self._is_expected
        if not due.any():
            return True
        if (due & (self._sources.passed[self._last_source] <= tick)).any():
            if self._worth_waiting(tick, now):
                return False
        else:
            # Or an input that is sent only on change would hold every tick until its source's next message.
            due &= self._buffer.lapsed(tick)
        self.heard[due & (self.heard <= tick)] = -math.inf
        return True

    def _worth_waiting(self, tick: int, now: float) -> bool:
        self._waiting_since = min(self._waiting_since, now)
        since, first = self._behind = self._behind or (now, tick)
        if now - since > _PATIENCE * self.wait:
            self._behind = None
            # The slower of two replays is worth following; a live source that trails ever further is not.
            if (tick - first) * self._period < 2 * (now - since):
                return False
        return now - self._waiting_since < self.wait
