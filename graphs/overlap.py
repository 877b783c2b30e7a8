"""Chooses which vertices beyond its own a leaf must model to be as good as one big filter.

A filter on a wide region around the leaf stands in for the big one. The region's vertices are ranked by
how much they bear on the leaf's own, and the leaf takes the shortest head of that list that passes three
tests: little extra error, honest bands, and a boundary too far away to matter within one tick.

The extra error is computed, not guessed. The big filter's innovations are white and uncorrelated with its
error, and they drive the gap between the two filters through the difference of their gains.
"""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import erf

from .arrays import Floats
from .discretise import discretise
from .nominal import Nominal
from .riccati import accumulate, filter_covariances

# Judged after 32 and 512 ticks: an uncertain start asks for other vertices than the steady state does.
HORIZONS = (5, 9)
MOST_ERROR = 1.01
SLOW_PENALTY = 10
"""Errors that last do not average out within a run, so they are allowed this much less."""
LEAST_COVERAGE = 0.85
MOST_REACH = 0.25
LEAST_SIZE = 16
"""A smaller filter is no faster, and a real plant's errors reach further than its model says."""


@dataclass(frozen=True)
class Window:
    """A leaf's vertices, its own first, and how well it is expected to do at the nominal inputs."""

    vertices: list[int]
    error: float = 1.0
    """RMSE on the leaf's own vertices, as a multiple of one big filter's."""
    coverage: float = 0.95
    """Share of the truth inside the 95 % band."""
    reach: float = 0.0
    """The largest share of a step at the boundary that gets to an own vertex within one tick."""
    persistence: float = 0.0
    """The share of the big filter's error that is still there 32 ticks later."""

    @property
    def shortfall(self) -> float:
        """At most 1 when all three tests pass."""
        return max(
            (self.error - 1) / (MOST_ERROR - 1) * (1 + SLOW_PENALTY * self.persistence),
            (0.95 - self.coverage) / (0.95 - LEAST_COVERAGE),
            self.reach / MOST_REACH,
        )


class OverlapPlanner:
    """`precision` is 1 / variance of the fused sensors on each vertex."""

    def __init__(self, nominal: Nominal, precision: Floats) -> None:
        self._nominal = nominal
        self._precision = precision
        total = dict(nominal.coupling.degree(weight="weight"))
        # An edge is short when it carries a large share of what its two ends exchange.
        self._lengths = {
            node: [
                (other, 0.5 - math.log(edge["weight"] / math.sqrt(total[node] * total[other])))
                for other, edge in neighbours.items()
            ]
            for node, neighbours in nominal.coupling.adj.items()
        }

    def choose(self, own: list[int], period: float, most: int) -> Window:
        """The smallest good window of at most `most` vertices, or else the best that was tried."""
        if len(own) == len(self._precision):
            return Window(own)
        most = max(most, len(own))
        widest = max(2 * most, len(own) + most)
        size = min(widest, len(own) + 44)
        while True:
            region = self._region(own, size, period)
            whole = size >= widest or len(region.vertices) < size or size >= len(self._precision)
            # A window that fills most of its region may lean on what lies beyond it.
            limit = min(most, len(region.vertices) if whole else (len(own) + size) // 2)
            window = region.search(limit)
            if whole or window.shortfall <= 1:
                return window
            size = widest if 3 * size > widest else 2 * size

    def rings(self, own: list[int], count: int) -> list[int]:
        """The own vertices and `count` rings of their neighbours."""
        vertices = list(own)
        for _ in range(min(count, len(self._precision))):
            ring = {other for node in vertices for other, _ in self._lengths[node]} - set(vertices)
            if not ring:
                break
            vertices += sorted(ring)
        return vertices

    def judge(self, vertices: list[int], owned: int, period: float, beyond: int) -> Window:
        """How a given window would do, against a filter with `beyond` more vertices."""
        region = self._region(vertices, len(vertices) + beyond, period, owned)
        return region.judge(list(range(len(vertices))))

    def _region(self, seeds: list[int], size: int, period: float, owned: int | None = None) -> _Region:
        """The `size` vertices nearest to the seeds, by Dijkstra's method cut short."""
        position = {node: index for index, node in enumerate(seeds)}
        towards_seeds = list(range(len(seeds)))
        heap = [(length, other, position[node]) for node in seeds for other, length in self._lengths[node]]
        heapq.heapify(heap)
        while heap and len(position) < size:
            distance, node, previous = heapq.heappop(heap)
            if node not in position:
                position[node] = len(position)
                towards_seeds.append(previous)
                for other, length in self._lengths[node]:
                    if other not in position:
                        heapq.heappush(heap, (distance + length, other, position[node]))
        vertices = list(position)
        return _Region(
            self._nominal, self._precision[vertices], vertices, towards_seeds, owned or len(seeds), period
        )


class _Region:
    """The reference filter around one leaf. Indices here count within the region."""

    def __init__(
        self,
        nominal: Nominal,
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
        self._F, _, self._covariances = self._filter(list(range(len(vertices))))
        P = self._covariances[0]
        later = np.linalg.matrix_power(self._F - P * precision @ self._F, 32)[:owned] @ P[:, :owned]
        self._persistence = float(np.clip(np.trace(later) / (np.trace(P[:owned, :owned]) + 1e-300), 0, 1))
        self._seen = seen = np.flatnonzero(precision)
        variance = np.diag(1 / precision[seen])
        # S = R (R - H P H^T)^-1 R, from the posterior P.
        self._innovations = [
            variance @ np.linalg.pinv(variance - P[np.ix_(seen, seen)], hermitian=True) @ variance
            for P in self._covariances
        ]

    def search(self, limit: int) -> Window:
        ranked = self._rank()
        best = self.judge(ranked[:limit])
        low, high = max(self._owned, LEAST_SIZE) - 1, limit
        while best.shortfall <= 1 and high - low > 1 + high // 16:
            middle = (low + high + 1) // 2
            window = self.judge(ranked[:middle])
            if window.shortfall <= 1:
                best, high = window, middle
            else:
                low = middle
        return best

    def judge(self, members: list[int]) -> Window:
        own = slice(self._owned)
        F, G, covariances = self._filter(members)
        from_boundary = self._row_sums[members] - self._A[np.ix_(members, members)].sum(axis=1)
        local = np.flatnonzero(self._precision[members])
        shared = np.searchsorted(self._seen, np.array(members)[local])
        error, coverage = 1.0, 0.95
        for doublings, P, reference, S in zip(
            HORIZONS, covariances, self._covariances, self._innovations, strict=True
        ):
            gain = P * self._precision[members]
            difference = -reference[np.ix_(members, self._seen)] * self._precision[self._seen]
            difference[:, shared] += gain[:, local]
            extra = accumulate(F - gain @ F, difference @ S @ difference.T, doublings).diagonal()[own]
            floor = 1e-18 + 1e-12 * self._initial[own]  # a variance that has died away compares as equal
            best = reference.diagonal()[own].clip(0) + floor
            actual, claimed = best + extra.clip(0), P.diagonal()[own].clip(0) + floor
            error = max(error, math.sqrt(actual.sum() / best.sum()))
            coverage = min(coverage, float(erf(1.96 * np.sqrt(claimed / actual / 2)).mean()))
        reach = float((G @ from_boundary)[own].max())
        return Window(
            [self.vertices[member] for member in members], error, coverage, max(reach, 0.0), self._persistence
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
        """Own vertices, then the rest by their bearing on those, each after the path that leads to it."""
        own = slice(self._owned)
        score = self._F[own].max(axis=0) * 0.2
        for P in self._covariances:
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
