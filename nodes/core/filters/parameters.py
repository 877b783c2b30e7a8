"""Carries uncertain parameters into a batch of filters, and learns them.

This is the second stage of Friedland's filter (IEEE Trans. Automatic Control 14, 1969). Each parameter is a
factor on a value of the model, and theta is its logarithm. The first stage is the plain filter, whose P is
the covariance for given parameters. S is how far the state is off for each unit of error in theta:

    predict   S <- F S + dx/dtheta
    update    M = H S + dy/dtheta        theta, T <- Kalman update with matrix M and noise H P H' + R
              S <- S - K M               x <- x + S (the change of theta)
    publish   x,  P + S T S'

The model is evaluated at *reference* factors, which follow the learnt ones in steps. The difference between
the two enters through the derivatives.

For given parameters the innovations are white, so the second stage may take their sum over a few steps, and
loses little. S only serves to size errors, so it is kept in single precision. Both save time, since a plant
has two or three parameters for each state.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....graphs.arrays import Floats, Mask, any_in_row
from ....graphs.numerics import gaussian
from ....graphs.numerics.gaussian import diagonal, times
from ..spec import FilterSpec
from .base import BatchBelief, FilterBatch, Slopes

_STEP = 0.04
"""How far theta may be from its reference. What the derivatives miss is then under 0.1 % of a value."""
MEMORY = 3000.0
"""Ticks after which a reading's weight has fallen by e. Without forgetting, T would shrink until the errors
of linearisation outweigh it, and a value that changes, as with fouling, would never be followed."""
_LEARN_EVERY, _FORGET_EVERY = 4, 64  # steps. Forgetting costs the cube of the number of parameters.
_FURTHEST = 6.0  # in stds of the stated tolerance. A value further off than that is not what is wrong.


class ParameterBelief(NamedTuple):
    """By filter and parameter. It is never changed in place."""

    theta: Floats
    covariance: Floats
    factors: Floats
    """The reference."""
    sensitivity: Floats
    """S: by filter, state and parameter."""
    rounded: Floats
    """The covariance, in single precision."""
    slopes: Floats
    """With the rest, the sums since the last update: of M, of the innovations, and of their covariance."""
    innovation: Floats
    noise: Floats

    @classmethod
    def of(
        cls, theta: Floats, covariance: Floats, factors: Floats, sensitivity: Floats, sensors: int
    ) -> ParameterBelief:
        """With nothing in the sums."""
        shape = len(theta), sensors
        sums = np.zeros((*shape, theta.shape[1])), np.zeros(shape), np.zeros((*shape, sensors))
        return cls(theta, covariance, factors, single(sensitivity), single(covariance), *sums)

    def added(self, slopes: Floats) -> Floats:
        """The variance that the parameters add to some quantities, which have a row of `slopes` each."""
        return np.maximum(np.einsum("fij,fij->fi", slopes @ self.rounded, slopes), 0.0, dtype=float)

    def with_sensitivity(self, sensitivity: Floats) -> ParameterBelief:
        return ParameterBelief(*self[:3], single(sensitivity), *self[4:])

    def moved_to(self, thetas: dict[int, Floats]) -> ParameterBelief:
        """With another theta in some filters. Either may be right, so the move counts as one std."""
        move, sums = np.zeros(self.theta.shape), [one.copy() for one in self[5:]]
        for index, theta in thetas.items():
            move[index, : len(theta)] = theta - self.theta[index, : len(theta)]
            for one in sums:
                one[index] = 0.0
        covariance = self.covariance + move[:, :, None] * move[:, None, :]
        return ParameterBelief(self.theta + move, covariance, *self[2:4], single(covariance), *sums)


def single(values: Floats) -> Floats:
    """In single precision. A trace is added, since some processors are very slow on numbers that
    underflow."""
    return values if values.dtype == np.float32 else np.add(values, 1e-15, dtype=np.float32)


class Prediction(NamedTuple):
    """What the parameters do to some readings or outputs."""

    shift: Floats | float
    slopes: Floats


class ParameterFilter:
    def __init__(self, specs: Sequence[FilterSpec], filters: FilterBatch) -> None:
        self._filters, self._learns = filters, specs[0].learns
        self.std = np.zeros((len(specs), max(len(spec.parameters) for spec in specs)))
        """Of theta, before anything is learnt. It is zero for padding."""
        for row, spec in zip(self.std, specs, strict=True):
            row[: len(spec.parameters)] = spec.log_stds
        self._limit, self._real = _FURTHEST * self.std, self.std > 0
        self._sensors = max(len(spec.sensors) for spec in specs)

    def learns(self, belief: BatchBelief) -> bool:
        return self._learns and self._filters.movable(belief)

    def start(self) -> ParameterBelief:
        count, size = self.std.shape
        sensitivity = np.zeros((count, self._filters.order, size))
        return ParameterBelief.of(
            np.zeros((count, size)), diagonal(self.std**2), np.ones((count, size)), sensitivity, self._sensors
        )

    def effect(self, own: ParameterBelief, slopes: Slopes) -> Prediction:
        """On quantities with these slopes: the shift from their values at the reference, and M."""
        total = single(slopes.states) @ own.sensitivity
        if slopes.factors is None:
            return Prediction(0.0, total)
        factors = np.exp(own.theta)
        total += slopes.factors * single(factors * self._real)[:, None, :]
        return Prediction(times(slopes.factors, single(factors - own.factors)), total)

    def note(
        self, own: ParameterBelief, slopes: Floats, innovation: Floats, noise: Floats, present: Mask
    ) -> ParameterBelief:
        """Adds some readings to the sums. `noise` is the covariance of their innovations for given
        parameters."""
        rows = present[..., None]
        sums = slopes * rows, np.where(present, innovation, 0.0), noise * (rows & rows.mT)
        return ParameterBelief(*own[:5], *map(np.add, own[5:], sums))

    def end_step(
        self, own: ParameterBelief, belief: BatchBelief, count: int, lost: Floats, at_once: bool = False
    ) -> tuple[ParameterBelief, BatchBelief]:
        """Learns and forgets, if the step's `count` says so. `lost` is a further share to forget, by
        filter. With `at_once` it learns at any step."""
        if count % _LEARN_EVERY and not at_once:
            return self._repaired(own), belief
        theta, covariance, factors, sensitivity = own[:4]
        if self.learns(belief):
            K, covariance, _, _ = gaussian.correct(
                covariance, own.slopes, own.noise, own.noise.diagonal(0, 1, 2) > 0
            )
            theta = np.clip(np.nan_to_num(theta + times(K, own.innovation)), -self._limit, self._limit)
            if count % _FORGET_EVERY == 0:
                theta, covariance = self._forgotten(
                    theta, covariance, np.minimum(_FORGET_EVERY / MEMORY + lost, 0.9)
                )
            belief = self._filters.shifted(
                belief, np.nan_to_num(times(sensitivity, single(theta - own.theta)))
            )
            if self._filters.plant:  # a named model is made once, so it stays at the file's values
                now = np.exp(theta)
                factors = np.where(any_in_row(np.abs(now - factors) > _STEP * now)[:, None], now, factors)
        return self._repaired(
            ParameterBelief.of(theta, covariance, factors, sensitivity, self._sensors)
        ), belief

    def _forgotten(self, theta: Floats, covariance: Floats, share: Floats) -> tuple[Floats, Floats]:
        """The information matrix and vector lose a share, which those of the stated tolerances replace
        (Kulhavy and Zarrop, Int. J. Control 58, 1993)."""
        std, share = np.where(self._real, self.std, 1.0), share.reshape(-1, 1, 1)
        scale = std[:, :, None] * std[:, None, :]
        covariance = np.nan_to_num(gaussian.symmetric(covariance) / scale)
        mixed = share * covariance + (1 - share) * np.eye(std.shape[1])
        solved = np.linalg.solve(mixed, np.concatenate([covariance, (theta / std)[..., None]], axis=2))
        return (1 - share[..., 0]) * solved[..., -1] * std, gaussian.symmetric(solved[..., :-1]) * scale

    def _repaired(self, own: ParameterBelief) -> ParameterBelief:
        """Starts afresh in each filter that has lost its numbers."""
        flat, variance = own.sensitivity.ravel(), own.covariance.diagonal(0, 1, 2)
        if flat @ flat < np.inf and variance.min() >= 0:
            return own
        kept = (np.isfinite((own.sensitivity**2).sum(axis=1)) & (variance >= 0)).all(axis=1)
        pairs = zip(own, self.start(), strict=True)
        return ParameterBelief(*(np.where(kept, now.T, first.T).T.copy() for now, first in pairs))
