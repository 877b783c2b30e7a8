"""Samples that are far from the network's time.

A stray is counted as dropped at once, but kept for a while, because it may be the first of a new run or the
first after a gap.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

from .sample import Sample

REACH = 30
"""Ticks by which a stamp may lead without suspicion."""
RISING, CONVINCING = 3, 10
"""The rising stamps that it takes to move time forward, and to start it again."""
MOST_KEPT = 3_000_000
"""The weight of all the strays that are kept."""


class Trail:
    """One source's strays since its last accepted sample."""

    def __init__(self, sample: Sample) -> None:
        self.samples: deque[Sample] = deque()
        self.names: set[int] = set()
        self.first = self.last = self.highest = sample.position
        self.since = sample.arrival
        self.ahead = sample.refused == "future"
        self.rising, self.weight = 1, 0

    @property
    def stride(self) -> float:
        """Ticks between two stamps."""
        return (self.highest - self.first) / max(self.rising - 1, 1)

    def add(self, sample: Sample) -> None:
        self.samples.append(sample)
        self.names |= sample.names
        self.weight += sample.weight
        self.last = sample.position
        if sample.position > self.highest:
            self.highest, self.rising = sample.position, self.rising + 1

    def broken_by(self, sample: Sample) -> bool:
        """A long trail that turns back to its own start is a loop, and each lap will be a run."""
        if self.rising < RISING and self.ahead != (sample.refused == "future"):
            return True
        return sample.position < (self.last if self.rising < CONVINCING else self.first) - REACH


class TimestampOutliers:
    def __init__(self) -> None:
        self.trails: dict[str, Trail] = {}
        """By source."""
        self._weight = 0

    def keep(self, sample: Sample) -> None:
        trail = self.trails.get(sample.source)
        if not trail or trail.broken_by(sample):
            self.release(sample.source)
            trail = self.trails[sample.source] = Trail(sample)
        sample.shrink()
        trail.add(sample)
        self._weight += sample.weight
        if self._weight > MOST_KEPT:
            # From the longest, so that a clock that has been wrong for days cannot crowd out a new run.
            longest = max(self.trails.values(), key=lambda one: one.weight)
            for _ in range(len(longest.samples) // 4 + 1):
                weight = longest.samples.popleft().weight
                longest.weight -= weight
                self._weight -= weight

    def release(self, source: str) -> deque[Sample]:
        if not (trail := self.trails.pop(source, None)):
            return deque()
        self._weight -= trail.weight
        return trail.samples

    def parties(self) -> Iterator[dict[str, Trail]]:
        """The trails that began at about the same stamp, earliest first."""
        party: dict[str, Trail] = {}
        previous = 0.0
        for name, trail in sorted(self.trails.items(), key=lambda item: item[1].first):
            if party and trail.first > previous + REACH:
                yield party
                party = {}
            party[name], previous = trail, trail.first
        if party:
            yield party
