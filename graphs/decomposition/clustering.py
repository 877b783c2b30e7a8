"""Merges the nodes of a weighted graph into connected clusters, best pair first."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import networkx as nx


@dataclass
class Cluster:
    members: list[int]
    mass: float


def quotient(graph: nx.Graph, groups: Sequence[Sequence[int]]) -> nx.Graph:
    """The quotient graph, with a node for each group in order. Weights between two groups add up."""
    group_of = {node: index for index, group in enumerate(groups) for node in group}
    weights: dict[tuple[int, int], float] = {}
    for node, here in group_of.items():
        for other, edge in graph.adj[node].items():
            there = group_of.get(other, -1)
            if there > here:
                weights[here, there] = weights.get((here, there), 0.0) + edge["weight"]
    result = nx.Graph()
    result.add_nodes_from(range(len(groups)))
    result.add_weighted_edges_from((*pair, weight) for pair, weight in weights.items())
    return result


def agglomerate(
    graph: nx.Graph,
    mass: Mapping[int, float] | Sequence[float],
    cost: Callable[[Cluster, Cluster, float], Any],
    count: int = 1,
) -> list[list[int]]:
    """Merge neighbours, lowest `cost(one, other, weight)` first, until `count` clusters are left.

    A cost of None forbids a merge. Ties go to the lowest node numbers, so the result is repeatable.
    """
    clusters = {node: Cluster([node], mass[node]) for node in graph}
    links = {
        node: {other: edge["weight"] for other, edge in graph.adj[node].items() if other != node}
        for node in graph
    }
    heap: list[tuple[Any, int, int, int]] = []

    def size(a: int, b: int) -> int:
        return len(clusters[a].members) + len(clusters[b].members)

    def offer(a: int, b: int) -> None:
        price = cost(clusters[a], clusters[b], links[a][b])
        if price is not None:
            heapq.heappush(heap, (price, min(a, b), max(a, b), size(a, b)))

    for a, b in graph.edges:
        if a != b:
            offer(a, b)
    while heap and len(clusters) > count:
        _, a, b, offered = heapq.heappop(heap)
        if a not in clusters or b not in clusters or offered != size(a, b):
            continue  # one of the two has changed since this offer
        gone = clusters.pop(b)
        clusters[a].members += gone.members
        clusters[a].mass += gone.mass
        for other, weight in links.pop(b).items():
            del links[other][b]
            if other != a:
                links[a][other] = links[other][a] = links[a].get(other, 0.0) + weight
        for other in links[a]:
            offer(a, other)
    return sorted(sorted(cluster.members) for cluster in clusters.values())


def join_smallest(groups: list[list[int]], count: int, most_members: float = float("inf")) -> list[list[int]]:
    """Join groups that no edge would join, smallest first, until `count` are left or none fits."""
    heap = [(len(group), group) for group in groups]
    heapq.heapify(heap)
    while len(heap) > count:
        smallest = heapq.heappop(heap)
        if smallest[0] + heap[0][0] > most_members:
            heap.append(smallest)
            break
        size, group = heapq.heappop(heap)
        heapq.heappush(heap, (smallest[0] + size, sorted(smallest[1] + group)))
    return sorted(group for _, group in heap)
