"""Carries uncertain parameters and noisy inputs into a batch of filters, and learns the parameters.

This is the second stage of Friedland's filter (IEEE Trans. Automatic Control 14, 1969). Each parameter is a
factor on a value of the model, and theta is its logarithm. The first stage is the plain filter, whose P is
the covariance for given parameters. S is how far the state is off for each unit of error in theta:

    predict   S <- F S + dx/dtheta
    update    M = H S + dy/dtheta        theta, T <- Kalman update with matrix M and noise H P H' + R
              S <- S - K M               x <- x + S (the change of theta)
    publish   x,  P + S T S'

The model is evaluated at *reference* factors, which follow the learnt ones in steps. The difference between
the two enters through the derivatives.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....graphs.arrays import Floats, any_in_row
from ....graphs.numerics import gaussian
from ....graphs.numerics.gaussian import LARGEST, diagonal, times
from ..spec import FilterSpec
from .base import BatchBelief, FilterBatch, Observation, Slopes

_STEP = 0.03
"""How far theta may be from its reference. What the derivatives miss is then under 0.05 % of a value."""
_MEMORY = 3000.0
"""Ticks after which a reading's weight has fallen by e. Without forgetting, T would shrink until the errors
of linearisation outweigh it, and a value that changes, as with fouling, would never be followed."""
FORGET_EVERY = 64  # ticks, since forgetting costs the cube of the number of parameters
_FURTHEST = 6.0  # in stds of the stated tolerance. A value further off than that is not what is wrong.


class ParameterBelief(NamedTuple):
    """By filter and parameter. It is never changed in place."""

    theta: Floats
    covariance: Floats
    factors: Floats
    """The reference."""
    sensitivity: Floats
    """S: by filter, state and parameter."""

    def added(self, slopes: Floats) -> Floats:
        """The variance that the parameters add to some quantities, which have a row of `slopes` each."""
        return np.einsum("fij,fij->fi", slopes @ self.covariance, slopes)


class Prediction(NamedTuple):
    """What the parameters do to some readings or outputs."""

    shift: Floats | float
    slopes: Floats


class ParameterFilter:
    def __init__(self, specs: Sequence[FilterSpec], filters: FilterBatch) -> None:
        self._filters, self.learns = filters, specs[0].learns
        self.std = np.zeros((len(specs), max(len(spec.parameters) for spec in specs)))
        """Of theta, before anything is learnt. It is zero for padding."""
        for row, spec in zip(self.std, specs, strict=True):
            row[: len(spec.parameters)] = np.sqrt(np.log1p(np.square(list(spec.parameters.values()))))
        self._limit, self._real = _FURTHEST * self.std, self.std > 0

    def start(self) -> ParameterBelief:
        count, size = self.std.shape
        sensitivity = np.zeros((count, self._filters.order, size))
        return ParameterBelief(
            np.zeros((count, size)), diagonal(self.std**2), np.ones((count, size)), sensitivity
        )

    def effect(self, own: ParameterBelief, slopes: Slopes) -> Prediction:
        """On quantities with these slopes: the shift from their values at the reference, and M."""
        total = slopes.states @ own.sensitivity
        if slopes.factors is None:
            return Prediction(0.0, total)
        factors = np.exp(own.theta)
        total += slopes.factors * (factors * self._real)[:, None, :]
        return Prediction(times(slopes.factors, factors - own.factors), total)

    def learn(
        self, own: ParameterBelief, slopes: Floats, innovation: Floats, noise: Floats, observed: Observation
    ) -> ParameterBelief:
        """`noise` is the covariance of the innovations for given parameters."""
        present = observed.present
        K, covariance, _, _ = gaussian.correct(own.covariance, slopes, noise, present)
        theta = own.theta + times(K, np.where(present, innovation, 0.0))
        theta = np.minimum(np.maximum(theta, -self._limit), self._limit)
        return ParameterBelief(theta, covariance, *own[2:])

    def followed(self, own: ParameterBelief) -> ParameterBelief:
        """With a new reference for each filter that has moved too far from its own."""
        if not self._filters.plant:  # a named model is made once, so it stays at the file's values
            return own
        factors = np.exp(own.theta)
        if not np.count_nonzero(far := np.abs(factors - own.factors) > _STEP * factors):
            return own
        return own._replace(factors=np.where(any_in_row(far)[:, None], factors, own.factors))

    def forget(
        self, own: ParameterBelief, belief: BatchBelief, lost: Floats | float = 0.0
    ) -> tuple[ParameterBelief, BatchBelief]:
        """Moves what is known towards the stated tolerances, by as much as `FORGET_EVERY` steps do.

        The information matrix and vector lose a share, which the prior's replace (Kulhavy and Zarrop, Int. J.
        Control 58, 1993). `lost` is a further share for each filter.
        """
        share = np.reshape(np.minimum(FORGET_EVERY / _MEMORY + lost, 0.9), (-1, 1, 1))
        std = np.where(self._real, self.std, 1.0)
        scale = std[:, :, None] * std[:, None, :]
        covariance = gaussian.symmetric(own.covariance) / scale
        mixed = share * covariance + (1 - share) * np.eye(std.shape[1])
        solved = np.linalg.solve(mixed, np.concatenate([covariance, (own.theta / std)[..., None]], axis=2))
        theta = (1 - share[..., 0]) * solved[..., -1] * std
        belief = self._filters.shifted(belief, times(own.sensitivity, theta - own.theta))
        return ParameterBelief(theta, gaussian.symmetric(solved[..., :-1]) * scale, *own[2:]), belief

    def repair(self, own: ParameterBelief) -> ParameterBelief:
        """Starts afresh in each filter that has lost its numbers."""
        variance = own.covariance.diagonal(0, 1, 2)
        if abs(own.sensitivity.sum() + own.theta.sum()) < LARGEST and variance.min() >= 0:
            return own
        good = (np.abs(own.sensitivity.sum(axis=1) + own.theta) < LARGEST) & (variance >= 0)
        kept = good.all(axis=1)
        pairs = zip(own, self.start(), strict=True)
        return ParameterBelief(*(np.where(kept, now.T, first.T).T.copy() for now, first in pairs))
