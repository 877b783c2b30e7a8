"""Follows each publisher's clock.

Time moves with the weighted median of the sources, so a minority can neither stall it nor hurry it.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import accumulate
from operator import itemgetter
from typing import Any

import numpy as np

from .outliers import MOST_LEAD, TimestampOutliers
from .sample import Sample

MOST_SOURCES = 1000  # Each is a row in every status message, and takes part in every search for the median.
# Seconds of silence after which a source may lose its place to a new one. With far fewer, a flood of new
# names would evict slow sensors.
_FORGOTTEN = 60.0
_LEFT = 600.0  # Seconds after which its outliers are discarded too. Until then they cost only memory.
LEEWAY = 3  # Ticks by which a new source may lead and not count as skewed, since publishers start unevenly.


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
    skew: float = 0.0
    """By how much it led a far larger source when it joined. That lead must not move time."""

    @property
    def known(self) -> bool:
        """Whether one of its samples has been accepted in this run."""
        return self.lead > -math.inf

    def count(self, boot: object, sequence: int) -> bool:
        """Returns whether samples are missing just before this one."""
        before = self.sequence
        if before and before[0] == boot and before[1] - 1000 < sequence <= before[1] and sequence:
            if self.lost and sequence < before[1]:
                self.lost -= 1  # it was not lost, only overtaken
            return False
        missing = max(sequence - before[1] - 1, 0) if before and before[0] == boot else 0
        self.lost, self.sequence = min(self.lost + missing, 2**62), (boot, sequence)
        return missing > 0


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
        self._reference: Source | None = None
        self.median: Source | None = None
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
        self.moved, self._reference, self.median = now, None, None
        self.passed[:] = -math.inf
        for source in self.by_name.values():
            source.lead = source.advanced = -math.inf
            source.step = source.interval = source.disorder = source.skew = 0.0
            source.in_real_time = False

    def plausible_span(self, samples: Iterable[Sample], lateness: int) -> tuple[float, float]:
        """The stamps that agree with the median source's, among the samples from before the first tick."""
        spans: dict[str, list[float]] = {}
        for sample in samples:
            if sample.t is not None:
                spans.setdefault(sample.source, []).append(sample.position)
        votes = [
            (max(span), span, len(self.by_name[name].channels) if name in self.by_name else 0.0)
            for name, span in spans.items()
        ]
        latest, span, _ = weighted_median(votes)
        return min(span) - max(lateness, MOST_LEAD), latest + MOST_LEAD

    def forget_outliers(self) -> None:
        """Discard the outliers of sources that have left, while the network went on."""
        for name in list(self.outliers.by_source):
            if self.moved - self.by_name[name].seen > _LEFT:
                self.outliers.release(name)

    def accept(self, source: Source, sample: Sample) -> None:
        position, now = sample.position, sample.arrival
        ahead = position - source.lead
        if ahead > 0:
            if ahead < math.inf:
                weight = 0.2 if source.step else 1.0  # averages the jitter of about five samples
                source.step += weight * (ahead - source.step)
                source.interval += weight * (now - source.advanced - source.interval)
                source.in_real_time = source.interval / 2 < source.step * self._period < 2 * source.interval
            elif position - self.furthest > LEEWAY and self._is_outweighed(source, now):
                source.skew = position - self.furthest
            source.lead, source.advanced = position, now
            self.moved, self.furthest = max(self.moved, now), max(self.furthest, position)
            if sample.stamped and source is not self._reference:
                self._consider_reference(source, now)
        if ahead < 0 or source.disorder:  # reordering is rare, so it is remembered for 10,000 samples
            source.disorder = max(-ahead, source.disorder * 0.9999 if source.disorder > 1e-3 else 0.0)
        self.passed[source.number] = source.lead - (1.5 * source.disorder + 1 if source.disorder else 0.0)

    def reference_time(self, now: float, age: float = 0.0) -> float | None:
        """The time `age` real seconds ago, in ticks, on the clock of the largest source that has one."""
        if not (reference := self._reference):
            return None
        since = max(now - reference.advanced, 0.0)
        if reference.in_real_time:
            return reference.lead + (since - age) / self._period
        # Short of its next stamp, whenever that comes; but if it never does, time goes on at the real pace.
        part = since / (since + (reference.interval or self._period))
        overdue = max(since - reference.interval - self.wait, 0.0)
        return reference.lead + (reference.step or 1.0) * part + overdue / self._period

    def reach(self, source: Source, now: float) -> float:
        """The furthest stamp that is believed from this source. A pause explains a gap that is as long."""
        base, since = self.furthest, self.moved
        # Replays may race each other. Beside a live plant, a source that races has the wrong unit.
        if (median := self.median) and median.in_real_time:
            base, since = median.lead, median.advanced
        return base + max(MOST_LEAD, 3 * source.step) + 1.1 * max(now - since, 0.0) / self._period

    def horizon(self, now: float) -> tuple[float, float]:
        """The stamp that the median source will send next, and when. Ticks up to that stamp have come."""
        horizon, expected = self._vote(now)
        if len(self.by_name) > 1:
            skewed = [one for one in self.by_name.values() if one.skew and self._is_outweighed(one, now)]
            if skewed:
                credible = max(one.lead - one.skew for one in self.by_name.values())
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
            # A source in real time outvotes any replay; one with no known channel barely counts.
            weight = (len(source.channels) or 0.1) * (1000 if source.in_real_time else 1)
            if source.name not in self.outliers.by_source:
                votes.append((source.lead + source.step * (1 + missed), source, weight))
        if not votes:
            self.front = self.furthest
            return math.inf, now
        horizon, median, _ = votes[0] if len(votes) == 1 else weighted_median(votes)
        self.front, self.median = max(self.front, median.lead), median
        return horizon, median.advanced + median.interval

    def _consider_reference(self, source: Source, now: float) -> None:
        reference = self._reference
        if (
            not reference
            or len(source.channels) > len(reference.channels)
            or now - reference.advanced > self.wait + 3 * reference.interval
        ):
            self._reference = source


def weighted_median(votes: list[tuple[float, Any, float]]) -> tuple[float, Any, float]:
    """The vote, of (value, anything, weight), in the middle. A tie goes to the lower value."""
    votes = sorted(votes, key=itemgetter(0))
    weights = list(accumulate(vote[2] for vote in votes))
    return votes[bisect_left(weights, weights[-1] / 2)]
