"""Inputs whose held value may be wrong, because a change may not have arrived, or arrived too late.

An input may be sent only on change, so no timeout shows a lost sample. An unconfirmed input counts as silent.
Times are in ticks.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...graphs.arrays import Floats, Indices, indices
from ...graphs.errors import listing
from .events import EventQueue, RepeatLimiter
from .grid import Grid
from .sample import Sample
from .settings import Channel
from .tick_buffer import TickBuffer

_MOST_GAPS = 16  # of one source. More are merged, which only flags the ticks between them too.
_INSIDE = 1e-3  # how far inside the lateness window an overdue value is put


@dataclass
class _Gap:
    """From `since` on, each of the channels is unconfirmed until it has a sample stamped beyond `after`."""

    source: str
    boot: int | None
    """That of a publisher that is out of contact, or None for samples that are lost."""
    since: float
    after: float
    channels: Indices
    reported: bool = False


class UnconfirmedInputs:
    def __init__(
        self, channels: Mapping[str, Channel], grid: Grid, events: EventQueue, lateness: int
    ) -> None:
        self.is_input = np.array([one.role == "input" for one in channels.values()], bool)
        self.inputs = frozenset(np.flatnonzero(self.is_input).tolist())
        self.changed = False
        """Whether `save` would give something new."""
        self._names, self._settings = list(channels), list(channels.values())
        self._grid, self._events, self._lateness = grid, events, lateness
        self._gaps: list[_Gap] = []
        self._limiter = RepeatLimiter(len(channels))
        self._overdue: dict[str, Floats] = {}
        """By source: the stamp and the value of each input that came from beyond the window."""
        self._flagged_until, self._last_flagged = np.full(len(channels), -math.inf), -math.inf

    def add(self, source: str, boot: int | None, after: float, channels: Indices) -> None:
        """What the source sent after that stamp is missing. `channels` are its inputs."""
        if not len(channels):
            return
        self.changed = True
        alike = [gap for gap in self._gaps if (gap.source, gap.boot) == (source, boot)]
        if len(alike) < _MOST_GAPS:
            self._gaps.append(_Gap(source, boot, after, after, channels))
        else:
            alike[-1].after, alike[-1].channels = after, np.union1d(alike[-1].channels, channels)

    def withdraw(self, source: str, boot: int) -> None:
        """The publisher is back, and the bus has all that it sent."""
        kept = [gap for gap in self._gaps if (gap.source, gap.boot) != (source, boot)]
        self.changed |= len(kept) < len(self._gaps)
        self._gaps = kept

    def restart(self) -> None:
        """For a new run, in which any sample confirms its inputs."""
        for gap in self._gaps:
            gap.since = gap.after = -math.inf
        self._overdue, self._last_flagged = {}, -math.inf
        self._flagged_until[:] = -math.inf

    def take_overdue(self, sample: Sample, buffer: TickBuffer) -> None:
        """Of a sample that is too old, keep the inputs that have had no newer one."""
        newer = self.is_input[sample.channels] & (buffer.timeouts.heard()[sample.channels] < sample.position)
        if newer.any():
            kept = self._overdue.setdefault(sample.source, np.full((2, len(self._names)), -math.inf))
            newer &= kept[0, sample.channels] < sample.position
            kept[0, sample.channels[newer]] = sample.position
            kept[1, sample.channels[newer]] = sample.values[newer]

    def release_overdue(self, buffer: TickBuffer, now: float) -> list[Sample]:
        """Those that change a value, stamped at the start of the window. Call it before a tick closes."""
        if not self._overdue:
            return []
        position, samples = max(buffer.closed - self._lateness, buffer.earliest - 1) + _INSIDE, []
        for source, (stamps, values) in self._overdue.items():
            if not len(
                channels := np.flatnonzero((stamps > buffer.timeouts.heard()) & (values != buffer.held))
            ):
                continue
            raw = {
                self._names[one]: (value - self._settings[one].offset) / (self._settings[one].scale or 1.0)
                for one, value in zip(channels.tolist(), values[channels].tolist(), strict=True)
            }
            t, names = position * self._grid.period, frozenset(channels.tolist())
            samples.append(Sample(source, t, now, raw, channels, values[channels], names, position))
            self._flagged_until[channels] = self._last_flagged = buffer.closed + 1 + self._lateness
            self._report(
                channels, buffer.closed, f"came too late from '{source}', and will hold from t = {t:.10g}"
            )
        self._overdue = {}
        return samples

    def at(self, tick: int, stamps: Floats) -> Indices | None:
        """Those that are unconfirmed at a tick, where `stamps` are those of the held values."""
        if not self._gaps and tick > self._last_flagged:
            return None
        flagged = self._flagged_until >= tick
        for gap in self._gaps:
            if gap.since < tick:
                left = gap.channels[stamps[gap.channels] <= gap.after]
                self.changed |= len(left) < len(gap.channels)
                gap.channels, flagged[left] = left, True
                if len(left) and not gap.reported:
                    cause = "lost samples" if gap.boot is None else "is out of contact"
                    until = "sent again" if gap.boot is None else "it is back"
                    when = f"t = {self._grid.seconds(tick):.12g}"
                    self._report(
                        left,
                        tick,
                        f"may have changed: '{gap.source}' {cause}. Stale from {when} until {until}",
                    )
                    gap.reported = True
        self._gaps = [gap for gap in self._gaps if len(gap.channels)]
        return np.flatnonzero(flagged)

    def save(self) -> list[Any]:
        """In names and seconds."""
        period = self._grid.period
        return [
            (gap.source, gap.boot, gap.since * period, gap.after * period, self.names_of(gap.channels))
            for gap in self._gaps
        ]

    def restore(self, saved: Iterable[Any]) -> None:
        for source, boot, *times, names in saved:
            since, after = (self._grid.position(t) if math.isfinite(t) else t for t in times)
            self._gaps.append(_Gap(source, boot, since, after, self.inputs_named(names), reported=True))

    def names_of(self, channels: Indices) -> list[str]:
        return list(map(self._names.__getitem__, channels.tolist()))

    def inputs_named(self, names: Iterable[str]) -> Indices:
        wanted = set(names)
        return indices(one for one in np.flatnonzero(self.is_input).tolist() if self._names[one] in wanted)

    def _report(self, channels: Indices, tick: int, text: str) -> None:
        if len(channels := channels[self._limiter.admit(channels, tick)]):
            names = listing(f"'{name}'" for name in self.names_of(channels))
            self._events.append(f"the input{'s' * (len(channels) > 1)} {names} {text}")
