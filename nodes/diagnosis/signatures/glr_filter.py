"""A Kalman filter, and the likelihood of each fault from each of many onsets, in its innovations.

A fault of size v adds v g to the innovations r, where its signature g follows from the filter's own gains.
With d = sum g' S^-1 r and c = sum g' S^-1 g, the likeliest size is d / c, with variance 1 / c, and twice
the log of the likelihood ratio is d^2 / c (Willsky and Jones, IEEE Trans. Automatic Control 21, 1976).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....graphs.arrays import Floats, Mask
from .causes import Causes

ONSETS = 24
_WANDER = 0.02
"""The share of its size by which an accepted push may change in a tick."""


class GlrState(NamedTuple):
    x: Floats
    """The model's states, and then the size of each accepted push."""
    P: Floats
    pushes: tuple[int, ...]
    """Which causes those are."""
    wander: Floats
    E: Floats
    """By state, onset and cause: the error that a unit of the fault would have left in `x`."""
    d: Floats
    c: Floats
    ages: Floats
    """Seconds since each onset. One that is not in use is infinitely old."""


class Innovation(NamedTuple):
    r: Floats
    variance: Floats
    H: Floats
    D: Floats | None


class GlrFilter:
    def __init__(self, causes: Causes, window: float) -> None:
        self.causes, self.model, self.period = causes, causes.scene.model, causes.scene.period
        self.n, self.m, self._window = len(self.model.states), causes.sensors, window * self.period
        self._sensors = np.arange(self.m)

    def start(
        self, x: Floats, P: Floats, pushes: tuple[int, ...] = (), wander: Floats | None = None
    ) -> GlrState:
        """With no onsets."""
        nothing = np.zeros((ONSETS, len(self.causes)))
        wander = np.zeros(0) if wander is None else wander
        E = np.zeros((len(x), *nothing.shape))
        return GlrState(x, P, pushes, wander, E, nothing, nothing, np.full(ONSETS, np.inf))

    def predict(self, track: GlrState, u: Floats, dt: float, opening: bool) -> tuple[GlrState, Floats | None]:
        """Also gives how far the accepted pushes have moved the states, and the variance of that."""
        x, P, pushes, wander, E, d, c, ages = track
        n, first = self.n, 2 * self.m
        # A wrong input goes through the model. As a straight push, a large error in a flow would be unstable.
        true, sizes = self.causes.corrected(u, pushes, x[n:]) if pushes else (u, x[n:])
        moved, F, Q = self.model.linearise(x[:n], true, dt)
        B, shift = self.causes.pushes(x[:n], true, dt), None
        if pushes:
            accepted, inner, noise = B[:, [cause - first for cause in pushes]], F, Q
            moved = moved + accepted.dot(sizes)
            # A size's error lasts for many steps, so it counts for more than noise of its variance would.
            shift = np.array([moved - self.model.step(x[:n], u, dt), 4 * accepted**2 @ P.diagonal()[n:]])
            moved = np.concatenate([moved, x[n:]])
            F, Q = np.eye(len(x)), np.diag(np.concatenate([np.zeros(n), wander * dt]))
            F[:n, :n], F[:n, n:], Q[:n, :n] = inner, accepted, noise
        E = F.dot(E.reshape(len(x), -1)).reshape(E.shape)
        if opening and ages.min() > 0.99 * self.period:
            slot, ages, d, c = self._spare(ages), ages.copy(), d.copy(), c.copy()
            ages[slot] = d[slot] = c[slot] = E[:, slot] = 0.0
        E[:n, :, first:] += B[:, None, :]
        return GlrState(moved, F.dot(P).dot(F.T) + Q, pushes, wander, E, d, c, ages + dt), shift

    def innovation(self, track: GlrState, u: Floats, values: Floats, variance: Floats) -> Innovation:
        y, H, D = self.causes.readings(track.x[: self.n], u)
        if track.pushes:
            columns = [cause - 2 * self.m for cause in track.pushes]
            direct = np.zeros((self.m, len(columns))) if D is None else D[:, columns]
            y, H = y + direct.dot(track.x[self.n :]), np.concatenate([H, direct], axis=1)
        return Innovation(self.causes.apart(values, y), (H.dot(track.P) * H).sum(axis=1) + variance, H, D)

    def update(self, track: GlrState, innovation: Innovation, variance: Floats, used: Mask) -> GlrState:
        x, P, pushes, wander, E, d, c, ages = track
        (r, _, H, D), m, rows = innovation, self.m, self._sensors
        if not (count := np.count_nonzero(used)):
            return track
        if count < m:
            rows = rows[used]
            r, H, variance, D = r[used], H[used], variance[used], None if D is None else D[used]
        live = ages < np.inf
        g = H.dot(E.reshape(len(x), -1)).reshape(count, *d.shape)
        each = self._sensors[:count]
        g[each, :, rows] += 1.0
        g[each, :, rows + m] += np.where(live, ages, 0.0)
        if D is not None:
            g[:, :, 2 * m :] += D[:, None, :]
        PH = P.dot(H.T)
        S = H.dot(PH)
        S.flat[:: count + 1] += variance + 1e-12 * S.diagonal() + 1e-30
        whiten = np.linalg.inv(np.linalg.cholesky(S))
        g, r, K = whiten.dot(g.reshape(count, -1)), whiten.dot(r), PH.dot(whiten.T)
        P = P - K.dot(K.T)
        d = (d + r.dot(g).reshape(d.shape)) * live[:, None]
        c = c + np.einsum("ij,ij->j", g, g).reshape(c.shape)
        x, left = x + K.dot(r), K.dot(g).reshape(E.shape)
        if (limits := self.model.limits) is not None:
            x[: self.n] = x[: self.n].clip(*limits)
        return GlrState(x, (P + P.T) / 2, pushes, wander, np.subtract(E, left, out=left), d, c, ages)

    def accept(self, track: GlrState, cause: int, onset: int, into: int | None = None) -> GlrState:
        """Takes a fault's effect out of the filter. A push becomes a state, or adds to that of `into`."""
        x, P, pushes, wander, E, d, c, _ = track
        size, effect = d[onset, cause] / c[onset, cause], E[:, onset, cause].copy()
        if into is not None:
            effect[self.n + pushes.index(into)] += 1.0
        elif cause >= 2 * self.m:
            x, P, effect, pushes = (
                np.append(x, 0.0),
                np.pad(P, (0, 1)),
                np.append(effect, 1.0),
                (*pushes, cause),
            )
            wander = np.append(wander, (_WANDER * size) ** 2 / self.period)
        return self.start(x + size * effect, P + np.outer(effect, effect) / c[onset, cause], pushes, wander)

    def forget(self, track: GlrState, cause: int) -> GlrState:
        index = track.pushes.index(cause)
        kept = np.arange(len(track.x)) != self.n + index
        pushes = tuple(one for one in track.pushes if one != cause)
        return self.start(track.x[kept], track.P[kept][:, kept], pushes, np.delete(track.wander, index))

    def _spare(self, ages: Floats) -> int:
        """The onset whose loss leaves the smallest gap for its age, which spaces ages geometrically."""
        order = ages.argsort()
        if ages[order[-1]] > self._window:
            return int(order[-1])
        ranked = ages[order]
        return int(order[1 + (ranked[2:] / ranked[:-2]).argmin()])
