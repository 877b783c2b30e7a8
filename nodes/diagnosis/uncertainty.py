"""What a launch file says that it does not know of a leaf's model, as a detector's own filter needs it.

Each uncertain parameter becomes a further state theta, the logarithm of its factor. The model is evaluated at
the leaf's *reference* factors, and the difference enters through the derivative J by the factors:

    x <- f(x, u) + J (exp(theta) - reference)        theta <- a theta + noise

A detector learns theta for itself, and not from the leaf. It can then tell a parameter, which was always off,
from a fault, which has an onset, and take back what a fault has taught it. An input's noise adds to Q.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...graphs.arrays import Floats
from ...graphs.numerics import gaussian
from ...graphs.numerics.gaussian import times
from ..models.base import Model, wrapped
from ..models.graph import GraphModel
from .differences import input_slopes

_MEMORY = 3000.0
"""Ticks in which a parameter may wander by its tolerance, as in the leaf's own filter. With seven times as
many, the errors of linearisation raised false alarms on the building."""
LATE = 0.6
"""How far into a step J is taken. The middle is best for a slow state, and the end for a fast one."""
_FURTHEST = 6.0
"""In stds of a tolerance. A value that is further off is not what is wrong."""


class Transition(NamedTuple):
    """A step of a filter. F has the rows of the model's states, and the entries after those only wander."""

    x: Floats
    F: Floats
    Q: Floats
    kept: Floats | None = None
    """By further entry: its diagonal element of F, and then that of Q."""
    gained: Floats | None = None

    def times(self, columns: Floats) -> Floats:
        """The whole of F, times these."""
        if self.kept is None:
            return self.F @ columns
        n, result = self.F.shape[-2], np.empty(columns.shape)
        np.matmul(self.F, columns, out=result[..., :n, :])
        np.multiply(columns[..., n:, :], self.kept[..., None], out=result[..., n:, :])
        return result

    def covariance(self, P: Floats) -> Floats:
        if self.kept is None:
            return gaussian.predict(P, self.F, self.Q)
        n, P = self.F.shape[-2], self.times(P)
        P[..., :n, :n] = gaussian.symmetric(P[..., :n, :] @ self.F.mT) + self.Q
        P[..., n:] *= self.kept[..., None, :]
        P[..., n:, :n] = P[..., :n, n:].mT
        np.einsum("...ii->...i", P)[..., n:] += self.gained
        return P


class Variant(NamedTuple):
    """A named model with one factor changed by a small `step`."""

    model: Model
    inputs: Floats
    """What its inputs are multiplied by."""
    step: float


class Uncertainty(NamedTuple):
    """For one leaf, or with a padded row for each."""

    tolerances: Floats
    """The std of each theta. A graph's first inputs are the reference factors."""
    noise: Floats
    """The std of each of the model's inputs."""
    variants: Sequence[Variant] = ()
    """For each parameter of a named model, whose reference is always 1."""

    @property
    def stated(self) -> bool:
        return bool(self.tolerances.size or self.noise.any())

    def reference(self, u: Floats) -> Floats:
        return np.ones(len(self.variants)) if self.variants else u[..., : self.tolerances.shape[-1]]

    def by_variants(self, result: Callable[[Model, Floats], Floats], here: Floats, u: Floats) -> Floats:
        """J of some `result` of a named model and its inputs, which is `here` for the model itself."""
        columns = [(result(model, u * inputs) - here) / step for model, inputs, step in self.variants]
        return np.nan_to_num(np.array(columns, float).reshape(len(columns), len(here)).T)

    def effect(self, theta: Floats, J: Floats, u: Floats) -> tuple[Floats, Floats]:
        """How far the parameters move some quantities from their values at `u`, and the slopes by theta."""
        limit = _FURTHEST * self.tolerances
        factors, J = np.exp(np.minimum(np.maximum(theta, -limit), limit)), J * (limit > 0)[..., None, :]
        return times(J, factors - self.reference(u)), J * factors[..., None, :]

    def step(
        self, step: Transition, theta: Floats, by_inputs: Floats, J: Floats, u: Floats, ticks: float
    ) -> Transition:
        """The model's own `step`, with its inputs' noise and its parameters.

        What J misses is a product of two errors, so each factor also gets noise of its tolerance squared.
        """
        if not theta.size:
            return step._replace(Q=step.Q + self.as_noise(by_inputs, J, 0.0, ticks))
        (shift, slopes), kept = self.effect(theta, J, u), np.full(theta.shape, np.exp(-ticks / _MEMORY / 2))
        return Transition(
            np.concatenate([step.x + shift, kept * theta], axis=-1),
            np.concatenate([step.F, slopes], axis=-1),
            step.Q + self.as_noise(by_inputs, slopes, self.tolerances**2, ticks),
            kept,
            (1 - kept**2) * self.tolerances**2,
        )

    def as_noise(self, by_inputs: Floats, J: Floats, std: Floats | float, ticks: float) -> Floats:
        """The covariance that a step gains from the inputs' noise, and from noise of `std` on the factors.

        A sample's error holds for a tick, also where a step is only a part of one.
        """
        root = J * np.atleast_1d(std)[..., None, :]
        if self.noise.any():
            root = np.concatenate([root, by_inputs * self.noise[..., None, : by_inputs.shape[-1]]], axis=-1)
        return root @ root.mT * max(1 / ticks, 1.0)

    def widened(self, x: Floats, P: Floats) -> tuple[Floats, Floats]:
        """A belief about the model's states, with the parameters as stated."""
        more = 0, len(self.tolerances)
        return np.pad(x, more), np.pad(P, more) + np.diag(np.pad(self.tolerances**2, (len(x), 0)))

    def of_step(self, model: Model, x: Floats, after: Floats, u: Floats, dt: float) -> tuple[Floats, Floats]:
        """The derivatives of one leaf's step from x to `after`: by the inputs that have noise, and J."""
        if isinstance(model, GraphModel):
            by_inputs = model.dynamics.step_slopes(x, after, u, dt)[1]
            return by_inputs, by_inputs[:, : len(self.tolerances)]
        return self._differences(model, lambda one, inputs: np.asarray(one.step(x, inputs, dt), float), u)

    def of_outputs(self, model: Model, x: Floats, u: Floats) -> tuple[Floats, Floats]:
        """The same for the model's outputs."""
        if isinstance(model, GraphModel):
            if (by_inputs := model.measure_slopes(x, u)) is None:
                by_inputs = np.zeros((len(model.output_names), len(model.dynamics.channels)))
            return by_inputs, by_inputs[:, : len(self.tolerances)]
        y, angles = model.measure(x, u), model.angle_mask
        return self._differences(
            model, lambda one, inputs: wrapped(np.subtract(one.measure(x, inputs), y), angles), u
        )

    def _differences(
        self, model: Model, result: Callable[[Model, Floats], Floats], u: Floats
    ) -> tuple[Floats, Floats]:
        here = result(model, u)
        by_inputs = input_slopes(partial(result, model), u, here, np.flatnonzero(self.noise).tolist())
        return np.nan_to_num(by_inputs), self.by_variants(result, here, u)

    def on_readings(self, by_inputs: Floats) -> Floats:
        """The variance that the inputs' noise adds to readings which depend on them directly."""
        return times(by_inputs * by_inputs, self.noise[..., : by_inputs.shape[-1]] ** 2)


EXACT = Uncertainty(np.zeros(0), np.zeros(0))
