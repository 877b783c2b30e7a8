"""The compiled plant: the equations of a batch of models, laid out in index arrays.

    C(u) x' = K(u) x + B(u) b + p(u) + nonlinear flows + white noise        y = H(u) x + D(u) b + d(u)

This is the one place where a plant's matrices are assembled. Flows and outputs that are affine in the states
become entries of those matrices. The others are only listed here, for `nonlinear` to evaluate.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property, lru_cache
from itertools import compress
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Mask, indices, sum_at
from ..expressions.calculus import affine
from ..expressions.evaluator import Evaluator
from ..expressions.syntax import Expression, channels_of, state
from ..plant.equations import Equations, signed_ends
from .entries import Entries
from .slopes import ChannelSlopes

_LARGEST, _LEAST_CAPACITANCE = 1e100, 1e-100  # so that their products and quotients stay finite
_Table = tuple[list[tuple[int, int, int, int]], ...]
"""The entries of an `_Affine`, while they are being collected."""


class Coefficients(NamedTuple):
    """What follows from the channels. `capacitance` and `power` are (models, order)."""

    values: Floats
    """By slot. One that is impossible is replaced by 0, or by 1 in a capacitance."""
    capacitance: Floats
    power: Floats
    """Into each state, from sources and sinks."""
    inflow: Floats
    """The entries of C^-1 B."""
    impossible: Mask | None
    """By slot: not finite, a negative gain, or a capacitance that is not positive. None if there is none."""


class _Affine(NamedTuple):
    """Some rows of the equations, by what their entries multiply."""

    states: Entries
    boundary: Entries
    constant: Entries


class CompiledPlant:
    """Models side by side, each padded to `order` states, `width` inputs and `height` outputs.

    `x` is (models, order) and `u` is (models, width). A model's `inputs` are the channels that it reads, and
    then the states of its boundary. Each distinct expression of a model has a slot among the `values`.
    """

    def __init__(self, models: Sequence[Equations]) -> None:
        self.models, self.count = models, len(models)
        self.channels = [model.channels() for model in models]
        self.inputs = [
            [*names, *map(state, one.boundary)] for names, one in zip(self.channels, models, strict=True)
        ]
        self.order = max(len(model.states) for model in models)
        self.width = max(map(len, self.inputs))
        self.height = max(len(model.outputs) for model in models)
        self.shape, self.size = (self.count, self.order), self.count * self.order
        self.slots: dict[tuple[int, Expression], int] = {}
        """By model and expression."""
        self.nonlinear_flows: list[list[tuple[int, int, Expression]]] = [[] for _ in models]
        self.affine = True
        """Whether every flow and every output is affine in the states, so that the matrices say all."""
        self.disturbance, self._padding = np.zeros(self.shape), np.ones(self.shape)
        for index, model in enumerate(models):
            self.disturbance[index, : len(model.states)] = model.disturbances
            self._padding[index, : len(model.states)] = 0
        self._lay_out()
        places = [self.places(index) for index in range(self.count)]
        live = [
            (slot, term, places[index])
            for (index, term), slot in self.slots.items()
            if not isinstance(term, float)
        ]
        self._live = indices(slot for slot, _, _ in live)
        self._least_live = self._least[self._live]
        self._evaluate = Evaluator.placed((term, place) for _, term, place in live)
        self._constants = np.array([term if isinstance(term, float) else 0.0 for _, term in self.slots])
        self.varies = np.isin(np.arange(len(self.slots)), self._live)
        """By slot: whether it follows a channel."""
        self.model_of_slot = indices(index for index, _ in self.slots)
        self.fixed_capacitance: Floats | None = None
        if not self.varies[self.capacitances.slot].any():
            self.fixed_capacitance = self.capacitance(self._constants)
        self._last: tuple[Floats, Coefficients] | None = None
        # Channels change far less often than a model is stepped, so what follows from them is kept.
        self._cached = lru_cache(4)(lambda key: self.evaluate(self._spread(key)))
        self._inflow_at = cache(
            lambda count: (self.dynamics.boundary.row + self.size * np.arange(count)[:, None]).ravel()
        )

    def places(self, model: int) -> dict[str, int]:
        """Where each of a model's inputs is in the flattened `u`."""
        return {name: model * self.width + place for place, name in enumerate(self.inputs[model])}

    def coefficients(self, u: Floats) -> Coefficients:
        """The same channels give the same object again. `u` must not be changed in place afterwards."""
        if not self._last or self._last[0] is not u:
            self._last = u, self._cached(u.take(self._evaluate.read).tobytes())
        return self._last[1]

    def evaluate(self, u: Floats) -> Coefficients:
        """`coefficients` without the cache. Leading axes of `u` are kept, to take many settings at once."""
        leading = u.shape[:-2]
        values = np.tile(self._constants, (*leading, 1)) if leading else self._constants.copy()
        values[..., self._live] = live = self._evaluate(u.reshape(*leading, self.count * self.width))
        impossible = None
        if np.count_nonzero((live >= self._least_live) & (live < _LARGEST)) < live.size:
            possible = (values >= self._least) & (values < _LARGEST) | self._unchecked
            if not possible.all():
                impossible, values = ~possible, np.where(possible, values, self._least > 0)
        power = self.dynamics.constant.times(values, None, self.size).reshape(*leading, *self.shape)
        capacitance, boundary = self.capacitance(values), self.dynamics.boundary
        flat = capacitance.reshape(*capacitance.shape[:-2], self.size)
        inflow = (
            values.take(boundary.slot, -1) * boundary.sign / flat.take(boundary.row, -1)
            if len(boundary.row)
            else boundary.sign
        )
        return Coefficients(values, capacitance, power, inflow, impossible)

    def capacitance(self, values: Floats) -> Floats:
        if self.fixed_capacitance is not None:
            return self.fixed_capacitance
        return (
            self.capacitances.times(values, None, self.size).reshape(*values.shape[:-1], *self.shape)
            + self._padding
        )

    def usable(self, u: Floats, previous: Floats) -> tuple[Floats, Mask | None]:
        """`u`, with the `previous` value of each channel that makes a coefficient impossible.

        Also says which models that concerned, if any.
        """
        if (impossible := self.coefficients(u).impossible) is None:
            return u, None
        blamed, concerned = np.zeros(u.shape, bool), np.zeros(self.count, bool)
        for index, term in compress(self.slots, impossible.tolist()):
            blamed[index, [self.inputs[index].index(name) for name in channels_of(term)]] = True
            concerned[index] = True
        return np.where(blamed, previous, u), concerned

    def matrix(self, coefficients: Coefficients) -> Floats:
        """A = C^-1 K, dense."""
        gains = self.dynamics.states.dense(coefficients.values, (*self.shape, self.order))
        return gains / coefficients.capacitance[..., None]

    def inflow(self, coefficients: Coefficients, several: Floats) -> Floats:
        """C^-1 B b, for the boundary values in each of `several` arrays like `u`."""
        count = len(several)
        amounts = several.reshape(count, -1).take(self.dynamics.boundary.column, 1) * coefficients.inflow
        return sum_at(self._inflow_at(count), amounts.ravel(), count * self.size).reshape(count, *self.shape)

    def forcing(self, coefficients: Coefficients, u: Floats) -> Floats:
        """x' where x is zero."""
        rates = coefficients.power / coefficients.capacitance
        return rates + self.inflow(coefficients, u[None])[0] if len(coefficients.inflow) else rates

    def rates(self, x: Floats, u: Floats) -> Floats:
        """x', without the nonlinear flows."""
        coefficients = self.coefficients(u)
        exchange = self.dynamics.states.times(coefficients.values, x.ravel(), self.size).reshape(self.shape)
        return exchange / coefficients.capacitance + self.forcing(coefficients, u)

    def input_jacobian(self, x: Floats, u: Floats) -> Floats:
        """The derivative of `rates` by each channel: (models, order, most channels of a model)."""
        return self.slopes.of_rates(x, u)

    @cached_property
    def slopes(self) -> ChannelSlopes:
        return ChannelSlopes(self)

    def output_map(self, u: Floats) -> tuple[Floats, Floats]:
        """H and the offset in y = H x + offset, for the outputs that are affine."""
        values, (states, boundary, constant) = self.coefficients(u).values, self.outputs
        rows = self.count * self.height
        offset = boundary.times(values, u.ravel(), rows) + constant.times(values, None, rows)
        return states.dense(values, (self.count, self.height, self.order)), offset.reshape(
            self.count, self.height
        )

    def _lay_out(self) -> None:
        """Fills `slots` and the least value of each, and the entries of the matrices."""
        dynamics: _Table = ([], [], [])
        outputs: _Table = ([], [], [])
        capacitances, gains, split = [], [], cache(affine)

        def slot(term: Expression, of_output: bool = False) -> int:
            # An output follows its formula even where a gain of that value is impossible, so it shares none.
            key = index, ("UAdd", term) if of_output and not isinstance(term, float) else term
            return self.slots.setdefault(key, len(self.slots))

        def add(table: _Table, rows: list[tuple[int, int]], term: Expression) -> bool:
            if (parts := split(term)) is None or not columns.keys() >= parts[0].keys():
                return False
            places = [(*columns[name], slope) for name, slope in parts[0].items()]
            for part, column, value in places + [(2, 0, parts[1])] * (parts[1] != 0.0):
                table[part].extend((row, column, slot(value, table is outputs), sign) for row, sign in rows)
            return True

        for index, model in enumerate(self.models):
            first, first_boundary = index * self.order, index * self.width + len(self.channels[index])
            columns = {name: (1, first_boundary + place) for place, name in enumerate(model.boundary)}
            columns |= {name: (0, first + place) for place, name in enumerate(model.states)}
            capacitances += [(first + row, 0, slot(term), 1) for row, term in model.capacitances]
            for source, target, gain in model.transfers:
                gains.append(slot(gain))
                for end, sign in signed_ends(source, target):
                    dynamics[0].append((first + end, first + source, gains[-1], sign))
            for source, target, gain in model.inflows:
                gains.append(slot(gain))
                dynamics[1].append((first + target, first_boundary + source, gains[-1], 1))
            dynamics[2].extend((first + row, 0, slot(term), 1) for row, term in model.powers)
            for source, target, power in model.flows:
                ends = [(first + end, sign) for end, sign in signed_ends(source, target)]
                if not add(dynamics, ends, power):
                    self.nonlinear_flows[index].append((source, target, power))
                    self.affine = False
            for row, term in enumerate(model.outputs.values(), index * self.height):
                self.affine &= add(outputs, [(row, 1)], term)
        self.dynamics, self.outputs = _Affine(*map(Entries.of, dynamics)), _Affine(*map(Entries.of, outputs))
        self.capacitances = Entries.of(capacitances)
        used = np.concatenate([one.slot for one in (*self.dynamics, self.capacitances)])
        self._unchecked = ~np.isin(np.arange(len(self.slots)), used)
        self._least = np.full(len(self.slots), -_LARGEST)
        self._least[gains], self._least[self.capacitances.slot] = 0.0, _LEAST_CAPACITANCE

    def _spread(self, key: bytes) -> Floats:
        """A `u` with the values of the channels that the slots read."""
        u = np.zeros(self.count * self.width)
        u[self._evaluate.read] = np.frombuffer(key)
        return u.reshape(self.count, self.width)
