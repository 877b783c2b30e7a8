"""The Riccati and Lyapunov recursions, over 2^k steps in k doublings.

A step of a Kalman filter maps a covariance P to X + A (I + P G)^-1 P A'. So do two steps, with other A, G
and X, and the doubling algorithm composes that map with itself again and again.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Floats
from . import gaussian

_MOST_DOUBLINGS = 40  # 10^12 steps: a filter that has not settled by then never will in any run


def _doublings(A: Floats, G: Floats, X: Floats, count: int) -> Iterator[tuple[Floats, Floats, Floats]]:
    """The maps of 2, 4, ... 2^count steps."""
    identity = np.eye(len(A))
    for _ in range(count):
        W = np.linalg.inv(identity + X @ G)
        AW = A @ W
        A, G, X = AW @ A, G + A.T @ (G @ (W @ A)), X + AW @ (X @ A.T)
        yield A, G, X


def filter_covariances(
    F: Floats, Q: Floats, precision: Floats, initial: Floats, doublings: Sequence[int]
) -> Iterator[Floats]:
    """A Kalman filter's posterior covariance after 2^k ticks, for each k in `doublings`.

    `precision` is 1 / variance of the sensors on each state, and zero without one; `initial` is each
    state's variance at the start. Since the sensors read states, the gain is P * precision. Sensors that
    read sums of states take the whole information matrix H' R^-1 H as `precision`.
    """
    identity = np.eye(len(F))
    information = np.diag(precision) if precision.ndim == 1 else precision
    for k, (A, G, X) in enumerate(_doublings(F, information, Q, max(doublings)), 1):
        if k in doublings:
            prior = X + A @ np.linalg.solve(identity + initial[:, None] * G, initial[:, None] * A.T)
            if precision.ndim > 1:
                yield gaussian.absorb(prior, precision)
            elif len(seen := np.flatnonzero(precision)):
                yield gaussian.symmetric(gaussian.correct(prior, identity[seen], 1 / precision[seen])[1])
            else:
                yield gaussian.symmetric(prior)


def steady_posterior(F: Floats, Q: Floats, H: Floats, R: Floats) -> Floats | None:
    """The solution of the algebraic Riccati equation, or None if the filter never forgets its start.

    The recursion is written for the posterior, so it never inverts R, and readings may be exact.
    """
    exact = (H @ Q * H).sum(axis=1) + R == 0
    K, X, _, weight = gaussian.correct(Q, H, R + exact * 1e-12 * Q.trace())
    first = (np.eye(len(F)) - K @ H) @ F, (H @ F).T @ weight @ H @ F, X
    for A, _, X in _doublings(*first, _MOST_DOUBLINGS):
        if not np.abs(A).max() > 1e-14:
            return gaussian.symmetric(X) if np.isfinite(A).all() else None
    return None


def accumulate(loop: Floats, noise: Floats, doublings: int) -> Floats:
    """The covariance of e[k+1] = loop e[k] + white noise, after 2^doublings steps from zero."""
    for _ in range(doublings):
        noise = gaussian.predict(noise, loop, noise)
        loop = loop @ loop
    return noise
