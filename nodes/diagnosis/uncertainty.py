"""What a launch file says that it does not know of a leaf's model, as a detector's own filter needs it.

Each uncertain parameter becomes a further state theta, the logarithm of its factor. The model is evaluated at
the leaf's *reference* factors, and the difference enters through the derivative J by the factors:

    x <- f(x, u) + J (exp(theta) - reference)        theta <- a theta + noise

A detector learns theta for itself, and not from the leaf. It can then tell a parameter, which was always off,
from a fault, which has an onset, and take back what a fault has taught it. An input's noise adds to Q.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...graphs.arrays import Floats
from ...graphs.numerics.gaussian import times
from ..models.base import Model

MEMORY = float(os.environ.get("MEM", 20000))
"""Ticks in which a parameter may wander by its tolerance."""
LATE = 0.6
"""How far into a step J is taken. The middle is best for a slow state, and the end for a fast one."""
FURTHEST = 6.0
"""In stds of a tolerance. A value that is further off is not what is wrong."""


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
        return np.nan_to_num(np.array(columns, float).T)

    def effect(self, theta: Floats, J: Floats, u: Floats) -> tuple[Floats, Floats]:
        """How far the parameters move some quantities from their values at `u`, and the slopes by theta."""
        limit = FURTHEST * self.tolerances
        factors, J = np.exp(np.minimum(np.maximum(theta, -limit), limit)), J * (limit > 0)[..., None, :]
        return times(J, factors - self.reference(u)), J * factors[..., None, :]

    def wander(self, ticks: float) -> tuple[Floats, Floats]:
        """By parameter: a, and the variance that it gains. Without readings, its std returns to the stated one."""
        kept = np.exp(-ticks / MEMORY / 2)
        return np.full(self.tolerances.shape, kept), (1 - kept**2) * self.tolerances**2

    def with_noise(self, Q: Floats, by_inputs: Floats, ticks: float) -> Floats:
        """Q with the inputs' noise. A sample's error holds for a tick, also where a step is a part of one."""
        if not self.noise.any():
            return Q
        root = by_inputs * self.noise[..., None, : by_inputs.shape[-1]] * max(1 / ticks, 1.0) ** 0.5
        return Q + root @ root.mT

    def on_readings(self, by_inputs: Floats) -> Floats:
        """The variance that the inputs' noise adds to readings which depend on them directly."""
        return times(by_inputs * by_inputs, self.noise[..., : by_inputs.shape[-1]] ** 2)


EXACT = Uncertainty(np.zeros(0), np.zeros(0))
