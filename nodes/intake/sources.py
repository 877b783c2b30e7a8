"""Follows each publisher's clock.

Time moves with the weighted median of the sources, so no minority can stall it or run away with it.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from dataclasses import dataclass, field
from itertools import accumulate
from operator import itemgetter
from typing import Any

import numpy as np

from .outliers import REACH, TimestampOutliers
from .sample import Sample

MOST_SOURCES = 1000
_FORGOTTEN = 60.0  # seconds of silence after which a source may lose its place to a new one
_LEFT = 600.0  # and after which its strays are let go
_LEEWAY = 3  # ticks by which a newcomer may lead without being taken for skewed


@dataclass(slots=True)
class Source:
    name: str
    number: int
    received: int = 0
    lost: int = 0
    seen: float = 0.0
    """When its last message came."""
    last_stamp: float | None = None
    channels: set[int] = field(default_factory=set)
    sequence: tuple[Any, int] | None = None

    lead: float = -math.inf
    """Its furthest accepted stamp in this run. Like `step` and `disorder`, in ticks."""
    step: float = 0.0
    disorder: float = 0.0
    advanced: float = -math.inf
    """When `lead` last moved; `interval` is the usual real time between two moves."""
    interval: float = 0.0
    in_real_time: bool = False
    head_start: float = 0.0
    """By how much it led a far larger source when it joined: a skew, which must not move time."""

    @property
    def known(self) -> bool:
        """Whether it has had a part in this run."""
        return self.lead > -math.inf

    def count(self, boot: object, sequence: int) -> None:
        before = self.sequence
        if before and before[0] == boot and before[1] - 1000 < sequence <= before[1] and sequence:
            if self.lost and sequence < before[1]:
                self.lost -= 1  # it was not lost, only overtaken
            return
        if before and before[0] == boot and sequence > before[1]:
            self.lost = min(self.lost + sequence - before[1] - 1, 2**62)
        self.sequence = boot, sequence


class Sources:
    def __init__(self, period: float, wait: float) -> None:
        self.by_name: dict[str, Source] = {}
        self.outliers = TimestampOutliers()
        self.wait = wait
        self.front = self.furthest = -math.inf
        """In ticks: the median source's lead, and the furthest of any."""
        self.moved = -math.inf
        """When a source's lead last moved."""
        self.passed = np.full(MOST_SOURCES, -math.inf)
        """By source number: the stamp before which that source has nothing more to send."""
        self._period = period
        self._lender: Source | None = None
        self._median: Source | None = None
        self._full_until = -math.inf

    def find(self, name: str, now: float) -> Source | None:
        """None when there are too many, and none has been silent for long enough to make room."""
        if source := self.by_name.get(name):
            return source
        number = len(self.by_name)
        if number >= MOST_SOURCES:
            if now < self._full_until:
                return None
            oldest = min(self.by_name.values(), key=lambda source: source.seen)
            self._full_until = oldest.seen + _FORGOTTEN
            if now < self._full_until:
                return None
            self.outliers.release(oldest.name)
            number = self.by_name.pop(oldest.name).number
            self.passed[number] = -math.inf
        source = self.by_name[name] = Source(name, number, seen=now)
        return source

    def restart(self, front: float, now: float) -> None:
        self.front = self.furthest = front
        self.moved, self._lender, self._median = now, None, None
        self.passed[:] = -math.inf
        for source in self.by_name.values():
            source.lead = source.advanced = -math.inf
            source.step = source.interval = source.disorder = source.head_start = 0.0
            source.in_real_time = False

    def forget_strays(self) -> None:
        """Those of sources that have left, while the network went on."""
        for name in [name for name in self.outliers.trails if self.moved - self.by_name[name].seen > _LEFT]:
            self.outliers.release(name)

    def accept(self, source: Source, sample: Sample) -> None:
        position, now = sample.position, sample.arrival
        ahead = position - source.lead
        if ahead > 0:
            if ahead < math.inf:
                weight = 0.2 if source.step else 1.0
                source.step += weight * (ahead - source.step)
                source.interval += weight * (now - source.advanced - source.interval)
                source.in_real_time = source.interval / 2 < source.step * self._period < 2 * source.interval
            elif position - self.furthest > _LEEWAY and self._is_outweighed(source, now):
                source.head_start = position - self.furthest
            source.lead, source.advanced = position, now
            self.moved, self.furthest = max(self.moved, now), max(self.furthest, position)
            if sample.stamped and source is not self._lender:
                self._consider_lender(source, now)
        if ahead < 0 or source.disorder:
            source.disorder = max(-ahead, source.disorder * 0.9999 if source.disorder > 1e-3 else 0.0)
        self.passed[source.number] = source.lead - (1.5 * source.disorder + 1 if source.disorder else 0.0)

    def borrowed_stamp(self, now: float) -> float | None:
        """The time now, in ticks, on the clock of the largest source that has one."""
        if not (lender := self._lender):
            return None
        since = max(now - lender.advanced, 0.0)
        if lender.in_real_time:
            return lender.lead + since / self._period
        # Short of its next stamp, whenever that comes; but if it never does, time goes on at the real pace.
        part = since / (since + (lender.interval or self._period))
        overdue = max(since - lender.interval - self.wait, 0.0)
        return lender.lead + (lender.step or 1.0) * part + overdue / self._period

    def reach(self, source: Source, now: float) -> float:
        """The furthest stamp that is believed from this source. A pause explains a gap that is as long."""
        base, since = self.furthest, self.moved
        # Replays may race each other. Beside a live plant, a source that races has the wrong unit.
        if (median := self._median) and median.in_real_time:
            base, since = median.lead, median.advanced
        return base + max(REACH, 3 * source.step) + 1.1 * max(now - since, 0.0) / self._period

    def horizon(self, now: float) -> tuple[float, float]:
        """The stamp that the median source will send next, and when. Ticks up to that stamp have come."""
        horizon, expected = self._vote(now)
        if len(self.by_name) > 1:
            skewed = [
                one for one in self.by_name.values() if one.head_start and self._is_outweighed(one, now)
            ]
            if skewed:
                credible = max(one.lead - one.head_start for one in self.by_name.values())
                horizon, self.front = min(horizon, credible), min(self.front, credible)
        return horizon, expected

    def _is_outweighed(self, source: Source, now: float) -> bool:
        return any(
            len(other.channels) > 2 * len(source.channels) and now - other.advanced < _FORGOTTEN * self.wait
            for other in self.by_name.values()
        )

    def _vote(self, now: float) -> tuple[float, float]:
        votes = []
        for source in self.by_name.values():
            overdue = now - source.advanced - source.interval - self.wait
            if overdue > max(self.wait if source.interval else 0.0, 9 * source.interval):
                continue
            # A source that has fallen silent is taken to go on at its pace, so that it stalls nobody.
            missed = 1 + overdue / source.interval if overdue > 0 else 0.0
            weight = (len(source.channels) or 0.1) * (1000 if source.in_real_time else 1)
            if source.name not in self.outliers.trails:
                votes.append((source.lead + source.step * (1 + missed), source, weight))
        if not votes:
            self.front = self.furthest
            return math.inf, now
        horizon, median, _ = votes[0] if len(votes) == 1 else weighted_median(votes)
        self.front, self._median = max(self.front, median.lead), median
        return horizon, median.advanced + median.interval

    def _consider_lender(self, source: Source, now: float) -> None:
        lender = self._lender
        if (
            not lender
            or len(source.channels) > len(lender.channels)
            or now - lender.advanced > self.wait + 3 * lender.interval
        ):
            self._lender = source


def weighted_median(votes: list[tuple[float, Any, float]]) -> tuple[float, Any, float]:
    """The vote, of (value, anything, weight), in the middle. A tie goes to the lower value."""
    votes = sorted(votes, key=itemgetter(0))
    weights = list(accumulate(vote[2] for vote in votes))
    return votes[bisect_left(weights, weights[-1] / 2)]
