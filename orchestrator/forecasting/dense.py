"""Steps a plant's mean and full covariance exactly, or along its tangent where it is not linear.

    x <- f(x, u)        P <- F P F' + Q        E <- F E + (df/du) U

E has a column for each error that lasts, and U says how far that error puts each input off.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from ...graphs.arrays import Floats
from ...graphs.dynamics.nonlinear import NonlinearDynamics
from ...graphs.numerics.gaussian import predict
from .prior import Prior


class DenseErrors:
    """`noise` is the std of each channel, whose error holds for one `period`."""

    def __init__(self, dynamics: NonlinearDynamics, prior: Prior, noise: Floats, period: float) -> None:
        self._dynamics, self._noise, self._period = dynamics, noise, period
        root = prior.root.toarray()
        self._P = root @ root.T
        self.by_theta: Floats = prior.by_theta.toarray()
        self.theta_root: Floats = prior.theta_root.toarray()
        self.rest = prior.rest

    def mean_after(self, x: Floats, u: Floats, dt: float) -> Floats:
        return self._dynamics.advance(x[None], u, dt)[0][0]

    def predict(self, x: Floats, u: Floats, dt: float, borrowed: Floats) -> Floats:
        """Steps the errors, and returns the mean. `borrowed` is the std of each channel that is an
        estimate."""
        (after,), F, Q = self._dynamics.advance(x[None], u, dt)
        self._P, self.by_theta, self.rest = predict(self._P, F, Q), F @ self.by_theta, F @ self.rest
        if (count := len(self.theta_root)) or borrowed.any():
            drive = self._dynamics.step_slopes(x, after, u, dt)[1]
            self.by_theta += (drive[:, :count] * u[:count]) @ self.theta_root
            self.rest += np.abs(drive) @ borrowed
        if self._noise.any():
            self._P += self._from_noise(x, after, u, dt)
        return after

    def widen(self, variance: Floats) -> None:
        self._P += np.diag(variance)

    def covariance_with(self, weights: Floats) -> Floats:
        """Of each state with one sum of them."""
        return self._P @ weights

    def narrow(self, weights: Floats, factor: float) -> None:
        """Scales the std of that sum, as a reading of it would."""
        cross = self._P @ weights
        self._P -= np.outer(cross, cross) * (1 - factor**2) / (weights @ cross)

    def share(self, error: Floats) -> None:
        """Adds an error that is fully correlated."""
        self._P += np.outer(error, error)

    def variance(self, rows: sparse.csr_array | None = None) -> Floats:
        """For given parameters: that of each state, or else of each of some sums of them."""
        return self._P.diagonal() if rows is None else rows.multiply(rows @ self._P).sum(axis=1)

    def _from_noise(self, before: Floats, after: Floats, u: Floats, dt: float) -> Floats:
        """The covariance that the inputs' noise adds, tick by tick. The ticks are summed by doubling."""
        count = math.ceil(dt / self._period - 1e-9)
        F, drive = self._dynamics.step_slopes(after - (after - before) / count, after, u, dt / count)
        root = drive * self._noise * math.sqrt(self._period * count / dt)
        part, total = root @ root.T, np.zeros(F.shape)
        while True:
            if count % 2:
                total = predict(total, F, part)
            if not (count := count // 2):
                return total
            part, F = predict(part, F, part), F @ F
