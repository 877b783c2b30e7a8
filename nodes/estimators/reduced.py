"""The reduced-order Kalman filter (Su 2024, (4.21), (4.24), (4.25), and its steady state (4.28), (4.29)).

The states that are read, x1, are taken as exact, and only the rest, x2, are estimated:

    K   = A22 P A12^T (A12 P A12^T + V1)^-1
    x2' = A21 x1 + A22 x2 + K (x1' - A11 x1 - A12 x2)
    P'  = (A22 - K A12) P (A22 - K A12)^T + V2 + K V1 K^T

Here they are split into a predict and an update, so that V1 and V2 may be correlated and readings may be
missing. Su's Algorithms 7 to 9 are not followed, since they use the gain of the step before.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...graphs.arrays import Floats, Indices, sum_at
from ...graphs.errors import listing
from ...graphs.numerics.gaussian import inverse, predict
from ..models.base import Model, wrapped
from .base import Belief, Estimator, Readings
from .filter import clipped, require_linear
from .gains import SteadyStateCache
from .options import choice, flag

_new = tuple.__new__  # half the cost of calling a NamedTuple


class ReducedOrderKalmanFilter(Estimator):
    """Estimates the states that are not read, and any whose reading is missing.

    A state that was just read is published with its sensor's variance, though the filter takes it as exact.
    With `steady`, the gain is the constant one, except at the start, after a gap, and where there is none.

    After an update, `memory` is the states not read and their P. One step later it is those states, F and Q.
    Otherwise it is None.
    """

    def __init__(self, model: Model, bounds: str = "clip", steady: bool = False) -> None:
        super().__init__(model)
        self._limits = model.limits if choice("bounds", bounds, ("clip", "ignore")) == "clip" else None
        self._gains = SteadyStateCache() if flag("steady", steady) else None
        if steady:
            require_linear(model, "steady: true")
        self._sources = tuple(_sources(model).tolist())
        self._constant: _ConstantGainStep | None = None

    def predict(self, belief: Belief, u: Floats, dt: float) -> Belief:
        x, P, memory = belief
        x, F, Q = self.model.linearise(x, u, dt)
        A, kept = F, None
        if memory is not None and len(memory) == 2:
            rest, P = memory
            A, kept = F.take(rest, 1), (rest, F, Q) if self._gains else None
        P = predict(P, A, Q)
        return _new(Belief, (x if self._limits is None else clipped(x, self._limits), P, kept))

    def update(self, belief: Belief, u: Floats, readings: Readings) -> Belief:
        x, P, memory = belief
        outputs, values, R = readings
        split = _split(len(x), self._sources, tuple(outputs.tolist()))
        innovation = values - x.take(split.sources)
        if (angles := self.model.angle_mask) is not None:
            innovation = wrapped(innovation, angles[outputs])
        if len(split.read) < len(outputs):
            innovation, R = _merged(split.sources, innovation, R)

        constant = self._constant_gain(split, *memory) if memory is not None and len(memory) == 3 else None
        if constant:
            gain, error = constant.gain, constant.error
        else:
            cross = P.take(split.read, 1)
            gain, error = split.gains(cross.take(split.rest, 0).dot(inverse(cross.take(split.read, 0))))
        P2 = error.dot(P).dot(error.T)

        x, published = x + gain.dot(innovation), np.zeros(P.shape)
        published.put(split.block, P2)
        published.put(split.diagonal, R)
        x = x if self._limits is None else clipped(x, self._limits)
        return _new(Belief, (x, published, (split.rest, P2)))

    def widen(self, belief: Belief, variance: Floats) -> Belief:
        return super().widen(belief, variance)._replace(memory=None)

    def _constant_gain(
        self, split: _StateSplit, rest: Indices, F: Floats, Q: Floats
    ) -> _ConstantGainStep | None:
        """The constant gain, if there is one and the update before read the same states."""
        last = self._constant
        if last and split is last.split and rest is split.rest and F is last.F and Q is last.Q:
            return last
        if not self._gains or rest.tobytes() != split.rest.tobytes():
            return None
        if not (steady := self._gains.find(F, Q, split.H, np.zeros(len(split.read)))):
            return None
        constant = _ConstantGainStep(split, F, Q, *split.gains(steady.gain.take(rest, 0)))
        if not (F.flags.writeable or Q.flags.writeable):  # or the same object might have other values
            self._constant = constant
        return constant


class _StateSplit(NamedTuple):
    """The states, divided into x1 and x2 by what some sensors read."""

    sources: Indices
    """The state of each reading."""
    read: Indices
    rest: Indices
    H: Floats
    """x1 = H x"""
    E: Floats
    """x2 = E x"""
    copies: Floats
    """H^T: the gain that copies the readings into x1."""
    diagonal: Indices
    """Where x1's variances are in a flattened covariance."""
    block: Indices
    """Where x2's covariance is."""

    def gains(self, K: Floats) -> tuple[Floats, Floats]:
        """From x2's gain, returns all of x's, and the map from x's prior error to x2's posterior error."""
        return self.copies + self.E.T.dot(K), self.E - K.dot(self.H)


class _ConstantGainStep(NamedTuple):
    """The last step with the constant gain, kept so that a repeat needs no search of the cache."""

    split: _StateSplit
    F: Floats
    Q: Floats
    gain: Floats
    error: Floats


@lru_cache(maxsize=64)
def _split(n: int, states: tuple[int, ...], outputs: tuple[int, ...]) -> _StateSplit:
    """Splits `n` states by the `outputs` read. `states` gives the state that each output equals."""
    sources = np.array([states[output] for output in outputs], np.intp)
    read = np.unique(sources) if len(set(sources)) < len(sources) else sources
    rest, identity = np.setdiff1d(np.arange(n), read), np.eye(n)
    H, E = identity[read], identity[rest]
    return _StateSplit(sources, read, rest, H, E, H.T.copy(), read * (n + 1), rest[:, None] * n + rest)


def _merged(read: Indices, innovation: Floats, R: Floats) -> tuple[Floats, Floats]:
    """Two readings of a state cannot both be exact, so it gets their weighted mean."""
    states, at = np.unique(read, return_inverse=True)
    weights = 1 / np.maximum(R, 1e-150)
    total = sum_at(at, weights, len(states))
    return sum_at(at, weights * innovation, len(states)) / total, 1 / total


def _sources(model: Model) -> Indices:
    """The state that each output is, found by trying the model where all its states differ."""
    n = len(model.states)
    x = model.start()[0] + 1e-3 * np.sqrt(np.arange(n) + math.pi)
    y, H = model.linearise_outputs(x, np.ones(len(model.inputs)))
    sources = H.argmax(axis=1)
    same = np.isclose(H, np.eye(n)[sources], atol=1e-6).all(axis=1) & np.isclose(y, x[sources], 1e-12, 1e-12)
    if not same.all():
        others = listing(name for name, fits in zip(model.output_names, same, strict=True) if not fits)
        raise ValueError(
            f"`reduced-order` needs each output to be one of the states, and these are not: {others}. "
            "Use `kalman` or `extended`"
        )
    return sources
