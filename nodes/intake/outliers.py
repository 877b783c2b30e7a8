"""Timestamp outliers: samples that are far from the network's time.

An outlier is counted as dropped at once, but kept for a while, because it may be the first sample of a new
run or the first after a gap.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

from .sample import Sample

# Ticks by which a stamp may lead and still be plausible. With far fewer, short gaps in a log would make
# outliers; with far more, one wrong stamp could close that many ticks before their readings came.
MOST_LEAD = 30
# The rising stamps needed to move time forward, and to start a new run. Three are the fewest that show a
# trend twice. A new run needs more, since a few resent samples must not start one.
TO_ADVANCE, TO_RESTART = 3, 10
# The total weight of the kept outliers. It bounds the memory that a wrong clock can take.
MOST_KEPT = 3_000_000


class OutlierSeries:
    """One source's outliers since its last accepted sample."""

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
        """Whether the sample starts another series. A long one may loop back to its start."""
        if self.rising < TO_ADVANCE and self.ahead != (sample.refused == "future"):
            return True
        return sample.position < (self.last if self.rising < TO_RESTART else self.first) - MOST_LEAD


class TimestampOutliers:
    def __init__(self) -> None:
        self.by_source: dict[str, OutlierSeries] = {}
        """By source."""
        self._weight = 0

    def keep(self, sample: Sample) -> None:
        series = self.by_source.get(sample.source)
        if not series or series.broken_by(sample):
            self.release(sample.source)
            series = self.by_source[sample.source] = OutlierSeries(sample)
        sample.shrink()
        series.add(sample)
        self._weight += sample.weight
        if self._weight > MOST_KEPT:
            # From the longest, so that a clock that has been wrong for days cannot crowd out a new run.
            longest = max(self.by_source.values(), key=lambda one: one.weight)
            for _ in range(len(longest.samples) // 4 + 1):
                weight = longest.samples.popleft().weight
                longest.weight -= weight
                self._weight -= weight

    def release(self, source: str) -> deque[Sample]:
        if not (series := self.by_source.pop(source, None)):
            return deque()
        self._weight -= series.weight
        return series.samples

    def groups(self) -> Iterator[dict[str, OutlierSeries]]:
        """The series that began at about the same stamp, earliest first."""
        group: dict[str, OutlierSeries] = {}
        previous = 0.0
        for name, series in sorted(self.by_source.items(), key=lambda item: item[1].first):
            if group and series.first > previous + MOST_LEAD:
                yield group
                group = {}
            group[name], previous = series, series.first
        if group:
            yield group
