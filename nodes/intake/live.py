"""The desk of a live network: decides when a tick is complete, and what to do about wrong clocks.

A tick closes when its time has come and no channel is still due. A channel is due if its habit promises
another sample and its source has not moved past the tick. After the wait it is given up on, and is not
waited for again until it is heard.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from ..core.messages import Frame, Key
from .book import LONGEST_GAP, Book
from .desk import Desk, drain
from .grid import FURTHEST
from .sample import Sample
from .settings import Channel, Timing
from .sources import REACH, Source, Sources, weighted_median

_PATIENCE = 10  # waits in a row for which a slow source may hold the network back
_REVIEW = 0.02  # seconds between looks at the strays


class LiveDesk(Desk):
    """`now` is real time in seconds from any origin; adding `unix_offset` makes it Unix time."""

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
        self.echo: list[tuple[str, dict[str, Any]]] | None = None
        """When not None, gathers each sample as it is settled, for recorders."""
        count = len(channels)
        self.last_value, self.last_stamp, self.last_arrival = (np.full(count, np.nan) for _ in range(3))
        self.last_source = np.zeros(count, np.intp)
        self._timing = timing
        self._wall = timing.clock == "wall"
        self._expected = np.array([one.role != "validation" for one in channels.values()], bool)
        self._awake = np.zeros(count, bool)
        self._ending: deque[Iterator[Frame]] = deque()
        self._ready_since = self._waiting_since = self._behind_since = math.inf
        self._astray = False
        self._reviewed = -math.inf

    def offer(self, source: Source, t: float | None, values: Mapping[Any, Any], now: float) -> None:
        if source.name in self._timing.stamp_on_arrival:
            t = None
        sample = Sample(source.name, t, now, values, *self._screen.check(values))
        source.received += 1
        source.seen, source.stamped = now, t is not None
        if not sample.names <= source.channels:
            source.channels |= sample.names
        channels = sample.channels
        self.last_value[channels], self.last_arrival[channels] = sample.values, now
        self.last_source[channels] = source.number
        if t is not None and not abs(t / self.grid.period) < FURTHEST:
            return self.ledger.drop(channels, "bad-stamp")
        if t is not None:
            sample.position = self.grid.position(t)
        source.last_stamp = self.last_stamp[channels] = now + self.unix_offset if t is None else t
        self._place(sample)

    def close(self, now: float) -> Frame | None:
        """The next frame, if its tick is complete. Call it often: waits run out between samples."""
        if self._astray and now - self._reviewed > _REVIEW:
            self._review(now)
        while self._ending:
            if frame := next(self._ending[0], None):
                return frame
            self._ending.popleft()
        book = self.book or self._start(now)
        if not book:
            return None
        tick = book.upcoming()
        if self._wall:
            present = self._wall_position(now)
            if present < book.closed - max(self._lateness, REACH):
                self._new_run([], "the wall clock was set back")
                return None
            tick = math.floor(present) if present - tick > LONGEST_GAP else tick
            come = present >= tick
        else:
            come = book.lead >= tick and self.sources.horizon(now) >= tick
        if not come:
            self._waiting_since = self._behind_since = math.inf
            return None
        if not self._complete(book, tick, now):
            return None
        self._waiting_since = math.inf
        return book.close(tick)

    def resume(self, key: Key, held: np.ndarray | None, now: float, silence: float) -> None:
        """Go on after `key`, which closed `silence` seconds ago, as after a restart of the hub."""
        self.run = key[0]
        if held is not None:
            self._held = held.copy()
            self._lacking = {index for index in self._lacking if math.isnan(held[index])}
        if self._lacking:
            self.run += 1
            return
        self.book = self._open_book(key[1] + 1)
        self.sources.restart(key[1], now - silence)

    def _place(self, sample: Sample) -> None:
        source, book = self.sources.by_name.get(sample.source), self.book
        if not source:
            return self.ledger.drop(sample.channels, "queue-full")
        if sample.t is None and (book or self._wall):
            self._stamp(sample)
        if self._wall:
            present = self._wall_position(sample.arrival)
            earliest, latest = (book.closed if book else present) - self._lateness, present + REACH
        elif book:
            earliest, latest = book.closed - self._lateness, self.sources.reach(source, sample.arrival)
            if source.strays and self.sources.rewinding(source):
                earliest = book.closed
        else:
            earliest, latest = -math.inf, math.inf
        if not earliest < sample.position <= latest:
            return self._refuse(source, sample)
        if not book:
            return self._keep_early(sample)
        if source.strays:
            self.sources.release(source)
        source.accept(sample)
        self.sources.accepted = max(self.sources.accepted, sample.arrival)
        self._awake[sample.channels] = True
        self._echo(sample, stray=False)
        book.file(sample)

    def _stamp(self, sample: Sample) -> None:
        borrowed = None if self._wall else self.sources.borrowed_stamp(sample.arrival)
        sample.t = sample.arrival + self.unix_offset if borrowed is None else borrowed * self.grid.period
        sample.position = self.grid.position(sample.t)

    def _refuse(self, source: Source, sample: Sample) -> None:
        self._echo(sample, stray=True)
        present = self._wall_position(sample.arrival) if self._wall else self.sources.front
        sample.refused = "future" if sample.position > present else "too-old"
        self.ledger.drop(sample.channels, sample.refused)
        if not self._wall:
            self.sources.keep(source, sample)
            self._astray = True
            if source.rising == 3:
                self._review(sample.arrival)

    def _review(self, now: float) -> None:
        self._reviewed = now
        self._astray = any(source.strays for source in self.sources.by_name.values())
        if not self.book:
            return
        recent = int((self.book.stamps > self.book.closed - REACH).sum())
        prevailing = self.sources.prevailing(now, recent)
        strays = sorted((one for source in prevailing for one in self.sources.release(source)), key=_arrival)
        if not strays:
            return
        for sample in strays:
            self.ledger.drop(sample.channels, sample.refused, -1)
        first = min(strays, key=lambda sample: sample.position)
        if first.position <= self.book.closed:
            self._new_run(strays, f"the stamps of '{first.source}' went back to {first.t:.10g}")
            return
        self.ledger.news.append(f"time moved on to {first.t:.10g}, by the stamps of '{first.source}'")
        self.sources.restart(first.position, now)
        for sample in strays:
            self.sources.front = max(self.sources.front, sample.position)
            self._place(sample)

    def _new_run(self, samples: list[Sample], reason: str) -> None:
        assert self.book
        if self._wall:
            self.book.abandon()
        else:
            self._ending.append(drain(self.book))
        self._held, self.book = self.book.held.copy(), None
        self.run += 1
        self.ledger.news.append(f"run {self.run} begins: {reason}")
        for sample in samples:
            self._keep_early(sample)

    def _start(self, now: float) -> Book | None:
        if self._lacking or not (self._early or self._wall):
            for sample in reversed(self._early):
                if sample.echoed:
                    break
                self._echo(sample, stray=True)
            return None
        # Publishers that start together get the wait to show up.
        self._ready_since = min(self._ready_since, now)
        heard = np.zeros(len(self._awake), bool)
        heard[self.last_arrival >= (self._early[0].arrival if self._early else now)] = True
        if (self._expected & ~heard).any() and now - self._ready_since < self._timing.wait and not self._wall:
            return None
        if not any(sample.t is not None for sample in self._early):
            self.sources.restart(-math.inf, now)
            for sample in self._early:
                self._stamp(sample)
        first = self._first_tick(*self._believed()) if self._early else math.ceil(self._wall_position(now))
        self.book = self._open_book(first)
        self.sources.restart(first, now)
        self._awake[:], self._ready_since = False, math.inf
        for sample in self._take_early():
            if sample.t is None or sample.position > first - 1:
                self._place(sample)
        return self.book

    def _believed(self) -> tuple[float, float]:
        """The stamps that agree with the median source's."""
        spans: dict[str, list[float]] = {}
        for sample in self._early:
            if sample.t is not None:
                spans.setdefault(sample.source, []).append(sample.position)
        sources = self.sources.by_name
        votes = [
            (max(span), span, len(sources[name].channels) if name in sources else 0.0)
            for name, span in spans.items()
        ]
        latest, span, _ = weighted_median(votes)
        return min(span) - max(self._lateness, REACH), latest + REACH

    def _complete(self, book: Book, tick: int, now: float) -> bool:
        due = book.awaited(tick) & self._awake & self._expected
        if due.any():
            due &= self.sources.passed()[self.last_source] <= tick
        if not due.any():
            return True
        self._waiting_since, self._behind_since = min(self._waiting_since, now), min(self._behind_since, now)
        wait = min(self._timing.wait, self.grid.period / 2) if self._wall else self._timing.wait
        if now - self._waiting_since < wait and now - self._behind_since < _PATIENCE * wait:
            return False
        self._awake &= ~due
        return True

    def _wall_position(self, now: float) -> float:
        return (now + self.unix_offset) / self.grid.period

    def _echo(self, sample: Sample, *, stray: bool) -> None:
        if self.echo is not None and not (stray and sample.echoed):
            t = sample.arrival + self.unix_offset if sample.t is None else sample.t
            body = {"t": t, "values": sample.raw, "run": self.run}
            self.echo.append((sample.source, body | {"stray": True} if stray else body))
        sample.echoed = True


def _arrival(sample: Sample) -> float:
    return sample.arrival
