"""Moving-horizon estimation (Mitchell 2018, (A.3.3)). Over the last `horizon` states, within their bounds,

    minimise  |x_0 - a|^2 / P  +  sum of |x_k - f(x_k-1)|^2 / Q_k  +  sum of |y_k - h(x_k)|^2 / R_k

The arrival cost, a and P, is what this estimator believed of x_0 just before that state's readings, so no
reading counts twice. On a linear model whose bounds are not touched, that makes it the Kalman filter.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ...graphs.arrays import Floats
from ...graphs.numerics.gaussian import predict
from ..models.base import Model, angles_among, wrapped
from .base import Belief, Estimator, Readings
from .filter import clipped
from .options import number, whole
from .smoother import ConstrainedSmoother, Stage


class _WindowState(NamedTuple):
    """One state of the window."""

    mean: Floats
    covariance: Floats
    """The mean and covariance are priors. They become the arrival cost once this is the oldest state."""
    step: Any
    """What led here: u and dt, or for a linear model the constant, F and Q. None if no time passed."""
    measured: Any
    """u and the parts of the readings, or None."""


class MovingHorizonEstimator(Estimator):
    """Each prediction adds a state to the window, and so does an update that follows another.

    An update is solved by Gauss-Newton from the last solution. It is repeated, up to `iterations` times in
    all, while the linearisation error of the newest readings is more than `tolerance` of their stds.

    If a solve fails, the window starts again from the newest state alone. If that fails too, the update
    raises ArithmeticError. `memory` is the nodes and the path through them.
    """

    def __init__(self, model: Model, horizon: int = 10, iterations: int = 5, tolerance: float = 0.1) -> None:
        super().__init__(model)
        self.horizon = whole("horizon", horizon)
        self.iterations = whole("iterations", iterations)
        self.tolerance = number("tolerance", tolerance, 0)
        n = len(model.states)
        self._no_step = np.eye(n), np.zeros((n, n))
        self._no_readings = np.zeros(0), np.zeros((0, n))

    def start(self, mean: Floats, covariance: Floats) -> Belief:
        return self._restarted(clipped(mean, self.model.limits), covariance)

    def widen(self, belief: Belief, variance: Floats) -> Belief:
        return self._restarted(belief.mean, belief.covariance + np.diag(variance))

    def predict(self, belief: Belief, u: Floats, dt: float) -> Belief:
        x, F, Q = self.model.linearise(belief.mean, u, dt)
        step = (x - F.dot(belief.mean), F, Q) if self.model.linear else (np.array(u), float(dt))
        return self._extended(belief, x, predict(belief.covariance, F, Q), step)

    def update(self, belief: Belief, u: Floats, readings: Readings) -> Belief:
        nodes, _ = belief.memory
        if _WindowState(*nodes[-1]).measured is not None:
            belief = self._extended(belief, belief.mean, belief.covariance, None)
        measured = (
            np.array(u),
            *map(np.array, readings),
        )  # copies, since the caller may use its arrays again
        for _ in range(2):  # the whole window, and then its newest state alone
            nodes, path = belief.memory
            nodes = (*nodes[:-1], (*nodes[-1][:3], measured))
            if solution := self._solve([_WindowState(*node) for node in nodes], path):
                path, P = solution
                return Belief(path[-1], P, (nodes, path))
            belief = self._restarted(belief.mean, belief.covariance)
            if len(nodes) == 1:
                break
        raise ArithmeticError("the moving-horizon solve found no finite answer")

    def _restarted(self, x: Floats, P: Floats) -> Belief:
        return Belief(x, P, (((x, P, None, None),), x[None]))

    def _extended(self, belief: Belief, x: Floats, P: Floats, step: Any) -> Belief:
        nodes, path = belief.memory
        inside = clipped(x, self.model.limits)
        nodes = (*nodes, (x, P, step, None))[-self.horizon :]
        return Belief(inside, P, (nodes, np.concatenate([path, inside[None]])[-self.horizon :]))

    def _solve(self, nodes: list[_WindowState], guess: Floats) -> tuple[Floats, Floats] | None:
        """Returns the path and its last covariance, from the iteration with the least linearisation error."""
        limits, best, least = self.model.limits, None, math.inf
        u, *parts = nodes[-1].measured
        readings, damping = Readings(*parts), 1.0
        angles = angles_among(self.model, readings.outputs)
        for _ in range(self.iterations):
            try:
                with np.errstate(all="ignore"):
                    stages = [self._stage(k, node, guess) for k, node in enumerate(nodes)]
                    smoother = ConstrainedSmoother(stages)
                    move = smoother.within(limits[0] - guess, limits[1] - guess) if limits else smoother.path
                    if not math.isfinite(move.sum() + smoother.covariance.sum()):
                        break
                    path = clipped(guess + move, limits)
                    if self.model.linear:
                        return path, smoother.covariance
                    linear_residual = stages[-1].residual - stages[-1].H.dot(move[-1])
                    y = np.asarray(self.model.measure(path[-1], u), float)[readings.outputs]
                    nonlinearity = wrapped(readings.values - y - linear_residual, angles)
                    error = (nonlinearity * nonlinearity / np.maximum(readings.variance, 1e-100)).max()
            except (ArithmeticError, ValueError):  # from a singular matrix, or the model outside its domain
                break
            if error <= max(least, 1e-12):
                best, least = (path, smoother.covariance), error
            else:
                damping /= 2  # the steps oscillate across a kink in the output, or overshoot its range
            if error < self.tolerance**2:
                break
            guess = guess + damping * move
        return best

    def _stage(self, k: int, node: _WindowState, guess: Floats) -> Stage:
        x, (F, Q) = guess[k], self._no_step
        if k == 0:
            moved, Q = node.mean, node.covariance
        elif node.step is None:
            moved = guess[k - 1]
        elif self.model.linear:
            constant, F, Q = node.step
            moved = F.dot(guess[k - 1]) + constant
        else:
            moved, F, Q = self.model.linearise(guess[k - 1], *node.step)
        if node.measured is None:
            nothing, H = self._no_readings
            return Stage(F, Q, moved - x, H, nothing, nothing)
        u, outputs, values, R = node.measured
        residual, H = Readings(outputs, values, R).against(self.model, x, u)
        return Stage(F, Q, moved - x, H, R, residual)
