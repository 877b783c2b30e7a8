"""Exact discretisation of x' = A x + u + w, with u held and w white, for a batch of systems.

    F = exp(A dt)        G = integral of exp(A s)        Q = integral of exp(A s) Qc exp(A s)^T

Nothing is inverted, so closed plants (singular A) are fine. The integrals are taken over a step so short
that a Taylor series reaches rounding error, and the step is then doubled, so stiff plants cannot overflow
as they do in Van Loan's one-shot formula.
"""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Floats

# With ||A h|| <= 1, 17 terms leave 3e-15, and six Gauss nodes integrate Q to 1e-12.
TERMS = 17
_nodes, _weights = np.polynomial.legendre.leggauss(6)
_FACTORIALS = np.array([math.factorial(k) for k in range(TERMS + 1)], dtype=float)
INTEGRAL_SERIES = 1 / _FACTORIALS[1:]
NOISE_SERIES = (
    np.sqrt(_weights / 2)[:, None] * ((_nodes[:, None] + 1) / 2) ** np.arange(TERMS) / _FACTORIALS[:-1]
)
"""Row j holds the series of exp(A s) at Gauss node j, times the root of that node's weight."""
_SERIES = np.vstack([np.r_[0, 1 / _FACTORIALS[1:-1]], INTEGRAL_SERIES, NOISE_SERIES])
_CHUNK_ENTRIES = 8192  # systems are taken a few at a time, so that their powers stay in the cache


def discretise(A: Floats, noise: Floats, dt: float) -> tuple[Floats, Floats, Floats]:
    """F, G and Q for `A` of shape (systems, n, n). `noise` is (systems, n): the root of Qc's diagonal."""
    count, n, _ = A.shape
    chunk = max(1, _CHUNK_ENTRIES // (n * n))
    if count > chunk:
        parts = [discretise(A[i : i + chunk], noise[i : i + chunk], dt) for i in range(0, count, chunk)]
        F, G, Q = (np.concatenate(matrices) for matrices in zip(*parts, strict=True))
        return F, G, Q

    doublings = max(0, math.frexp(float(np.abs(A).sum(axis=2).max()) * dt)[1])
    h = math.ldexp(dt, -doublings)
    identity = np.eye(n)
    powers = np.empty((TERMS, count, n, n))
    powers[0], powers[1] = identity, A * h
    for k in (1, 2, 4, 8):
        np.matmul(powers[k], powers[1 : k + 1], out=powers[k + 1 : 2 * k + 1])
    noisy = np.count_nonzero(noise)
    sums = (_SERIES[: None if noisy else 2] @ powers.reshape(TERMS, -1)).reshape(-1, count, n, n)
    if noisy:
        roots = (sums[2:] * (noise[:, None, :] * math.sqrt(h))).transpose(1, 2, 0, 3).reshape(count, n, -1)
        Q = roots @ roots.mT
    else:
        Q = np.zeros(A.shape)

    # F - I is carried beside G, since F itself would round away the slow modes of a stiff plant.
    pair = sums[:2]
    pair[1] *= h
    for _ in range(doublings):
        F = pair[0] + identity
        if noisy:
            Q += F @ Q @ F.mT
        pair = pair + F @ pair
    return pair[0] + identity, pair[1], (Q + Q.mT) / 2
