"""Steps a whole plant exactly, with its random disturbances."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from scipy import sparse

from .arrays import Floats
from .discretise import INTEGRAL_SERIES, NOISE_SERIES, TERMS
from .dynamics import Dynamics
from .errors import InputError, listing
from .expressions import channels_of
from .plant import Plant
from .program import Program
from .terms import Terms

_DENSE_UP_TO = 250
_DENSE_IF_STIFF_UP_TO = 1500


class Simulator:
    """The true state of a plant. Without `random` it has no disturbance, and starts at `initial`."""

    def __init__(
        self, plant: Plant, inputs: Mapping[str, float], random: np.random.Generator | None = None
    ) -> None:
        self._model = plant.window(list(plant.vertices))
        self._terms = Terms([self._model])
        self._channels = plant.inputs()
        self._program = Program(self._terms.expressions, self._channels)
        self._random = random
        self._dense: Dynamics | None = None
        self._Q = self._root = np.zeros(0)
        means, stds = zip(*self._model.initial, strict=True)
        self.state: Floats = self._values(inputs)[self._terms.slots(means)]
        if random:
            self.state = random.normal(self.state, stds)

    def step(self, inputs: Mapping[str, float], dt: float) -> Floats:
        """Advance by `dt` with the inputs held."""
        terms, values = self._terms, self._values(inputs)
        if terms.size <= _DENSE_UP_TO:
            return self._dense_step(values, dt)
        capacitance = terms.capacitance(values)
        rates = values[terms.gain_slot] * terms.sign / capacitance[terms.row]
        A = sparse.csr_array((rates, (terms.row, terms.column)), shape=(terms.size, terms.size))
        steps = max(1, math.ceil(abs(A).sum(axis=1).max() * dt))
        if steps > 1000 and terms.size <= _DENSE_IF_STIFF_UP_TO:
            return self._dense_step(values, dt)
        forcing, noise = terms.power(values) / capacitance, terms.disturbance / capacitance
        for _ in range(steps):
            self._sparse_step(A, forcing, noise, dt / steps)
        return self.state

    def _dense_step(self, values: Floats, dt: float) -> Floats:
        self._dense = dense = self._dense or Dynamics([self._model])
        dense.prepare(values, dt)
        self.state = dense.F[0] @ self.state + dense.response(dense.power)[0]
        if self._random:
            if not np.array_equal(self._Q, dense.Q[0]):
                self._Q = dense.Q[0].copy()
                variances, directions = np.linalg.eigh(self._Q)
                # The symmetric root does not depend on the signs that LAPACK gives its eigenvectors.
                self._root = directions * np.sqrt(variances.clip(0)) @ directions.T
            self.state += self._root @ self._random.standard_normal(len(self.state))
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
