"""The likeliest path of a linear model through a window, within bounds.

A Kalman filter runs forward, and Bryson and Frazier's smoother back. Neither inverts P or Q, so both may be
singular, and the work grows only in proportion to the window. Each bound that the path crosses then pushes
on it, with forces that solve the dual of the quadratic programme.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...graphs.arrays import Floats, Indices, Mask
from ...graphs.numerics.gaussian import correct, predict

_ROUNDS = 8  # of finding that the pushed path crosses further bounds
_SLACK = 1e-7  # in stds
_RIDGE = 1e-10  # without process noise, the bounds at different times are one constraint many times over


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
        """Of the last stage. It takes no comfort from the bounds."""
        self.path = self._back(filtered, weighted)

    def within(self, lower: Floats, upper: Floats) -> Floats:
        """The likeliest path between two others. What no noise can bring within them is clipped."""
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
            give = self._response(at)
            variance = give[at, np.arange(len(at))]
            scale = sign * (variance > 0) / np.sqrt(np.maximum(variance, 1e-300))
            short = scale * (np.where(side, upper[at], lower[at]) - free[at])
            path = free + give.dot(scale * _forces(scale[:, None] * give[at] * scale, short))
        return np.minimum(np.maximum(path, lower), upper).reshape(self.path.shape)

    def _response(self, at: Indices) -> Floats:
        """How the whole path yields to a unit force on each entry: those columns of its covariance."""
        forces = np.zeros((self.path.size, len(at)))
        forces[at, np.arange(len(at))] = 1
        forces = forces.reshape(*self.path.shape, len(at))
        d = np.zeros(forces.shape[1:])
        filtered, weighted = [], []
        for (F, H, K, P, weight), force in zip(self._passes, forces, strict=True):
            d = F.dot(d)
            seen = H.dot(d)
            d = d - K.dot(seen) + P.dot(force)
            filtered.append(d)
            weighted.append(-weight.dot(seen))
        return self._back(filtered, weighted, forces).reshape(-1, len(at))

    def _back(self, filtered: list[Floats], weighted: list[Floats], forces: Floats | None = None) -> Floats:
        path = np.array(filtered)
        pull = np.zeros(path.shape[1:])
        for k in range(len(path) - 1, 0, -1):
            F, H, K, _, _ = self._passes[k]
            if forces is not None:
                pull = pull + forces[k]
            pull = F.T.dot(pull + H.T.dot(weighted[k] - K.T.dot(pull)))
            path[k - 1] += self._passes[k - 1][3].dot(pull)
        return path


def _forces(W: Floats, short: Floats) -> Floats:
    """The f >= 0 that minimises f^T W f / 2 - short^T f, by Lawson and Hanson's active set."""
    W = W + _RIDGE * np.eye(len(W))

    def solve(pushing: Mask) -> Floats:
        f = np.zeros(len(short))
        at = pushing.nonzero()[0]
        f[at] = np.linalg.solve(W.take(at, 0).take(at, 1), short[at])
        return f

    pushing = short > 0
    while ((f := solve(pushing)) < 0).any():  # a start that is often the answer
        pushing &= f > 0
    for _ in range(3 * len(short)):
        left = np.where(pushing, 0, short - W.dot(f))
        if left.max() <= _SLACK:
            break
        pushing[left.argmax()] = True
        while (pulling := (goal := solve(pushing)) < 0).any():
            shares = np.where(pulling, f / np.where(pulling, f - goal, 1), np.inf)
            f = f + shares.min() * (goal - f)
            pushing[shares.argmin()] = False
        f = goal
    return f
