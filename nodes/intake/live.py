"""The synchronizer of a live network, where samples come out of sequence and from clocks that may be wrong.

A sample near the network's time goes into the run's tick buffer, and `TickCompletion` decides when its tick
closes. Any other is kept as an outlier, until time is found to have jumped or its source's stamps return.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from itertools import chain
from operator import attrgetter
from typing import Any

import numpy as np

from ...graphs.arrays import Floats, Indices
from ..core.messages import Frame, Key
from . import clock_jumps
from .completion import TickCompletion
from .grid import FURTHEST
from .outliers import MOST_LEAD
from .sample import Sample, SettledSample
from .settings import Channel, Timing
from .skew import SkewDetector
from .sources import Source, Sources
from .synchronizer import Synchronizer
from .tick_buffer import LONGEST_GAP, TickBuffer
from .timeouts import InputHistory
from .unconfirmed import UnconfirmedInputs

# Seconds between reviews of the outliers. Each visits every source: too costly for each message.
_REVIEW = 0.02
_DAY = 86_400.0  # A clock this near the wall clock is Unix time, even if its time zone is wrong.


class LiveSynchronizer(Synchronizer):
    """`now` is real time in seconds from any origin; adding `unix_offset` makes it Unix time."""

    _completion: TickCompletion

    def __init__(
        self,
        channels: Mapping[str, Channel],
        needed: Collection[str],
        period: float,
        lateness: int,
        timing: Timing,
    ) -> None:
        super().__init__(channels, needed, period, lateness)
        self.unix_offset = 0.0
        self.sources = Sources(period, timing.wait)
        self.unconfirmed = UnconfirmedInputs(channels, self.grid, self.counters.events, lateness)
        self.settled: list[SettledSample] | None = None
        """When not None, gathers each sample as it is settled, for the journal and for recorders."""
        self.may_close: Callable[[int, float, float], bool] = lambda tick, wait, now: True
        """Has the last word on a tick that is complete."""
        self.on_begin: Callable[[], None] = lambda: None
        """Called when a new buffer is still empty."""
        count = len(channels)
        self.last_value, self.last_stamp, self.last_arrival = (np.full(count, np.nan) for _ in range(3))
        self.last_source, self.has_source = np.zeros(count, np.intp), np.zeros(count, bool)
        self._timing = timing
        self._skew = SkewDetector(channels, self.sources, self.counters.events, period, lateness, timing)
        self._wall = timing.clock == "wall"
        self._expected = frozenset(
            index for index, one in enumerate(channels.values()) if one.role in ("input", "sensor")
        )
        self._unheard = set(self._expected)
        self._ending: TickBuffer | None = None
        self._resumed_at: int | None = None
        self._ready_since = self._overtaken_at = math.inf
        self._reviewed = self._began = -math.inf

    def check(self, source: Source, t: float | None, values: Mapping[Any, Any], now: float) -> Sample:
        """Count a message, and make the sample that `offer` or `restore` takes."""
        if source.name in self._timing.stamp_on_arrival:
            t = None
        sample = Sample(source.name, t, now, values, *self._validator.check(values), stamped=t is not None)
        source.received += 1
        source.seen = now
        source.channels |= sample.names
        channels = sample.channels
        self.last_value[channels], self.last_arrival[channels] = sample.values, now
        self.last_source[channels], self.has_source[channels] = source.number, True
        return sample

    def offer(self, source: Source, sample: Sample) -> None:
        now = sample.arrival
        if sample.t is not None:
            if not abs(sample.t / self.grid.period) < FURTHEST:
                sample.refused = "bad-stamp"
                return self.counters.drop(sample.channels, sample.refused)
            sample.position = self.grid.position(sample.t)
        elif self.buffer or self._wall:
            self._stamp(sample)
        t = now + self.unix_offset if sample.t is None else sample.t
        source.last_stamp = self.last_stamp[sample.channels] = t
        if sample.in_step and self.buffer and sample.position <= self.buffer.closed - self._lateness:
            sample.delayed = True
            return self._refuse(sample)
        self._place(sample)
        if sample.stamped:
            self._skew.observe(source, sample, self._wall_position(now))

    def close(self, now: float) -> Frame | None:
        """The next frame, if its tick is complete. Call it often: waits run out between samples."""
        if self.sources.outliers.by_source and self.buffer:
            if self.sources.furthest >= self._overtaken_at:
                self._admit_overtaken()
            if now - self._reviewed > _REVIEW:
                self._review(self.buffer, now)
        if ending := self._ending:
            if not self._wall and (tick := ending.upcoming()) <= ending.lead:
                return ending.close(tick)
            ending.abandon()
            self._held, self._ending = ending.held.copy(), None
            self.unconfirmed.restart()
            self._history = ending.timeouts.history(ending.closed, same_run=False)
        if not (buffer := self.buffer or self._start(now)):
            return None
        tick = buffer.upcoming()
        if self._wall:
            present = self._wall_position(now)
            if present < buffer.closed - max(self._lateness, MOST_LEAD):
                self._new_run("the wall clock was set back")
                return None
            if present < tick:
                self._completion.idle()
                return None
            tick = math.floor(present) if present - tick > LONGEST_GAP else tick
        elif not self._completion.has_come(tick, now):
            return None
        if not (self._completion.complete(tick, now) and self.may_close(tick, self._completion.wait, now)):
            return None
        return self.close_tick(buffer, tick, now)

    def close_tick(self, buffer: TickBuffer, tick: int, now: float) -> Frame:
        """Without asking whether it is complete."""
        for overdue in self.unconfirmed.release_overdue(buffer, now):
            self._settle(overdue, outlier=False)
            buffer.add(overdue)
        frame = buffer.close(tick)
        if (skewed := self._skew.channels(self.last_source, tick)) is not None:
            frame.silent = np.union1d(frame.silent, skewed[~np.isnan(self.last_arrival[skewed])])
        if (unconfirmed := self.unconfirmed.at(tick, buffer.timeouts.stamps)) is not None:
            frame.silent = np.union1d(frame.silent, unconfirmed)
        return frame

    def resume(
        self, key: Key, held: Floats | None, now: float, silence: float, history: InputHistory | None = None
    ) -> None:
        """Go on after `key`, which closed `silence` seconds ago, as after a restart of the hub."""
        self.run, self._history, self.buffer = key[0], history, None
        if held is not None:
            self._defaulted &= held == self._held
            self._held = held.copy()
            self._lacking = self._unset()
        if not self._lacking:
            self._begin(key[1] + 1, now - silence).earliest -= self._lateness
        elif held is None:
            self.run += 1
        else:
            self._resumed_at = key[1] + 1

    def restore(self, source: Source, sample: Sample, t: float) -> None:
        """Add a sample that was accepted before a restart, with the stamp `t`."""
        assert self.buffer
        sample.t, sample.position = t, self.grid.position(t)
        source.last_stamp = self.last_stamp[sample.channels] = t
        self._add(self.buffer, source, sample)

    def kept_samples(self) -> Iterator[Sample]:
        """Those that are neither in a buffer nor finally dropped."""
        return chain(self._early, *(series.samples for series in self.sources.outliers.by_source.values()))

    def inputs_from(self, source: Source) -> Indices:
        """Those whose latest sample it sent."""
        return np.flatnonzero(
            (self.last_source == source.number) & self.unconfirmed.is_input & self.has_source
        )

    def _place(self, sample: Sample) -> None:
        sources, buffer = self.sources, self.buffer
        if not (source := sources.by_name.get(sample.source)):
            return self.counters.drop(sample.channels, "queue-full")
        if not self._plausible(source, sample):
            return self._refuse(sample)
        if not buffer:
            self._unheard -= sample.names
            return self._keep_early(sample)
        if series := sources.outliers.by_source.get(source.name):
            if clock_jumps.continues(sources, source, series, sample.position, sample.arrival):
                return self._refuse(sample)
            for outlier in sources.outliers.release(source.name):
                if self._plausible(source, outlier):
                    self._undo_drops([outlier])
                    self._add(buffer, source, outlier)
        self._add(buffer, source, sample)

    def _plausible(self, source: Source, sample: Sample) -> bool:
        buffer, position = self.buffer, sample.position
        if self._wall:
            present = self._wall_position(sample.arrival)
            return (buffer.closed if buffer else present) - self._lateness < position <= present + MOST_LEAD
        if not buffer:
            return True
        # Under a backlog a replay may loop before its first lap has closed, and then only repeats show it.
        if position <= self.sources.furthest - self._lateness and buffer.has_any(sample):
            return False
        return buffer.closed - self._lateness < position <= self.sources.reach(source, sample.arrival)

    def _add(self, buffer: TickBuffer, source: Source, sample: Sample) -> None:
        if not sample.stamped and source.lead - 1 < sample.position <= source.lead:
            # Messages that were read together share an arrival time, yet are not duplicates.
            sample.position = source.lead
            if buffer.has_any(sample):
                sample.position = math.nextafter(source.lead, math.inf)
        self.sources.accept(source, sample)
        self._settle(sample, outlier=False)
        if buffer.add(sample):
            self._completion.heard[sample.channels] = sample.position

    def _stamp(self, sample: Sample) -> None:
        reference = None if self._wall else self.sources.reference_time(sample.arrival, sample.age)
        unix = sample.arrival - sample.age + self.unix_offset
        sample.t = unix if reference is None else reference * self.grid.period
        sample.position = self.grid.position(sample.t)

    def _refuse(self, sample: Sample) -> None:
        self._settle(sample, outlier=True)
        present = self._wall_position(sample.arrival) if self._wall else self.sources.front
        repeated = self.buffer is not None and self.buffer.has_any(sample)
        sample.refused = "future" if sample.position > present and not repeated else "too-old"
        self.counters.drop(sample.channels, sample.refused)
        if not (self._wall or sample.delayed):
            self.sources.outliers.keep(sample)
        if sample.in_step and sample.refused == "future":
            self._overtaken_at = min(self._overtaken_at, sample.position)

    def _undo_drops(self, outliers: Iterable[Sample]) -> None:
        for sample in outliers:
            self.counters.drop(sample.channels, sample.refused, -1)

    def _admit_overtaken(self) -> None:
        """One publisher's backlog may come before another's, and then seems to be from the future."""
        outliers, self._overtaken_at = self.sources.outliers, math.inf
        for name, series in list(outliers.by_source.items()):
            if not (series.ahead and series.samples and series.samples[0].in_step):
                continue
            if (position := series.samples[0].position) > self.sources.furthest:
                self._overtaken_at = min(self._overtaken_at, position)
            else:
                self._undo_drops(samples := outliers.release(name))
                for sample in samples:
                    self._place(sample)

    def _review(self, buffer: TickBuffer, now: float) -> None:
        sources, self._reviewed = self.sources, now
        sources.forget_outliers()
        recent = int((buffer.timeouts.stamps > buffer.closed - MOST_LEAD).sum())
        is_unix = abs(self._wall_position(now) - sources.front) * self.grid.period < _DAY
        unconfirmed = now - self._began < clock_jumps.LONG_SILENCE * self._timing.wait and not is_unix
        names = clock_jumps.sources_to_follow(sources, now, recent, unconfirmed)
        ahead = (series for name in names if (series := sources.outliers.by_source[name]).ahead)
        if buffer.lead > buffer.closed + MOST_LEAD and any(
            one.in_step for series in ahead for one in series.samples
        ):
            return  # the others may be silent only because the hub holds them back
        outliers = sorted(
            (one for name in names for one in sources.outliers.release(name)), key=attrgetter("arrival")
        )
        if not outliers:
            return
        self._undo_drops(outliers)
        first = outliers[0]
        if forward := first.refused == "future":
            self.counters.events.append(f"time moved on to {first.t:.10g}, by the stamps of '{first.source}'")
            sources.restart(first.position, first.arrival)
        else:
            self._new_run(f"the stamps of '{first.source}' went back to {first.t:.10g}")
        for sample in outliers:
            if forward:
                sources.furthest = max(sources.furthest, sample.position)
            self._place(sample)

    def _new_run(self, reason: str) -> None:
        self._ending, self.buffer = self.buffer, None
        self._unheard = set(self._expected)
        self.run += 1
        self.counters.events.append(f"run {self.run} begins: {reason}")

    def _start(self, now: float) -> TickBuffer | None:
        if self._lacking or not (self._early or self._wall):
            for sample in reversed(self._early if self.settled is not None else ()):
                if sample.echoed:
                    break
                self._settle(sample, outlier=True)
            return None
        # Publishers that start together get the wait to show up.
        self._ready_since = min(self._ready_since, now)
        if self._unheard and not self._wall and now - self._ready_since < self._timing.wait:
            return None
        self._ready_since, self._began = math.inf, now
        if not self._early:
            return self._begin(math.ceil(self._wall_position(now)), now)
        if all(sample.t is None for sample in self._early):
            for sample in self._early:
                self._stamp(sample)
        earliest, latest = self.sources.plausible_span(self._early, self._lateness)
        first = self._first_tick(earliest, latest)
        if (resumed := self._resumed_at) is not None:  # the run has waited for a new input
            if latest - MOST_LEAD < resumed - 1 - self._lateness:
                self.run += 1
            else:
                first = resumed if earliest < resumed else max(first, resumed)
        for sample in self._early:
            if sample.t is not None and sample.position <= first - 1:
                self._settle(sample, outlier=sample.position < earliest)
        return self._begin(first, self._early[0].arrival)

    def _begin(self, first: int, since: float) -> TickBuffer:
        buffer, early = self._open_buffer(first)
        self._resumed_at = None
        self.on_begin()
        period, wait = self.grid.period, self._timing.wait
        wait = min(wait, period / 2) if self._wall else wait
        self._completion = TickCompletion(
            buffer, self.sources, self.last_source, self._expected, period, wait
        )
        self.sources.restart(first, since)
        # Those without a stamp go last, when there is a reference clock.
        for sample in sorted(early, key=lambda sample: sample.t is None):
            if sample.t is None:
                self._stamp(sample)
            self._place(sample)
        return buffer

    def _wall_position(self, now: float) -> float:
        return (now + self.unix_offset) / self.grid.period

    def _settle(self, sample: Sample, *, outlier: bool) -> None:
        if self.settled is not None and not (outlier and sample.echoed):
            t = sample.arrival - sample.age + self.unix_offset if sample.t is None else sample.t
            self.settled.append(SettledSample(sample, sample.raw, t, self.run, outlier))
            sample.echoed = True
