"""Chooses where sensors go: by trying every set where that is cheap, and else greedily, with swaps."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from threadpoolctl import threadpool_limits

from ...graphs.arrays import Floats
from ...graphs.errors import InputError
from .forecast import CovarianceForecast

_BETTER = 1 - 1e-9  # a swap must gain more than rounding, or symmetric places would swap for ever
_FEWEST_TRIED = 4  # the ranking is rough, so even the smallest budget tries more than its favourite
_MOST_SETS = 10**9  # a week's work on the smallest plant


@dataclass(frozen=True)
class Placement:
    places: list[str]
    """Each is the best next one among those that follow it."""
    stds: list[Floats]
    """The targets' stds before the first new sensor, and after each."""
    method: str
    """exhaustive, swaps, or shortlist if the swaps tried only the most promising candidates."""
    tried: int
    """How many sets were judged."""


def affordable(states: int) -> int:
    """How many sets take some ten seconds. It follows from the size alone, so that a result repeats."""
    return int(10 / (6e-4 + 5e-7 * states**2 + 4e-9 * states**3))


def place(
    forecast: CovarianceForecast,
    count: int,
    *,
    exhaustive: bool | None = None,
    budget: int | None = None,
    progress: Callable[[float], None] = lambda fraction: None,
) -> Placement:
    """The `count` candidates that leave the least `forecast.cost`, judging about `budget` sets."""
    names = list(forecast.candidates)
    if not 0 < count <= len(names):
        raise InputError(
            f"{count} sensors cannot go on {len(names)} candidates, one on each",
            f"Ask for 1 to {len(names)}, or name more candidates.",
        )
    budget, sets = budget or affordable(forecast.size), math.comb(len(names), count)
    if exhaustive is None:
        exhaustive = sets <= budget
    if exhaustive and sets > _MOST_SETS:
        raise InputError(
            f"there are {float(sets):.3g} sets of places, and the limit is {_MOST_SETS:,}",
            "Ask for fewer sensors, narrow the places with --among, or leave --exhaustive out.",
        )
    width = max(_FEWEST_TRIED, budget // (2 * count))
    expected = sets if exhaustive else 3 * count * min(width, len(names))
    search = _Search(forecast, width, lambda done: progress(min(done / expected, 0.99)))
    everything = range(len(names))
    with threadpool_limits(1):
        if exhaustive:
            chosen = list(min(combinations(everything, count), key=search.judge))
        else:
            chosen = search.swap(search.grow(everything, count), everything)
        tried = search.done
        chosen = search.grow(sorted(chosen), count)
        stds = [forecast.std(chosen[:end]) for end in range(count + 1)]
    method = "exhaustive" if exhaustive else "swaps" if width >= len(names) else "shortlist"
    return Placement([names[one] for one in chosen], stds, method, tried)


class _Search:
    def __init__(self, forecast: CovarianceForecast, width: int, progress: Callable[[int], None]) -> None:
        self._forecast, self._width, self._progress = forecast, width, progress
        self._known: dict[frozenset[int], float] = {}
        self.done = 0

    def judge(self, chosen: Sequence[int]) -> float:
        self.done += 1
        self._progress(self.done)
        return self._forecast.cost(chosen)

    def grow(self, pool: Sequence[int], count: int) -> list[int]:
        chosen: list[int] = []
        for _ in range(count):
            chosen.append(self._best_next(chosen, pool))
        return chosen

    def swap(self, chosen: list[int], pool: Sequence[int]) -> list[int]:
        """Move each sensor in turn to its best place, until none moves."""
        settled = 1  # the last one was just put at its best place
        while settled < len(chosen):
            oldest, *rest = chosen
            moved = [*rest, self._best_next(rest, pool)]
            if self._cost(moved) < self._cost(chosen) * _BETTER:
                chosen, settled = moved, 1
            else:
                chosen, settled = [*rest, oldest], settled + 1
        return chosen

    def _best_next(self, chosen: list[int], pool: Sequence[int]) -> int:
        free = [one for one in pool if one not in chosen]
        if len(free) > self._width:
            ranks = np.argsort(-self._forecast.rough_benefits(chosen)[free], kind="stable")
            free = [free[rank] for rank in ranks[: self._width]]
        return min(free, key=lambda one: self._cost([*chosen, one]))

    def _cost(self, chosen: list[int]) -> float:
        if (key := frozenset(chosen)) not in self._known:
            self._known[key] = self.judge(chosen)
        return self._known[key]
