"""Each leaf's estimation error as a time-invariant system, at the nominal inputs and settled gains.

A vertex that a parent estimates has no error here, as in the leaf's own filter.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...graphs.arrays import Floats, Indices, indices
from ...graphs.numerics.discretise import discretise
from ...graphs.numerics.riccati import filter_covariances
from ...nodes.core.leaf.estimates import extrapolation
from ..planning import Design, Node

DOUBLINGS = 12
"""The gains are those after 2^12 ticks. A limit need not exist: without a disturbance they fade for ever."""
MOST_STATES = 1000
"""The largest single filter that is analysed; the work grows with the cube."""


@dataclass
class ErrorDynamics:
    """The leaf's error e, under errors b on its boundary. Its own states come first.

    prior = F e + B b        e' = C prior        sent = e' + extrapolation_share (prior - e)
    """

    node: Node
    vertices: Indices
    boundary: Indices
    F: Floats
    B: Floats
    C: Floats
    Q: Floats
    P: Floats
    extrapolation_share: Floats

    @property
    def owned(self) -> int:
        return len(self.node.states)

    @property
    def std(self) -> Floats:
        """The std of the leaf's own vertices, if the boundary were exact."""
        return np.sqrt(self.P.diagonal()[: self.owned].clip(0))

    @property
    def reach(self) -> float:
        """The largest share of a step at the boundary that gets to an own vertex within one tick."""
        return float(self.B[: self.owned].sum(axis=1).max())


def error_dynamics(
    design: Design, progress: Callable[[float], None] = lambda fraction: None
) -> list[ErrorDynamics]:
    leaves, dynamics = design.leaves, []
    for node in leaves:
        dynamics.append(_leaf_dynamics(design, node))
        progress(len(dynamics) / len(leaves))
    return dynamics


def sources(design: Design) -> dict[Node, list[tuple[Node, list[str]] | None]]:
    """For each boundary vertex of each leaf: who estimates it, and as the mean of which vertices."""
    groups = {
        node: {vertex: group for group in node.states.values() for vertex in group} for node in design.nodes
    }
    owner = {vertex: leaf for leaf in design.leaves for vertex in leaf.states}

    def source(leaf: Node, vertex: str) -> tuple[Node, list[str]] | None:
        node = owner[vertex] if design.scheme == "hierarchy" else leaf.parent
        while node and vertex not in groups[node]:
            node = node.parent
        return (node, groups[node][vertex]) if node else None

    return {leaf: [source(leaf, vertex) for vertex in leaf.model.boundary] for leaf in design.leaves}


def _leaf_dynamics(design: Design, node: Node) -> ErrorDynamics:
    nominal = design.nominal
    vertices = indices(nominal.index[name] for name in node.model.states)
    boundary = indices(nominal.index[name] for name in node.model.boundary)
    free = np.array([not node.takes_part or name not in design.commons.driven for name in node.model.states])
    rows, precision = sparse.diags_array(1.0 * free) @ nominal.A[vertices], design.precision[vertices]
    (F,), (G,), (Q,) = discretise(
        rows[:, vertices].toarray()[None], (nominal.noise[vertices] * free)[None], node.period
    )
    F = F * free
    (P,) = filter_covariances(F, Q, precision, (nominal.initial_std[vertices] * free) ** 2, [DOUBLINGS])
    B = G @ rows[:, boundary].toarray()
    ahead = extrapolation(B.sum(axis=1)) if design.scheme == "hierarchy" else np.zeros(len(B))
    return ErrorDynamics(node, vertices, boundary, F, B, np.eye(len(F)) - P * precision, Q, P, ahead)
