"""Sigma-point filters, which need no derivatives (Plett, Battery State Estimation, chapter 3).

With P = L L^T, a function is tried at the mean and at h times each column of L to either side:

    A_i = (f+ - f-) / 2h        B_i = (f+ + f- - 2 f0) / 2h^2        m = sum of B_i
    mean = f0 + m               covariance = A A^T + b B B^T + c m m^T

These are the usual weighted sums, regrouped so that the centre's weight, which is negative in all but small
models, never appears. The predicted covariance is then a sum of squares, and cannot turn indefinite.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from ...graphs.arrays import Floats, Mask
from ...graphs.numerics.gaussian import correct, pseudo_inverse, root
from ..models.base import Model, angles_among, measure_points, wrapped
from .base import Belief, Readings
from .filter import GaussianFilter
from .options import number

_SHRINKING = (1.0, 0.3, 0.1, 1e-2, 1e-3)
"""The shares of the spread that are tried while a point lies where the model has no value. At the last, the
points are so close that this is the extended filter with a curvature term."""


class SigmaPointFilter(GaussianFilter):
    """Noise that enters through the model gets sigma points of its own. Each update draws new points.

    The points are not held within the bounds, which would shift the mean and shrink the band near a bound.
    """

    @abstractmethod
    def _parameters(self, n: int) -> tuple[float, float, float]:
        """Returns the module's h, b and c for `n` dimensions."""

    def expect(self, belief: Belief, u: Floats) -> tuple[Floats, Floats]:
        y, spread = self._outputs(belief.mean, root(belief.covariance), u)
        return y, (spread * spread).sum(axis=1)

    def tangent(self, x: Floats, P: Floats, u: Floats, readings: Readings) -> tuple[Floats, Floats]:
        L = root(P)
        innovation, A, curvature = self._innovation(x, L, u, readings)
        return innovation, np.hstack([A.dot(L.T).dot(pseudo_inverse(P)), curvature])

    def transition(self, x: Floats, P: Floats, u: Floats, dt: float) -> Floats:
        L = root(P)
        return self._stepped(x, L, u, dt)[1][:, : len(x)].dot(L.T).dot(pseudo_inverse(P))

    def _predict(self, x: Floats, P: Floats, u: Floats, dt: float) -> tuple[Floats, Floats]:
        mean, spread = self._stepped(x, root(P), u, dt)
        return mean, spread.dot(spread.T) + self.model.noise(x, u, dt)

    def _stepped(self, x: Floats, L: Floats, u: Floats, dt: float) -> tuple[Floats, Floats]:
        model, n = self.model, len(x)
        if count := len(model.noise_std):
            joint = np.zeros((n + count, n + count))
            joint[:n, :n] = L
            joint.ravel()[n * (n + count + 1) :: n + count + 1] = model.noise_std
            centre = np.concatenate([x, np.zeros(count)])
            return self._transform(lambda z: model.step_points(z[:n], u, dt, z[n:]), centre, joint)
        return self._transform(lambda points: model.step_points(points, u, dt), x, L)

    def _update(
        self, x: Floats, P: Floats, u: Floats, readings: Readings
    ) -> tuple[Floats, Floats, Floats, Floats]:
        L = root(P)
        innovation, A, curvature = self._innovation(x, L, u, readings)
        # In units of the prior's std the covariance is the identity, and the curvature is one more error.
        n, H = len(x), np.hstack([A, curvature])
        K, posterior, S, _ = correct(np.eye(H.shape[1]), H, readings.variance)
        return x + L.dot(K[:n].dot(innovation)), L.dot(posterior[:n, :n]).dot(L.T), innovation, S

    def _innovation(
        self, x: Floats, L: Floats, u: Floats, readings: Readings
    ) -> tuple[Floats, Floats, Floats]:
        """The innovation, and the root of its covariance in two parts: A, and the rest."""
        y, spread = self._outputs(x, L, u)
        rows = readings.outputs
        innovation = wrapped(readings.values - y[rows], angles_among(self.model, rows))
        spread = spread.take(rows, 0)
        return innovation, spread[:, : len(x)], spread[:, len(x) :]

    def _outputs(self, x: Floats, L: Floats, u: Floats) -> tuple[Floats, Floats]:
        model = self.model
        return self._transform(lambda points: measure_points(model, points, u), x, L, model.angle_mask)

    def _transform(
        self, function: Callable[[Floats], Floats], x: Floats, L: Floats, angles: Mask | None = None
    ) -> tuple[Floats, Floats]:
        """The mean, and a root of the covariance whose first columns are A."""
        spread, b, c = self._parameters(len(x))
        for share in _SHRINKING:
            offsets, sums = _stencil(len(x), spread * share, b, c)
            values = function(L.dot(offsets) + x[:, None])
            parts = wrapped(values - values[:, :1], angles).dot(sums)
            m = parts[:, 0]
            if math.isfinite(m.dot(m)):
                break
        return values[:, 0] + m, parts[:, 1:]


@lru_cache(maxsize=32)
def _stencil(n: int, h: float, b: float, c: float) -> tuple[Floats, Floats]:
    """The matrix that makes the points from L, and the one that makes m and the root from their values."""
    signs = np.hstack([np.zeros((n, 1)), np.eye(n), -np.eye(n)])
    A, B = signs.T / (2 * h), np.abs(signs.T) / (2 * h * h)
    m = B.sum(axis=1, keepdims=True)
    # Adding this much of m to each column makes their square b B B^T + c m m^T. Where c is so negative that
    # the sum could be indefinite, it is raised just enough.
    tilt = (math.sqrt(max(b + n * c, 0.0)) - math.sqrt(b)) / n
    return h * signs, np.hstack([m, A, math.sqrt(b) * B + tilt * m])


class UnscentedKalmanFilter(SigmaPointFilter):
    """The scaled unscented transform: h^2 = b = alpha^2 (n + kappa), and c = beta - alpha^2."""

    def __init__(
        self, model: Model, bounds: str = "clip", alpha: float = 1.0, beta: float = 2.0, kappa: float = 0.0
    ) -> None:
        super().__init__(model, bounds)
        self.alpha = number("alpha", alpha, above=0)
        self.beta = number("beta", beta, 0)
        self.kappa = number("kappa", kappa, above=-len(model.states))

    def _parameters(self, n: int) -> tuple[float, float, float]:
        b = self.alpha**2 * (n + self.kappa)
        return math.sqrt(b), b, self.beta - self.alpha**2


class CentralDifferenceKalmanFilter(SigmaPointFilter):
    """Stirling's interpolation to second order: h is `spread`, b = h^2 - 1, and c = 0.

    The mean is Plett's. So is the covariance where the function bends along one column of L. Where it bends
    along several, his subtracts the products of their B_i, and can turn indefinite.
    """

    def __init__(self, model: Model, bounds: str = "clip", spread: float = math.sqrt(3)) -> None:
        super().__init__(model, bounds)
        self.spread = number("spread", spread, 1)

    def _parameters(self, n: int) -> tuple[float, float, float]:
        return self.spread, self.spread**2 - 1, 0.0
