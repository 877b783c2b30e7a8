"""Learns each channel's intervals, and decides when it has timed out. Times are in ticks.

A sensor times out after three of its intervals. An input may be sent only on change, and its silence then
means that the value holds. So an input times out, after ten of its intervals, only if it is periodic:

- it has come ten times without a rest, and its last intervals are *steady*, within a factor of three; or
- it has enough *evidence*. Each sample adds one, and one more if it repeats the value, which a publisher of
  changes has no reason to do. A *rest*, an interval far beyond the mean, takes much of it away.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from ...graphs.arrays import Floats, Indices, Mask
from ...graphs.errors import listing
from .events import EventQueue, RepeatLimiter
from .grid import Grid
from .settings import Channel

# The steady samples after which an input counts as periodic, and the missed ones after which it times out.
# With far fewer, a short burst of changes would pass for a period. Changes at random times (a Poisson
# process) leave a gap of ten mean intervals once in e^10 = 22,000.
_STEADY = 10
# The evidence from which an input is periodic, what a rest costs, and the most that is kept. An input that
# changes in bursts of up to 40 never gains on its rests, while an established meter survives two outages.
_ENOUGH, _REST_COST, _MOST_EVIDENCE = 20, 40, 100
_REST = 5  # Mean intervals. Intervals that are spread evenly over any range stay under two.
_MEMORY = 0.95  # A mean or a longest interval is forgotten in about 20 samples.
_NONE = np.zeros(0, np.intp)

InputHistory: TypeAlias = dict[str, Floats]
"""For each input its `age`, the `timeout` that it has earned and, to go on learning, its `statistics`."""


class ChannelTimeouts:
    """For one run. `defaulted` marks the inputs that have only ever had their default."""

    def __init__(
        self,
        channels: Mapping[str, Channel],
        grid: Grid,
        events: EventQueue,
        first: int,
        defaulted: Mask,
        history: InputHistory | None,
    ) -> None:
        roles = np.array([channel.role for channel in channels.values()], str)
        self._names, self._grid, self._events = list(channels), grid, events
        self._sensor, self._input = roles == "sensor", roles == "input"
        self._stated = np.array(
            [math.nan if one.timeout is None else one.timeout / grid.period for one in channels.values()]
        )
        self._stated[~self._sensor & ~self._input] = math.inf
        self._timed = np.flatnonzero(self._stated != math.inf)
        self.can_time_out = frozenset(self._timed.tolist())
        self._least = float(np.fmin(self._stated, 3.0).min(initial=3.0))
        """No timeout is shorter."""
        self.stamps = np.full(len(roles), -math.inf)
        """Of each channel's held value."""
        self._statistics = np.zeros((7, len(roles)))
        # Evidence is `_count` plus `_credit`, so that a steady sample has only to be counted.
        # `_rested` is the count at the last rest, until `_STEADY` samples in a row have come without one.
        self._count, self._credit, self._rested = self._statistics[:3]
        self._interval, self.shortest, self._longest, self._mean = self._statistics[3:]
        self._newest = -math.inf
        self._previous: tuple[Indices, float, float] = _NONE, 0.0, math.nan
        """The channels and stamp that were held last, and their interval if it is shared and steady."""

        # These two stand for an input until its first sample of this run.
        self._heard_before = np.where(self._input, float(first), -math.inf)
        self._timeout_before = np.where(defaulted, float(_STEADY), math.inf)
        if history:
            self._heard_before[self._input] = first - 1 - history["age"]
            self._timeout_before[self._input] = history["timeout"]
            if "statistics" in history:
                self._statistics[:, self._input] = history["statistics"]
        self._silent, self._reported = (np.zeros(len(roles), bool) for _ in range(2))
        self._any_silent = False
        self._limiter = RepeatLimiter(len(roles))

    def hold(self, held: Floats, channels: Indices, values: Floats, position: float) -> None:
        """Put a sample's values into `held`, unless newer ones are there, and learn from its stamp."""
        before, then, steady = self._previous
        if channels is not before or position - then != steady:
            interval = position - self.stamps[channels]
            if position <= self._newest and interval.min() <= 0:
                newer = interval > 0
                channels, values, interval = (one[newer] for one in (channels, values, interval))
            learned = self._learn(channels, interval, values, held)
            steady = position - then if channels is before and not learned else math.nan
        held[channels], self.stamps[channels] = values, position
        self._count[channels] += 1
        self._newest, self._previous = max(self._newest, position), (channels, position, steady)

    def silent(self, tick: int, all_came: bool) -> Indices:
        """The channels that have timed out. Inputs that begin or cease to be among them get an event."""
        if not self._any_silent and (all_came or tick - self.stamps[self._timed].min() <= self._least):
            return _NONE
        timeout = np.where(np.isnan(self._stated), self._learned(), self._stated)
        silent = (tick - self.heard() > timeout) & (not all_came)
        if len(changed := np.flatnonzero((silent != self._silent) & self._input)):
            self._report(changed[silent[changed]], changed[~silent[changed]], tick)
        found = np.flatnonzero(silent)
        self._silent, self._any_silent = silent, len(found) > 0
        return found

    def history(self, tick: int, *, same_run: bool) -> InputHistory:
        """What a later buffer needs in order to go on after `tick`. Another run learns its own intervals."""
        inputs = np.flatnonzero(self._input)
        history = {"age": tick - self.heard().take(inputs), "timeout": self._learned().take(inputs)}
        return history | {"statistics": self._statistics.take(inputs, axis=1)} if same_run else history

    def heard(self) -> Floats:
        """The stamp of each held value, also of one from before this buffer."""
        return np.where(self.stamps > -math.inf, self.stamps, self._heard_before)

    def _learned(self) -> Floats:
        longest = np.maximum(self._longest, 1.0)
        steady = (self._count - self._rested >= _STEADY) & (longest <= 3 * np.maximum(self.shortest, 1.0))
        timeout = np.where(steady, _STEADY * longest, math.inf)
        uneven = np.maximum(_STEADY * np.maximum(self._mean, 1.0), 3 * longest)
        timeout = np.where(self._count + self._credit >= _ENOUGH, np.minimum(timeout, uneven), timeout)
        timeout = np.where(self.stamps > -math.inf, timeout, self._timeout_before)
        return np.where(self._sensor, 3 * longest, timeout)

    def _learn(self, channels: Indices, interval: Floats, values: Floats, held: Floats) -> bool:
        """Returns whether there was anything to learn."""
        previous, longest = self._interval[channels], self._longest[channels]
        # A steady rate leaves nothing to learn. Comparing bytes is several times quicker than `==` and `all`.
        if interval.tobytes() == previous.tobytes() == longest.tobytes() == self.shortest[channels].tobytes():
            return False
        if np.count_nonzero(first := interval == math.inf):
            channels, interval, values, previous, longest = (
                one[~first] for one in (channels, interval, values, previous, longest)
            )
        self._interval[channels] = interval
        self.shortest[channels] = np.where(previous > 0, np.minimum(previous, interval), interval)
        # One outage must not become the usual interval.
        capped = np.where(longest > 0, np.minimum(interval, 2 * longest), interval)
        self._longest[channels] = np.maximum(capped, _MEMORY * longest)
        if np.count_nonzero(self._input[channels]):
            self._weigh(channels, interval, values == held[channels])
        return True

    def _weigh(self, channels: Indices, interval: Floats, repeated: Mask) -> None:
        count, rested, mean = self._count[channels], self._rested[channels], self._mean[channels]
        bound = np.where(mean > 0, _REST * np.maximum(mean, 1.0), math.inf)
        evidence = np.minimum(count + self._credit[channels], _MOST_EVIDENCE)
        evidence = np.where(interval > bound, np.maximum(evidence, 0) - _REST_COST, evidence + repeated)
        self._credit[channels] = evidence - count
        self._rested[channels] = np.where((interval > bound) & (count - rested < _STEADY), count, rested)
        weight = np.where(mean > 0, np.maximum(1 / count, 1 - _MEMORY), 1.0)
        self._mean[channels] = mean + weight * (np.minimum(interval, 2 * bound) - mean)

    def _report(self, gone: Indices, back: Indices, tick: int) -> None:
        now = f"t = {self._grid.seconds(tick):.12g}"
        if len(back := back[self._reported[back]]):
            self._events.append(f"{self._subject(back)} back at {now}")
        self._reported[gone] = self._limiter.admit(gone, tick)
        gone = gone[self._reported[gone]]
        if len(unheard := gone[self.stamps[gone] == -math.inf]):
            self._events.append(
                f"{self._subject(unheard)} stale at {now}, with no sample yet; "
                "give a long `timeout` to an input that may rest"
            )
        if len(gone := gone[self.stamps[gone] > -math.inf]):
            last, times = self.stamps[gone].max() * self._grid.period, self._limiter.counts[gone].max()
            again = f" ({times} times now; the next report is at {2 * times})" if times > 1 else ""
            self._events.append(
                f"{self._subject(gone)} stale at {now}, with no sample since t = {last:.12g}{again}"
            )

    def _subject(self, channels: Indices) -> str:
        names = listing(f"'{self._names[index]}'" for index in channels.tolist())
        return f"the input {names} is" if len(channels) == 1 else f"the inputs {names} are"
