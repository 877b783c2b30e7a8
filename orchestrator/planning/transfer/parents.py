"""Carries a batch of parents over, if their super-states are the same."""

from __future__ import annotations

import numpy as np

from ....nodes.core.messages import Snapshot
from .layout import Layout
from .stored import StoredFilter


def parents_snapshot(layout: Layout, sources: list[list[StoredFilter]]) -> Snapshot:
    """Empty if they must start from their children's estimates."""
    pairs = list(zip(layout["filters"], sources, strict=True))
    if not all(some and some[0].same(names, "states", "boundary", "inputs") for names, some in pairs):
        return {}
    count, order = len(pairs), max(len(names["states"]) for names, _ in pairs)
    (mean, error), P = np.zeros((2, count, order)), np.zeros((count, order, order))
    u = np.zeros((count, max(len(names["inputs"]) for names, _ in pairs)))
    checks = []
    for index, (names, (one, *_)) in enumerate(pairs):
        n, k = len(names["states"]), len(names["inputs"])
        mean[index, :n], P[index, :n, :n] = one.joint()
        error[index, :n] = one.own["model_error"][one.index, :n]
        u[index, :k] = one.own["inputs"][one.index, :k]
        if names["children"]:
            earlier = sum(bool(other["children"]) for other in one.layout["filters"][: one.index])
            checks.append(one.own["checks"][earlier] if one.same(names, "children") else None)
    return {
        "mean": mean,
        "covariance": P,
        "memory": None,
        "inputs": u,
        "model_error": error,
        "checks": checks,
    }
