"""What readings have told a filter, in the information filter's form, which adds up.

Linearised, some readings are z = H x + noise of covariance R. Their information contribution is

    I = H' R^-1 H        i = H' R^-1 z

It holds nothing of the prior, so those of sensors with independent errors can be summed. To a sigma-point
filter, the curvature of the outputs is one more error, which all sensors have in common. It therefore gets
entries of its own, after those of the states, and is dropped only from the sum.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....graphs.arrays import Floats
from ....graphs.numerics.gaussian import absorb, times
from ...estimators.base import Belief, Readings
from ...estimators.filter import GaussianFilter


class InformationContribution(NamedTuple):
    offset: float
    """Its time, in ticks from the end of its step."""
    widening: Floats
    """The variance that each state was given just before, for the filter to follow a reading."""
    matrix: Floats
    vector: Floats


def information_of(
    estimator: GaussianFilter, prior: Belief, u: Floats, readings: Readings
) -> tuple[Floats, Floats]:
    """I and i."""
    x = prior.mean
    innovation, H = estimator.tangent(x, prior.covariance, u, readings)
    weighed = H.T / readings.variance
    return weighed.dot(H), weighed.dot(innovation + H[:, : len(x)].dot(x))


def summed(pieces: Sequence[InformationContribution]) -> InformationContribution:
    """Of one time. Two filters that widen the same prior do not widen it twice."""
    offsets, widenings, matrices, vectors = zip(*pieces, strict=True)
    return InformationContribution(
        offsets[0], np.max(widenings, axis=0), np.sum(matrices, axis=0), np.sum(vectors, axis=0)
    )


def posterior(x: Floats, P: Floats, matrix: Floats, vector: Floats) -> tuple[Floats, Floats]:
    """The information filter's update: P+ = (P^-1 + I)^-1 and x+ = x + P+ (i - I x). It may be of a batch."""
    P = absorb(P, matrix)
    return x + times(P, vector - times(matrix, x)), P


def absorbed(prior: Belief, contribution: InformationContribution) -> tuple[Floats, Floats]:
    """The posterior of the states alone."""
    n, identity = len(prior.mean), np.eye(len(contribution.vector))
    x, P = np.zeros(len(identity)), identity.copy()
    x[:n], P[:n, :n] = prior.mean, prior.covariance
    x, P = posterior(x, P, contribution.matrix, contribution.vector)
    return x[:n], P[:n, :n]
