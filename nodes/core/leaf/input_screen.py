"""Keeps the range that each input has been seen in, and holds back wild values.

A value far outside that range may be wild, or the input's first large step. Only the readings can tell. The
steps since it came are therefore run again without it, and the version whose innovations are far smaller
stands. That is done only if a sensor objects, or if the value is wild on its face.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....graphs.arrays import Floats, Mask
from ....graphs.dynamics.slopes import nudges_of
from ..error_codes import is_input_code

ON_TRIAL = 10  # steps after which a value that no reading has contradicted counts as seen
_WILD = 30.0  # times the input's size: a value further out is wild on its face
_DECISIVE = 100.0  # in the sum of the NIS, which is a likelihood ratio of e^50
_BETTER = 0.25  # of the other version's sum, so that a model that fits neither decides nothing

Bounds = tuple[Floats, Floats]


@dataclass
class Suspect:
    """An entry of `u` that has left its range."""

    since: int
    """The tick at which its first step ends."""
    value: float
    """The furthest so far."""
    wild: bool
    held: bool = False
    """Whether it is taken to be wrong, so that its last value holds while it is out of range."""
    age: int = 0
    """Steps since it was last held back, or else since it came."""
    run: int = 0
    """Steps in a row for which it has been held back."""

    @property
    def due(self) -> bool:
        """A trial runs many steps again, so it is repeated ever more seldom."""
        return self.run % ON_TRIAL == 2 if self.run else self.age in (0, 1, 2, 4, 8)


class Outcome(NamedTuple):
    """Of some steps: by filter, the sum of the NIS and the mean at the end."""

    cost: Floats
    mean: Floats


class InputScreen:
    """`sampled` marks the entries of `u` that follow channels, and `nominal` has their typical values, or
    NaN."""

    def __init__(self, sampled: Mask, nominal: Floats) -> None:
        self._sampled, self._nominal = sampled, nominal
        self.restore(np.full((*sampled.shape, 2), np.nan))

    def restore(self, seen: Floats) -> None:
        self.seen = seen.copy()
        """The least and the greatest value of each entry of `u`."""
        self.suspects: dict[tuple[int, int], Suspect] = {}
        self._set_limits()

    def error(self, u: Floats, entries: Mask) -> Floats | None:
        """The std of some entries whose true values are not known. Any value in the range is within two.

        It is never zero, so that the effect of an input that has never changed is followed too, and can be
        scaled.
        """
        if not np.count_nonzero(entries := entries & self._sampled):
            return None
        furthest = np.fmax(np.abs(self.seen - u[..., None]).max(axis=2), np.abs(self._nominal - u))
        return np.fmax(furthest / 2, nudges_of(u)) * entries

    def least(self, u: Floats, entries: Mask) -> Floats:
        """With these entries as near to zero as they have been."""
        return np.where(
            entries & np.isfinite(self.seen[..., 0]), np.clip(0.0, self.seen[..., 0], self.seen[..., 1]), u
        )

    @property
    def holding(self) -> bool:
        return any(one.held for one in self.suspects.values())

    def held(self) -> Mask:
        """The entries that have been held back for more than a step, and so are as good as silent."""
        mask = np.zeros(self._sampled.shape, bool)
        for at, one in self.suspects.items():
            mask[at] = one.held and one.run > 1
        return mask

    def bounds(self, toggled: Sequence[tuple[int, int]] = ()) -> Bounds | None:
        """For a step. The `toggled` suspects are treated the other way."""
        if not self.suspects or not (
            held := [at for at, one in self.suspects.items() if one.held != (at in toggled)]
        ):
            return None
        low, high = np.full(self._sampled.shape, -np.inf), np.full(self._sampled.shape, np.inf)
        for at in held:
            (least, most), value = self.seen[at], self.suspects[at].value
            # A quarter of the way to the wild value, so that an input that has never changed still may.
            margin = max(most - least, max(value - most, least - value) / 4)
            low[at], high[at] = least - margin, most + margin
        return low, high

    def note(self, inputs: Sequence[tuple[int, Floats]]) -> list[tuple[int, int]]:
        """Takes each `u` that some steps were given, with its step's tick. Returns what is newly held."""
        codes = []
        for tick, u in inputs:
            if np.count_nonzero(beyond := (u < self._low) | (u > self._high)):
                places = [(row, entry) for row, entry in np.argwhere(beyond).tolist()]
                codes += [at for at in places if self._suspect(at, tick, float(u[at]))]
        return codes

    def look(self, u: Floats) -> None:
        """Widens the range to inputs that are not suspect."""
        u = np.where(np.isfinite(u), u, np.nan)
        for at in self.suspects:
            u[at] = np.nan
        if np.count_nonzero((u < self.seen[..., 0]) | (u > self.seen[..., 1])):
            np.fmin(self.seen[..., 0], u, out=self.seen[..., 0], where=self._sampled)
            np.fmax(self.seen[..., 1], u, out=self.seen[..., 1], where=self._sampled)
            self._set_limits()

    def due(self, objecting: Mask | None) -> Iterator[list[tuple[int, int]]]:
        """The suspects to be tried, in groups that have at most one of each filter."""
        waiting = [
            at
            for at, one in self.suspects.items()
            if one.wild or (objecting is not None and objecting[at[0]] and one.due)
        ]
        while waiting:
            group = list({at[0]: at for at in reversed(waiting)}.values())
            waiting = [at for at in waiting if at not in group]
            yield group

    def judge(self, at: tuple[int, int], now: Outcome, other: Outcome) -> bool:
        """Whether the suspect is now treated the `other` way. It stays `wild` until the readings can tell."""
        suspect, cost, rival = self.suspects[at], now.cost[at[0]], other.cost[at[0]]
        changed = bool(rival + _DECISIVE < cost and rival < _BETTER * cost)
        suspect.held ^= changed
        suspect.wild &= not (changed or cost + _DECISIVE < rival)
        return changed

    def stays_undecided(self, at: tuple[int, int], value: float) -> bool:
        """Whether a suspect's trial ends now, with the input back at a `value` nearer to its range. A new
        level that lasts is believed, but a pulse is not."""
        one = self.suspects[at]
        return one.age == ON_TRIAL and abs(value - self.seen[at].mean()) < abs(value - one.value)

    def end_step(self, u: Floats) -> None:
        """`u` has the inputs as they came."""
        bounds = self.bounds()
        for at, one in list(self.suspects.items()):
            out = bounds is not None and not bounds[0][at] <= u[at] <= bounds[1][at]
            one.age, one.run = (0, one.run + 1) if out else (one.age + 1, 0)
            if one.age > ON_TRIAL:
                del self.suspects[at]
                if not one.held:
                    self.seen[at] = min(self.seen[at][0], one.value), max(self.seen[at][1], one.value)
                self._set_limits_of(at)

    def _suspect(self, at: tuple[int, int], tick: int, value: float) -> bool:
        """Takes a value that is beyond its limits. Returns whether it is newly held."""
        (least, most), known = self.seen[at].tolist(), self.suspects.get(at)
        if not math.isfinite(value):
            return False
        held = was_held = bool(known and known.held)
        if least == least:
            wild = 0 < _WILD * _size(least, most, self._nominal[at]) < max(value - most, least - value)
            held |= bool(is_input_code(np.array(value)))
            self.suspects[at] = Suspect(tick, value, bool(wild) and not held, held)
        else:
            self.seen[at] = value
        self._set_limits_of(at)
        return held and not was_held

    def _set_limits(self) -> None:
        """A value is suspect if it is further from the range than the input's size. A first one is beyond any
        limit."""
        least, most = self.seen[..., 0], self.seen[..., 1]
        size = _size(least, most, self._nominal)
        self._low = np.where(self._sampled, np.fmin(least - size, np.inf), -np.inf)
        self._high = np.where(self._sampled, most + size, np.inf)
        for at in self.suspects:
            self._set_limits_of(at)

    def _set_limits_of(self, at: tuple[int, int]) -> None:
        """While an entry is suspect, it takes a value twice as far out to be suspect anew."""
        (least, most), one = self.seen[at].tolist(), self.suspects.get(at)
        margin = (
            2 * max(one.value - most, least - one.value) if one else _size(least, most, self._nominal[at])
        )
        self._low[at], self._high[at] = least - margin, most + margin


def _size(least: Floats, most: Floats, nominal: Floats) -> Floats:
    """Of inputs that have been seen between these values."""
    return np.fmax(np.maximum(most - least, np.maximum(-least, most)), 2 * np.abs(nominal))
