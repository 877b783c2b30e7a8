"""The plant: a networkx graph of vertices that store energy and edges that carry power."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import networkx as nx

from ..expressions.calculus import minus
from ..expressions.syntax import Expression, apply, channels_of, state, states_of
from .equations import OUTSIDE, Equations
from .laws import EdgeLaw

DELAY_STAGES = 4  # n lags smear a delay by 1 / sqrt(N) of its length, and each costs a state


@dataclass(frozen=True)
class Vertex:
    capacitance: Expression
    initial: Expression = 0.0
    initial_std: float = 10.0
    disturbance: float = 0.0
    """White unmodelled power, as its standard deviation over one second."""
    unit: str = ""
    min: float = -math.inf
    max: float = math.inf


@dataclass(frozen=True)
class Quantity:
    """Something that follows from the states, such as a flow. The leaf that owns `host` publishes it."""

    expression: Expression
    host: str
    unit: str = ""


class Plant:
    """Nodes of `graph` are vertices or sinks, and each edge has a `law`.

    An edge that is linear in its ends has `gains`. Any other has gains of zero, and a `power`.
    """

    def __init__(self) -> None:
        self.graph = nx.MultiDiGraph()
        self.vertices: dict[str, Vertex] = {}
        self.sinks: dict[str, Expression] = {}
        self.quantities: dict[str, Quantity] = {}
        self.hosts: dict[str, str] = {}
        """For each vertex that stores no energy, such as a pump's speed: the vertex that it goes with."""
        self._commands: list[tuple[str, str]] = []

    def add_vertex(self, name: str, vertex: Vertex) -> None:
        self.vertices[name] = vertex
        self.graph.add_node(name, vertex=vertex, powers=[])

    def add_sink(self, name: str, value: Expression) -> None:
        self.sinks[name] = value
        self.graph.add_node(name, value=value)

    def add_source(self, into: str, power: Expression) -> None:
        self.graph.nodes[into]["powers"].append(power)

    def attach(self, name: str, host: str, vertex: Vertex, power: Expression = 0.0) -> Expression:
        """Add a state that is estimated wherever `host` is, and that no parent sums."""
        self.add_vertex(name, vertex)
        self.hosts[name] = host
        if power != 0.0:
            self.add_source(name, power)
        return state(name)

    def attach_unknown(self, name: str, host: str, std: float, seconds: float, unit: str) -> Expression:
        """Attach a zero-mean Gauss-Markov process with this `std` and a correlation time of `seconds`."""
        vertex = Vertex(seconds, initial_std=std, disturbance=std * math.sqrt(2 * seconds), unit=unit)
        return self.attach(name, host, vertex, minus(0.0, state(name)))

    def add_edge(self, source: str, target: str, law: EdgeLaw, name: str = "") -> None:
        """An edge with a name has what flows along it published."""
        host, label = source if source in self.vertices else target, name or f"{source}-{target}"
        self._commands += [(host, channel) for channel in channels_of(law.command())]
        law = law.with_lags(lambda key, *how: self._lagged(f"{label}.{key}", host, *how))
        gains = law.gains()
        if gains and not any(map(states_of, gains)):
            self.graph.add_edge(source, target, name=name, law=law, gains=gains)
        else:
            power = law.power(self.value(source), self.value(target))
            self.graph.add_edge(source, target, name=name, law=law, gains=(0.0, 0.0), power=power)
        if name:
            self.quantities[name] = Quantity(
                law.power(self.value(source), self.value(target)), host, law.unit
            )

    def value(self, name: str) -> Expression:
        """The expression for a vertex, a sink or a quantity."""
        if name in self.quantities:
            return self.quantities[name].expression
        return self.sinks.get(name, state(name))

    def flows(self) -> Iterator[tuple[str | None, str, Expression]]:
        """Each power that reads states, with where it comes from and where it goes."""
        yield from (edge for edge in self.graph.edges(data="power") if edge[2] is not None)
        for name in self.vertices:
            yield from ((None, name, power) for power in self.graph.nodes[name]["powers"] if states_of(power))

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
        return self.window(list(self.vertices), self.quantities).channels()

    def window(self, names: Sequence[str], outputs: Iterable[str] = ()) -> Equations:
        """The full-order model of some vertices, with some quantities or vertices as its outputs."""
        model = self.reduce({name: [name] for name in names})
        model.initial = [self._initial(name) for name in names]
        model.outputs = {name: self.value(name) for name in outputs}
        model.commands = list(dict.fromkeys(channel for host, channel in self._commands if host in names))
        limits = {name: (self.vertices[name].min, self.vertices[name].max) for name in names}
        model.bounds = {name: pair for name, pair in limits.items() if pair != (-math.inf, math.inf)}
        terms = [*(power for _, _, power in model.flows), *model.outputs.values()]
        known = {*names, *model.boundary}
        for name in dict.fromkeys(name for term in terms for name in states_of(term) if name not in known):
            model.boundary.append(name)
            model.boundary_initial.append(self._initial(name))
        return model

    def reduce(self, groups: Mapping[str, Sequence[str]]) -> Equations:
        """The model with one state for each group of vertices (Tannous 2020, 2.17 and 2.18).

        Capacitances and powers add up, and edges inside a group vanish, so stored energy is conserved.
        """
        model = Equations(list(groups))
        place = {name: index for index, names in enumerate(groups.values()) for name in names}
        boundary: dict[str, int] = {}
        for index, names in enumerate(groups.values()):
            model.disturbances.append(math.hypot(*(self.vertices[name].disturbance for name in names)))
            for name in names:
                model.capacitances.append((index, self.vertices[name].capacitance))
                self._add_powers(model, name, place)
                for other, outward, inward in self.exchanges(name):
                    target = place.get(other, OUTSIDE)
                    if target != index and outward != 0.0:
                        model.transfers.append((index, target, outward))
                    if target != OUTSIDE or inward == 0.0:
                        continue
                    if other in self.sinks:
                        model.powers.append((index, apply("Mult", inward, self.sinks[other])))
                    else:
                        model.inflows.append((boundary.setdefault(other, len(boundary)), index, inward))
        model.boundary = list(boundary)
        model.boundary_initial = [self._initial(name) for name in boundary]
        return model

    def _add_powers(self, model: Equations, name: str, place: Mapping[str, int]) -> None:
        index = place[name]
        for power in self.graph.nodes[name]["powers"]:
            if states_of(power):
                model.flows.append((OUTSIDE, index, power))
            else:
                model.powers.append((index, power))
        for other, edges in self.graph.succ[name].items():
            if (target := place.get(other, OUTSIDE)) != index:
                model.flows += [(index, target, edge["power"]) for edge in edges.values() if "power" in edge]
        for other, edges in self.graph.pred[name].items():
            if other not in place:
                model.flows += [(OUTSIDE, index, edge["power"]) for edge in edges.values() if "power" in edge]

    def _lagged(self, name: str, host: str, command: Expression, lag: float, delay: float) -> Expression:
        """Returns `command` after a first-order lag and a delay, which a chain of short lags approximates."""
        while name in self.graph:
            name += "'"
        stages = {f"{name}{k + 1}": delay / DELAY_STAGES for k in range(DELAY_STAGES if delay else 0)}
        value = command
        for stage, seconds in (stages | ({name: lag} if lag else {})).items():
            vertex = Vertex(seconds, 0.0 if states_of(command) else command, initial_std=0.0)
            value = self.attach(stage, host, vertex, minus(value, state(stage)))
        return value

    def _initial(self, name: str) -> tuple[Expression, float]:
        return self.vertices[name].initial, self.vertices[name].initial_std
