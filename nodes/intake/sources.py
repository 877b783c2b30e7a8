"""Follows each publisher's clock, and decides whose stamps say what time it is.

Time moves with the weighted median of the sources, so no minority can stall it or run away with it.

A sample far from the network's time is a *stray*. It is counted as dropped at once, but kept for a while,
because it may be the first of a new run or the first after a gap. Strays prevail when they go on rising,
speak for the plant's channels, and are not contradicted by a source that carries on as before.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...graphs.arrays import Floats
from .book import LONGEST_GAP, SAMPLE_COST
from .sample import Sample

REACH = 30
"""Ticks by which a stamp may lead without suspicion."""
MOST_SOURCES = 1000
MOST_KEPT = 3_000_000
"""Values in all the strays that are kept."""
_RISING = 3
# In multiples of the wait: the silence after which doubtful strays prevail, and then any.
_DOUBTFUL, _ABANDONED = 10, 60


@dataclass
class Source:
    name: str
    number: int
    received: int = 0
    lost: int = 0
    seen: float = 0.0
    """When its last message came."""
    last_stamp: float | None = None
    stamped: bool = False
    """Whether it stamps its own samples."""
    channels: set[int] = field(default_factory=set)
    sequence: tuple[Any, int] | None = None

    lead: float = -math.inf
    """Its furthest accepted stamp in this run. Like `step` and `disorder`, in ticks."""
    step: float = 0.0
    disorder: float = 0.0
    advanced: float = -math.inf
    """When `lead` last moved; `interval` is the usual real time between two moves."""
    interval: float = 0.0

    strays: deque[Sample] = field(default_factory=deque)
    rising: int = 0
    strayed: float = 0.0

    def count(self, boot: object, sequence: int) -> None:
        before = self.sequence
        if before and before[0] == boot and before[1] - 1000 < sequence <= before[1] and sequence:
            self.lost -= self.lost > 0 and sequence < before[1]  # it was not lost, only overtaken
            return
        if before and before[0] == boot and sequence > before[1]:
            self.lost = min(self.lost + sequence - before[1] - 1, 2**62)
        self.sequence = boot, sequence

    def accept(self, sample: Sample) -> None:
        ahead = sample.position - self.lead
        if ahead > 0:
            if ahead < math.inf:
                weight = 0.2 if self.step else 1.0
                self.step += weight * (ahead - self.step)
                self.interval += weight * (sample.arrival - self.advanced - self.interval)
            self.lead, self.advanced = sample.position, sample.arrival
        self.disorder = max(-ahead, self.disorder * 0.9999 if self.disorder > 1e-3 else 0.0)


class Sources:
    def __init__(self, period: float, wait: float) -> None:
        self.by_name: dict[str, Source] = {}
        self.front = -math.inf
        """The network's time, in ticks."""
        self.accepted = -math.inf
        """When a sample was last accepted."""
        self._period, self._wait = period, wait
        self._kept = 0

    def find(self, name: str, now: float) -> Source | None:
        """None when there are too many, and none has been silent for a minute to make room."""
        if name not in self.by_name:
            number = len(self.by_name)
            if number >= MOST_SOURCES:
                oldest = min(self.by_name.values(), key=lambda source: source.seen)
                if now - oldest.seen < 60:
                    return None
                self.release(oldest)
                number = self.by_name.pop(oldest.name).number
            self.by_name[name] = Source(name, number)
        return self.by_name[name]

    def restart(self, front: float, now: float) -> None:
        self.front, self.accepted = front, now
        for source in self.by_name.values():
            source.lead, source.advanced = -math.inf, -math.inf
            source.step = source.interval = source.disorder = 0.0

    def borrowed_stamp(self, now: float) -> float | None:
        """The time now, in ticks, on the clock of the largest source that has one."""
        stamped = [one for one in self.by_name.values() if one.stamped and now - one.advanced < _ABANDONED]
        if not stamped:
            return None
        leader = max(stamped, key=lambda source: len(source.channels))
        since = max(now - leader.advanced, 0.0)
        return leader.lead + (leader.step or 1.0) * since / (since + (leader.interval or self._period))

    def reach(self, source: Source, now: float) -> float:
        """The furthest stamp that is believed from this source. A pause in real time explains as long a gap."""
        pause = 1.1 * max(now - self.accepted, 0.0) / self._period
        return max(self.front, source.lead) + max(REACH, 3 * source.step) + pause

    def horizon(self, now: float) -> float:
        """The stamp that the median source will send next. Ticks before it have come."""
        votes = []
        for source in self.by_name.values():
            silent = now - source.advanced
            if silent < max(2 * self._wait, 10 * source.interval) and not source.strays:
                # A source that has fallen silent is taken to go on at its pace, so that it stalls nobody.
                missed = max(silent - self._wait, 0.0) / source.interval if source.interval else 0.0
                in_real_time = 0.5 < source.step * self._period / (source.interval or math.inf) < 2
                weight = (len(source.channels) or 0.1) * (1000 if in_real_time else 1)
                votes.append((source.lead + source.step * (1 + missed), source.lead, weight))
        if not votes:
            return math.inf
        horizon, lead, _ = votes[0] if len(votes) == 1 else weighted_median(votes)
        self.front = max(self.front, lead)
        return horizon

    def passed(self) -> Floats:
        """By source number: the stamp before which that source has nothing more to send."""
        marks = np.empty(len(self.by_name))
        for source in self.by_name.values():
            marks[source.number] = source.lead - (1.5 * source.disorder + 1 if source.disorder else 0.0)
        return marks

    def keep(self, source: Source, sample: Sample) -> None:
        if source.strays and sample.position < source.strays[-1].position - REACH:
            self.release(source)
        if not source.strays:
            source.strayed = sample.arrival
        source.rising += not source.strays or sample.position > source.strays[-1].position
        source.strays.append(sample)
        self._kept += len(sample.raw) + SAMPLE_COST
        while self._kept > MOST_KEPT and len(source.strays) > 1:
            self._kept -= len(source.strays.popleft().raw) + SAMPLE_COST

    def release(self, source: Source) -> list[Sample]:
        strays, source.strays, source.rising = list(source.strays), deque(), 0
        self._kept -= sum(len(sample.raw) + SAMPLE_COST for sample in strays)
        return strays

    def rewinding(self, source: Source) -> bool:
        """Whether the source looks to be sending a new run, which has yet to be believed."""
        return (
            source.rising >= _RISING
            and source.strays[0].position < self.front
            and self.accepted <= source.strayed
        )

    def prevailing(self, now: float, recent: int) -> list[Source]:
        """The sources whose strays now say what time it is. `recent` counts the channels heard lately."""
        astray = [source for source in self.by_name.values() if source.strays]
        for source in astray:
            first, last = source.strays[0].position, source.strays[-1].position
            allies = [
                other
                for other in astray
                if other.strays[0].position - REACH <= last and first <= other.strays[-1].position + REACH
            ]
            if self._prevails(source, allies, now, recent):
                return allies
        return []

    def _prevails(self, source: Source, allies: list[Source], now: float, recent: int) -> bool:
        silence = now - self.accepted
        gap = source.strays[0].position - self.front
        known = source.lead > -math.inf
        if source.rising < _RISING:
            quiet = now - source.seen > max(2 * self._wait, 3 * source.interval)
            return known and quiet and 0 < gap <= LONGEST_GAP and self.accepted <= source.strayed
        if silence > _ABANDONED * self._wait:
            return True
        weight = _weight(
            frozenset().union(*(one.names for one in list(ally.strays)[-50:])) for ally in allies
        )
        live = [
            other
            for other in self.by_name.values()
            if not other.strays and now - other.advanced < max(self._wait, 3 * other.interval)
        ]
        if live:
            return weight > 2 * max(_weight(other.channels for other in live), recent / 3)
        if self.accepted > source.strayed or 2 * weight < recent:
            return False
        stride = (source.strays[-1].position - source.strays[0].position) / (source.rising - 1)
        doubtful = not known and gap > 0 and (gap > LONGEST_GAP or stride > REACH)
        return not doubtful or silence > _DOUBTFUL * self._wait


def weighted_median(votes: list[tuple[float, Any, float]]) -> tuple[float, Any, float]:
    """The vote, of (value, anything, weight), in the middle. A tie goes to the lower value."""
    votes = sorted(votes, key=lambda vote: vote[0])
    weights = np.cumsum([vote[2] for vote in votes])
    return votes[int(np.searchsorted(weights, weights[-1] / 2))]


def _weight(channels: Iterable[Iterable[int]]) -> int:
    return len(set().union(*channels))
