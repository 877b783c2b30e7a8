"""Cuts a weighted graph along its weak edges into parts of bounded size."""

from __future__ import annotations

import networkx as nx

from .clustering import Cluster, agglomerate, join_smallest


def partition(graph: nx.Graph, most: int) -> list[list[int]]:
    """Parts of at most `most` nodes. The most strongly tied neighbours join first.

    A tie counts per node joined, which keeps parts compact: a long thin part would need a large overlap.
    """

    def cost(one: Cluster, other: Cluster, weight: float) -> float | None:
        size = one.mass + other.mass
        return size / weight if size <= most else None

    parts = agglomerate(graph, dict.fromkeys(graph, 1.0), cost)
    # Scraps, such as the spokes of a full hub, would each cost an observer.
    scraps = [part for part in parts if len(part) <= most / 4 and _hangs_by_one_node(graph, part)]
    by_anchor: dict[int, list[list[int]]] = {}
    for part in scraps:
        by_anchor.setdefault(min(nx.node_boundary(graph, part), default=-1), []).append(part)
    firsts = {part[0] for part in scraps}
    joined = [part for group in by_anchor.values() for part in join_smallest(group, 1, most)]
    return sorted([part for part in parts if part[0] not in firsts] + joined)


def _hangs_by_one_node(graph: nx.Graph, part: list[int]) -> bool:
    return len(nx.node_boundary(graph, part)) <= 1
