"""Chooses the super-vertices of a reduced model, by either method of Tannous 2020.

A method takes a weighted graph with nodes 0..n-1, their capacitances, and the order wanted. It returns
connected groups: more than `order` of them only if the graph has more separate parts than that.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable

import networkx as nx
import numpy as np
from scipy import sparse

from ..arrays import Floats
from .clustering import Cluster, agglomerate

_DYNAMIC_GROUPS = 3  # fast, medium and slow: equal bands of log capacitance, over at least a decade
_DENSE_UP_TO = 200  # nodes; the dense solver costs their cube, and ARPACK a large fixed overhead
_SPARSE_MODES = 6  # the constant mode, and room for several that symmetry gives the same slowest rate
_ALIKE = 1e-9  # relative differences below this are put down to rounding


def by_time_scale(graph: nx.Graph, capacitance: Floats, order: int) -> list[list[int]]:
    """Algorithm 1: merge neighbours of like capacitance; merge unlike ones only when none is left.

    Among equals, the pair with the shortest time constant goes first, since one state fits it best.
    """
    scale = np.log(capacitance)
    spread = max(np.ptp(scale), np.log(10))
    speed = (
        np.minimum((scale - scale.min()) / spread * _DYNAMIC_GROUPS, _DYNAMIC_GROUPS - 1).astype(int).tolist()
    )

    def cost(one: Cluster, other: Cluster, conductance: float) -> tuple[bool, float]:
        time_constant = one.mass * other.mass / (one.mass + other.mass) / conductance
        return speed[one.members[0]] != speed[other.members[0]], time_constant

    return agglomerate(graph, capacitance.tolist(), cost, order)


def by_spectrum(graph: nx.Graph, capacitance: Floats, order: int) -> list[list[int]]:
    """Algorithm 5.1: split by the sign of the Markov chain's second eigenvector, again and again.

    The group that mixes most slowly is split next. The chain's symmetrised generator stands in for its
    transition matrix: it is sparse, and for a plant without advection has the same eigenvectors.
    """
    heap = [_bisect(graph, capacitance, sorted(part)) for part in nx.connected_components(graph)]
    heapq.heapify(heap)
    while len(heap) < order and heap[0][2]:
        _, group, side = heapq.heappop(heap)
        # Keeping the largest piece of each side in turn leaves exactly two groups, both connected.
        rest = _largest_piece(graph, set(group) - _largest_piece(graph, set(side)))
        for half in (rest, set(group) - rest):
            heapq.heappush(heap, _bisect(graph, capacitance, sorted(half)))
    return sorted(group for _, group, _ in heap)


def _largest_piece(graph: nx.Graph, nodes: set[int]) -> set[int]:
    return max(nx.connected_components(graph.subgraph(nodes)), key=lambda piece: (len(piece), -min(piece)))


def _bisect(graph: nx.Graph, capacitance: Floats, group: list[int]) -> tuple[float, list[int], list[int]]:
    """Returns the group's slowest mixing rate, the group, and the nodes on one side of that mode."""
    if len(group) == 1:
        return np.inf, group, []
    scale = sparse.diags_array(capacitance[group] ** -0.5)
    generator = scale @ nx.laplacian_matrix(graph.subgraph(group), nodelist=group) @ scale
    rounding = 1e-14 * generator.diagonal().max()
    if len(group) <= _DENSE_UP_TO:
        rates, modes = np.linalg.eigh(generator.toarray())
    else:
        start = np.linspace(1, 2, len(group))
        rates, modes = sparse.linalg.eigsh(generator.tocsc(), _SPARSE_MODES, sigma=-10 * rounding, v0=start)
    second = np.sort(rates)[1]
    # Symmetry, or a link too weak to tell from none, gives several modes one rate, and LAPACK returns
    # any mix of them. Projecting a fixed ramp onto them gives the same mode on every machine.
    slowest = modes[:, rates <= second * (1 + _ALIKE) + rounding]
    ramp = np.sqrt(np.arange(len(group)))
    ramp = (ramp - np.average(ramp, weights=capacitance[group])) * capacitance[group] ** 0.5
    mode = scale @ (slowest @ (slowest.T @ ramp))
    positive = mode > _ALIKE * np.abs(mode).max()
    side = [node for node, same in zip(group, positive == positive[0], strict=True) if same]
    return float(f"{second:.8e}"), group, side if len(side) < len(group) else group[:1]


AGGREGATIONS: dict[str, Callable[[nx.Graph, Floats, int], list[list[int]]]] = {
    "timescale": by_time_scale,
    "spectral": by_spectrum,
}
