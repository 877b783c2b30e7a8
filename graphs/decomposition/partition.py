"""Cuts a weighted graph along its weak edges into parts of bounded size."""

from __future__ import annotations

import math

import networkx as nx

from .clustering import Cluster, agglomerate, join_smallest, quotient


def partition(graph: nx.Graph, most: int) -> list[list[int]]:
    """Returns parts of at most `most` nodes. The most strongly coupled neighbours join first.

    Coupling counts per node joined, which keeps parts compact: a long thin part would need a large overlap. A
    fragment (a quarter of `most`, or less) would cost a whole observer, so parts first stop growing at five
    sixths of `most`, and then use the room left to absorb fragments.
    """
    usual, fragment = math.ceil(most * 5 / 6), most / 4

    def grow(one: Cluster, other: Cluster, weight: float) -> float | None:
        size = one.mass + other.mass
        return size / weight if size <= usual else None

    def absorb(one: Cluster, other: Cluster, weight: float) -> float | None:
        smaller = min(one.mass, other.mass)
        return smaller / weight if smaller <= fragment and one.mass + other.mass <= most else None

    parts = agglomerate(graph, dict.fromkeys(graph, 1.0), grow)
    merged = agglomerate(quotient(graph, parts), [float(len(part)) for part in parts], absorb)
    parts = [sorted(node for index in group for node in parts[index]) for group in merged]

    # What is left over, such as the spokes of a full hub, is joined by the node that it hangs from.
    kept: list[list[int]] = []
    by_anchor: dict[int, list[list[int]]] = {}
    for part in parts:
        if len(part) <= fragment and len(anchors := nx.node_boundary(graph, part)) <= 1:
            by_anchor.setdefault(min(anchors, default=-1), []).append(part)
        else:
            kept.append(part)
    return sorted(kept + [part for group in by_anchor.values() for part in join_smallest(group, 1, most)])
