"""Covariance recursions over 2^k steps in k doublings, for judging a design before it runs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Floats


def filter_covariances(
    F: Floats, Q: Floats, precision: Floats, initial: Floats, doublings: Sequence[int]
) -> Iterator[Floats]:
    """A Kalman filter's posterior covariance after 2^k ticks, for each k in `doublings`.

    `precision` is 1 / variance of the sensors on each state, and zero without one; `initial` is each
    state's variance at the start. Since the sensors read states, the gain is P * precision. Sensors that
    read sums of states take the whole matrix C^T R^-1 C as `precision`.

    2^k ticks map a prior P to H + A (I + P G)^-1 P A^T, and the doubling algorithm composes that map
    with itself.
    """
    identity = np.eye(len(F))
    A, G, H = F, np.diag(precision) if precision.ndim == 1 else precision, Q
    for k in range(1, max(doublings) + 1):
        W = np.linalg.inv(identity + H @ G)
        AW = A @ W
        A, G, H = AW @ A, G + A.T @ (G @ (W @ A)), H + AW @ (H @ A.T)
        if k in doublings:
            prior = H + A @ np.linalg.solve(identity + initial[:, None] * G, initial[:, None] * A.T)
            if precision.ndim == 1:
                seen = np.flatnonzero(precision)
                innovation = prior[np.ix_(seen, seen)] + np.diag(1 / precision[seen])
                posterior = prior - prior[:, seen] @ np.linalg.solve(innovation, prior[seen])
            else:
                posterior = np.linalg.solve(identity + prior @ precision, prior).astype(float)
            yield (posterior + posterior.T) / 2


def accumulate(loop: Floats, noise: Floats, doublings: int) -> Floats:
    """The covariance of e[k+1] = loop e[k] + white noise, after 2^doublings steps from zero."""
    for _ in range(doublings):
        noise = noise + loop @ noise @ loop.T
        loop = loop @ loop
    return noise
