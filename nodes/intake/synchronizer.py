"""Turns samples into frames. Like the observers, a synchronizer owns no socket and reads no clock.

`Synchronizer` takes samples in time order, as from a log. `LiveSynchronizer` takes them as they come, and
must decide when a tick is complete and which clock to follow. Given the same good samples, both make the same
frames.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from ...graphs.arrays import Floats
from ..core.error_codes import is_error_code, is_input_code
from ..core.messages import Frame, Key
from .drop_counters import DropCounters
from .grid import FURTHEST, Grid
from .sample import Sample
from .scores import ValidationScores
from .settings import Channel
from .tick_buffer import TickBuffer
from .timeouts import ChannelTimeouts, InputHistory
from .validator import SampleValidator

# The weight of the samples kept while the first tick waits for an input that may never come.
MOST_EARLY = 3_000_000
_MOST_CODES = 5  # first values that look like an error code, after which the next is taken to be true


class Synchronizer:
    """`needed` names the channels that the models read. The first tick waits until each has a value."""

    def __init__(
        self, channels: Mapping[str, Channel], needed: Collection[str], period: float, lateness: int
    ) -> None:
        self.grid = Grid(period)
        self.counters = DropCounters(list(channels))
        self.scores = ValidationScores(channels, lateness)
        self.buffer: TickBuffer | None = None
        self.run = 0
        self._channels, self._lateness = channels, lateness
        self._validator = SampleValidator(channels, self.counters)
        self._held = np.array([math.nan if one.default is None else one.default for one in channels.values()])
        self._defaulted = ~np.isnan(self._held)
        self._history: InputHistory | None = None
        """Of the inputs, before the next buffer."""
        self._needed = np.array([name in needed for name in channels], bool)
        self._sensor = np.array([one.role == "sensor" for one in channels.values()], bool)
        self._codes = np.zeros(len(channels), int)
        self._lacking = self._unset()
        self._early: deque[Sample] = deque()
        self._early_size = 0

    @property
    def waiting_for(self) -> list[str]:
        return [self.counters.channels[index] for index in sorted(self._lacking)]

    def continue_after(self, key: Key, held: Floats, history: InputHistory | None) -> None:
        """Take over from another plan's. If an input has no `held` value, the next tick waits for it."""
        self.run, self._history = key[0], history
        self._defaulted &= held == self._held
        self._held = held.copy()
        self._lacking = self._unset()
        if not self._lacking:
            self._open_buffer(key[1] + 1)

    def feed(self, t: float, values: Mapping[str, Any]) -> Iterator[Frame]:
        """Take the next row, and yield the ticks that it closes."""
        sample = Sample("", t, 0.0, values, *self._validator.check(values))
        if not abs(t / self.grid.period) < FURTHEST:
            return self.counters.drop(sample.channels, "bad-stamp")
        sample.position = self.grid.position(t)
        if not (buffer := self.buffer):
            self._keep_early(sample)
            if self._lacking:
                return
            buffer, early = self._open_buffer(self._first_tick(-math.inf, math.inf))
            for one in early:
                buffer.add(one)
        elif sample.position <= buffer.closed - self._lateness:
            return self.counters.drop(sample.channels, "too-old")
        else:
            buffer.add(sample)
        while (tick := buffer.upcoming()) < sample.position:
            yield buffer.close(tick)

    def finish(self) -> Iterator[Frame]:
        """Close the ticks that the samples have reached."""
        if buffer := self.buffer:
            while (tick := buffer.upcoming()) <= buffer.lead:
                yield buffer.close(tick)
            buffer.abandon()

    def _unset(self) -> set[int]:
        return set(np.flatnonzero(self._needed & np.isnan(self._held)).tolist())

    def _keep_early(self, sample: Sample) -> None:
        self._drop_codes(sample)
        self._lacking -= sample.names
        sample.shrink()
        self._early.append(sample)
        self._early_size += sample.weight
        while self._early_size > MOST_EARLY and len(self._early) > 1:
            oldest = self._early.popleft()
            self._early_size -= oldest.weight
            self._set_aside(oldest)

    def _drop_codes(self, sample: Sample) -> None:
        """A run does not start from an error code, since no observer would have a value to hold in its
        place."""
        channels, values = sample.channels, sample.values
        codes = np.where(self._sensor[channels], is_error_code(values), is_input_code(values))
        codes &= self._needed[channels] & (self._codes[channels] < _MOST_CODES)
        if not codes.any():
            return
        for channel, value in zip(channels[codes].tolist(), values[codes].tolist(), strict=True):
            if not self._codes[channel]:
                self.counters.events.append(
                    f"the first value of {self.counters.channels[channel]} is {value:.10g}, which is an "
                    "error code, so the start waits for another. Give it a `min` and a `max`"
                )
        self._codes[channels[codes]] += 1
        self.counters.drop(channels[codes], "error-code")
        sample.channels, sample.values = channels[~codes], values[~codes]
        sample.names = frozenset(sample.channels.tolist())

    def _set_aside(self, sample: Sample) -> None:
        """A sample from before the first tick: its inputs still hold, but its readings are dropped."""
        holds = self._needed[sample.channels]
        self._held[sample.channels[holds]] = sample.values[holds]
        self._defaulted[sample.channels] = False
        self.counters.drop(sample.channels[~holds], "before-inputs")

    def _first_tick(self, earliest: float, latest: float) -> int:
        """Where the early samples between two stamps begin, but not long before the last input does."""
        plausible = [one for one in self._early if one.t is not None and earliest <= one.position <= latest]
        plausible.sort(key=lambda sample: sample.position)
        lacking = self._unset()
        complete = start = plausible[0].position
        for sample in plausible:
            if not lacking.isdisjoint(sample.names):
                lacking -= sample.names
                complete = sample.position
        return math.ceil(max(start, complete - self._lateness))

    def _open_buffer(self, first: int) -> tuple[TickBuffer, list[Sample]]:
        """Start a run. Returns its buffer, and the early samples that are still to be added to it."""
        early, self._early, self._early_size = self._early, deque(), 0
        before = [one for one in early if one.t is not None and one.position <= first - 1]
        rest = [one for one in early if one.t is None or one.position > first - 1]
        for sample in sorted(before, key=lambda one: one.position):
            self._set_aside(sample)
        # Until its first sample, an input without a default is taken to have had that sample's value.
        unset = self._unset()
        for sample in sorted(rest, key=lambda one: one.position):
            if not unset.isdisjoint(sample.names):
                unset -= sample.names
                new = np.isnan(self._held[sample.channels]) & self._needed[sample.channels]
                self._held[sample.channels[new]] = sample.values[new]
        timeouts = ChannelTimeouts(
            self._channels, self.grid, self.counters.events, first, self._defaulted, self._history
        )
        self.buffer = TickBuffer(
            self._channels,
            self.grid,
            self.counters,
            self.scores.add_readings,
            timeouts,
            run=self.run,
            first=first,
            held=self._held,
            lateness=self._lateness,
        )
        return self.buffer, rest
