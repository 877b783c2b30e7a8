"""Files one run's samples under their ticks, and makes a frame of each tick as it closes."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from operator import attrgetter

import numpy as np

from ...graphs.arrays import Floats, Indices, Mask, sum_at
from ..core.messages import Frame, Moment
from .grid import Grid
from .ledger import Ledger
from .sample import Sample
from .settings import Channel

LONGEST_GAP = 10_000
"""Ticks of silence that are still estimated one by one. A longer gap is crossed in one step."""
MOST_STAMPS = 32
"""A tick with more stamps than this is cut into as many slices, since each stamp costs a filter step."""
MOST_WAITING = 5_000_000
SAMPLE_COST = 50  # what a sample weighs beside its values, counted in values


class Book:
    """`held` has each channel's value at the start. Validation readings go to `witness`, and no further."""

    def __init__(
        self,
        channels: Mapping[str, Channel],
        grid: Grid,
        ledger: Ledger,
        witness: Callable[[int, int, Indices, Floats], None],
        *,
        run: int,
        first: int,
        held: Floats,
        lateness: int,
    ) -> None:
        self.run, self.closed, self.held = run, first - 1, held
        self.lead = -math.inf
        """The furthest stamp filed, in ticks."""
        self._grid, self._ledger, self._witness, self._lateness = grid, ledger, witness, lateness
        self._first = self._since = first
        self._open: dict[int, list[Sample]] = {}
        self._open_ticks: list[int] = []
        self._late: list[Sample] = []
        self.waiting = 0
        """The weight of the samples that no frame has taken yet."""
        self._seen: dict[int, dict[float, frozenset[int]]] = defaultdict(dict)

        roles = np.array([channel.role for channel in channels.values()], str)
        self._sensor, self._validation = roles == "sensor", roles == "validation"
        self._sensors = int(self._sensor.sum())
        self._witnessed = frozenset(np.flatnonzero(self._validation).tolist())
        self._timeout = np.array(
            [math.nan if c.timeout is None else c.timeout / grid.period for c in channels.values()]
        )
        self._timeout[np.isnan(self._timeout) & ~self._sensor] = math.inf
        self._by_habit = np.isnan(self._timeout)
        self.stamps = np.full(len(roles), -math.inf)
        """Of each channel's held value."""
        self._interval, self._shortest, self._longest = (np.zeros(len(roles)) for _ in range(3))

    def file(self, sample: Sample) -> None:
        tick = math.ceil(sample.position)
        if tick < self._first or self.waiting > MOST_WAITING:
            return self._ledger.drop(sample.channels, "too-old" if tick < self._first else "queue-full")
        seen = self._seen[tick]
        before = seen.get(sample.position)
        seen[sample.position] = before | sample.names if before else sample.names
        if before and not before.isdisjoint(sample.names):
            again = np.isin(sample.channels, list(before))
            self._ledger.drop(sample.channels[again], "duplicate")
            sample.channels, sample.values = sample.channels[~again], sample.values[~again]
        if not self._witnessed.isdisjoint(sample.names):
            apart = self._validation[sample.channels]
            self._witness(self.run, tick, sample.channels[apart], sample.values[apart])
            sample.channels, sample.values = sample.channels[~apart], sample.values[~apart]
        self.lead = max(self.lead, sample.position)
        sample.raw = {}
        if tick > self.closed and tick not in self._open:
            self._open[tick] = []
            heapq.heappush(self._open_ticks, tick)
        if len(sample.channels):
            self.waiting += len(sample.channels) + SAMPLE_COST
            (self._open[tick] if tick > self.closed else self._late).append(sample)

    def upcoming(self) -> int:
        """The tick that closes next."""
        if self._open_ticks and self._open_ticks[0] - self.closed > LONGEST_GAP:
            return self._open_ticks[0]
        return self.closed + 1

    def awaited(self, tick: int) -> Mask:
        """The channels whose habit promises one more sample by this tick."""
        stamps = self.stamps.copy()
        for sample in (*self._late, *self._open.get(tick, ())):
            stamps[sample.channels] = np.maximum(stamps[sample.channels], sample.position)
        return (stamps < tick) & (stamps + self._shortest <= tick + 1e-4)

    def close(self, tick: int) -> Frame:
        if tick != self.closed + 1:
            seconds = self._grid.seconds(tick - self.closed)
            self._ledger.news.append(
                f"a gap of {seconds:g} s is crossed in one step, with no estimates in it"
            )
            self._since = tick
            for old in [old for old in self._seen if old < tick]:
                del self._seen[old]
        samples, self._late = self._late + self._open.pop(tick, []), []
        while self._open_ticks and self._open_ticks[0] <= tick:
            heapq.heappop(self._open_ticks)
        self._seen.pop(tick - self._lateness - 1, None)
        self.closed = tick

        self.held = self.held.copy()
        if len(samples) > 1:
            samples.sort(key=attrgetter("position"))
        for sample in samples:
            self.waiting -= len(sample.channels) + SAMPLE_COST
            self._hold(sample)
        timeout = np.where(self._by_habit, 3 * np.maximum(self._longest, 1.0), self._timeout)
        # An input that has only ever had its default is as old as the run.
        silent = (
            tick - np.where(self._sensor, self.stamps, np.maximum(self.stamps, self._first)) > timeout
        ).nonzero()[0]
        deaf = len(silent) >= self._sensors > 0 and int(self._sensor[silent].sum()) == self._sensors
        return Frame(self.run, tick, self._since, self._moments(samples, tick), self.held, silent, deaf)

    def abandon(self) -> None:
        """Count what no tick will ever use."""
        for sample in (*self._late, *(sample for samples in self._open.values() for sample in samples)):
            self._ledger.drop(sample.channels, "after-last-tick")

    def _hold(self, sample: Sample) -> None:
        channels, values = sample.channels, sample.values
        interval = sample.position - self.stamps[channels]
        if interval.min() <= 0:
            channels, values, interval = channels[interval > 0], values[interval > 0], interval[interval > 0]
        self.held[channels], self.stamps[channels] = values, sample.position
        previous = self._interval[channels]
        if (interval == previous).all() and (self._shortest[channels] == self._longest[channels]).all():
            return
        interval[interval == math.inf] = 0.0
        longest = self._longest[channels]
        self._interval[channels] = interval
        self._shortest[channels] = np.where(previous > 0, np.minimum(previous, interval), interval)
        # One outage must not become the habit.
        capped = np.where(longest > 0, np.minimum(interval, 2 * longest), interval)
        self._longest[channels] = np.maximum(capped, 0.95 * longest)

    def _moments(self, samples: list[Sample], tick: int) -> list[Moment]:
        if len(samples) == 1:
            return [(samples[0].position - tick, samples[0].channels, samples[0].values, None)]
        groups: dict[float, list[Sample]] = defaultdict(list)
        crowded = len({sample.position for sample in samples}) > MOST_STAMPS
        for sample in samples:
            offset = sample.position - tick
            groups[math.ceil(offset * MOST_STAMPS) / MOST_STAMPS if crowded else offset].append(sample)
        return [self._merge(offset, group, crowded) for offset, group in groups.items()]

    def _merge(self, offset: float, samples: list[Sample], crowded: bool) -> Moment:
        channels = np.concatenate([sample.channels for sample in samples])
        values = np.concatenate([sample.values for sample in samples])
        if not crowded:
            return offset, channels, values, None
        distinct, last, which, counts = np.unique(channels[::-1], True, True, True)
        means = sum_at(which, values[::-1], len(distinct)) / counts
        return (
            offset,
            distinct,
            np.where(self._sensor[distinct], means, values[::-1][last]),
            counts.astype(float),
        )
