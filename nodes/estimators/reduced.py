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

import numpy as np

from ...graphs.arrays import Floats, Indices, sum_at
from ...graphs.errors import listing
from ..models.base import Model, wrapped
from .base import Belief, Estimator, Readings
from .filter import clipped, require_linear
from .gains import Gains
from .gaussian import inverse
from .options import choice, flag


class ReducedOrder(Estimator):
    """A state whose reading is missing is estimated with the rest, and its band grows until it is read.

    A state that was just read shows its sensor's variance, though the filter goes on as if it had none.
    With `steady`, the gain is the constant one, except at the start, after a gap, and where there is none.

    After an update, `memory` is the states not read and their P. One step later it is those states, F and Q.
    Otherwise it is None.
    """

    def __init__(self, model: Model, bounds: str = "clip", steady: bool = False) -> None:
        super().__init__(model)
        self._limits = model.limits if choice("bounds", bounds, ("clip", "ignore")) == "clip" else None
        self._gains = Gains() if flag("steady", steady) else None
        if steady:
            require_linear(model, "steady: true")
        self._sources = _sources(model)

    def predict(self, belief: Belief, u: Floats, dt: float) -> Belief:
        x, P, memory = belief
        x, F, Q = self.model.linearise(x, u, dt)
        A, kept = F, None
        if memory is not None and len(memory) == 2:
            rest, P = memory
            A, kept = F.take(rest, 1), (rest, F, Q) if self._gains else None
        return Belief(clipped(x, self._limits), A.dot(P).dot(A.T) + Q, kept)

    def update(self, belief: Belief, u: Floats, readings: Readings) -> Belief:
        x, P, memory = belief
        n, angles = len(x), self.model.angle_mask
        read, R = self._sources[readings.outputs], readings.variance
        innovation = wrapped(readings.values - x[read], None if angles is None else angles[readings.outputs])
        rest, H, E = _split(n, tuple(read.tolist()))
        if len(read) + len(rest) > n:
            read, innovation, R = _merged(read, innovation, R)
            rest, H, E = _split(n, tuple(read.tolist()))

        steady = None
        if self._gains and memory is not None and len(memory) == 3 and memory[0].tobytes() == rest.tobytes():
            steady = self._gains.find(memory[1], memory[2], H, np.zeros(len(read)))
        if steady:
            gain = steady.gain
        else:
            cross = P.take(read, 1)
            gain = cross.dot(inverse(cross.take(read, 0)))
        K = gain.take(rest, 0)
        error = E - K.dot(H)  # the error in x2 after the update, from that in x before
        P2 = error.dot(P).dot(error.T)

        x, shown = x.copy(), E.T.dot(P2).dot(E)
        x[read] += innovation
        x[rest] += K.dot(innovation)
        shown[read, read] = R
        return Belief(clipped(x, self._limits), shown, (rest, P2))

    def widen(self, belief: Belief, variance: Floats) -> Belief:
        return super().widen(belief, variance)._replace(memory=None)


@lru_cache(maxsize=64)
def _split(n: int, read: tuple[int, ...]) -> tuple[Indices, Floats, Floats]:
    """The states not read, and the matrices that pick x1 and x2 out of x."""
    rest, identity = np.setdiff1d(np.arange(n), read), np.eye(n)
    return rest, identity[list(read)], identity[rest]


def _merged(read: Indices, innovation: Floats, R: Floats) -> tuple[Indices, Floats, Floats]:
    """Two readings of a state cannot both be exact, so it gets their weighted mean."""
    states, at = np.unique(read, return_inverse=True)
    weights = 1 / np.maximum(R, 1e-150)
    total = sum_at(at, weights, len(states))
    return states, sum_at(at, weights * innovation, len(states)) / total, 1 / total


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
