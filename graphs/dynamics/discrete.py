"""The discrete-time form of a stack of models, redone only where an input changed it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Indices, sum_at
from ..numerics.discretise import discretise
from ..plant.equations import Equations
from .compiled import Terms


class Dynamics:
    """x[k+1] = F x[k] + response(power) + noise of covariance Q, for each model.

    Call `prepare` with the values that hold over a step, then read the matrices.
    """

    def __init__(self, models: Sequence[Equations]) -> None:
        self.terms = terms = Terms(models)
        shape = (terms.count, terms.order, terms.order)
        self.F, self.F_transposed, self.Q, self._per_watt = (np.zeros(shape) for _ in range(4))
        self.reach = np.zeros(shape[:2])
        """How far each state moves in one step when the whole boundary moves by one."""
        self.power = np.zeros(terms.size)
        """Into each state, from sources and sinks."""
        self._values: Floats | None = None
        self._ones = np.ones(sum(len(model.boundary) for model in models))
        self._dt = np.nan
        self._model_of_entry = terms.row // terms.order

        # Each (model, value) pair on which F, G or Q depends, and that can change.
        live = np.array([not isinstance(expression, float) for expression in terms.expressions])
        owners = np.r_[terms.row, terms.capacitance_at, terms.inflow_at] // terms.order
        slots = np.r_[terms.gain_slot, terms.capacitance_slot, terms.inflow_slot]
        self._watcher, self._watched = np.unique([owners[live[slots]], slots[live[slots]]], axis=1)
        self._seen = np.full(len(self._watched), np.nan)

    def prepare(self, values: Floats, dt: float) -> None:
        """The same array of values as last time is taken to be unchanged."""
        if values is self._values and dt == self._dt:
            return
        self._values, self.power = values, self.terms.power(values)
        watched = values[self._watched]
        changed = watched != self._seen
        if dt != self._dt:
            self._rediscretise(np.arange(self.terms.count), values, dt)
        elif np.count_nonzero(changed):
            self._rediscretise(np.unique(self._watcher[changed]), values, dt)
        self._seen, self._dt = watched, dt

    def response(self, power: Floats) -> Floats:
        """What a power, held over the step, adds to each state."""
        return (self._per_watt @ power.reshape(self.terms.count, -1, 1))[..., 0]

    def _rediscretise(self, models: Indices, values: Floats, dt: float) -> None:
        terms, n = self.terms, self.terms.order
        rank = np.full(terms.count, -1)
        rank[models] = np.arange(len(models))
        entries = np.flatnonzero(rank[self._model_of_entry] >= 0)
        at = (rank[self._model_of_entry[entries]] * n + terms.row[entries] % n) * n + terms.column[entries]
        gains = sum_at(at, values[terms.gain_slot[entries]] * terms.sign[entries], len(models) * n * n)
        capacitance = terms.capacitance(values).reshape(-1, n)[models]
        noise = terms.disturbance.reshape(-1, n)[models] / capacitance
        F, G, Q = discretise(gains.reshape(-1, n, n) / capacitance[:, :, None], noise, dt)
        G /= capacitance[:, None, :]
        self.F[models], self.F_transposed[models], self.Q[models], self._per_watt[models] = F, F.mT, Q, G
        self.reach[models] = (G @ terms.inflow(values, self._ones).reshape(-1, n, 1)[models])[..., 0]
