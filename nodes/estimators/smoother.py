"""Bryson and Frazier's smoother, and with it the most probable path through a window, within bounds.

A Kalman filter runs forward, and the smoother's adjoint goes back. Neither inverts P or Q, so both may be
singular, and the work grows only in proportion to the window. Each bound that the path crosses then gets a
Lagrange multiplier, from the dual of the quadratic programme.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...graphs.arrays import Floats, Indices, Mask
from ...graphs.numerics.gaussian import correct, predict

_ROUNDS = 8  # of adding newly crossed bounds; this limits an update's time, and the rest is clipped
_TOLERANCE = 1e-7  # in stds; a smaller violation is not worth a multiplier, and is clipped
_RIDGE = 1e-10  # without process noise, the bounds at different times are one constraint many times over


def before_update(adjoint: Floats, H: Floats, K: Floats, weighted: Floats | float = 0.0) -> Floats:
    """Takes the adjoint back through an update: (I - K H)' adjoint + H' `weighted`, which is S^-1 r.

    The adjoint holds what later readings say: the smoothed mean is the filter's plus P times the adjoint. It
    may have several columns, and then also a batch axis. Through a prediction it goes back as F' adjoint.
    """
    return adjoint + H.mT @ (weighted - K.mT @ adjoint)


class Stage(NamedTuple):
    """In offsets d from a guessed path: d = F d_before + gap + noise(Q), and residual = H d + noise(R)."""

    F: Floats
    Q: Floats
    gap: Floats
    H: Floats
    R: Floats
    residual: Floats


class ConstrainedSmoother:
    """The first stage's `gap` and `Q` are the arrival cost's mean and covariance. Its `F` is not used."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        self._passes: list[tuple[Floats, Floats, Floats, Floats, Floats]] = []
        filtered, weighted = [], []
        d, P = stages[0].gap, stages[0].Q
        for k, (F, Q, gap, H, R, residual) in enumerate(stages):
            if k:
                d, P = F.dot(d) + gap, predict(P, F, Q)
            K, P, _, weight = correct(P, H, R) if len(R) else (H.T, P, None, np.zeros((0, 0)))
            innovation = residual - H.dot(d)
            d = d + K.dot(innovation)
            self._passes.append((F, H, K, P, weight))
            filtered.append(d)
            weighted.append(weight.dot(innovation))
        self.covariance = P
        """The covariance of the last stage, which the bounds do not reduce."""
        self.path = self._backward_pass(filtered, weighted)

    def within(self, lower: Floats, upper: Floats) -> Floats:
        """Returns the most probable path within the bounds. What no noise can bring within is clipped."""
        if not ((self.path < lower) | (self.path > upper)).any():
            return self.path
        free, lower, upper = self.path.ravel(), lower.ravel(), upper.ravel()
        path, size = free, len(free)
        held = np.zeros(2 * size, bool)  # every lower bound, then every upper one
        for _ in range(_ROUNDS):
            crossed = np.concatenate([path < lower, path > upper]) & ~held
            if not crossed.any():
                break
            held |= crossed
            side, at = np.divmod(np.flatnonzero(held), size)
            sign = 1.0 - 2 * side
            response = self._response(at)
            variance = response[at, np.arange(len(at))]
            scale = sign * (variance > 0) / np.sqrt(np.maximum(variance, 1e-300))
            violation = scale * (np.where(side, upper[at], lower[at]) - free[at])
            path = free + response.dot(scale * _multipliers(scale[:, None] * response[at] * scale, violation))
        return np.minimum(np.maximum(path, lower), upper).reshape(self.path.shape)

    def _response(self, at: Indices) -> Floats:
        """Returns the columns `at` of the path's covariance: its response to a unit multiplier on each."""
        multipliers = np.zeros((self.path.size, len(at)))
        multipliers[at, np.arange(len(at))] = 1
        multipliers = multipliers.reshape(*self.path.shape, len(at))
        d = np.zeros(multipliers.shape[1:])
        filtered, weighted = [], []
        for (F, H, K, P, weight), multiplier in zip(self._passes, multipliers, strict=True):
            d = F.dot(d)
            seen = H.dot(d)
            d = d - K.dot(seen) + P.dot(multiplier)
            filtered.append(d)
            weighted.append(-weight.dot(seen))
        return self._backward_pass(filtered, weighted, multipliers).reshape(-1, len(at))

    def _backward_pass(
        self, filtered: list[Floats], weighted: list[Floats], multipliers: Floats | None = None
    ) -> Floats:
        path = np.array(filtered)
        adjoint = np.zeros(path.shape[1:])
        for k in range(len(path) - 1, 0, -1):
            F, H, K, _, _ = self._passes[k]
            if multipliers is not None:
                adjoint = adjoint + multipliers[k]
            adjoint = F.T.dot(before_update(adjoint, H, K, weighted[k]))
            path[k - 1] += self._passes[k - 1][3].dot(adjoint)
        return path


def _multipliers(W: Floats, violation: Floats) -> Floats:
    """The f >= 0 that minimises f^T W f / 2 - short^T f, by Lawson and Hanson's active set."""
    W = W + _RIDGE * np.eye(len(W))

    def solve(active: Mask) -> Floats:
        f = np.zeros(len(violation))
        at = active.nonzero()[0]
        f[at] = np.linalg.solve(W.take(at, 0).take(at, 1), violation[at])
        return f

    active = violation > 0
    while ((f := solve(active)) < 0).any():  # a start that is often the answer
        active &= f > 0
    for _ in range(3 * len(violation)):
        left = np.where(active, 0, violation - W.dot(f))
        if left.max() <= _TOLERANCE:
            break
        active[left.argmax()] = True
        while (negative := (goal := solve(active)) < 0).any():
            shares = np.where(negative, f / np.where(negative, f - goal, 1), np.inf)
            f = f + shares.min() * (goal - f)
            active[shares.argmin()] = False
        f = goal
    return f
