"""Sorts one run's samples into their ticks, and makes a frame of each tick as it closes."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, partial
from itertools import chain
from operator import attrgetter

import numpy as np

from ...graphs.arrays import Floats, Indices, Mask, sum_at
from ..core.messages import Frame, MeasurementSet
from ..models.base import wrapped
from .drop_counters import DropCounters
from .grid import Grid
from .sample import OVERHEAD, Sample
from .settings import Channel
from .timeouts import ChannelTimeouts

# Ticks of silence that are still estimated one by one. A longer gap is crossed in one step, or a weekend
# missing from a log would take as long to replay as if it were there.
LONGEST_GAP = 10_000
# A tick with more stamps is cut into this many slices, since each stamp costs a filter step. That moves a
# reading by at most 3 % of a tick.
MOST_STAMPS = 32
# The weight of the samples that wait for their tick, which bounds memory in a flood. Those of the next frame
# get as much again, so that samples from the future cannot keep them out.
MOST_WAITING = 5_000_000
_POSITION = attrgetter("position")


class TickBuffer:
    """`held` has each channel's value at the start. Validation readings go to `score`, not into frames."""

    def __init__(
        self,
        channels: Mapping[str, Channel],
        grid: Grid,
        counters: DropCounters,
        score: Callable[[int, float, Indices, Floats], None],
        timeouts: ChannelTimeouts,
        *,
        run: int,
        first: int,
        held: Floats,
        lateness: int,
    ) -> None:
        self.run, self.closed, self.held, self.timeouts = run, first - 1, held, timeouts
        self.lead = -math.inf
        """The furthest stamp added, in ticks."""
        self._grid, self._counters, self._score, self._lateness = grid, counters, score, lateness
        self.earliest = self._since = first
        """The earliest tick whose samples are taken."""
        self._open: dict[int, list[Sample]] = {}
        self._open_ticks: list[int] = []
        self._late: list[Sample] = []
        self.waiting = 0
        """The weight of the samples that no frame has taken yet."""
        self._seen: dict[int, dict[float, set[int] | frozenset[int]]] = defaultdict(dict)
        """The channels that have come, by tick and stamp."""
        self._superset: dict[int, object] = {}
        """For `has_all`: the set that last held these channels. A steady publisher repeats it."""
        self._reached: tuple[int, Floats, int, int] | None = None
        """For `awaited`: a tick, the stamps reached by it, and how many samples of each list were read."""

        roles = np.array([channel.role for channel in channels.values()], str)
        self._sensor = roles == "sensor"
        self._angle = np.array([channel.angle for channel in channels.values()], bool)
        self._sensors = int(self._sensor.sum())
        self._unused = (roles == "validation") | (roles == "command")
        self._split = lru_cache(256)(partial(_used, self._unused))  # publishers repeat their channels
        self._diverted = frozenset(np.flatnonzero(self._unused).tolist())

    def add(self, sample: Sample) -> bool:
        """Returns whether it was kept."""
        tick = math.ceil(sample.position)
        if tick < self.earliest or self.waiting > MOST_WAITING * (1 if tick > self.closed + 1 else 2):
            self._counters.drop(sample.channels, "too-old" if tick < self.earliest else "queue-full")
            return False
        if not self._take_new(tick, sample):
            return False
        if not self._diverted.isdisjoint(sample.names):
            self._score(self.run, sample.position, sample.channels, sample.values)
            used, sample.channels = self._split(sample.channels.tobytes())
            sample.values = sample.values[used]
        self.lead = max(self.lead, sample.position)
        sample.raw = {}
        self.waiting += len(sample.channels) + OVERHEAD
        if tick <= self.closed:
            self._late.append(sample)
        elif tick in self._open:
            self._open[tick].append(sample)
        else:
            self._open[tick] = [sample]
            heapq.heappush(self._open_ticks, tick)
        return True

    def has_any(self, sample: Sample) -> bool:
        """Whether one of its channels has come before with the same stamp."""
        return not self._seen_at(sample.position).isdisjoint(sample.names)

    def has_all(self, tick: int, channels: frozenset[int]) -> bool:
        """Whether each of the channels has come, stamped on the tick. Callers keep the set that they give."""
        seen = self._seen_at(tick)
        if found := self._superset.get(id(channels)) is seen or channels <= seen:
            self._superset[id(channels)] = seen
        return found

    def upcoming(self) -> int:
        """The tick that closes next."""
        if self._open_ticks and self._open_ticks[0] - self.closed > LONGEST_GAP:
            return self._open_ticks[0]
        return self.closed + 1

    def awaited(self, tick: int) -> Mask:
        """The channels whose usual interval predicts one more sample by this tick."""
        # Asked after every message, so each sample is looked at only once.
        if not self._reached or self._reached[0] != tick:
            self._reached = tick, self.timeouts.stamps.copy(), 0, 0
        _, stamps, late, timely = self._reached
        samples = self._open.get(tick, [])
        for sample in (*self._late[late:], *samples[timely:]):
            stamps[sample.channels] = np.maximum(stamps[sample.channels], sample.position)
        self._reached = tick, stamps, len(self._late), len(samples)
        return (stamps < tick) & (stamps + self.timeouts.shortest <= tick + 1e-4)

    def lapsed(self, tick: int) -> Mask:
        """The channels that are two ticks overdue."""
        return self.timeouts.stamps + np.maximum(self.timeouts.shortest, 1.0) + 2 <= tick

    def close(self, tick: int) -> Frame:
        if tick != self.closed + 1:
            seconds = self._grid.seconds(tick - self.closed)
            self._counters.events.append(
                f"a gap of {seconds:g} s is crossed in one step, with no estimates in it"
            )
            self._since = tick
            for old in [old for old in self._seen if old < tick]:
                del self._seen[old]
        samples, self._late = self._late, []
        while self._open_ticks and self._open_ticks[0] <= tick:
            samples += self._open.pop(heapq.heappop(self._open_ticks))
        self._seen.pop(tick - self._lateness - 1, None)
        self.closed = tick

        self.held = self.held.copy()
        self.waiting -= OVERHEAD * len(samples)
        samples = [sample for sample in samples if len(sample.channels)]
        samples.sort(key=_POSITION)
        for sample in samples:
            self.waiting -= len(sample.channels)
            self.timeouts.hold(self.held, sample.channels, sample.values, sample.position)
        silent = self.timeouts.silent(tick, self.has_all(tick, self.timeouts.can_time_out))
        deaf = len(silent) >= self._sensors > 0 and int(self._sensor[silent].sum()) == self._sensors
        return Frame(self.run, tick, self._since, self._measurements(samples, tick), self.held, silent, deaf)

    def waiting_samples(self) -> Iterator[Sample]:
        return chain(self._late, *self._open.values())

    def abandon(self) -> None:
        """Count what no tick will ever use."""
        for sample in self.waiting_samples():
            self._counters.drop(sample.channels, "after-last-tick")

    def _seen_at(self, position: float) -> set[int] | frozenset[int]:
        return self._seen.get(math.ceil(position), {}).get(position, frozenset())

    def _take_new(self, tick: int, sample: Sample) -> bool:
        """Strip the sample of its duplicates. Returns False if it brings nothing, not even a new stamp."""
        seen = self._seen[tick]
        if (before := seen.get(sample.position)) is None:
            seen[sample.position] = sample.names
            return True
        if not isinstance(before, set):
            before = seen[sample.position] = set(before)
        if not sample.names.isdisjoint(before):
            again = np.array([channel in before for channel in sample.channels.tolist()])
            self._counters.drop(sample.channels[again], "duplicate")
            sample.channels, sample.values = sample.channels[~again], sample.values[~again]
        before |= sample.names
        return len(sample.channels) > 0

    def _measurements(self, samples: list[Sample], tick: int) -> list[MeasurementSet]:
        if len(samples) == 1:
            return [(samples[0].position - tick, samples[0].channels, samples[0].values, None)]
        groups: dict[float, list[Sample]] = defaultdict(list)
        crowded = len({sample.position for sample in samples}) > MOST_STAMPS
        for sample in samples:
            offset = sample.position - tick
            groups[math.ceil(offset * MOST_STAMPS) / MOST_STAMPS if crowded else offset].append(sample)
        return [self._merge(offset, group, crowded) for offset, group in groups.items()]

    def _merge(self, offset: float, samples: list[Sample], crowded: bool) -> MeasurementSet:
        channels = np.concatenate([sample.channels for sample in samples])
        values = np.concatenate([sample.values for sample in samples])
        if not crowded:
            return offset, channels, values, None
        distinct, last, which, counts = np.unique(
            channels[::-1], return_index=True, return_inverse=True, return_counts=True
        )
        newest = values[::-1][last]
        apart = wrapped(values[::-1] - newest[which], self._angle[channels[::-1]])
        means = newest + sum_at(which, apart, len(distinct)) / counts
        return offset, distinct, np.where(self._sensor[distinct], means, newest), counts.astype(float)


def _used(unused: Mask, key: bytes) -> tuple[Indices, Indices]:
    """Of the channels whose bytes are `key`, those that go into frames: their places, and themselves."""
    channels = np.frombuffer(key, np.intp)
    places = np.flatnonzero(~unused[channels])
    return places, channels[places]
