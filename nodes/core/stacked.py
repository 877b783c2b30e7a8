"""The time-varying Kalman filter, for a stack of independent systems.

The first axis of every array counts the systems. One small filter in numpy is all call overhead, so a
hundred of them cost little more than ten. A belief is never changed in place, and so can be kept to
rewind to.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...graphs.arrays import Floats, Mask


class Belief(NamedTuple):
    mean: Floats
    covariance: Floats

    @classmethod
    def independent(cls, mean: Floats, variance: Floats) -> Belief:
        return cls(mean, diagonal(variance))

    @property
    def variance(self) -> Floats:
        return self.covariance.diagonal(0, 1, 2)

    def widened(self, variance: Floats) -> Belief:
        return Belief(self.mean, self.covariance + diagonal(variance))


def diagonal(entries: Floats) -> Floats:
    count, n = entries.shape
    matrices = np.zeros((count, n * n))
    matrices[:, :: n + 1] = entries
    return matrices.reshape(count, n, n)


def times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[:, :, None])[:, :, 0]


def predict(
    belief: Belief, F: Floats, shift: Floats, Q: Floats, F_transposed: Floats | None = None
) -> Belief:
    """x = F x + shift, P = F P F' + Q. A contiguous copy of F' makes the product several times faster."""
    P = F @ belief.covariance @ (F.mT if F_transposed is None else F_transposed)
    P += Q
    return Belief(times(F, belief.mean) + shift, P)


def update(
    belief: Belief, H: Floats, z: Floats, R: Floats, present: Mask | None = None
) -> tuple[Belief, Floats]:
    """Fuse z = H x + noise of covariance R. Returns the belief and the gain.

    Readings that are not `present` are left out, whatever their value.
    """
    HP = H @ belief.covariance
    return correct(belief, HP, HP @ H.mT + R, z - times(H, belief.mean), present)


def correct(
    belief: Belief, HP: Floats, S: Floats, innovation: Floats, present: Mask | None
) -> tuple[Belief, Floats]:
    """The update from H P and S = H P H' + R, for a caller that has a quicker way to those."""
    if present is not None:
        HP = HP * present[:, :, None]
        S = np.where(present[:, :, None] & present[:, None, :], S, np.eye(S.shape[1]))
        innovation = np.where(present, innovation, 0.0)
    K = (np.linalg.inv(S) @ HP).mT
    P = K @ HP
    np.subtract(belief.covariance, P, out=P)
    P = P + P.mT
    P *= 0.5
    return Belief(belief.mean + times(K, innovation), P), K


def repair(belief: Belief, fallback: Belief) -> tuple[Belief, Mask | None]:
    """Mend what rounding has broken, and say which systems needed it.

    A covariance with a negative variance loses its negative eigenvalues. A belief that is not finite is
    replaced by `fallback`.
    """
    variance = belief.variance
    if np.count_nonzero((variance >= 0) & (np.abs(belief.mean) + variance < 1e150)) == variance.size:
        return belief, None
    mean, P = belief.mean.copy(), belief.covariance.copy()
    lost = ~((np.abs(mean) < 1e150).all(axis=1) & (np.abs(P) < 1e150).all(axis=(1, 2)))
    mean[lost], P[lost] = fallback.mean[lost], fallback.covariance[lost]
    negative = (variance < 0).any(axis=1) & ~lost
    values, vectors = np.linalg.eigh(P[negative])
    P[negative] = vectors * values.clip(0)[:, None, :] @ vectors.mT
    return Belief(mean, P), np.logical_or(lost, negative)
