"""The plant: a networkx graph of vertices that store energy and edges that carry power."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import networkx as nx

from .edges import EdgeLaw
from .equations import OUTSIDE, Equations
from .expressions import Expression, apply, channels_of


@dataclass(frozen=True)
class Vertex:
    capacitance: Expression
    initial: Expression = 0.0
    initial_std: float = 10.0
    disturbance: float = 0.0
    """White unmodelled power, as its standard deviation over one second."""
    unit: str = ""


class Plant:
    """Nodes of `graph` are vertices or sinks, and each edge has a `law`."""

    def __init__(self) -> None:
        self.graph = nx.MultiDiGraph()
        self.vertices: dict[str, Vertex] = {}
        self.sinks: dict[str, Expression] = {}

    def add_vertex(self, name: str, vertex: Vertex) -> None:
        self.vertices[name] = vertex
        self.graph.add_node(name, vertex=vertex, powers=[])

    def add_sink(self, name: str, value: Expression) -> None:
        self.sinks[name] = value
        self.graph.add_node(name, value=value)

    def add_source(self, into: str, power: Expression) -> None:
        self.graph.nodes[into]["powers"].append(power)

    def add_edge(self, source: str, target: str, law: EdgeLaw) -> None:
        self.graph.add_edge(source, target, law=law, gains=law.gains())

    def exchanges(self, name: str) -> Iterator[tuple[str, Expression, Expression]]:
        """For each edge at a vertex: the other end, the gain out of the vertex, and the gain into it."""
        for other, edges in self.graph.succ[name].items():
            for edge in edges.values():
                yield other, edge["gains"][0], edge["gains"][1]
        for other, edges in self.graph.pred[name].items():
            for edge in edges.values():
                yield other, edge["gains"][1], edge["gains"][0]

    def inputs(self) -> list[str]:
        """The channels that the plant's values follow."""
        expressions = dict.fromkeys(self.window(list(self.vertices)).expressions())
        return list(dict.fromkeys(name for expression in expressions for name in channels_of(expression)))

    def window(self, names: Sequence[str]) -> Equations:
        """The full-order model of some vertices."""
        model = self.reduce({name: [name] for name in names})
        model.initial = [self._initial(name) for name in names]
        return model

    def reduce(self, groups: Mapping[str, Sequence[str]]) -> Equations:
        """The model with one state for each group of vertices (Tannous 2020, 2.17 and 2.18).

        Capacitances and powers add up, and edges inside a group vanish, so stored energy is conserved.
        """
        model = Equations(list(groups))
        state_of = {name: state for state, names in enumerate(groups.values()) for name in names}
        boundary: dict[str, int] = {}
        for state, names in enumerate(groups.values()):
            model.disturbances.append(math.hypot(*(self.vertices[name].disturbance for name in names)))
            for name in names:
                model.capacitances.append((state, self.vertices[name].capacitance))
                model.powers += [(state, power) for power in self.graph.nodes[name]["powers"]]
                for other, outward, inward in self.exchanges(name):
                    target = state_of.get(other, OUTSIDE)
                    if target != state and outward != 0.0:
                        model.transfers.append((state, target, outward))
                    if target != OUTSIDE or inward == 0.0:
                        continue
                    if other in self.sinks:
                        model.powers.append((state, apply("Mult", inward, self.sinks[other])))
                    else:
                        model.inflows.append((boundary.setdefault(other, len(boundary)), state, inward))
        model.boundary = list(boundary)
        model.boundary_initial = [self._initial(name) for name in boundary]
        return model

    def _initial(self, name: str) -> tuple[Expression, float]:
        return self.vertices[name].initial, self.vertices[name].initial_std
