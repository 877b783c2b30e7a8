"""The plant at its typical inputs, as sparse matrices: what the tree is planned from.

Planning never looks at data, so that a replay and a live run build the same tree. A value that follows
a channel without a `nominal` is taken to be like the known values around it. What is not linear is
linearised at the initial state.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from copy import copy
from functools import cache
from statistics import median

import networkx as nx
import numpy as np
from scipy import sparse

from ..arrays import indices
from ..dynamics.compiled import CompiledPlant
from ..dynamics.simulator import sparse_matrix
from ..expressions.calculus import gradient, times
from ..expressions.syntax import Expression, channels_of, evaluate, state, states_of
from ..plant.equations import OUTSIDE, Equations
from ..plant.graph import Plant


class NominalPlant:
    """x' = A x + noise, with vertices numbered in the plant's order."""

    def __init__(self, plant: Plant, inputs: Mapping[str, float], period: float) -> None:
        self.names = list(plant.vertices)
        self.index = {name: index for index, name in enumerate(self.names)}
        self._plant, self._inputs = plant, inputs

        @cache
        def value(expression: Expression) -> float:
            number = evaluate(expression, inputs)
            return number if 0 <= number < math.inf else math.nan

        capacitance = np.array([value(vertex.capacitance) for vertex in plant.vertices.values()])
        known = capacitance > 0
        self.capacitance = np.where(known, capacitance, np.median(capacitance[known]) if known.any() else 1.0)
        self.noise = np.array([vertex.disturbance for vertex in plant.vertices.values()]) / self.capacitance
        self.initial_std = np.array([vertex.initial_std for vertex in plant.vertices.values()])

        self.coupling = nx.Graph()
        """Vertices by number; `weight` is the mean of an edge's two gains, summed over parallel edges."""
        self.coupling.add_nodes_from(range(len(self.names)))
        # The plant's equations with a number for every coefficient.
        model = Equations(
            self.names, list(enumerate(self.capacitance.tolist())), disturbances=[0.0] * len(self.names)
        )
        for source, target, forward, backward in self._edges(value, period):
            a, b = self.index.get(source, OUTSIDE), self.index.get(target, OUTSIDE)
            model.transfers += [one for one in ((a, b, forward), (b, a, backward)) if one[0] != OUTSIDE]
            self._couple(a, b, (forward + backward) / 2)
        for tail, head, power in plant.flows():
            a, b = self.index.get(tail or "", OUTSIDE), self.index.get(head, OUTSIDE)
            for vertex, slope in self.slopes(power).items():
                model.flows.append((a, b, times(slope, state(self.names[vertex]))))
                for end in (a, b):
                    self._couple(end, vertex, abs(slope) / 2)
        compiled = CompiledPlant([model])
        self.A = sparse_matrix(compiled, compiled.coefficients(np.zeros((1, 0))))

    def given(self, vertices: Collection[int]) -> NominalPlant:
        """The plant of the other vertices' errors, if these are known exactly."""
        other = copy(self)
        other.coupling = self.coupling.copy()
        other.coupling.remove_edges_from(list(self.coupling.edges(vertices)))
        other.A = sparse.csr_array(self.A.multiply(~np.isin(range(len(self.names)), list(vertices))))
        return other

    def at_start(self, expression: Expression, nudges: Mapping[str, float] | None = None) -> float:
        """Evaluates an expression at the initial state. A channel with no typical value counts as 1."""
        starts = {name: self._plant.vertices[name].initial for name in states_of(expression)}
        channels = (name for term in (expression, *starts.values()) for name in channels_of(term))
        values = {name: self._inputs.get(name, 1.0) for name in channels}
        for name, start in starts.items():
            values[state(name)] = evaluate(start, values) + (nudges or {}).get(name, 0.0)
        return evaluate(expression, values)

    def slopes(self, expression: Expression) -> dict[int, float]:
        """Differentiates an expression at the initial state, by each vertex that it reads."""
        slopes = {name: self.at_start(slope) for name, slope in gradient(expression).items()}
        return {self.index[name]: slope if math.isfinite(slope) else 0.0 for name, slope in slopes.items()}

    def means(self, groups: Sequence[Sequence[str]]) -> sparse.csr_array:
        """The matrix from all vertices to each group's capacitance-weighted mean, or to 0 if it is empty."""
        rows = indices(row for row, group in enumerate(groups) for _ in group)
        columns = indices(self.index[name] for group in groups for name in group)
        shares = self.capacitance[columns] / np.bincount(rows, self.capacitance[columns])[rows]
        return sparse.csr_array((shares, (rows, columns)), shape=(len(groups), len(self.names)))

    def _edges(
        self, value: Callable[[Expression], float], period: float
    ) -> Iterator[tuple[str, str, float, float]]:
        """Yields each edge's ends and gains. An unknown gain is half the strongest known one beside it."""
        edges = list(self._plant.graph.edges(data="gains"))
        strongest: dict[str, float] = {}
        for source, target, gains in edges:
            forward, backward = map(value, gains)
            if forward + backward > 0:
                for end in (source, target):
                    strongest[end] = max(strongest.get(end, 0), forward, backward)
        if strongest:
            fallback = median(strongest.values())
        else:  # a time constant of ten ticks: neither stiff nor negligible
            fallback = median(self.capacitance.tolist() or [1.0]) / period / 10
        # Edges that follow the same expression get the same guess, so that a loop's flows balance.
        beside: dict[Expression, list[float]] = {}
        for source, target, gains in edges:
            if math.isnan(sum(map(value, gains))):
                near = [strongest[end] for end in (source, target) if end in strongest and end in self.index]
                beside.setdefault(gains[0], []).extend(near)
        guess = {gain: median(near) / 2 if near else fallback for gain, near in beside.items()}
        for source, target, gains in edges:
            forward, backward = map(value, gains)
            if math.isnan(forward + backward):
                forward = guess[gains[0]]
                backward = forward if gains[0] == gains[1] else 0.0
            yield source, target, forward, backward

    def _couple(self, a: int, b: int, weight: float) -> None:
        if a != b and OUTSIDE not in (a, b) and weight > 0:
            before = self.coupling.get_edge_data(a, b, {"weight": 0.0})["weight"]
            self.coupling.add_edge(a, b, weight=before + weight)
