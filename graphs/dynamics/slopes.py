"""The derivatives of a compiled plant's rates and outputs by its channels.

A coefficient follows few channels, so channels that share none are nudged together. A plant with a factor on
each of a thousand values then takes two or three evaluations, and the work is in proportion to its edges.
"""

from __future__ import annotations

from collections import defaultdict
from functools import lru_cache
from itertools import count
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Floats, Indices, indices, sum_at
from ..expressions.syntax import channels_of
from .entries import Entries

if TYPE_CHECKING:
    from .compiled import Coefficients, CompiledPlant

_NUDGE = 1e-6  # of an input: a forward difference then has about six correct digits
_ONE = np.ones(1)


def nudges_of(u: Floats) -> Floats:
    """The step of a finite difference in each input. One near zero is taken to have a size of 0.01."""
    return _NUDGE * np.maximum(np.abs(u), 1e-2)


class ChannelSlopes:
    """Results are (models, rows, most channels of a model).

    The differences are forward ones, so that a flow of zero counts as about to run forwards.
    """

    def __init__(self, plant: CompiledPlant) -> None:
        self._plant, self.channels = plant, max(map(len, plant.channels))
        places = [plant.places(index) for index in range(plant.count)]
        read = [[places[index][name] for name in channels_of(term)] for index, term in plant.slots]
        self._slot = indices(slot for slot, some in enumerate(read) for _ in some)
        self._place = indices(place for some in read for place in some)
        self._first = np.cumsum([0, *map(len, read)])
        """Where each slot's pairs of slot and channel begin."""
        group = _groups(read, plant.count * plant.width)
        self._nudged = (
            group.reshape(plant.count, plant.width) == np.arange(group.max(initial=0) + 1)[:, None, None]
        )
        self._result = group.take(self._place) * len(plant.slots) + self._slot

        # Each entry multiplies one element of the vector: x, then u, then a one, then minus the rates.
        inputs, one = plant.size, plant.size + plant.count * plant.width
        tables = [
            [
                states,
                boundary._replace(column=boundary.column + inputs),
                constant._replace(column=constant.column + one),
            ]
            for states, boundary, constant in (plant.dynamics, plant.outputs)
        ]
        tables[0].append(plant.capacitances._replace(column=plant.capacitances.row + one + 1))
        self._rates, self._outputs = map(self._by_pair, tables)
        self._rows = self._rates.row // max(self.channels, 1)
        self._cached = lru_cache(2)(self._amounts)
        self._last: tuple[Coefficients, tuple[Floats, Floats]] | None = None

    def of_rates(self, x: Floats, u: Floats, rates: Floats | None = None) -> Floats:
        """Of x', without the nonlinear flows. A capacitance acts on `rates`, which by default are those at
        x."""
        plant = self._plant
        if rates is None:
            rates = plant.rates(x, u) if plant.fixed_capacitance is None else np.zeros(x.shape)
        vector = np.concatenate([x.ravel(), u.ravel(), _ONE, -rates.ravel()])
        amounts = self._at(u)[0] * vector.take(self._rates.column)
        return sum_at(self._rates.row, amounts, plant.size * self.channels).reshape(
            *plant.shape, self.channels
        )

    def of_outputs(self, x: Floats, u: Floats) -> Floats | None:
        """Of the affine outputs. None if they follow no channel."""
        if not len(self._outputs.row):
            return None
        shape = self._plant.count, self._plant.height, self.channels
        amounts = self._at(u)[1] * np.concatenate([x.ravel(), u.ravel(), _ONE]).take(self._outputs.column)
        return sum_at(self._outputs.row, np.nan_to_num(amounts), shape[0] * shape[1] * shape[2]).reshape(
            shape
        )

    def _by_pair(self, parts: list[Entries]) -> Entries:
        """An entry for each channel that an entry follows. `row` is its place in the result."""
        row, column, slot, sign = map(np.concatenate, zip(*parts, strict=True))
        counts = np.diff(self._first).take(slot)
        entry = np.arange(len(slot)).repeat(counts)
        pair = self._first[slot[entry]] + np.arange(len(entry)) - (np.cumsum(counts) - counts)[entry]
        place = row[entry] * self.channels + self._place[pair] % max(self._plant.width, 1)
        return Entries(place, column[entry], pair, sign[entry])

    def _at(self, u: Floats) -> tuple[Floats, Floats]:
        coefficients = self._plant.coefficients(u)
        if not self._last or self._last[0] is not coefficients:
            self._last = coefficients, self._cached(u.take(self._place).tobytes())
        return self._last[1]

    def _amounts(self, key: bytes) -> tuple[Floats, Floats]:
        plant = self._plant
        u = np.zeros((plant.count, plant.width))
        u.put(self._place, np.frombuffer(key))
        nudges = nudges_of(u)
        here, moved = plant.coefficients(u), plant.evaluate(u + nudges * self._nudged)
        slopes = (moved.values.take(self._result) - here.values.take(self._slot)) / nudges.take(self._place)
        if moved.impossible is not None:
            slopes[moved.impossible.take(self._result)] = 0.0
        return self._rates.amounts(slopes) / here.capacitance.take(self._rows), self._outputs.amounts(slopes)


def _groups(read: list[list[int]], size: int) -> Indices:
    """A group for each channel, such that no slot reads two of one group. One that none reads gets -1."""
    others: dict[int, set[int]] = defaultdict(set)
    for places in read:
        for place in places:
            others[place].update(places)
    group = np.full(size, -1)
    for place, some in others.items():
        taken = {group[other] for other in some}
        group[place] = next(number for number in count() if number not in taken)
    return group
