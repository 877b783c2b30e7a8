"""Finds the sources whose clock is off, although their stamps may be near enough to be used.

Each source is compared with the median one. There is a skew if the offset between them is steady, and

- the source is ahead of Unix time, which the network keeps: no delay explains a stamp from the future; or
- its samples keep being refused; or
- the offset is beyond the lateness window, and came from a *shift*: the two began at different stamps, or one
  of them leapt. A replay that only trails another has sent the same stamps, so it has no shift.

Stamps are in ticks.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...graphs.arrays import Indices, indices
from .events import EventQueue, RepeatLimiter
from .outliers import MOST_LEAD
from .sample import Sample
from .settings import Channel, Timing
from .sources import LEEWAY, MOST_SOURCES, Source, Sources

_SAMPLES = 5  # In a row at one offset. Fewer would happen by chance between two replays that race.
_LATE = 10  # Ticks of offset that a delay may explain, even under a shorter lateness window.
_REFUSED = 3  # Waits. Outliers that begin a new run or end a gap have been accepted by then.


@dataclass(slots=True, eq=False)
class _Clock:
    source: Source
    first: float
    last: float
    arrival: float
    """Of its last stamp, and `interval` after the one before. Both are in real time."""
    elapsed: float
    """The detector's count of ticks at its last stamp."""
    interval: float = math.inf
    step: float = 0.0
    leapt: float = 0.0
    """The sum of its leaps."""
    refused: bool = False
    offset: float = math.inf
    """From the reference, at the first of the `samples` that have kept it. The reference was at `since`."""
    samples: int = 0
    since: float = 0.0
    refused_since: float = math.inf


@dataclass(frozen=True)
class _Skew:
    wrong: _Clock
    right: _Clock | None
    """None for the hub's own."""
    limit: float
    """The offset within which it is over."""
    reported: bool


class SkewDetector:
    def __init__(
        self,
        channels: Mapping[str, Channel],
        sources: Sources,
        events: EventQueue,
        period: float,
        lateness: int,
        timing: Timing,
    ) -> None:
        self._sources, self._events, self._period = sources, events, period
        self._wall, self._wait, self._late = timing.clock == "wall", timing.wait, max(lateness, _LATE)
        self._margin = max(LEEWAY, timing.wait / period)
        """How far a clock that keeps Unix time may be from the hub's."""
        self._sensors = {index for index, one in enumerate(channels.values()) if one.role == "sensor"}
        self._used = np.array([one.role in ("input", "sensor") for one in channels.values()], bool)
        self._clocks: dict[int, _Clock] = {}
        self._skews: dict[_Clock, _Skew] = {}
        """By the wrong clock."""
        self._draining: dict[int, float] = {}
        """For a source whose skew is over: the furthest wrong stamp that still waits for its tick."""
        self._elapsed = 0.0
        """Ticks that have passed on any clock, without leaps. It tells a source's pause from a leap."""
        self._limiter = RepeatLimiter(MOST_SOURCES)

    def observe(self, source: Source, sample: Sample, unix: float) -> None:
        """Take a sample with its source's own stamp, once it has been placed. `unix` is its arrival."""
        clock, position = self._clocks.get(source.number), sample.position
        if not clock or clock.source is not source:
            self._clocks[source.number] = _Clock(source, position, position, sample.arrival, self._elapsed)
            return
        if position == clock.last:
            return
        self._advance(clock, sample)
        if skew := self._skews.get(clock):
            size = self._steady_offset(clock, skew.right, unix)
            if size is not None and abs(size) <= skew.limit and not clock.refused:
                self._end(skew, "agrees with the others again")
        elif self._wall:
            self._compare(clock, None, unix)
        elif (median := self._sources.median) and (reference := self._clocks.get(median.number)):
            if reference in self._skews:
                reference = self._skews[reference].right
            if reference is not clock:
                self._compare(clock, reference, unix)

    def channels(self, last_source: Indices, tick: int) -> Indices | None:
        """The inputs and sensors whose latest samples came from a wrong clock, if there is one."""
        if not self._skews and not self._draining:
            return None
        for skew in list(self._skews.values()):
            pair = skew.wrong, skew.right or skew.wrong
            if any(self._elapsed - one.elapsed > MOST_LEAD + 3 * one.step for one in pair):
                self._end(skew, "can no longer be compared, for lack of stamps")
        self._draining = {
            number: last for number, last in self._draining.items() if tick <= last <= self._sources.furthest
        }
        wrong = [clock.source.number for clock in self._skews]
        return np.flatnonzero(np.isin(last_source, [*wrong, *self._draining]) & self._used)

    def _advance(self, clock: _Clock, sample: Sample) -> None:
        step, clock.last, clock.refused = sample.position - clock.last, sample.position, bool(sample.refused)
        clock.interval, clock.arrival = sample.arrival - clock.arrival, sample.arrival
        if step < -self._late or (clock.step and step > max(self._late, 3 * clock.step)):
            leap = step - (self._elapsed - clock.elapsed)
            clock.leapt += max(leap, 0.0) if step > 0 else leap
        else:
            self._elapsed = max(self._elapsed, clock.elapsed + step)
        if step > 0:  # averages about five steps, and a leap counts for little
            clock.step += 0.2 * (min(step, 3 * clock.step) - clock.step) if clock.step else step
        clock.elapsed = self._elapsed

    def _steady_offset(self, clock: _Clock, reference: _Clock | None, unix: float) -> float | None:
        """The least that the offset can be, once it has held while both clocks went on."""
        present, step = (reference.last, reference.step) if reference else (unix, 0.0)
        offset = clock.last - present
        if abs(offset - clock.offset) > LEEWAY + step:
            clock.offset, clock.samples, clock.since, clock.refused_since = offset, 0, present, math.inf
        clock.samples += 1
        clock.refused_since = min(clock.refused_since, clock.arrival) if clock.refused else math.inf
        if clock.samples < _SAMPLES or present - clock.since < LEEWAY:
            return None
        return max(offset - step, 0.0) if offset > 0 else offset

    def _compare(self, clock: _Clock, reference: _Clock | None, unix: float) -> None:
        offset = self._steady_offset(clock, reference, unix)
        if offset is None or abs(offset) <= LEEWAY:
            return
        on_unix = not reference or abs(reference.last - unix) <= self._margin + reference.step
        refused = clock.arrival - clock.refused_since > _REFUSED * self._wait
        if reference and not on_unix:  # a slower replay is refused too, but its offset does not hold for long
            refused &= reference.last - clock.since > MOST_LEAD
        if on_unix and min(offset, clock.last - unix) > self._margin:
            limit = self._margin / 2
        elif refused or (reference and self._is_shifted(clock, reference, offset)):
            limit = min(self._late, abs(offset)) - 2
        else:
            return
        present = unix
        if reference:
            part = (clock.arrival - reference.arrival) / reference.interval if reference.interval else 0.0
            present = reference.last + reference.step * min(max(part, 0.0), 1.0)
        if reference and not on_unix and self._is_right(clock, reference, unix):
            self._begin(reference, clock, limit, present - clock.last, clock.last)
        else:
            self._begin(clock, reference, limit, clock.last - present, reference.last if reference else unix)

    def _is_shifted(self, clock: _Clock, reference: _Clock, offset: float) -> bool:
        size, sign = abs(offset), math.copysign(1, offset)
        leap = sign * (clock.leapt - reference.leapt)
        shift = leap + sign * (clock.first - reference.first)
        # A replay that trails makes the same leap, at a gap or a loop, once it has made up the difference.
        difference = abs(size - leap) if leap > self._late else max(size - shift, 0.0)
        return min(shift, size) > self._late and reference.last - clock.since > difference + LEEWAY

    def _is_right(self, clock: _Clock, reference: _Clock, unix: float) -> bool:
        """Whether the smaller source is the one to believe: it keeps Unix time, or has the readings."""
        most = 2 * len(self._sensors & clock.source.channels) > len(self._sensors)
        has_readings = most and self._sensors.isdisjoint(reference.source.channels)
        return has_readings or abs(clock.last - unix) <= self._margin

    def _begin(self, wrong: _Clock, right: _Clock | None, limit: float, offset: float, tick: float) -> None:
        reported = bool(self._limiter.admit(indices([wrong.source.number]), self._elapsed)[0])
        self._skews[wrong] = _Skew(wrong, right, limit, reported)
        if reported:
            seconds = abs(offset) * self._period
            amount = f"{seconds:.0f}" if seconds >= 10 else f"{seconds:.2g}"
            other = f"that of '{right.source.name}'" if right else "the hub's"
            self._events.append(
                f"the clock of '{wrong.source.name}' has a skew at t = {tick * self._period:.12g}: it is "
                f"{amount} s {'ahead of' if offset > 0 else 'behind'} {other}; "
                "correct the wrong clock, or list its source under `stamp_on_arrival`"
            )

    def _end(self, skew: _Skew, how: str) -> None:
        source, tick = skew.wrong.source, max(skew.wrong.last, skew.right.last if skew.right else -math.inf)
        del self._skews[skew.wrong]
        if source.lead > (skew.right or skew.wrong).last + LEEWAY:
            self._draining[source.number] = source.lead
        if skew.reported:
            self._events.append(f"the clock of '{source.name}' {how}, at t = {tick * self._period:.12g}")
