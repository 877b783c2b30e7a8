"""The steady-state Kalman filter."""

from __future__ import annotations

import zlib
from typing import NamedTuple

from ...graphs.arrays import Floats
from ...graphs.numerics.gaussian import correct, joseph, predict
from ..models.base import Model
from .base import Belief, Estimator, Readings
from .filter import clipped, require_linear
from .gains import SteadyState, SteadyStateCache
from .options import choice, flag


class _SteadyStep(NamedTuple):
    """The last settled step, kept so that a repeat needs no search of the cache and no matrix product."""

    F: Floats
    Q: Floats
    sensors: bytes
    checksum: int
    steady: SteadyState


class SteadyStateKalmanFilter(Estimator):
    """x+ = x- + K (y - H x-), with the constant K that solves the algebraic Riccati equation.

    That gain is right only once the covariance has settled. Until then, and after a silence or a change of
    step or sensors, and wherever there is no steady state, this is the Kalman filter. With `always`, the
    constant gain is used even before the covariance has settled. The band is always that of the gain used.

    `memory` is F and Q since the last update, or None, and a checksum of that update's F, Q, H and R.
    """

    def __init__(self, model: Model, bounds: str = "clip", always: bool = False) -> None:
        require_linear(model, "steady-state")
        super().__init__(model)
        self._limits = model.limits if choice("bounds", bounds, ("clip", "ignore")) == "clip" else None
        self.always = flag("always", always)
        self._gains = SteadyStateCache()
        self._last_step: _SteadyStep | None = None

    def start(self, mean: Floats, covariance: Floats) -> Belief:
        return Belief(clipped(mean, self._limits), covariance, (None, None, 0))

    def predict(self, belief: Belief, u: Floats, dt: float) -> Belief:
        x, P, (earlier_F, earlier_Q, checksum) = belief
        x, F, Q = self.model.linearise(x, u, dt)
        last = self._last_step
        if last and P is last.steady.posterior and F is last.F and Q is last.Q:
            P = last.steady.prior
        else:
            P = predict(P, F, Q)
        if earlier_F is not None:
            F, Q = F.dot(earlier_F), predict(earlier_Q, F, Q)
        return Belief(clipped(x, self._limits), P, (F, Q, checksum))

    def update(self, belief: Belief, u: Floats, readings: Readings) -> Belief:
        x, P, (F, Q, before) = belief
        innovation, H = readings.against(self.model, x, u)
        R, last = readings.variance, self._last_step
        sensors = H.tobytes() + R.tobytes()
        if last and P is last.steady.prior and F is last.F and Q is last.Q and sensors == last.sensors:
            K, P, checksum = last.steady.gain, last.steady.posterior, last.checksum
        else:
            steady, checksum = None, 0
            if F is not None:
                checksum = zlib.crc32(F.tobytes() + Q.tobytes() + sensors)
                if self.always or checksum == before:  # uneven steps would each pay for a solve
                    steady = self._gains.find(F, Q, H, R)
            if steady and steady.reached(P):
                K, P = steady.gain, steady.posterior
                self._last_step = _SteadyStep(F, Q, sensors, checksum, steady) if _read_only(F, Q) else None
            elif steady and self.always:
                K, P = steady.gain, joseph(P, steady.gain, H, R)
            else:
                K, P, _, _ = correct(P, H, R)
        return Belief(clipped(x + K.dot(innovation), self._limits), P, (None, None, checksum))


def _read_only(*matrices: Floats) -> bool:
    """Whether being the same object means having the same values."""
    return not any(matrix.flags.writeable for matrix in matrices)
