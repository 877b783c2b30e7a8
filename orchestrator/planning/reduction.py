"""Chooses a parent's super-states. Each is a union of its children's states, so their estimates add up."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from ...graphs.decomposition.aggregation import AGGREGATIONS
from ...graphs.decomposition.clustering import join_smallest, quotient
from ...graphs.decomposition.nominal import NominalPlant
from ..launchfile import Branch

USUAL_ORDER = 24  # caps a parent's cubic cost, just above the 21 states to which the paper reduces


def super_states(
    branch: Branch,
    atoms: Sequence[list[str]],
    nominal: NominalPlant,
    labels: Mapping[str, tuple[str, ...]],
    most: int,
) -> dict[str, list[str]]:
    """Groups `atoms`, the children's states, and returns the vertices of each super-state by name.

    Vertices with different `labels` lie in different named groups of an ancestor, and so are not merged.
    """
    named = {vertex for group in branch.groups.values() for vertex in group}
    free = [[nominal.index[vertex] for vertex in atom] for atom in atoms if atom[0] not in named]
    states = dict(branch.groups)
    if not free:
        return states
    if branch.order:
        order = max(1, branch.order - len(states))
    else:
        # The paper's testbed goes from 39 states to 21, then to 17.
        kept = 0.8 if any(child.children for child in branch.children) else 0.5
        order = max(1, min(math.ceil(len(free) * kept), USUAL_ORDER, most - len(states)))

    graph = quotient(nominal.coupling, free)
    label = [labels.get(nominal.names[atom[0]], ()) for atom in free]
    graph.remove_edges_from([(a, b) for a, b in graph.edges if label[a] != label[b]])
    capacitance = np.array([nominal.capacitance[atom].sum() for atom in free])
    groups = AGGREGATIONS[branch.aggregation](graph, capacitance, order)
    if len(groups) > max(order, branch.order or min(USUAL_ORDER, most)):
        # Parts that nothing connects are merged only when there is no room to keep them apart.
        alike = defaultdict(list)
        for group in groups:
            alike[label[group[0]]].append(group)
        room = branch.order or min(USUAL_ORDER, most)
        share = max(1, (room - len(states)) // len(alike))
        groups = sorted(group for kind in alike.values() for group in join_smallest(kind, share))

    for group in groups:
        vertices = sorted(vertex for atom in group for vertex in free[atom])
        heaviest = nominal.names[max(vertices, key=lambda vertex: nominal.capacitance[vertex])]
        others = f"+{len(vertices) - 1}" if len(vertices) > 1 else ""
        states[f"{branch.name}.{heaviest}{others}"] = [nominal.names[vertex] for vertex in vertices]
    return states
