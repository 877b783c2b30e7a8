"""Steps a whole plant exactly, with its random disturbances."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from ..arrays import Floats
from ..errors import InputError, listing
from ..expressions.evaluator import Evaluator
from ..expressions.syntax import Expression, channels_of, evaluate
from ..numerics.discretise import INTEGRAL_SERIES, NOISE_SERIES, TERMS
from ..plant.graph import Plant
from .compiled import Coefficients, CompiledPlant
from .discrete import DiscreteDynamics
from .nonlinear import NonlinearDynamics

# A dense discretisation costs n^3 whenever a gain changes, and a sparse step costs n for each sub-step.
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
        self._plant = CompiledPlant([self._model])
        self._nonlinear = None if self._plant.affine else NonlinearDynamics(self._model)
        self._random = random
        self._dense: DiscreteDynamics | None = None
        self._Q = self._root = np.zeros(0)
        u, _ = self._inputs(inputs)
        means, stds = zip(*self._model.initial, strict=True)
        self.state: Floats = Evaluator(means, self._plant.channels[0])(u[0])
        for index in np.flatnonzero(~np.isfinite(self.state)):
            raise _impossible(means[index], inputs)
        if random:
            self.state = random.normal(self.state, stds)
        self._bounded()

    def step(self, inputs: Mapping[str, float], dt: float) -> Floats:
        """Advance by `dt` with the inputs held."""
        plant, (u, coefficients) = self._plant, self._inputs(inputs)
        if self._nonlinear:
            return self._nonlinear_step(self._nonlinear, u[0], dt)
        (forcing,) = plant.forcing(coefficients, u)
        if plant.size <= _DENSE_UP_TO:
            return self._dense_step(coefficients, forcing, dt)
        A = sparse_matrix(plant, coefficients)
        steps = max(1, math.ceil(abs(A).sum(axis=1).max() * dt))
        if steps > _STIFF and plant.size <= _DENSE_IF_STIFF_UP_TO:
            return self._dense_step(coefficients, forcing, dt)
        (noise,) = plant.disturbance / coefficients.capacitance
        for _ in range(steps):
            self._sparse_step(A, forcing, noise, dt / steps)
        return self._bounded()

    def _dense_step(self, coefficients: Coefficients, forcing: Floats, dt: float) -> Floats:
        self._dense = dense = self._dense or DiscreteDynamics(self._plant)
        F, G, Q = dense.transition(dense.follow(None, coefficients), dt)
        self.state = F[0] @ self.state + G[0] @ forcing
        return self._disturb(Q[0])

    def _nonlinear_step(self, dynamics: NonlinearDynamics, u: Floats, dt: float) -> Floats:
        try:
            (self.state,), _, Q = dynamics.advance(self.state[None], u, dt)
        except ArithmeticError as error:
            used = listing(f"{name} = {value:g}" for name, value in zip(dynamics.inputs, u, strict=True))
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

    def _inputs(self, inputs: Mapping[str, float]) -> tuple[Floats, Coefficients]:
        (channels,) = self._plant.channels
        if missing := [name for name in channels if name not in inputs]:
            raise InputError(f"there is no value for {listing(missing)}", "Give every input of the plant.")
        coefficients = self._plant.coefficients(u := np.array([[inputs[name] for name in channels]], float))
        if coefficients.impossible is not None:
            raise _impossible(list(self._plant.slots)[coefficients.impossible.argmax()][1], inputs)
        return u, coefficients


def sparse_matrix(plant: CompiledPlant, coefficients: Coefficients) -> sparse.csr_array:
    """A, for a plant too large for a dense one. It is here since observers' processes do not load SciPy."""
    entries = plant.dynamics.states
    rates = entries.amounts(coefficients.values) / coefficients.capacitance.take(entries.row)
    return sparse.csr_array((rates, (entries.row, entries.column)), shape=(plant.size, plant.size))


def _impossible(term: Expression, inputs: Mapping[str, float]) -> InputError:
    used = listing(f"{name} = {inputs[name]:g}" for name in channels_of(term))
    return InputError(
        f"with {used}, a value of the plant comes out as {evaluate(term, inputs):g}",
        "Keep capacitances above zero, conductances at or above it, and every value finite.",
    )
