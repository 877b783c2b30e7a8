"""The Gaussian kernel: the covariance algebra of every Kalman filter in the project.

Arrays hold one system, or a batch of independent systems along leading axes. One small filter in numpy is
nearly all call overhead, so a hundred of them in a batch cost little more than ten. No argument is changed
in place, so an earlier estimate can be kept to rewind to. Any covariance may be singular.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays import Floats, Mask

# numpy.linalg.inv spends two thirds of its time in checks before it calls this. It is not a public name.
_bare_inverse = getattr(getattr(np.linalg, "_umath_linalg", None), "inv", np.linalg.inv)
_dot, _FLOAT = np.ndarray.dot, np.dtype(float)  # for one system, `dot` takes half the time of `@`
_ILL_CONDITIONED = 1e6
"""The ratio of S to R from which P - K H P would lose six of the sixteen digits of P."""
_CACHED_READINGS = 32
"""Up to this many, building R as a matrix is a noticeable part of an update."""
LARGEST = 1e150
"""A mean or a variance beyond this counts as not finite, since its square would overflow."""


def predict(P: Floats, F: Floats, Q: Floats) -> Floats:
    """F P F' + Q."""
    product: Any = _dot if P.ndim == F.ndim == 2 else np.matmul
    P = product(product(F, P), F.mT)
    P += Q
    return P


def correct(
    P: Floats,
    H: Floats,
    R: Floats,
    present: Mask | None = None,
    products: tuple[Floats, Floats] | None = None,
) -> tuple[Floats, Floats, Floats, Floats]:
    """The measurement update: the gain K, the posterior covariance, and S and its inverse.

        S = H P H' + R        K = P H' S^-1        P+ = P - K H P

    P is (..., n, n) and H is (..., m, n). R is (..., m) for independent readings, or else (..., m, m). A
    reading that is not `present` gets no gain, and a row of the identity in S.

    P H' and H P are both computed, since any asymmetry from rounding then dies away with the filter's error.
    A caller that has a quicker way to those two `products` may give them, if every reading is present.
    """
    correlated = R.ndim == H.ndim
    if present is not None:
        H = H * present[..., None]
        if correlated:
            R = np.where(present[..., None] & present[..., None, :], R, np.eye(R.shape[-1]))
        else:
            R = np.where(present, R, 1.0)
    product: Any = _dot if P.ndim == 2 else np.matmul
    cross, HP = products or (product(P, H.mT), product(H, P))
    S = product(H, cross)
    hard = None
    if correlated:
        S += R
        weight = inverse(S)
    elif R.ndim == 1 and len(R) <= _CACHED_READINGS and R.dtype is _FLOAT:
        noise, precision = _noise_matrices(R.tobytes())
        S += noise
        if precision is None or not 0.0 < float(precision.dot(S.ravel())) < _ILL_CONDITIONED:
            return _sequential(P, H, R, S)
        weight = _bare_inverse(S)
    else:
        variance = S.reshape(*S.shape[:-2], -1)[..., :: S.shape[-1] + 1]
        variance += R
        easy = variance < _ILL_CONDITIONED * R
        if np.count_nonzero(easy) == easy.size:
            weight = _bare_inverse(S)
        else:
            hard = ~easy.all(axis=-1)
            weight = _bare_inverse(np.where(hard[..., None, None], np.eye(S.shape[-1]), S))
    K = product(cross, weight)
    posterior = product(K, HP)
    np.subtract(P, posterior, out=posterior)
    if hard is not None:
        H, R = np.broadcast_to(H, K.mT.shape), np.broadcast_to(R, S.shape[:-1])
        K[hard], posterior[hard], _, weight[hard] = _sequential(P[hard], H[hard], R[hard], S[hard])
    return K, posterior, S, weight


def _sequential(P: Floats, H: Floats, R: Floats, S: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """`correct` for readings far more precise than the prior: one at a time, each in Joseph's form.

    Two such readings of one state make S singular in floating point, though each scalar update is well posed.
    An exact reading of what is already known exactly is left out, as a pseudo-inverse would leave it.
    """
    K, weight = np.zeros(H.mT.shape), np.zeros(S.shape)
    for j, unit in enumerate(np.eye(R.shape[-1])):
        h, r = H[..., j : j + 1, :], R[..., j : j + 1]
        cross = P @ h.mT
        variance = np.maximum(h @ cross, 0.0) + r[..., None]
        # After an exact reading, what is left of a variance is the rounding error of the prior's.
        known = (r[..., None] == 0) & (variance <= 1e-13 * S[..., j : j + 1, j : j + 1])
        precision = np.divide(1, variance, out=np.zeros_like(variance), where=~known)
        fresh = unit - h @ K  # the part of this innovation that the earlier ones do not explain
        K += cross * precision @ fresh
        weight += fresh.mT * precision @ fresh
        P = joseph(P, cross * precision, h, r)
    return K, P, S, weight


def joseph(P: Floats, K: Floats, H: Floats, R: Floats) -> Floats:
    """The covariance after an update with any gain: (I - K H) P (I - K H)' + K R K', for independent R."""
    left = np.eye(P.shape[-1]) - K @ H
    return symmetric(left @ P @ left.mT + K * R[..., None, :] @ K.mT)


def absorb(P: Floats, information: Floats) -> Floats:
    """The information filter's update, (P^-1 + H' R^-1 H)^-1, written so that P is not inverted."""
    return symmetric(np.linalg.solve(np.eye(P.shape[-1]) + P @ information, P).astype(float, copy=False))


def repair(
    mean: Floats, P: Floats, first_mean: Floats, first_P: Floats
) -> tuple[Floats, Floats, Mask | None]:
    """Mends the systems of a batch that rounding has broken, and says which they were.

    A covariance with a negative variance loses its negative eigenvalues. An estimate that is not finite is
    replaced by the first one.
    """
    variance = P.diagonal(0, -2, -1)
    if variance.min() >= 0 and variance.max() < LARGEST and np.vdot(mean, mean) < LARGEST**2:
        return mean, P, None
    mean, P = mean.copy(), P.copy()
    lost = ~((np.abs(mean) < LARGEST).all(axis=-1) & (np.abs(P) < LARGEST).all(axis=(-2, -1)))
    mean[lost], P[lost] = first_mean[lost], first_P[lost]
    negative = (variance < 0).any(axis=-1) & ~lost
    values, vectors = np.linalg.eigh(P[negative])
    P[negative] = vectors * values.clip(0)[:, None, :] @ vectors.mT
    return mean, P, np.logical_or(lost, negative)


def root(P: Floats) -> Floats:
    """A square L with L L' = P, for one system. If rounding has made P indefinite, that part is left out."""
    try:
        return np.asarray(np.linalg.cholesky(P), float)
    except np.linalg.LinAlgError:
        std, correlation = _standardised(P)
    try:
        return std[:, None] * np.linalg.cholesky(correlation)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(correlation)
        return std[:, None] * vectors * np.sqrt(np.maximum(values, 0))


def inverse(S: Floats) -> Floats:
    """The inverse of a covariance, or its pseudo-inverse where exact readings repeat what is known."""
    if S.shape == (1, 1):
        return 1 / S if S.item() > 0 else np.zeros((1, 1))
    try:
        return np.asarray(np.linalg.inv(S), float)
    except np.linalg.LinAlgError:
        return pseudo_inverse(S) if S.ndim == 2 else np.array([inverse(one) for one in S])


def pseudo_inverse(S: Floats) -> Floats:
    """Of one covariance, with its rank judged apart from the units of its entries."""
    std, correlation = _standardised(S)
    scale = np.divide(1, std, out=np.zeros_like(std), where=std > 0)
    return scale[:, None] * np.linalg.pinv(correlation, 1e-13, hermitian=True) * scale


def regression(cross: Floats, S: Floats) -> Floats:
    """cross S^-1, for a batch. A variable with no variance gets no weight, and S need not be positive."""
    std = np.sqrt(np.abs(S.diagonal(0, -2, -1)))[..., None]
    scale = np.divide(1, std, out=np.zeros(std.shape), where=std > 0)
    standard = scale * S * scale.mT + 1e-12 * np.eye(S.shape[-1])
    return (scale * np.linalg.solve(standard, scale * cross.mT)).mT


def positive_part(P: Floats) -> Floats:
    """A batch of covariances without their negative eigenvalues, whatever the units of the entries."""
    std = np.sqrt(np.abs(P.diagonal(0, -2, -1)))[..., None]
    scale = np.divide(1, std, out=np.zeros(std.shape), where=std > 0)
    values, vectors = np.linalg.eigh(np.nan_to_num(scale * symmetric(P) * scale.mT, posinf=0.0, neginf=0.0))
    return symmetric(std * vectors * values.clip(0)[..., None, :] @ (std * vectors).mT)


def log_density(innovation: Floats, S: Floats) -> float:
    """log N(innovation; 0, S), for one system."""
    if len(S) == 1:
        variance, error = max(S.item(), 1e-300), innovation.item()
        return -0.5 * (error * error / variance + math.log(math.tau * variance))
    sign, log_det = np.linalg.slogdet(S)
    if sign <= 0:
        S = S + np.diag(np.maximum(1e-12 * S.diagonal(), 1e-150))
        log_det = np.linalg.slogdet(S)[1]
    return -0.5 * float(innovation.dot(inverse(S)).dot(innovation) + log_det + len(S) * math.log(math.tau))


def times(matrices: Floats, vectors: Floats) -> Floats:
    """Each matrix times its vector."""
    return (matrices @ vectors[..., None])[..., 0]


def diagonal(entries: Floats | Mask) -> Floats:
    """A diagonal matrix for each row of entries."""
    n = entries.shape[-1]
    matrices = np.zeros((*entries.shape[:-1], n * n))
    matrices[..., :: n + 1] = entries
    return matrices.reshape(*entries.shape, n)


def as_matrix(covariance: Floats, n: int) -> Floats:
    """The block of the first `n` states of one covariance, which may be given as its diagonal."""
    return np.diag(covariance[:n]) if covariance.ndim == 1 else covariance[:n, :n]


def symmetric(P: Floats) -> Floats:
    return (P + P.mT) * 0.5


@lru_cache(maxsize=128)
def _noise_matrices(variances: bytes) -> tuple[Floats, Floats | None]:
    """R as a matrix, and its inverse laid flat, if it has one."""
    R = np.frombuffer(variances)
    return np.diag(R), np.diag(1 / R).ravel() if R.min() > 1e-300 else None


def _standardised(P: Floats) -> tuple[Floats, Floats]:
    """The stds and the correlation matrix."""
    std = np.sqrt(np.maximum(P.diagonal(), 0))
    scale = np.divide(1, std, out=np.zeros_like(std), where=std > 0)
    correlation = scale[:, None] * P * scale
    np.fill_diagonal(correlation, 1.0)
    return std, correlation
