"""The linear algebra that the estimators share. Any covariance here may be singular.

On matrices this small the cost is in the calls, and `a.dot(b)` is the cheapest way to multiply.
"""

from __future__ import annotations

import math

import numpy as np

from ...graphs.arrays import Floats


def root(P: Floats) -> Floats:
    """A square L with L L^T = P. If rounding has made P indefinite, the negative part is left out."""
    try:
        return np.linalg.cholesky(P)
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
        return np.linalg.inv(S)
    except np.linalg.LinAlgError:
        return pseudo_inverse(S)


def pseudo_inverse(S: Floats) -> Floats:
    """Of a covariance, with its rank judged apart from the units of its entries."""
    std, correlation = _standardised(S)
    scale = np.divide(1, std, out=np.zeros_like(std), where=std > 0)
    return scale[:, None] * np.linalg.pinv(correlation, 1e-13, hermitian=True) * scale


def correct(P: Floats, H: Floats, R: Floats) -> tuple[Floats, Floats, Floats]:
    """The gain, the covariance after readings with variances R, and the innovation's covariance.

    S = H P H^T + R,  K = P H^T S^-1,  and in Joseph's form P+ = (I - K H) P (I - K H)^T + K R K^T.
    """
    HP = H.dot(P)
    S = HP.dot(H.T)
    S.ravel()[:: len(R) + 1] += R
    K = HP.T.dot(inverse(S))
    P = P - K.dot(HP)
    P -= (P.dot(H.T) - K * R).dot(K.T)
    return K, symmetric(P), S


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


def _standardised(P: Floats) -> tuple[Floats, Floats]:
    std = np.sqrt(np.maximum(P.diagonal(), 0))
    scale = np.divide(1, std, out=np.zeros_like(std), where=std > 0)
    correlation = scale[:, None] * P * scale
    np.fill_diagonal(correlation, 1.0)
    return std, correlation
