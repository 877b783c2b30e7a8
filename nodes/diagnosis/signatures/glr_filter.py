"""A Kalman filter, and the likelihood of each fault hypothesis from each of many onsets.

A fault of size v adds v g to the innovations r, where its signature g follows from the filter's own gains:

    predict   E <- F E + B          update   g = H E + D,   E <- E - K g

With d = sum g' S^-1 r and c = sum g' S^-1 g, the likeliest size is d / c, with variance 1 / c, and twice
the log of the likelihood ratio is d^2 / c (Willsky and Jones, IEEE Trans. Automatic Control 21, 1976).

`predict` and `correct` take one leaf, or a batch of leaves along leading axes.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from ....graphs.arrays import Floats, Mask
from ....graphs.numerics import gaussian
from ....graphs.numerics.gaussian import times
from ..uncertainty import Transition
from .hypotheses import Hypotheses

ONSETS = 24
"""Over a window of 1000 ticks, each is then about a third older than the last. The cost grows in proportion,
and with far fewer no onset is near enough to the true one to size a drift."""
_WANDER = 0.02
"""The share of its size by which an accepted process fault may change in a tick. With much less its end is
noticed late, and with much more its size follows the noise."""
_DIVERGED = 30.0
"""An input's offset is no estimate if it is so many times its first size, the input and its typical value."""


class GlrState(NamedTuple):
    x: Floats
    """The model's states, then its uncertain parameters, and then the size of each accepted process fault."""
    P: Floats
    augmented: tuple[int, ...]
    """The hypotheses that those sizes belong to."""
    wander: Floats
    """The variance that each of those sizes gains in a second."""
    E: Floats
    """By state, onset and hypothesis: the error that a unit of the fault would have left in `x`."""
    d: Floats
    c: Floats
    ages: Floats
    """Seconds since each onset. One that is not in use is infinitely old."""

    @classmethod
    def blank(cls, x: Floats, P: Floats, hypotheses: int, onsets: int = ONSETS) -> GlrState:
        """With no onset in use."""
        nothing = np.zeros((onsets, hypotheses))
        E = np.zeros((len(x), onsets, hypotheses))
        return cls(x, P, (), np.zeros(0), E, nothing, nothing, np.full(onsets, np.inf))


class Innovation(NamedTuple):
    r: Floats
    variance: Floats
    H: Floats
    D: Floats | None
    R: Floats
    """With the noise of the inputs that a reading depends on."""


def predict(state: GlrState, step: Transition, B: Floats, dt: float, onset: int | None = None) -> GlrState:
    """The time update. B has a column for each process fault, and these come last.

    The given `onset` is moved to the start of the step.
    """
    moved = state._replace(E=step.times(_flat(state.E)).reshape(state.E.shape))
    _, P, augmented, wander, E, d, c, ages = moved if onset is None else opened(moved, onset)
    E[..., : B.shape[-2], :, E.shape[-1] - B.shape[-1] :] += B[..., None, :]
    return GlrState(step.x, step.covariance(P), augmented, wander, E, d, c, ages + dt)


def correct(
    state: GlrState, r: Floats, H: Floats, D: Floats | None, R: Floats, used: Mask, first: int = 0
) -> tuple[GlrState, Floats, Floats, Floats]:
    """The measurement update with the `used` readings. `first` is the column of the first sensor's offset.

    Also gives S, and g and S^-1 g with a row for each sensor and a column for each onset and hypothesis.
    """
    x, P, augmented, wander, E, d, c, ages = state
    m, complete = r.shape[-1], np.count_nonzero(used) == used.size
    K, P, S, weight = gaussian.correct(P, H, R, None if complete else used)
    weight = weight * _raised_diagonal(m)
    if not complete:
        r, weight = np.where(used, r, 0.0), weight * used[..., None]
    live, g = ages < np.inf, H @ _flat(E)
    by_onset = g.reshape(*r.shape, *d.shape[-2:])
    # A sensor's offset and drift enter its own row. These are views of those entries.
    offsets, drifts = (np.einsum("...ioi->...io", by_onset[..., at : at + m]) for at in (first, first + m))
    offsets += 1.0
    drifts += np.where(live, ages, 0.0)[..., None, :]
    if D is not None:
        by_onset[..., first + 2 * m :] += D[..., None, :]
    weighted = weight @ g
    d = (d + (r[..., None, :] @ weighted).reshape(d.shape)) * live[..., None]
    c = c + np.einsum("...ij,...ij->...j", g, weighted).reshape(c.shape)
    absorbed = (K @ g).reshape(E.shape)
    E = np.subtract(E, absorbed, out=absorbed)
    return GlrState(x + times(K, r), P, augmented, wander, E, d, c, ages), S, g, weighted


def opened(state: GlrState, onset: int) -> GlrState:
    """With one leaf's `onset` moved to this moment. E is large, and is changed in place."""
    d, c, ages = state.d.copy(), state.c.copy(), state.ages.copy()
    ages[onset] = d[onset] = c[onset] = state.E[:, onset] = 0.0
    return GlrState(*state[:5], d, c, ages)


def resized(state: GlrState, onsets: int) -> GlrState:
    """With room for so many onsets. If that is fewer, those that are easiest to spare go."""
    kept = np.arange(len(state.ages))
    if onsets == len(kept):
        return state
    while len(kept) > onsets:
        kept = np.delete(kept, _spare(state.ages[kept], np.finfo(float).max))
    more = GlrState.blank(state.x, state.P, state.d.shape[1], onsets - len(kept))
    d, c, ages = (np.concatenate([old[kept], new]) for old, new in zip(state[-3:], more[-3:], strict=True))
    return state._replace(E=np.concatenate([state.E[:, kept], more.E], axis=1), d=d, c=c, ages=ages)


class GlrFilter:
    """The recursion on one leaf's model. `window` is in ticks."""

    def __init__(self, hypotheses: Hypotheses, window: float) -> None:
        self.hypotheses, self.model, self.period = hypotheses, hypotheses.scene.model, hypotheses.scene.period
        self.n, self.m, self.window = len(self.model.states), hypotheses.sensors, window * self.period
        self._uncertainty, self.order = hypotheses.scene.uncertainty, self.n + hypotheses.parameters
        """The entries of x before the accepted faults."""
        self._stated = self._uncertainty.stated

    def start(self, x: Floats, P: Floats, onsets: int = ONSETS) -> GlrState:
        """From a belief about the model's states."""
        return GlrState.blank(*self._uncertainty.widened(x, P), len(self.hypotheses), onsets)

    def next_onset(self, ages: Floats) -> int | None:
        """The onset to give up for a new one. None if there was a new one within the last tick."""
        return _spare(ages, self.window) if ages.min() > 0.99 * self.period else None

    def predict(self, state: GlrState, u: Floats, dt: float, opening: bool) -> tuple[GlrState, Floats | None]:
        """Also gives how far the accepted process faults have moved the states, and the variance of that."""
        x, augmented, n, order = state.x, state.augmented, self.n, self.order
        # A wrong input goes through the model. As a linear term, a large error in a flow would be unstable.
        true, sizes = self.hypotheses.true_inputs(u, augmented, x[order:]) if augmented else (u, x[order:])
        if augmented and self._has_diverged(state, u, true):
            raise ArithmeticError("the estimate of a wrong input has diverged")
        (step, B), shift = self.step(x, true, dt), None
        if augmented:
            accepted = B[:, [fault - 2 * self.m for fault in augmented]]
            moved = accepted.dot(sizes)
            of_inputs = (
                0.0
                if np.array_equal(true, u)
                else self.model.step(x[:n], true, dt) - self.model.step(x[:n], u, dt)
            )
            # A size's error lasts for many steps, so it counts as white noise of twice its std.
            shift = np.array([moved + of_inputs, 4 * accepted**2 @ state.P.diagonal()[order:]])
            step = Transition(
                np.concatenate([step.x[:n] + moved, step.x[n:], x[order:]]),
                np.concatenate([step.F, accepted], axis=1),
                step.Q,
                np.append([] if step.kept is None else step.kept, np.ones(len(augmented))),
                np.append([] if step.gained is None else step.gained, state.wander * dt),
            )
        return predict(state, step, B, dt, self.next_onset(state.ages) if opening else None), shift

    def _has_diverged(self, state: GlrState, u: Floats, true: Floats) -> bool:
        """A wrong flow acts nonlinearly, and hardly at all where it joins vertices that are equally warm."""
        accepted = np.sqrt(state.wander * self.period) / _WANDER
        scale = self.hypotheses.true_inputs(np.zeros(len(u)), state.augmented, accepted)[0]
        scale = np.maximum(np.abs(scale), np.maximum(np.abs(u), np.abs(self.hypotheses.scene.typical[1])))
        return not (np.abs(true - u) <= _DIVERGED * scale).all()

    def widened(self, state: GlrState, covariance: Floats) -> GlrState:
        """With more uncertainty of the model's states."""
        return state._replace(P=state.P + np.pad(covariance, (0, len(state.P) - self.n)))

    def step(self, x: Floats, u: Floats, dt: float) -> tuple[Transition, Floats]:
        """That of the healthy plant, and B."""
        step = Transition(*self.model.linearise(x[: self.n], u, dt))
        B, by_inputs, J = self.hypotheses.effects(x[: self.n], step.x, u, dt)
        if self._stated:
            step = self._uncertainty.step(step, x[self.n : self.order], by_inputs, J, u, dt / self.period)
        return step, B

    def innovation(self, state: GlrState, u: Floats, values: Floats, R: Floats) -> Innovation:
        (y, H, direct), x, n, order = (
            self.hypotheses.readings(state.x[: self.n], u),
            state.x,
            self.n,
            self.order,
        )
        if len(x) > n:
            H = np.concatenate([H, np.zeros((self.m, len(x) - n))], axis=1)
        if direct and self._stated:
            R = R + self._uncertainty.on_readings(direct.inputs)
        if direct and order > n:
            shift, H[:, n:order] = self._uncertainty.effect(x[n:order], direct.factors, u)
            y = y + shift
        if direct and state.augmented:
            H[:, order:] = direct.faults[:, [fault - 2 * self.m for fault in state.augmented]]
            y = y + H[:, order:].dot(x[order:])
        variance = (H.dot(state.P) * H).sum(axis=1) + R
        return Innovation(
            self.hypotheses.difference(values, y), variance, H, direct.faults if direct else None, R
        )

    def update(self, state: GlrState, innovation: Innovation, used: Mask) -> GlrState:
        if not (count := np.count_nonzero(used)):
            return state
        r, _, H, D, R = innovation
        # An output that is not used may have no finite slope.
        state = correct(state, r, H if count == self.m else np.where(used[:, None], H, 0.0), D, R, used)[0]
        if (limits := self.model.limits) is not None:
            state.x[: self.n] = state.x[: self.n].clip(*limits)
        return state

    def accept(self, state: GlrState, hypothesis: int, onset: int) -> GlrState:
        """Takes a fault's effect out of the filter, and drops all onsets.

        A process fault becomes a state, or adds to the state that it already has.
        """
        x, P, augmented, wander, E, d, c, _ = state
        size, effect = d[onset, hypothesis] / c[onset, hypothesis], E[:, onset, hypothesis].copy()
        if hypothesis in augmented:
            effect[self.order + augmented.index(hypothesis)] += 1.0
        elif hypothesis >= 2 * self.m:
            x, P, effect = np.append(x, 0.0), np.pad(P, (0, 1)), np.append(effect, 1.0)
            augmented, wander = (
                (*augmented, hypothesis),
                np.append(wander, (_WANDER * size) ** 2 / self.period),
            )
        x, P = x + size * effect, P + np.outer(effect, effect) / c[onset, hypothesis]
        return GlrState.blank(x, P, len(self.hypotheses))._replace(augmented=augmented, wander=wander)

    def forget(self, state: GlrState, hypothesis: int) -> GlrState:
        """Removes the state of a process fault that is over, and drops all onsets."""
        index = state.augmented.index(hypothesis)
        kept = np.arange(len(state.x)) != self.order + index
        return GlrState.blank(state.x[kept], state.P[kept][:, kept], len(self.hypotheses))._replace(
            augmented=tuple(one for one in state.augmented if one != hypothesis),
            wander=np.delete(state.wander, index),
        )


def _spare(ages: Floats, window: float) -> int:
    """An onset beyond the window, or else the one whose loss leaves the smallest gap for its age.

    That spaces the ages geometrically.
    """
    order = ages.argsort()
    if ages[order[-1]] > window:
        return int(order[-1])
    ranked = ages[order]
    return int(order[1 + (ranked[2:] / ranked[:-2]).argmin()])


def _flat(E: Floats) -> Floats:
    return E.reshape(*E.shape[:-2], -1)


@cache
def _raised_diagonal(m: int) -> Floats:
    """A factor on S^-1 that outweighs its rounding error, so that c stays positive if S is near singular."""
    return 1 + 1e-14 * np.eye(m)
