"""Keeps the range that each input has been seen in, and holds back wild values.

A value far outside that range may be wild, or the input's first large step. Only the readings can tell. The
steps since it came are therefore run again without it, and the version whose innovations are far smaller
stands. That is done only if a sensor objects, or if the value is wild on its face.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ....graphs.arrays import Floats, Mask
from ....graphs.dynamics.slopes import nudges_of
from .gate import is_error_code

ON_TRIAL = 10  # steps after which a value that no reading has contradicted counts as seen
_WILD = 10.0  # times the input's range, or its size if that is more: a value further out is wild on its face
_DECISIVE = 100.0  # in the sum of the NIS, which is a likelihood ratio of e^50
_BETTER = 0.25  # of the other version's sum, so that a model that fits neither decides nothing
_PLAIN_CODE = 900.0  # a smaller error code, such as 85, may well be an input's true value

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
    """`sampled` marks the entries of `u` that follow channels, and `nominal` has their typical sizes."""

    def __init__(self, sampled: Mask, nominal: Floats) -> None:
        self._sampled, self._nominal = sampled, np.abs(nominal)
        self.restore(np.full((*sampled.shape, 2), np.nan))

    def restore(self, seen: Floats) -> None:
        self.seen = seen.copy()
        """The least and the greatest value of each entry of `u`."""
        self.suspects: dict[tuple[int, int], Suspect] = {}
        self._set_range()

    def error(self, u: Floats, entries: Mask) -> Floats | None:
        """The std of some entries whose true values are not known. Any value in the range is within two.

        It is never zero, so that the effect of an input that has never changed is followed too, and can be scaled."""
        if not np.count_nonzero(entries := entries & self._sampled):
            return None
        return np.fmax(np.abs(self.seen - u[..., None]).max(axis=2) / 2, nudges_of(u)) * entries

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
            if np.count_nonzero(beyond := np.abs(u - self._middle) > self._half):
                codes += self._widen(tick, u, beyond)
        return codes

    def due(self, objecting: Mask) -> Iterator[list[tuple[int, int]]]:
        """The suspects to be tried, in groups that have at most one of each filter."""
        waiting = [at for at, one in self.suspects.items() if one.wild or (objecting[at[0]] and one.due)]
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
        """Whether a suspect's trial ends now, with the input back at a `value` nearer to its range. A new level
        that lasts is believed, but a pulse is not."""
        one = self.suspects[at]
        return one.age == ON_TRIAL and abs(value - self._middle[at]) < abs(value - one.value)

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
                    self._set_range()

    def _widen(self, tick: int, u: Floats, beyond: Mask) -> list[tuple[int, int]]:
        least, most = self.seen[..., 0], self.seen[..., 1]
        distance, codes = np.maximum(u - most, least - u), []
        far = beyond & (distance > most - least)
        near = beyond & ~far & np.isfinite(u)
        for at in zip(*(axis.tolist() for axis in np.nonzero(far & np.isfinite(u))), strict=True):
            value, known = float(u[at]), self.suspects.get(at)
            if known and distance[at] <= 2 * max(known.value - most[at], least[at] - known.value):
                continue
            size = max(most[at] - least[at], *np.abs(self.seen[at]), self._nominal[at])
            code = bool(is_error_code(np.array(value)))
            held = (known is not None and known.held) or (code and (value < 0 or value > _PLAIN_CODE))
            self.suspects[at] = Suspect(tick, value, bool(0 < _WILD * size < distance[at]) and not held, held)
            codes += [at] * (held and not (known and known.held))
        np.fmin(least, u, out=least, where=near)
        np.fmax(most, u, out=most, where=near)
        self._set_range()
        return codes

    def _set_range(self) -> None:
        least, most = self.seen[..., 0], self.seen[..., 1]
        self._middle = np.nan_to_num((least + most) / 2)
        half = np.maximum(most - self._middle, self._middle - least)
        self._half = np.where(self._sampled, np.nan_to_num(half, nan=-1.0), np.inf)
