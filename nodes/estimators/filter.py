"""The base class of the Kalman filter and its nonlinear variants, which keep a mean and a covariance."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from ...graphs.arrays import Floats
from ...graphs.numerics.gaussian import log_density
from ..models.base import Model
from .base import Belief, Estimator, Readings
from .options import choice

_new = tuple.__new__  # half the cost of calling a NamedTuple, which shows in a step this short


class GaussianFilter(Estimator):
    """A Gaussian filter. `bounds` says what becomes of a mean that leaves the model's bounds.

    - `clip`: it is clipped, and the filter goes on from there.
    - `publish`: the belief shows it clipped, and the filter goes on from the unclipped mean, which is kept
      in `memory` (Mitchell 2018, Algorithm 1). A fault then stays in the residual.
    - `ignore`: nothing.
    """

    def __init__(self, model: Model, bounds: str = "clip") -> None:
        super().__init__(model)
        self.bounds = choice("bounds", bounds, ("clip", "publish", "ignore"))
        self._limits = None if bounds == "ignore" else model.limits

    def start(self, mean: Floats, covariance: Floats) -> Belief:
        return self._belief(mean, covariance)

    def predict(self, belief: Belief, u: Floats, dt: float) -> Belief:
        x, P, unclipped = belief
        x, P = self._predict(x if unclipped is None else unclipped, P, u, dt)
        return _new(Belief, (x, P, None)) if self._limits is None else self._belief(x, P)

    def update(self, belief: Belief, u: Floats, readings: Readings) -> Belief:
        x, P, unclipped = belief
        x, P, _, _ = self._update(x if unclipped is None else unclipped, P, u, readings)
        return _new(Belief, (x, P, None)) if self._limits is None else self._belief(x, P)

    def weigh(self, belief: Belief, u: Floats, readings: Readings) -> tuple[Belief, float]:
        x, P, unclipped = belief
        x, P, innovation, S = self._update(x if unclipped is None else unclipped, P, u, readings)
        return self._belief(x, P), log_density(innovation, S)

    @abstractmethod
    def tangent(self, x: Floats, P: Floats, u: Floats, readings: Readings) -> tuple[Floats, Floats]:
        """Linearises the readings as an update does: innovation = H [x's error; b] + their own noise.

        `b` is white with unit variance, and stands for the curvature of the outputs. It may be empty.
        """

    def transition(self, x: Floats, P: Floats, u: Floats, dt: float) -> Floats:
        """Linearises a step as a prediction does: F, such that F P is the covariance of its end with `x`."""
        return np.asarray(self.model.step_jacobian(x, u, dt), float)

    @abstractmethod
    def _predict(self, x: Floats, P: Floats, u: Floats, dt: float) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def _update(
        self, x: Floats, P: Floats, u: Floats, readings: Readings
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """The new mean and covariance, then the innovation and its covariance."""

    def _belief(self, x: Floats, P: Floats) -> Belief:
        if self._limits is None:
            return Belief(x, P)
        return Belief(clipped(x, self._limits), P, x if self.bounds == "publish" else None)


def clipped(x: Floats, limits: tuple[Floats, Floats] | None) -> Floats:
    return x if limits is None else np.minimum(np.maximum(x, limits[0]), limits[1])


def require_linear(model: Model, estimator: str) -> None:
    if not model.linear:
        raise ValueError(
            f"`{estimator}` needs a linear model, and this is not one. Use `extended`; "
            "or, if a class of your own is linear, set `linear = True` in it"
        )
