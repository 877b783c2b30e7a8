"""Gives the filters below a parent their share in its common variables, and links their batches."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from ...graphs.decomposition.nominal import NominalPlant
from ...graphs.expressions.calculus import added
from ...graphs.expressions.syntax import Expression, channels_of, state, states_of
from ...graphs.plant.sums import with_constant
from ...nodes.core.spec import Block, CommonLink, CommonUse, FilterSpec, ObserverBatch, Part, Place
from ..launchfile import LaunchFile
from .common import Commons, ancestors
from .node import Node
from .uncertainty import equations_of

_UNKNOWN = 30.0  # a total starts with so many times the std that its vertices give it, since inputs scale it


class CommonFilters:
    def __init__(self, launch: LaunchFile, nominal: NominalPlant, commons: Commons) -> None:
        self._launch, self._nominal, self._commons = launch, nominal, commons
        self._own: dict[Node, dict[str, list[Expression]]] = defaultdict(lambda: defaultdict(list))
        """By filter and variable: the terms that it adds."""
        self._reading: dict[str, list[tuple[str, Node, Expression]]] = defaultdict(list)
        """By vertex: the terms that read it, each with its variable and its filter."""
        self._allowances: dict[str, float] = {}
        for name, (_, driven) in commons.driven.items():
            if driven.total:
                sensors = [
                    one for one in launch.channels.values() if one.role == "sensor" and one.measures == name
                ]
                precision = sum(one.std**-2 for one in sensors) * len({node for node, _ in driven.terms})
                self._allowances[name] = 1 / precision if precision else math.inf
            for node, term in driven.terms:
                self._own[node][name].append(term)
                for vertex in [one for one in states_of(term) if one not in commons.driven][:1]:
                    self._reading[vertex].append((name, node, term))

    def spec(self, node: Node, reported: Iterable[Expression]) -> FilterSpec:
        """`reported` are the values that the leaves' parents need of it."""
        driven, line = self._commons.driven, ancestors(node)
        names = [name for name in node.model.states if name not in driven]
        model = equations_of(self._launch, names, [name for name in node.model.outputs if name not in driven])
        own, inside = self._own[node], {*names, *(name for name in driven if driven[name][0] in line)}
        wider = {name: list(terms) for name, terms in own.items()}
        for name, owner, term in (one for vertex in names for one in self._reading.get(vertex, ())):
            if owner is not node and name in inside and inside.issuperset(states_of(term)):
                wider.setdefault(name, []).append(term)
        outputs, parts = dict(model.outputs), []
        for name in dict.fromkeys([*wider, *(name for name in driven if driven[name][1].publisher is node)]):
            keys = [
                f"{side} {name}" if name in some else "" for side, some in (("own", own), ("window", wider))
            ]
            outputs |= {key: added(some[name]) for key, some in zip(keys, (own, wider), strict=True) if key}
            one = driven[name][1]
            publishes = one.publisher is node and not one.total
            disturbance = self._launch.plant.vertices[name].disturbance if publishes else 0.0
            parts.append(
                Part(
                    self._place(name),
                    keys[0],
                    keys[1],
                    one.total,
                    disturbance,
                    self._allowances.get(name, 0.0),
                )
            )
        published = [name for name in driven if driven[name][1].publisher is node]
        outputs |= {name: state(name) for name in published}
        known = {*names, *model.channels()}
        for at, term in enumerate(reported if published else ()):  # those of the common vertices' own edges
            if not known.issuperset([*channels_of(term), *states_of(term)]):
                outputs[f"reported {at}"] = term
        read = dict.fromkeys(
            [*model.boundary, *(one for term in outputs.values() for one in states_of(term))]
        )
        pinned = {
            name: self._constant(name, name in published)
            for name in read
            if name in driven and name in inside
        }
        beyond = [name for name in read if name not in inside and name not in model.boundary]
        model = replace(
            model,
            outputs=outputs,
            boundary=model.boundary + beyond,
            boundary_initial=model.boundary_initial + [self._constant(name, False)[1:] for name in beyond],
        )
        modes = {name: self._commons.modes[name] for name in names if name in self._commons.modes}
        use = CommonUse({name: self._place(name) for name in pinned}, {}, {}, parts, [], modes)
        return FilterSpec(with_constant(model, pinned), common=use)

    def complete(self, node: Node, spec: FilterSpec, owners: Mapping[str, Node]) -> None:
        """Once the filter has its parameters and its noisy inputs."""
        assert spec.common
        line = ancestors(node)
        for kind, used in (("parameters", spec.parameters), ("noises", spec.noise)):
            for name in used:
                if (parent := getattr(self._commons, kind).get(name)) in line:
                    place = line.index(parent), list(getattr(parent.common, kind)).index(name)
                    getattr(spec.common, kind)[name] = place
        spec.common.boundary = [len(set(line) & set(ancestors(owners[name]))) for name in spec.model.boundary]

    def _place(self, name: str) -> Place:
        parent = self._commons.driven[name][0]
        assert parent.common
        return len(ancestors(parent)), [*parent.common.vertices, *parent.common.totals].index(name)

    def _constant(self, name: str, published: bool) -> tuple[Expression, Expression, float]:
        """Only the leaf that publishes a vertex needs its capacitance, for its parent's means."""
        plant, nominal = self._launch.plant, self._nominal
        if vertex := plant.vertices.get(name):
            return vertex.capacitance if published else 1.0, vertex.initial, vertex.initial_std
        start = nominal.at_start(plant.value(name))
        start = start if math.isfinite(start) else 0.0
        spread = math.hypot(
            *(slope * nominal.initial_std[at] for at, slope in nominal.slopes(plant.value(name)).items())
        )
        return 1.0, start, _UNKNOWN * spread + abs(start) or 1.0


def takes_part(node: Node, commons: Commons, launch: LaunchFile) -> bool:
    """Whether any variable of its ancestors acts on a filter's model."""
    line = ancestors(node)
    near = {*node.model.states, *node.model.boundary}
    for name, (parent, driven) in commons.driven.items():
        if parent in line and (
            name in near or driven.publisher is node or any(one is node for one, _ in driven.terms)
        ):
            return True
    values = {name for name, parent in (commons.parameters | commons.noises).items() if parent in line}
    return bool(values) and not values.isdisjoint(equations_of(launch, node.model.states, ()).channels())


def link(batches: Sequence[ObserverBatch], groups: Sequence[Sequence[Node]]) -> None:
    """Connects each batch that takes part with its ancestors, up to the highest that has a variable."""
    place = {node: at for nodes in groups for at, node in enumerate(nodes)}

    def blocks(batch: ObserverBatch) -> list[Block]:
        sizes = [
            (len(one.parts), len(one.parameters), one.history, len(one.noises))
            for node in groups[batch.address]
            if (one := node.common)
        ]
        own = [Block(*map(max, zip((0, 0, 0, 0), *sizes, strict=True))) if sizes else Block(0, 0, 0, 0)]
        return (blocks(batches[batch.parent]) if batch.parent is not None else []) + own * bool(
            batch.children
        )

    def linked(batch: ObserverBatch, stride: int) -> CommonLink:
        if batch.common is None:
            nodes = [node for node in groups[batch.address] if node.children or node.leader in (None, node)]
            above = [] if batch.parent is None else batches[batch.parent].members
            parents = [place[node.parent] for node in nodes if node.parent]
            batch.common = CommonLink(stride, blocks(batch), parents, len(above))
            if batch.parent is not None and any(map(any, blocks(batches[batch.parent]))):
                linked(batches[batch.parent], stride).children.append(batch.address)
        return batch.common

    for batch in batches:
        if any(spec.common for spec in batch.filters):
            linked(batch, batch.stride)
