"""Steady-state Kalman gains: finding them, and remembering the last few."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from ...graphs.arrays import Floats
from ...graphs.numerics.gaussian import correct, symmetric

_KEPT = 32
_DOUBLINGS = 40
_NEAR = 1e-3  # of the product of two stds


class Steady(NamedTuple):
    """Where a Kalman filter settles when every step has the same F, Q, H and R."""

    gain: Floats
    prior: Floats
    posterior: Floats
    slack: Floats

    def reached(self, prior: Floats) -> bool:
        return bool((np.abs(prior - self.prior) <= self.slack).all())


class Gains:
    def __init__(self) -> None:
        # Not a dict: hashing a large matrix costs about as much as the update that it would save.
        self._known: deque[tuple[tuple[bytes, ...], Steady | None]] = deque(maxlen=_KEPT)

    def find(self, F: Floats, Q: Floats, H: Floats, R: Floats) -> Steady | None:
        """None if the filter never settles, as when a drifting state is unseen, or a state is constant."""
        wanted = R.tobytes(), H.tobytes(), F.tobytes(), Q.tobytes()
        for key, steady in self._known:
            if key == wanted:
                return steady
        try:
            with np.errstate(all="ignore"):
                steady = _settle(F, Q, H, R)
        except np.linalg.LinAlgError:
            steady = None
        self._known.appendleft((wanted, steady))
        return steady


def _settle(F: Floats, Q: Floats, H: Floats, R: Floats) -> Steady | None:
    """A step maps the posterior P to X + A (I + P G)^-1 P A^T, and doubling composes that map with itself.

    Written for the posterior, it never inverts R, so readings may be exact.
    """
    identity = np.eye(len(F))
    exact = (H @ Q * H).sum(axis=1) + R == 0
    K, X, S, _ = correct(Q, H, R + exact * 1e-12 * Q.trace())
    A, G = (identity - K @ H) @ F, F.T @ H.T @ np.linalg.solve(S, H @ F)
    for _ in range(_DOUBLINGS):
        W = np.linalg.inv(identity + X @ G)
        AW = A @ W
        A, G, X = AW @ A, symmetric(G + A.T @ G @ W @ A), symmetric(X + AW @ X @ A.T)
        if not np.abs(A).max() > 1e-14:  # the start is forgotten, or it has all overflowed
            break
    else:
        return None
    K, posterior, _, _ = correct(F @ X @ F.T + Q, H, R)
    prior = F.dot(posterior).dot(F.T) + Q
    std = np.sqrt(np.maximum(prior.diagonal(), 0))
    steady = Steady(K, prior, posterior, _NEAR * np.outer(std, std) + 1e-18 * prior.trace())
    for matrix in steady:
        matrix.flags.writeable = False
    return steady if np.isfinite(A).all() and steady.reached(F @ X @ F.T + Q) else None
