"""Turns samples into frames. Like the observers, a desk owns no socket and reads no clock.

`Desk` takes samples in time order, as from a log. `LiveDesk` takes them as they come, and has to judge
when a tick is complete and whose clock to believe. Given the same good samples, both make the same frames.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from ..core.messages import Frame
from .book import SAMPLE_COST, Book
from .grid import FURTHEST, Grid
from .ledger import Ledger
from .sample import Sample
from .scores import Scores
from .screen import Screen
from .settings import Channel

MOST_EARLY = 3_000_000
"""Values that are kept while the first tick waits for its inputs."""


class Desk:
    """`needed` names the channels that the models read. The first tick waits until each has a value."""

    def __init__(
        self, channels: Mapping[str, Channel], needed: Collection[str], period: float, lateness: int
    ) -> None:
        self.grid = Grid(period)
        self.ledger = Ledger(list(channels))
        self.scores = Scores(channels, lateness)
        self.book: Book | None = None
        self.run = 0
        self._channels, self._lateness = channels, lateness
        self._screen = Screen(channels, self.ledger)
        self._held = np.array([math.nan if one.default is None else one.default for one in channels.values()])
        self._needed = frozenset(index for index, name in enumerate(channels) if name in needed)
        self._lacking = {index for index in self._needed if math.isnan(self._held[index])}
        self._early: deque[Sample] = deque()
        self._early_size = 0

    @property
    def waiting_for(self) -> list[str]:
        return [self.ledger.channels[index] for index in sorted(self._lacking)]

    def feed(self, t: float, values: Mapping[str, Any]) -> Iterator[Frame]:
        """Take the next row, and yield the ticks that it closes."""
        sample = Sample("", t, 0.0, values, *self._screen.check(values))
        if not abs(t / self.grid.period) < FURTHEST:
            return self.ledger.drop(sample.channels, "bad-stamp")
        sample.position = self.grid.position(t)
        if not self.book:
            self._keep_early(sample)
            if self._lacking:
                return
            self.book = self._open_book(self._first_tick(-math.inf, math.inf))
            for early in self._take_early():
                self.book.file(early)
        elif sample.position <= self.book.closed - self._lateness:
            return self.ledger.drop(sample.channels, "too-old")
        else:
            self.book.file(sample)
        while (tick := self.book.upcoming()) < sample.position:
            yield self.book.close(tick)

    def finish(self) -> Iterator[Frame]:
        if self.book:
            yield from drain(self.book)

    def _keep_early(self, sample: Sample) -> None:
        self._lacking -= sample.names
        self._early.append(sample)
        self._early_size += len(sample.raw) + SAMPLE_COST
        while self._early_size > MOST_EARLY and len(self._early) > 1:
            oldest = self._early.popleft()
            self._early_size -= len(oldest.raw) + SAMPLE_COST
            self._set_aside(oldest)

    def _set_aside(self, sample: Sample) -> None:
        """A sample from before the first tick: its inputs still hold, but its readings come to nothing."""
        holds = np.isin(sample.channels, list(self._needed))
        self._held[sample.channels[holds]] = sample.values[holds]
        self.ledger.drop(sample.channels[~holds], "before-inputs")

    def _first_tick(self, earliest: float, latest: float) -> int:
        """Where the early samples between two stamps begin, but not long before the last input does."""
        believed = [one for one in self._early if one.t is not None and earliest <= one.position <= latest]
        believed.sort(key=lambda sample: sample.position)
        lacking = {index for index in self._needed if math.isnan(self._held[index])}
        complete = start = believed[0].position
        for sample in believed:
            if not lacking.isdisjoint(sample.names):
                lacking, complete = lacking - sample.names, sample.position
        return math.ceil(max(start, complete - self._lateness))

    def _open_book(self, first: int) -> Book:
        """Until its first sample, an input without a default is taken to have had that sample's value."""
        for sample in sorted(self._early, key=lambda one: one.position):
            if sample.t is not None and sample.position <= first - 1:
                self._set_aside(sample)
                sample.channels, sample.values, sample.names = (
                    sample.channels[:0],
                    sample.values[:0],
                    frozenset(),
                )
        for sample in sorted(self._early, key=lambda one: abs(one.position - first)):
            new = np.isnan(self._held[sample.channels]) & np.isin(sample.channels, list(self._needed))
            self._held[sample.channels[new]] = sample.values[new]
            if not np.isnan(self._held[list(self._needed)]).any():
                break
        return Book(
            self._channels,
            self.grid,
            self.ledger,
            self.scores.witness,
            run=self.run,
            first=first,
            held=self._held,
            lateness=self._lateness,
        )

    def _take_early(self) -> list[Sample]:
        early, self._early, self._early_size = list(self._early), deque(), 0
        return early


def drain(book: Book) -> Iterator[Frame]:
    """Close the ticks that the samples have reached."""
    while (tick := book.upcoming()) <= book.lead:
        yield book.close(tick)
    book.abandon()
