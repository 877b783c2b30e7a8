"""Judges a leaf's window against a filter on a wider region, which stands in for one on the whole plant.

The extra error follows from a Lyapunov recursion. The reference filter's innovations are white and
uncorrelated with its error, and they drive the gap between the two filters through the difference of their
gains.
"""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import fmean
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..numerics.discretise import discretise
from ..numerics.riccati import accumulate, filter_covariances
from .nominal import NominalPlant

# Judged after 32 and 512 ticks: an uncertain start asks for other vertices than the steady state does.
HORIZONS = (5, 9)  # powers of two
MOST_ERROR = 1.01  # of the reference's RMSE; much nearer to 1, every window would grow to `max_order`
SLOW_PENALTY, SLOW_SIZE = 10, 250
"""Errors that last do not average out within a run, so they are allowed this much less. In a plant of
more than that size they begin to average out over its parts."""
LEAST_COVERAGE = 0.85  # of the 95 % band; it is lower because the boundary sensitivity widens the band later
MOST_REACH = 0.25
"""Boundary values are a tick old, so with much more reach the leaf's own estimates would lag."""
THIN_OVERLAP = 12
"""An overlap of more vertices than this has a long boundary, whose lags add up: it gets less reach."""
_THICK_PENALTY = 2.5  # brings the reach that is allowed to such an overlap down to a tenth
LEAST_SIZE = 16
"""A smaller filter is no faster, and a real plant's errors reach further than its model says."""


@dataclass(frozen=True)
class Window:
    """A leaf's vertices, its own first, and how well it is expected to do at the nominal inputs."""

    vertices: list[int]
    error: float = 1.0
    """RMSE on the leaf's own vertices, as a multiple of a centralized filter's."""
    coverage: float = 0.95
    """Share of the truth inside the 95 % band."""
    reach: float = 0.0
    """The largest share of a step at the boundary that gets to an own vertex within one tick."""
    slow_penalty: float = 1.0
    """The allowed extra error is divided by this, which is larger for errors that persist."""
    overlap: int = 0

    @property
    def shortfall(self) -> float:
        """The worst of the three tests, as a multiple of what is allowed. Up to 1, the window passes."""
        return max(
            (self.error - 1) / (MOST_ERROR - 1) * self.slow_penalty,
            (0.95 - self.coverage) / (0.95 - LEAST_COVERAGE),
            self.reach / MOST_REACH * (1 if self.overlap <= THIN_OVERLAP else _THICK_PENALTY),
        )


class _ReferenceFilter(NamedTuple):
    F: Floats
    covariances: list[Floats]
    innovations: list[Floats]
    slow_penalty: float


class Region:
    """The reference filter around one leaf. Indices here count within the region."""

    def __init__(
        self,
        nominal: NominalPlant,
        precision: Floats,
        vertices: list[int],
        towards: list[int],
        owned: int,
        period: float,
    ) -> None:
        self.vertices = vertices
        self._precision, self._towards, self._owned, self._period = precision, towards, owned, period
        rows = nominal.A[vertices]
        self._A = rows[:, vertices].toarray()
        self._row_sums = rows.sum(axis=1)
        self._noise = nominal.noise[vertices]
        self._initial = nominal.initial_std[vertices] ** 2
        self._most_penalty = SLOW_PENALTY * min(1.0, SLOW_SIZE / len(nominal.names))
        self._seen = np.flatnonzero(precision)
        layout = np.array([*towards, owned, period])
        facts = self._A, self._row_sums, self._noise, self._initial, precision, layout
        self.digest = hashlib.sha256(b"".join(fact.tobytes() for fact in facts)).digest()

    @cached_property
    def _reference(self) -> _ReferenceFilter:
        F, _, covariances = self._filter(list(range(len(self.vertices))))
        own, first, seen = slice(self._owned), covariances[0], self._seen
        later = np.linalg.matrix_power(F - first * self._precision @ F, 32)[own] @ first[:, own]
        persistence = float(np.clip(np.trace(later) / (np.trace(first[own, own]) + 1e-300), 0, 1))
        # S = R (R - H P H^T)^-1 R, from the posterior P.
        R = np.diag(1 / self._precision[seen])
        innovations = [R @ np.linalg.pinv(R - P[np.ix_(seen, seen)], hermitian=True) @ R for P in covariances]
        return _ReferenceFilter(F, covariances, innovations, 1 + self._most_penalty * persistence)

    def named(self, window: Window) -> Window:
        """The window with its vertices numbered as in the plant."""
        return replace(window, vertices=[self.vertices[member] for member in window.vertices])

    def search(self, limit: int) -> Window:
        """Finds the smallest passing window of up to `limit` vertices by bisection, or else the largest."""
        ranked = self._rank()
        low = max(self._owned, LEAST_SIZE) - 1
        high = min(limit, max(self._owned + THIN_OVERLAP, LEAST_SIZE))
        best = self.judge(ranked[:high])
        if best.shortfall > 1 and high < limit:
            low, high, best = high, limit, self.judge(ranked[:limit])
        # A large window is costly to judge, so its size is found only to within an eighth.
        while best.shortfall <= 1 and high - low > (1 if high <= 32 else high // 8):
            middle = (low + high + 1) // 2
            window = self.judge(ranked[:middle])
            if window.shortfall <= 1:
                best, high = window, middle
            else:
                low = middle
        return best

    def judge(self, members: list[int]) -> Window:
        own = slice(self._owned)
        central = self._reference
        F, G, covariances = self._filter(members)
        from_boundary = self._row_sums[members] - self._A[np.ix_(members, members)].sum(axis=1)
        local = np.flatnonzero(self._precision[members])
        shared = np.searchsorted(self._seen, np.array(members)[local])
        error, coverage = 1.0, 0.95
        for doublings, P, reference, S in zip(
            HORIZONS, covariances, central.covariances, central.innovations, strict=True
        ):
            gain = P * self._precision[members]
            difference = -reference[np.ix_(np.array(members), self._seen)] * self._precision[self._seen]
            difference[:, shared] += gain[:, local]
            extra = accumulate(F - gain @ F, difference @ S @ difference.T, doublings).diagonal()[own]
            floor = 1e-18 + 1e-12 * self._initial[own]  # a variance that has died away compares as equal
            best = reference.diagonal()[own].clip(0) + floor
            actual, claimed = best + extra.clip(0), P.diagonal()[own].clip(0) + floor
            error = max(error, math.sqrt(actual.sum() / best.sum()))
            coverage = min(coverage, fmean(map(math.erf, 1.96 * np.sqrt(claimed / actual / 2))))
        reach = float((G @ from_boundary)[own].max())
        return Window(
            members, error, coverage, max(reach, 0.0), central.slow_penalty, len(members) - self._owned
        )

    def _filter(self, members: list[int]) -> tuple[Floats, Floats, list[Floats]]:
        F, G, Q = discretise(
            self._A[np.ix_(members, members)][None], self._noise[members][None], self._period
        )
        covariances = filter_covariances(
            F[0], Q[0], self._precision[members], self._initial[members], HORIZONS
        )
        return F[0], G[0], list(covariances)

    def _rank(self) -> list[int]:
        """Lists own vertices, then the rest by their influence on those, each after the path to it."""
        own = slice(self._owned)
        central = self._reference
        score = 0.2 * central.F[own].max(axis=0)
        for P in central.covariances:
            variance = P.diagonal().clip(1e-30)
            # An error that the sensors next to it absorb shows as a correlation with them, not with us.
            explained = P**2 / np.outer(variance, variance)
            weight = variance[own] / variance[own].sum()
            direct = weight @ explained[own]
            through_sensors = (direct * (self._precision > 0))[self._owned :] @ explained[self._owned :]
            score = np.maximum(score, direct + through_sensors)
        ranked = dict.fromkeys(range(self._owned))
        for member in np.argsort(-score.astype(np.float32), kind="stable").tolist():
            path = []
            while member not in ranked:
                path.append(member)
                member = self._towards[member]
            ranked.update(dict.fromkeys(reversed(path)))
        return list(ranked)
