"""Multiple-model adaptive estimation: a filter for each hypothesis (Su 2024, (1.20)-(1.25), chapters 2, 3).

    p_i+ ~ p_i N(y; y_i, S_i)        x = sum of p_i x_i        P = sum of p_i (P_i + (x_i - x)(x_i - x)^T)

The weights are kept as logarithms and above a floor. Without that, a hypothesis that has long been wrong
takes as long to be believed when it comes true, or is lost for good.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...graphs.arrays import Floats
from ...graphs.numerics.gaussian import as_matrix
from ..models.base import Model, wrapped
from . import hypotheses
from .base import Belief, Estimator, Readings
from .filter import GaussianFilter
from .options import flag, number, whole

_CEILING = 1e6  # times a state's first variance, or 1: fading stops there, or an unseen state would overflow


class MultipleModelEstimator(Estimator):
    """A bank with one `filter` for each of the `values` of `over`, which is a state or a parameter.

    A state starts at its value with `std`. If it is `pinned`, it is put back there before each update.
    With `reset`, each update starts from equal weights. After `collapse` updates, one filter goes on from
    the blend. `fading` multiplies each filter's std once after each update (Su's alpha in (2.31)).

    `memory` is the log weights, the members' beliefs, the count of updates, and whether fading is due.
    """

    _state: int | None = None
    _rounding: Floats | None = None
    _collapse: int | None = None
    _pinned = False

    def __init__(
        self,
        model: Model,
        over: str | None = None,
        values: Any = None,
        filter: Any = "extended",
        floor: float = 1e-6,
        fading: float = 1.0,
        std: float = 0.0,
        pinned: bool = False,
        reset: bool = False,
        collapse: int | None = None,
    ) -> None:
        if over is None or values is None:
            raise ValueError("a bank needs `over`, a state or a parameter, and the `values` to try for it")
        points = hypotheses.grid(values)
        std, pinned = number("std", std, 0), flag("pinned", pinned)
        if is_state := over in model.states:
            self._state = at = list(model.states).index(over)
            lower, upper = (side[at] for side in model.limits) if model.limits else (-math.inf, math.inf)
            if points.min() < lower or points.max() > upper:
                raise ValueError(f"`values` must lie within the bounds of {over}, {lower:g} to {upper:g}")
            members = [hypotheses.member(filter, model)] * len(points)
        elif std or pinned or collapse is not None:
            raise ValueError(f"`std`, `pinned` and `collapse` are for a bank over a state, not {over!r}")
        else:
            members = [hypotheses.member(filter, one) for one in hypotheses.variants(model, over, points)]
        self._set_up(model, members, floor, fading, reset)
        self._values, self._std, self._pinned = points, std, pinned
        self._collapse = None if collapse is None else whole("collapse", collapse)
        if not is_state:
            self._names.append(over)
        if not std and (pinned or collapse or not is_state):
            self._rounding = hypotheses.rounding(points)

    @classmethod
    def of(
        cls,
        members: Sequence[Estimator],
        floor: float = 1e-6,
        fading: float = 1.0,
        reset: bool = False,
        prior: Sequence[float] | None = None,
    ) -> MultipleModelEstimator:
        """A bank of estimators whose models may differ, even in order. The first one's model is the bank's.

        The states that all the models begin with are blended. The rest start as their own model says.
        """
        if len(members) < 2:
            raise ValueError("a bank needs two or more members")
        bank = cls.__new__(cls)
        bank._set_up(members[0].model, members, floor, fading, reset)
        if prior is not None:
            if len(prior) != len(members):
                raise ValueError(f"`prior` must have {len(members)} entries, one for each member")
            bank._prior = _normalised(np.log([number("prior", share, above=0) for share in prior]))
        return bank

    def _set_up(
        self, model: Model, members: Sequence[Estimator], floor: float, fading: float, reset: bool
    ) -> None:
        Estimator.__init__(self, model)
        self.members = list(members)
        floor = number("floor", floor, 0, 1 / len(members))
        self._floor = math.log(floor or 1e-300)
        self._fading = number("fading", fading, 1)
        self._reset = flag("reset", reset)
        if self._fading > 1 and not all(isinstance(member, GaussianFilter) for member in members):
            raise ValueError("`fading` needs filters: kalman, extended, unscented or central-difference")
        outputs = model.output_names
        for other in (member.model for member in members):
            if list(other.inputs) != list(model.inputs) or other.output_names[: len(outputs)] != outputs:
                raise ValueError("each member's model must have the first one's inputs and outputs, in order")
        self._shared = min(_common_prefix(model.states, member.model.states) for member in members)
        if not self._shared:
            raise ValueError("the members' models must begin with one or more states of the same names")
        self._names = list(model.states[: self._shared])
        self._prior = _normalised(np.zeros(len(members)))
        self._ceilings = [_CEILING * np.maximum(m.model.start()[1].diagonal(), 1) for m in members]

    @property
    def states(self) -> Sequence[str]:
        return self._names

    def probabilities(self, belief: Belief) -> Floats:
        """The probability of each hypothesis. After a collapse, they stay as they were."""
        return np.exp(belief.memory[0])

    def beliefs(self, belief: Belief) -> list[Belief]:
        """Each member's belief about all of its states. After a collapse there is one."""
        return [Belief(*parts) for parts in belief.memory[1]]

    def start(self, mean: Floats, covariance: Floats) -> Belief:
        beliefs = []
        for i, member in enumerate(self.members):
            x, P = (np.array(part) for part in member.model.start())
            n = _common_prefix(self.model.states, member.model.states)
            P[:n], P[:, :n] = 0, 0
            x[:n], P[:n, :n] = mean[:n], covariance[:n, :n]
            beliefs.append(
                member.start(x, P) if self._state is None else self._with_state_set(i, Belief(x, P))
            )
        return self._blend(self._prior, beliefs, 0, False)

    def predict(self, belief: Belief, u: Floats, dt: float) -> Belief:
        weights, _, count, due = belief.memory
        beliefs = self.beliefs(belief)
        for i in self._active(belief):
            beliefs[i] = self.members[i].predict(self._faded(i, beliefs[i]) if due else beliefs[i], u, dt)
        return self._blend(weights, beliefs, count, False)

    def update(self, belief: Belief, u: Floats, readings: Readings) -> Belief:
        weights, _, count, _ = belief.memory
        beliefs, due = self.beliefs(belief), self._fading > 1
        if len(beliefs) == 1:
            return self._blend(weights, [self.members[0].update(beliefs[0], u, readings)], count + 1, due)

        active = self._active(belief)
        log_likelihood = np.zeros(len(beliefs))
        for i in active:
            # Where the weights forget, so must the members. Otherwise each would shift its other states, bit
            # by bit, until its own value fitted the readings as well as any.
            before = (
                self._with_state_set(i, belief if self._reset else beliefs[i]) if self._pinned else beliefs[i]
            )
            beliefs[i], log_likelihood[i] = self.members[i].weigh(before, u, readings)
        log_likelihood = np.fmax(log_likelihood[active], -1e300)
        scores = (self._prior if self._reset else weights)[active] + (log_likelihood - log_likelihood.max())
        weights = np.full(len(beliefs), -math.inf)
        weights[active] = _normalised(np.maximum(_normalised(scores), self._floor))
        after = self._blend(weights, beliefs, count + 1, due)
        if count + 1 == self._collapse:
            return self._blend(weights, [self.members[0].start(after.mean, after.covariance)], count + 1, due)
        return after

    def expect(self, belief: Belief, u: Floats) -> tuple[Floats, Floats]:
        beliefs, m = self.beliefs(belief), len(self.model.output_names)
        if len(beliefs) == 1:
            return self.members[0].expect(beliefs[0], u)
        active = self._active(belief)
        parts = [self.members[i].expect(beliefs[i], u) for i in active]
        means, variances = (np.array([part[k][:m] for part in parts]).T for k in (0, 1))
        p = self.probabilities(belief)[active]
        likeliest = means[:, p.argmax()]
        offsets = wrapped(means - likeliest[:, None], self.model.angle_mask)
        shift = offsets @ p
        variance = (variances + (offsets - shift[:, None]) ** 2) @ p
        if self._rounding is not None:
            # The truth may lie between two values. Without this, a gate would refuse the readings it gives.
            order = np.argsort(self._values[active])
            steps = np.gradient(offsets[:, order], axis=1) if len(active) > 1 else offsets
            variance = variance + steps**2 @ p[order] / 12
        return likeliest + shift, variance

    def widen(self, belief: Belief, variance: Floats) -> Belief:
        weights, _, count, due = belief.memory
        beliefs, more = self.beliefs(belief), variance[: self._shared]
        for i in self._active(belief):
            member = self.members[i]
            beliefs[i] = member.widen(beliefs[i], np.pad(more, (0, len(member.model.states) - len(more))))
        return self._blend(weights, beliefs, count, due)

    def _active(self, belief: Belief) -> list[int]:
        weights, beliefs = belief.memory[:2]
        return [0] if len(beliefs) == 1 else np.flatnonzero(weights > -math.inf).tolist()

    def _with_state_set(self, i: int, belief: Belief) -> Belief:
        """Restarts member `i` from `belief`, with the hypothesised state set to that member's value."""
        n, at = self._shared, self._state
        x, P = belief.mean[:n].copy(), as_matrix(belief.covariance, n).copy()
        P[at], P[:, at] = 0, 0
        x[at], P[at, at] = self._values[i], self._std**2
        return self.members[i].start(x, P)

    def _faded(self, i: int, belief: Belief) -> Belief:
        scale = np.where(belief.variance < self._ceilings[i], self._fading, 1.0)
        return belief._replace(covariance=scale[:, None] * belief.covariance * scale)

    def _blend(self, weights: Floats, beliefs: list[Belief], count: int, due: bool) -> Belief:
        n, kept = self._shared, tuple(tuple(belief) for belief in beliefs)
        if len(beliefs) == 1:
            return Belief(
                beliefs[0].mean[:n], as_matrix(beliefs[0].covariance, n), (weights, kept, count, due)
            )
        means, covariances = np.zeros((len(beliefs), len(self._names))), np.empty((len(beliefs), n, n))
        for i, belief in enumerate(beliefs):
            means[i, :n], covariances[i] = belief.mean[:n], as_matrix(belief.covariance, n)
        if len(self._names) > n:
            means[:, n] = self._values

        # A member whose model has blown up is left out from now on.
        lost = ~np.isfinite(means.sum(axis=1) + covariances.sum(axis=(1, 2)))
        if lost.any() and not lost.all():
            means[lost], covariances[lost] = 0, 0
            weights = _normalised(np.where(lost, -math.inf, weights))

        p = np.exp(weights)
        x = p.dot(means)
        offsets = means - x
        P = (offsets.T * p).dot(offsets)
        P[:n, :n] += p.dot(covariances.reshape(len(p), -1)).reshape(n, n)
        if self._rounding is not None:
            at = n if self._state is None else self._state
            P[at, at] += p.dot(self._rounding)
        return Belief(x, P, (weights, kept, count, due))


def _normalised(weights: Floats) -> Floats:
    weights = weights - weights.max()
    return weights - math.log(np.exp(weights).sum())


def _common_prefix(names: Sequence[str], others: Sequence[str]) -> int:
    """How many names both begin with."""
    differing = (i for i, (one, other) in enumerate(zip(names, others, strict=False)) if one != other)
    return next(differing, min(len(names), len(others)))
