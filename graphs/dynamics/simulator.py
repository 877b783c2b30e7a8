"""Steps a whole plant exactly, with its random disturbances."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from ..arrays import Floats
from ..errors import InputError, listing
from ..expressions.evaluator import Program
from ..expressions.syntax import channels_of
from ..numerics.discretise import INTEGRAL_SERIES, NOISE_SERIES, TERMS
from ..plant.graph import Plant
from .compiled import Terms
from .discrete import Dynamics
from .nonlinear import Field

_DENSE_UP_TO = 250
_DENSE_IF_STIFF_UP_TO = 1500
_STIFF = 1000  # sparse sub-steps in one step


def symmetric_root(covariance: Floats) -> Floats:
    """It allows a singular covariance, and is unique, so a seed gives the same noise on every machine."""
    variances, directions = np.linalg.eigh(covariance)
    return directions * np.sqrt(variances.clip(0)) @ directions.T


class Simulator:
    """The true state of a plant. Without `random` it has no disturbance, and starts at `initial`.

    `names` picks vertices that nothing joins to the rest.
    """

    def __init__(
        self,
        plant: Plant,
        inputs: Mapping[str, float],
        random: np.random.Generator | None = None,
        names: Sequence[str] = (),
    ) -> None:
        self._model = plant.window(names or list(plant.vertices))
        self._field = Field(self._model) if self._model.flows else None
        self._terms = Terms([replace(self._model, flows=[])])
        self._channels = self._model.channels()
        self._program = Program(self._terms.expressions, self._channels)
        self._random = random
        self._dense: Dynamics | None = None
        self._Q = self._root = np.zeros(0)
        means, stds = zip(*self._model.initial, strict=True)
        self.state: Floats = self._values(inputs)[self._terms.slots(means)]
        if random:
            self.state = random.normal(self.state, stds)
        self._bounded()

    def step(self, inputs: Mapping[str, float], dt: float) -> Floats:
        """Advance by `dt` with the inputs held."""
        terms, values = self._terms, self._values(inputs)
        if self._field:
            return self._nonlinear_step(self._field, inputs, dt)
        if terms.size <= _DENSE_UP_TO:
            return self._dense_step(values, dt)
        capacitance = terms.capacitance(values)
        rates = values[terms.gain_slot] * terms.sign / capacitance[terms.row]
        A = sparse.csr_array((rates, (terms.row, terms.column)), shape=(terms.size, terms.size))
        steps = max(1, math.ceil(abs(A).sum(axis=1).max() * dt))
        if steps > _STIFF and terms.size <= _DENSE_IF_STIFF_UP_TO:
            return self._dense_step(values, dt)
        forcing, noise = terms.power(values) / capacitance, terms.disturbance / capacitance
        for _ in range(steps):
            self._sparse_step(A, forcing, noise, dt / steps)
        return self._bounded()

    def _dense_step(self, values: Floats, dt: float) -> Floats:
        self._dense = dense = self._dense or Dynamics([self._model])
        dense.prepare(values, dt)
        self.state = dense.F[0] @ self.state + dense.response(dense.power)[0]
        return self._disturb(dense.Q[0])

    def _nonlinear_step(self, field: Field, inputs: Mapping[str, float], dt: float) -> Floats:
        try:
            (self.state,), _, Q = field.advance(
                self.state[None], np.array([inputs[name] for name in field.inputs], float), dt
            )
        except ArithmeticError as error:
            used = listing(f"{name} = {inputs[name]:g}" for name in field.inputs)
            raise InputError(
                f"{error}, with {used}" if used else str(error),
                "Look for a root or a logarithm of a negative number, or a state that runs away.",
            ) from None
        return self._disturb(Q)

    def _disturb(self, Q: Floats) -> Floats:
        if self._random:
            if not np.array_equal(self._Q, Q):
                self._Q, self._root = Q.copy(), symmetric_root(Q)
            self.state = self.state + self._root @ self._random.standard_normal(len(self.state))
        return self._bounded()

    def _bounded(self) -> Floats:
        for name, limits in self._model.bounds.items():
            index = self._model.states.index(name)
            self.state[index] = np.clip(self.state[index], *limits)
        return self.state

    def _sparse_step(self, A: sparse.csr_array, forcing: Floats, noise: Floats, h: float) -> None:
        """The series of `discretise`, applied to vectors by Horner's rule."""
        series = np.outer(INTEGRAL_SERIES, (A @ self.state + forcing) * h)
        if self._random:
            draws = self._random.standard_normal((len(NOISE_SERIES), len(noise)))
            series += NOISE_SERIES.T @ (draws * noise * math.sqrt(h))
        change = series[-1]
        for k in reversed(range(TERMS - 1)):
            change = series[k] + h * (A @ change)
        self.state = self.state + change

    def _values(self, inputs: Mapping[str, float]) -> Floats:
        if missing := [name for name in self._channels if name not in inputs]:
            raise InputError(f"there is no value for {listing(missing)}", "Give every input of the plant.")
        values = self._program(np.array([inputs[name] for name in self._channels], dtype=float))
        for slot in np.flatnonzero(~self._terms.physical(values)):
            used = listing(
                f"{name} = {inputs[name]:g}" for name in channels_of(self._terms.expressions[slot])
            )
            raise InputError(
                f"with {used}, a value of the plant comes out as {values[slot]:g}",
                "Keep capacitances above zero, conductances at or above it, and every value finite.",
            )
        return values
