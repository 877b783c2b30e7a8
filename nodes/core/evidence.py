"""What readings have told a filter, in a form that adds up without counting anything twice.

An update takes a belief (x-, P-) to (x+, P+). Its *evidence* is the difference of their information:

    I = P+^-1 - P-^-1        i = P+^-1 x+ - P-^-1 x-

For an extended filter that is H^T R^-1 H and H^T R^-1 z, with z the linearised readings. The prior has
cancelled, so evidence from sensors with independent errors can be summed, whatever their filters knew before.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...graphs.arrays import Floats
from ..estimators.base import Belief
from ..estimators.gaussian import inverse, symmetric

_KNOWN = 1e-12  # an eigenvalue of the correlations below which a direction is known exactly


class Evidence(NamedTuple):
    offset: float
    """Its time, in ticks from the end of its step."""
    doubt: Floats
    """The variance that each state was given just before, to end a lock-out."""
    matrix: Floats
    vector: Floats


def gained(prior: Belief, posterior: Belief) -> tuple[Floats, Floats]:
    """I and i. They are worked out along the prior's own axes, so units and singular priors do no harm."""
    std = np.sqrt(prior.variance.clip(0))
    scale = np.divide(1, std, out=np.zeros_like(std), where=std > 0)
    values, vectors = np.linalg.eigh(scale[:, None] * prior.covariance * scale)
    unsure = values > _KNOWN
    W = (vectors[:, unsure] / np.sqrt(values[unsure])).T * scale  # W P- W^T is the identity
    weighed = inverse(W.dot(posterior.covariance).dot(W.T)).dot(W)
    matrix = symmetric(W.T.dot(weighed - W))
    return matrix, W.T.dot(weighed.dot(posterior.mean - prior.mean)) + matrix.dot(prior.mean)


def summed(pieces: Sequence[Evidence]) -> Evidence:
    """Of one time. Two filters that doubt the same prior do not make it twice as doubtful."""
    offsets, doubts, matrices, vectors = zip(*pieces, strict=True)
    return Evidence(offsets[0], np.max(doubts, axis=0), np.sum(matrices, axis=0), np.sum(vectors, axis=0))


def absorbed(prior: Belief, evidence: Evidence) -> tuple[Floats, Floats]:
    """P+ = (1 + P I)^-1 P and x+ = x + P+ (i - I x), which need no inverse of P."""
    x, P = prior.mean, prior.covariance
    P = symmetric(np.linalg.solve(np.eye(len(x)) + P.dot(evidence.matrix), P))
    return x + P.dot(evidence.vector - evidence.matrix.dot(x)), P
