"""Lays the terms of several models out in index arrays, so that numpy assembles them all at once."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from ..arrays import Floats, Indices, Mask, indices, sum_at
from ..expressions.syntax import Expression
from ..plant.equations import Equations, signed_ends


class Terms:
    """Models side by side, each padded to `order` states: state i of model m sits at m * order + i.

    `values`, wherever it appears, holds the present value of each of `expressions`.
    """

    def __init__(self, models: Sequence[Equations]) -> None:
        self.count = len(models)
        self.order = max(len(model.states) for model in models)
        self.size = self.count * self.order
        self.expressions = list(dict.fromkeys(term for model in models for term in model.expressions()))
        self._slots = {expression: slot for slot, expression in enumerate(self.expressions)}

        capacitances, powers, entries, inflows = [], [], [], []
        self.disturbance = np.zeros(self.size)
        self._padding = np.ones(self.size)
        first_boundary = 0
        for index, model in enumerate(models):
            first = index * self.order
            self.disturbance[first : first + len(model.states)] = model.disturbances
            self._padding[first : first + len(model.states)] = 0
            capacitances += [(first + state, self._slots[term]) for state, term in model.capacitances]
            powers += [(first + state, self._slots[term], 1) for state, term in model.powers]
            for source, target, term in model.flows:
                powers += [
                    (first + end, self._slots[term], sign) for end, sign in signed_ends(source, target)
                ]
            for source, target, gain in model.transfers:
                for end, sign in signed_ends(source, target):
                    entries.append((first + end, source, self._slots[gain], sign))
            inflows += [(first_boundary + b, first + state, self._slots[g]) for b, state, g in model.inflows]
            first_boundary += len(model.boundary)
        self.capacitance_at, self.capacitance_slot = _columns(capacitances, 2)
        self._power_at, self._power_slot, self._power_sign = _columns(powers, 3)
        self.row, self.column, self.gain_slot, self.sign = _columns(entries, 4)
        """Entries of C A: `row` counts across all models, and `column` within one."""
        self._inflow_from, self.inflow_at, self.inflow_slot = _columns(inflows, 3)

        self._least = np.full(len(self.expressions), -np.inf)
        self._least[self.gain_slot] = self._least[self.inflow_slot] = 0
        self._least[self.capacitance_slot] = 1e-100

    def slots(self, expressions: Iterable[Expression]) -> Indices:
        return indices(self._slots[expression] for expression in expressions)

    def physical(self, values: Floats) -> Mask:
        """Which values can be used: finite, with gains >= 0 and capacitances > 0."""
        return (values >= self._least) & (np.abs(values) < 1e100)

    def capacitance(self, values: Floats) -> Floats:
        return sum_at(self.capacitance_at, values[self.capacitance_slot], self.size) + self._padding

    def power(self, values: Floats) -> Floats:
        """Power into each state from sources, sinks and flows."""
        return sum_at(self._power_at, values[self._power_slot] * self._power_sign, self.size)

    def inflow(self, values: Floats, boundary: Floats) -> Floats:
        """Power into each state from the boundary vertices, given in the models' order."""
        return sum_at(self.inflow_at, values[self.inflow_slot] * boundary[self._inflow_from], self.size)


def _columns(rows: Sequence[tuple[int, ...]], width: int) -> Indices:
    return np.array(rows, dtype=np.intp).reshape(-1, width).T.copy()
