"""The equations of a parent's driven variables, and the test of whether the readings agree with them.

The leaves sum a vertex's rate at the end of the step, f, and its change over the step, h. Without the
variables' own share, those are g and its change d, and s' = A (s - s0) + g - (1 - t / dt) d + noise is
integrated exactly. A total has no dynamics, and simply changes by g.

The score of an equation is the evidence for a disturbance in it, in stds. If the model is right, scores are
white with a variance of one. An equation that fails that test is given excess noise. A vertex then follows
the readings, and a total's sensor no longer moves the vertices.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ....graphs.arrays import Floats, Mask, any_in_row
from ....graphs.numerics.discretise import discretise
from ....graphs.numerics.gaussian import diagonal, times
from ..spec import CommonVariables
from .layout import Sum, Track

PERSISTENCE = 20.0
"""A variable without its equation strays further than a random walk with its usual changes would, since
changes come in runs. Twenty equal ones in a row have twenty times the variance of independent ones."""
_SPIKE = 6.0  # a score that noise reaches once in 500 million ticks
_RATES = np.array([0.1, 0.01])[:, None]
_LIMITS = 4.8 * np.sqrt(_RATES / (2 - _RATES))  # stds of the running means: once in 600,000 ticks
_RELEASE = 0.5  # of the limits: a misfit lasts until the means are back below this
_LASTING = 50.0  # an error that lasts is taken for white noise of so many times its variance
_LEAST = 0.01  # of a vertex's variance: excess noise starts with so much in a step, and ends below it
_FADES, _ADAPTS = 0.9, 0.3
"""A vertex's excess noise falls by the first factor in a step, and grows with the correlation of its scores,
which is the likelihood's slope by the logarithm of the noise. It settles where the mean score is 0.6."""
_NONE = 1e-200  # information
_QUICKLY, _SLOWLY = 0.1, 0.01  # the rates of the mean squares of surprises and of changes


class Discretised(NamedTuple):
    """Rows are the variables' mean changes, and then their final ones."""

    forcing: Floats
    """By g, and then by d."""
    noise: Floats
    own_share: Floats
    """A, for the vertices. A total's own share of its sum is -1."""
    transition: Floats


class Equations:
    """Of the members of a batch, padded to `size` variables each."""

    def __init__(self, members: Sequence[CommonVariables], size: int, period: float) -> None:
        self._size, self._period = size, period
        self._parts = np.array([[*one.parts, *[0] * (size - len(one.parts))] for one in members], float)
        self._real: Mask = self._parts > 0
        self._vertex: Mask = np.arange(size) < np.array([len(one.vertices) for one in members])[:, None]
        self._discretised = lru_cache(2)(self._discretise)

    def holding(self, sums: Floats) -> Mask:
        """The variables whose equation has all its parts. A member's vertices may drive each other."""
        vertices = ~any_in_row(self._vertex & (sums[:, Sum.REGULAR] < self._parts))[:, None]
        return self._real & np.where(self._vertex, vertices, sums[:, Sum.PARTS] >= self._parts)

    def of_step(self, slopes: Floats, sums: Floats, track: Floats) -> Discretised:
        """A variable whose equation does not hold is a random walk."""
        A = slopes * (self._vertex[:, :, None] & self._vertex[:, None, :])
        step = self._discretised(A.tobytes(), sums[:, Sum.INTENSITY].tobytes())
        holds = np.tile(holding := self.holding(sums), 2)[..., None]
        forcing, noise = step.forcing * holds, step.noise * (holds & holds.mT)
        walk = PERSISTENCE * track[:, Track.STEPS] * (self._real & ~holding)
        noise += np.kron([[1 / 3, 1 / 2], [1 / 2, 1]], diagonal(walk))
        more = track[:, Track.EXCESS] + sums[:, Sum.NOISE] ** 2 + _LASTING * sums[:, Sum.LASTING] ** 2
        disturbance = forcing[..., : self._size]
        return step._replace(forcing=forcing, noise=noise + disturbance * more[:, None] @ disturbance.mT)

    def contradicted(self, track: Floats, evidence: Floats, information: Floats) -> Floats | None:
        """The track with excess noise for the totals that this one step contradicts, if there are any."""
        spiking = ~self._vertex & (information > _NONE) & (evidence**2 > _SPIKE**2 * information)
        if not spiking.any():
            return None
        track = track.copy()
        track[:, Track.EXCESS][spiking] += _LASTING * (evidence[spiking] / information[spiking]) ** 2
        return track

    def tested(
        self,
        track: Floats,
        step: Discretised,
        sums: Floats,
        evidence: Floats,
        information: Floats,
        variance: Floats,
    ) -> Floats:
        """The track after a step. `evidence` and `information` are those on a disturbance of each g, and
        `variance` is that of each variable."""
        track, excess, vertex = track.copy(), track[:, Track.EXCESS], self._vertex
        known, forcing = information > _NONE, step.forcing[:, self._size :, : self._size]
        spread = 1 / np.where(known, information, 1.0)
        residual = evidence * spread * known
        # A total's score is that of its sum without the excess noise, so it shows when the sensor fits again.
        std = np.sqrt(np.where(vertex, spread, np.maximum(spread - excess, 1e-9 * spread)))
        score = (residual / std).clip(-_SPIKE, _SPIKE)
        means = track[:, Track.QUICK : Track.SLOW + 1]
        correlation = score * means[:, 0]
        failing = _failing(means, score, track[:, Track.MISFIT] > 0)
        bias = np.maximum(np.abs(means).max(axis=1) * std, np.abs(residual)) * failing

        gain = forcing.diagonal(0, 1, 2) ** 2
        least = _LEAST * np.divide(variance, gain, out=np.zeros(gain.shape), where=gain > 0)
        adapted = np.minimum(excess * _FADES * np.exp(_ADAPTS * correlation.clip(-4, 4)), spread)
        adapted = np.where(adapted > least, adapted, least * failing)
        track[:, Track.EXCESS] = np.where(vertex, adapted, _LASTING * bias**2)
        track[:, Track.MISFIT] = failing | (excess > 0)
        track[:, Track.MISLED] = sums[:, Sum.MISFITS] > 0
        track[:, Track.PARTIAL] = sums[:, Sum.PARTS] < self._parts

        # The cause may lie elsewhere, so all that the excess noise has moved a variable may be an error.
        moved = np.where(vertex, np.abs(means[:, 0]) * excess / std, np.abs(residual) * (excess > 0))
        error = times(np.abs(step.transition), track[:, Track.ERROR])
        error += times(np.abs(forcing), sums[:, Sum.LASTING] + moved)
        track[:, Track.ERROR] = error * (error > 1e-100)
        return track

    def _discretise(self, slopes: bytes, intensities: bytes) -> Discretised:
        """The states are the change, its integral over dt, the forcing and d."""
        n, dt, vertex = self._size, self._period, self._vertex
        A, total = np.frombuffer(slopes).reshape(-1, n, n), diagonal(self._real & ~vertex)
        pattern = np.array([[0, 0, 1, 0], [1 / dt, 0, 0, 0], [0, 0, 0, 1 / dt], [0, 0, 0, 0]])
        system = np.kron(pattern, diagonal(vertex))
        system[:, :n, :n] = A
        noise = np.pad(np.sqrt(np.frombuffer(intensities).reshape(-1, n)), ((0, 0), (0, 3 * n)))
        F, _, Q = discretise(system, noise, dt)
        rows = np.r_[n : 2 * n, :n]
        start, change = F[:, rows, 2 * n : 3 * n], F[:, rows, 3 * n :]
        forcing = np.concatenate([start, change - start], axis=2)
        forcing[:, n:, :n] += total
        return Discretised(forcing, Q[:, rows][:, :, rows], A - total, F[:, :n, :n] * vertex[..., None])


def _failing(means: Floats, score: Floats, misfit: Mask) -> Mask:
    """Moves the running means. While the quick one fails, the slow one is held where a misfit would end."""
    means += _RATES * (score[:, None] - means)
    beyond = np.abs(means) > _LIMITS * np.where(misfit, _RELEASE, 1.0)[:, None]
    most = np.where(beyond[:, 0], _RELEASE * _LIMITS[1], np.inf)
    means[:, 1] = means[:, 1].clip(-most, most)
    return beyond.any(axis=1)


def with_changes(track: Floats, mean: Floats, change: Floats, variance: Floats, holding: Mask) -> Floats:
    """The track, after a step whose final `change` is known with that `variance`.

    A random walk's changes follow from their own mean square, which would grow without bound if it were
    learnt from them. It is learnt only where the equation is `holding`.
    """
    track = track.copy()
    surprise = (change - track[:, Track.CHANGE]) ** 2 + variance
    track[:, Track.SURPRISE] += _QUICKLY * (surprise - track[:, Track.SURPRISE])
    steps = change**2 + variance - track[:, Track.STEPS]
    track[:, Track.STEPS] += np.where(steps > 0, _QUICKLY, _SLOWLY) * steps * holding
    track[:, Track.MEAN], track[:, Track.CHANGE] = mean, change
    return track
