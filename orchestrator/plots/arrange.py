"""Places the labelled boxes of a graph so that neighbours are near and no two overlap."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import networkx as nx
import numpy as np

from ...graphs.arrays import Floats

_GAP = 13.0  # Points between boxes: room for an edge's arrowhead.
_ROUNDS = 300  # Each costs the square of the number of boxes; too few leave the graph tangled.


def arrange(graph: nx.Graph, sizes: Mapping[Any, tuple[float, float]]) -> dict[Hashable, Floats]:
    """The centre of each box, in the unit of `sizes`. Parts that no edge joins are set in rows."""
    parts = []
    order = {node: number for number, node in enumerate(graph)}
    for component in sorted(nx.connected_components(graph), key=len, reverse=True):
        nodes = sorted(component, key=order.__getitem__)
        size = np.array([sizes[node] for node in nodes])
        centres = _part(nx.floyd_warshall_numpy(graph.subgraph(nodes), nodes), size)
        centres -= (centres - size / 2).min(axis=0)
        parts.append((nodes, centres, (centres + size / 2).max(axis=0) + 2 * _GAP))
    widest = max(600, *(box[0] for *_, box in parts), 1.3 * sum(box.prod() for *_, box in parts) ** 0.5)
    placed: dict[Hashable, Floats] = {}
    x = y = tallest = 0.0
    for nodes, centres, box in parts:
        if x + box[0] > widest:
            x, y, tallest = 0.0, y + tallest, 0.0
        placed |= dict(zip(nodes, (centres + np.array([x, y])) * (1, -1), strict=True))
        x, tallest = x + box[0], max(tallest, box[1])
    return placed


def _part(hops: Floats, size: Floats) -> Floats:
    """Stress majorisation, of the sum of (distance / hops - 1)^2. Then the boxes push each other away."""
    count = len(hops)
    if count == 1:
        return np.zeros((1, 2))
    # Distances are measured in a squeezed plane, as the boxes are wider than tall.
    stretch = np.array([np.percentile(size[:, 0], 75) + 12, np.percentile(size[:, 1], 75) + 30])
    weights = np.where(hops > 0, 1 / np.maximum(hops, 1e-9) ** 2, 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    centring = np.eye(count) - 1 / count
    values, vectors = np.linalg.eigh(-centring @ hops**2 @ centring / 2)
    points = vectors[:, :-3:-1] * np.sqrt(values[:-3:-1].clip(0))
    points += np.random.default_rng(0).normal(0, 0.05, points.shape)
    for _ in range(_ROUNDS):
        pull = weights * hops / np.linalg.norm(points[:, None] - points, axis=2).clip(1e-9)
        points = inverse @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    nearest = np.sort(np.linalg.norm(points[:, None] - points, axis=2), axis=1)[:, 1]
    points *= stretch / np.clip(np.percentile(nearest, 10), 0.45, 1)  # a dense graph needs longer edges
    room = (size[:, None] + size) / 2 + _GAP
    for _ in range(_ROUNDS):
        apart = points[:, None] - points
        depth = room - np.abs(apart)
        clash = (depth > 0).all(axis=2) & ~np.eye(count, dtype=bool)
        if not clash.any():
            break
        easiest = depth == depth.min(axis=2, keepdims=True)
        points += (np.sign(apart) * (depth + 1) * easiest * clash[..., None]).sum(axis=1) / 2
        points *= 1.002  # spreads a dense cluster, whose pushes would cancel
    return points
