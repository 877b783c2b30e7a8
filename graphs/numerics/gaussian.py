"""The linear algebra that the estimators share. Any covariance here may be singular.

On matrices this small the cost is in the calls, and `a.dot(b)` is the cheapest way to multiply.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from ..arrays import Floats

# numpy.linalg.inv spends two thirds of its time in checks before it calls this. It is not a public name.
_bare_inverse = getattr(getattr(np.linalg, "_umath_linalg", None), "inv", np.linalg.inv)
_SHARP = 1e6  # S over R, at which six digits of P would be lost
_FLOAT = np.dtype(float)
_FEW = 32  # readings, up to which their matrices are worth keeping


def root(P: Floats) -> Floats:
    """A square L with L L^T = P. If rounding has made P indefinite, the negative part is left out."""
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
    """Of a covariance. It is a pseudo-inverse where exact readings repeat what is already known."""
    if len(S) == 1:
        return 1 / S if S.item() > 0 else np.zeros((1, 1))
    try:
        return np.asarray(np.linalg.inv(S), float)
    except np.linalg.LinAlgError:
        return pseudo_inverse(S)


def pseudo_inverse(S: Floats) -> Floats:
    """Of a covariance, with its rank judged apart from the units of its entries."""
    std, correlation = _standardised(S)
    scale = np.divide(1, std, out=np.zeros_like(std), where=std > 0)
    return scale[:, None] * np.linalg.pinv(correlation, 1e-13, hermitian=True) * scale


def correct(P: Floats, H: Floats, R: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The gain, the covariance after readings with variances R, and S and its inverse.

    S = H P H^T + R,  K = P H^T S^-1,  P+ = P - K H P

    P H^T and H P are both worked out, since then any asymmetry from rounding dies away with the filter's
    own error. Where readings are so precise that the subtraction would lose digits, Joseph's form is used.
    """
    key = R.tobytes() if R.dtype is _FLOAT else R.astype(float).tobytes()
    noise, precision = _diagonal(key) if len(R) <= _FEW else _diagonal.__wrapped__(key)
    cross = P.dot(H.T)
    S = H.dot(cross)
    S += noise
    if precision is not None and 0.0 < float(precision.dot(S.ravel())) < _SHARP:
        weight = _bare_inverse(S)  # which is safe, since S is well away from singular
        K = cross.dot(weight)
        return K, P - K.dot(H.dot(P)), S, weight
    weight = inverse(S)
    K = cross.dot(weight)
    # The inverse has few digits when sensors repeat each other, and a large innovation would show it.
    K += (cross - K.dot(S)).dot(weight)
    return K, joseph(P, K, H, R), S, weight


def joseph(P: Floats, K: Floats, H: Floats, R: Floats) -> Floats:
    """The covariance after an update with any gain."""
    left = np.eye(len(P)) - K.dot(H)
    return symmetric(left.dot(P).dot(left.T) + (K * R).dot(K.T))


def as_matrix(covariance: Floats, n: int) -> Floats:
    """The block of the first `n` states, also of a covariance that is given as its diagonal."""
    return np.diag(covariance[:n]) if covariance.ndim == 1 else covariance[:n, :n]


def symmetric(P: Floats) -> Floats:
    return (P + P.T) * 0.5


def log_density(innovation: Floats, S: Floats) -> float:
    """log N(innovation; 0, S)."""
    if len(S) == 1:
        variance, error = max(S.item(), 1e-300), innovation.item()
        return -0.5 * (error * error / variance + math.log(math.tau * variance))
    sign, log_det = np.linalg.slogdet(S)
    if sign <= 0:
        S = S + np.diag(np.maximum(1e-12 * S.diagonal(), 1e-150))
        log_det = np.linalg.slogdet(S)[1]
    return -0.5 * float(innovation.dot(inverse(S)).dot(innovation) + log_det + len(S) * math.log(math.tau))


@lru_cache(maxsize=128)
def _diagonal(variances: bytes) -> tuple[Floats, Floats | None]:
    """R as a matrix, and its inverse laid flat, if it has one."""
    R = np.frombuffer(variances)
    return np.diag(R), np.diag(1 / R).ravel() if R.min() > 1e-300 else None


def _standardised(P: Floats) -> tuple[Floats, Floats]:
    std = np.sqrt(np.maximum(P.diagonal(), 0))
    scale = np.divide(1, std, out=np.zeros_like(std), where=std > 0)
    correlation = scale[:, None] * P * scale
    np.fill_diagonal(correlation, 1.0)
    return std, correlation
