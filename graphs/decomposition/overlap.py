"""Chooses the overlap: the vertices beyond its own that a leaf needs to match a centralized filter.

The vertices of a wide region around the leaf are ranked by their influence on the leaf's own. The leaf takes
the shortest prefix of that list that passes three tests: little extra error, bands that nearly hold before
the boundary's own error is added, and a boundary too far away to matter much within one tick.
"""

from __future__ import annotations

import heapq
import math

from ..arrays import Floats
from .nominal import NominalPlant
from .region import Region, Window

_MARGIN = 20
"""The vertices by which a region must exceed a window. One that fills its region always looks perfect."""
_FIRST_GUESS = 48  # vertices around the leaf: room for a thin overlap and the margin, at a small cubic cost


class OverlapPlanner:
    """Chooses windows. `precision` is 1 / variance of the fused sensors on each vertex."""

    def __init__(self, nominal: NominalPlant, precision: Floats) -> None:
        self._nominal = nominal
        self._precision = precision
        self._searched: dict[tuple[bytes, int], Window] = {}
        total = dict(nominal.coupling.degree(weight="weight"))
        # An edge is short when it carries a large share of what its two ends exchange. The 0.5 makes
        # every hop count, or a strongly coupled chain would be followed for ever.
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
        widest = most + max(most // 2, 30)
        size = min(widest, len(own) + _FIRST_GUESS)
        while True:
            region = self._region(own, size, period)
            whole = size >= widest or len(region.vertices) < size or size >= len(self._precision)
            limit = min(most, len(region.vertices) if whole else size - _MARGIN)
            # Large plants repeat themselves, and a region that has been searched need not be again.
            key = region.digest, limit
            if key not in self._searched:
                self._searched[key] = region.search(limit)
            window = region.named(self._searched[key])
            if whole or window.shortfall <= 1:
                return window
            size = widest if 4 * size > widest else 2 * size

    def rings(self, own: list[int], count: int) -> list[int]:
        """The own vertices and `count` rings of their neighbours."""
        vertices = list(own)
        for _ in range(min(count, len(self._precision))):
            ring = {other for node in vertices for other, _ in self._lengths[node]} - set(vertices)
            if not ring:
                break
            vertices += sorted(ring)
        return vertices

    def nearest(self, vertices: list[int], size: int, period: float) -> list[int]:
        """The vertices, and then those most closely coupled to them, up to `size` in all."""
        return self._region(vertices, size, period).vertices

    def judge(self, vertices: list[int], owned: int, period: float, beyond: int) -> Window:
        """Predicts a given window's accuracy, against a filter with `beyond` more vertices."""
        region = self._region(vertices, len(vertices) + beyond, period, owned)
        return region.named(region.judge(list(range(len(vertices)))))

    def _region(self, seeds: list[int], size: int, period: float, owned: int | None = None) -> Region:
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
        return Region(
            self._nominal, self._precision[vertices], vertices, towards_seeds, owned or len(seeds), period
        )
