"""The Kalman filter and the extended Kalman filter (Plett, Battery State Estimation, chapter 3)."""

from __future__ import annotations

from ...graphs.arrays import Floats
from ...graphs.numerics.gaussian import correct, predict
from ..models.base import Model
from .base import Readings
from .filter import GaussianFilter, clipped, require_linear
from .options import whole

_HALVINGS = 6  # of a line search; a step that still fails at 1/32 of its length is given up
_SETTLED = 1e-6  # a fall in chi-square that is not worth another iteration


class ExtendedKalmanFilter(GaussianFilter):
    """x- = f(x),  P- = F P F^T + Q,  x+ = x- + K (y - h(x-)), with F and H the Jacobians at the mean.

    With `iterations` above 1 it is the iterated EKF, which takes H at the mode, found by Gauss-Newton.
    That helps when a precise reading meets a poor guess.
    """

    def __init__(self, model: Model, bounds: str = "clip", iterations: int = 1) -> None:
        super().__init__(model, bounds)
        self.iterations = whole("iterations", iterations)

    def tangent(self, x: Floats, P: Floats, u: Floats, readings: Readings) -> tuple[Floats, Floats]:
        first = readings.against(self.model, x, u)
        if self.iterations > 1 and readings.variance.all():
            return self._relinearise(x, P, u, readings, *first)
        return first

    def _predict(self, x: Floats, P: Floats, u: Floats, dt: float) -> tuple[Floats, Floats]:
        x, F, Q = self.model.linearise(x, u, dt)
        return x, predict(P, F, Q)

    def _update(
        self, x: Floats, P: Floats, u: Floats, readings: Readings
    ) -> tuple[Floats, Floats, Floats, Floats]:
        innovation, H = self.tangent(x, P, u, readings)
        K, P, S, _ = correct(P, H, readings.variance)
        return x + K.dot(innovation), P, innovation, S

    def _relinearise(
        self, x: Floats, P: Floats, u: Floats, readings: Readings, innovation: Floats, H: Floats
    ) -> tuple[Floats, Floats]:
        """Returns the innovation and H, linearised at the posterior mode.

        A state is x + P a, so that its prior cost a^T P a needs no inverse. A step that raises the cost is
        halved, or the search would oscillate for ever across a kink in the output.
        """
        R = readings.variance
        limits = self._limits if self.bounds == "clip" else None
        a, cost = 0 * x, innovation.dot(innovation / R)
        for _ in range(self.iterations - 1):
            step = H.T.dot(correct(P, H, R)[3].dot(innovation)) - a
            for _ in range(_HALVINGS):
                shift = P.dot(a + step)
                at = clipped(x + shift, limits)
                residual, slope = readings.against(self.model, at, u)
                residual = residual - slope.dot(x + shift - at)
                tried = (a + step).dot(shift) + residual.dot(residual / R)
                if tried <= cost + _SETTLED:
                    break
                step = step / 2
            else:
                break
            a, innovation, H = a + step, residual + slope.dot(shift), slope
            if cost - tried < _SETTLED:
                break
            cost = tried
        return innovation, H


class KalmanFilter(ExtendedKalmanFilter):
    """The same equations on a linear model, where they are exact."""

    def __init__(self, model: Model, bounds: str = "clip") -> None:
        require_linear(model, "kalman")
        super().__init__(model, bounds)
