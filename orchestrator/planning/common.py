"""Finds what many leaves have in common, and gives each such variable to the lowest parent above them all.

A *filter* here is a leaf, or the leader of some that share one.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from ...graphs.expressions.calculus import added, is_affine, minus, over, substitute
from ...graphs.expressions.syntax import Expression, channels_of, factor, is_factor, state, states_of
from ...graphs.plant.sums import balance, terms_of
from ...nodes.core.spec import CommonVariables, log_std
from ..launchfile import LaunchFile
from .node import Node

LEAST_NEIGHBOURS, LEAST_TERMS = 16, 8
"""The vertices that a common vertex or a noisy input acts on, and that a total reads. Fewer fit into a leaf's
overlap: with eight neighbours, a branch of a heat spreader gained 1 % for four times the cost."""
LEAST_FILTERS = 3
"""That it reaches, unless there are only two. An edge between two leaves acts on both, and is not common."""
MOST_DRIVEN, MOST_VALUES = 16, 32  # for one parent. A leaf's work grows with the square of their number.
_HISTORY, _MORE_HISTORY, _MOST_HISTORY = 4, 4, 40
"""Coordinates for past errors: so many, and more for each driven variable or noise."""


@dataclass
class Driven:
    """A common vertex, or a total."""

    name: str
    publisher: Node
    terms: list[tuple[Node, Expression]]
    """Of the vertex's rate, or of the total less itself. Each has the filter that adds it."""
    total: bool


@dataclass
class Commons:
    """By name, the parent that estimates each."""

    driven: dict[str, tuple[Node, Driven]] = field(default_factory=dict)
    parameters: dict[str, Node] = field(default_factory=dict)
    """By the factor's channel."""
    noises: dict[str, Node] = field(default_factory=dict)
    modes: dict[str, tuple[int, float]] = field(default_factory=dict)
    """By vertex: its slow mode, which the top estimates, and the std that this gives its initial value."""
    refused: dict[str, str] = field(default_factory=dict)
    """Those that are left to the leaves, each with the reason."""
    period: float | None = None
    """That of the leaves that take part."""


def filter_of(leaf: Node) -> Node:
    return leaf.leader or leaf


def ancestors(node: Node) -> list[Node]:
    """From the top down."""
    return [*ancestors(node.parent), node.parent] if node.parent else []


def common_names(node: Node) -> list[str]:
    """What a parent estimates, by the launch file's names."""
    if not (own := node.common):
        return []
    values = [channel.removeprefix(factor("")) for channel in own.parameters]
    names = [*own.vertices, *own.totals, *values, *(f"{name}.noise" for name in own.noises)]
    return names or [f"{own.history} slow modes"] * bool(own.history)


def find_commons(launch: LaunchFile, nodes: Sequence[Node]) -> Commons:
    """Also writes into each parent what it estimates."""
    for node in nodes:
        node.common, node.takes_part = None, False
    return _Finder(launch, [node for node in nodes if node.branch.vertices]).found


class _Finder:
    def __init__(self, launch: LaunchFile, leaves: list[Node]) -> None:
        self._launch, self.found = launch, Commons()
        self._filter = {name: filter_of(leaf) for leaf in leaves for name in leaf.states}
        self._count = len(set(self._filter.values()))
        if self._count < 2:
            return
        parametric = launch.parametric
        self._plant, self._channels = (
            (parametric.plant, parametric.channels) if parametric else (launch.plant, {})
        )
        self._hubs = dict.fromkeys(sorted(filter(self._is_hub, launch.plant.vertices), key=self._reach))
        # A vertex that is refused is an ordinary neighbour of the others, which changes their terms.
        while refused := [name for name in self._hubs if not self._admit(self._vertex(name))]:
            self._hubs = dict.fromkeys(name for name in self._hubs if name not in refused)
            for parent, _ in self.found.driven.values():
                parent.common = None
            self.found.driven, self.found.period = {}, None
        for name in launch.plant.quantities:
            if total := self._total(name):
                self._admit(total)
        self._values()
        for node in {node for leaf in leaves for node in ancestors(leaf) if node.common}:
            assert node.common
            if changing := len(node.common.parts) + len(node.common.noises):
                node.common.history = min(_HISTORY + _MORE_HISTORY * changing, _MOST_HISTORY)

    def _neighbours(self, name: str) -> set[str]:
        graph, plant = self._launch.plant.graph, self._launch.plant
        return {one for one in (*graph.succ[name], *graph.pred[name]) if one in plant.vertices}

    def _reach(self, name: str) -> int:
        return -len(self._neighbours(name))

    def _is_hub(self, name: str) -> bool:
        near = self._neighbours(name)
        filters = {self._filter[one] for one in (name, *near)}
        return len(near) >= LEAST_NEIGHBOURS and len(filters) >= min(LEAST_FILTERS, self._count)

    def _part_of(self, vertex: str) -> Node | None:
        return None if vertex in self._hubs else self._filter[vertex]

    def _split(self, expression: Expression, otherwise: Node) -> Iterator[tuple[Node, Expression]]:
        for term in terms_of(substitute(expression, self._channels), self._part_of):
            yield next(filter(None, map(self._part_of, states_of(term))), otherwise), term

    def _vertex(self, name: str) -> Driven:
        capacitance, terms = substitute(self._plant.vertices[name].capacitance, self._channels), []
        for other, power in balance(self._plant, name):
            # An edge between a header and a plenum is the plenum's, or the header's leaf would need them all.
            ends = [name, other] if other in self._hubs else [name]
            end = (
                min(ends, key=lambda one: (len(self._neighbours(one) & self._hubs.keys()), one))
                if ends[1:]
                else name
            )
            powers = (
                self._split(power, self._filter[end]) if is_affine(power) else [(self._filter[end], power)]
            )
            terms += [(node, over(term, capacitance)) for node, term in powers if term != 0.0]
        return Driven(name, self._filter[name], terms, total=False)

    def _total(self, name: str) -> Driven | None:
        quantity = self._plant.quantities[name]
        read, host = states_of(quantity.expression), self._filter[quantity.host]
        if len(read) < LEAST_TERMS or len({host, *map(self._filter.get, read)}) < 2:
            return None
        terms = (
            self._split(quantity.expression, host)
            if is_affine(quantity.expression)
            else [(host, quantity.expression)]
        )
        return Driven(name, host, [*terms, (host, minus(0.0, state(name)))], total=True)

    def _admit(self, driven: Driven) -> bool:
        filters = {driven.publisher, *(node for node, _ in driven.terms)}
        if not driven.total:
            filters |= {self._filter[one] for one in self._neighbours(driven.name) - self._hubs.keys()}
        reason = "" if all(is_affine(term) for _, term in driven.terms) else "it is not linear in the states"
        vertex = self._plant.vertices.get(driven.name)
        if vertex and (math.isfinite(vertex.min) or math.isfinite(vertex.max)):
            reason = "it has bounds"
        parent = self._parent(driven.name, filters, reason, lambda own: len(own.parts) >= MOST_DRIVEN)
        if parent and parent.common:
            (parent.common.totals if driven.total else parent.common.vertices).append(driven.name)
            parent.common.parts.append(len({node for node, _ in driven.terms}))
            self.found.driven[driven.name] = parent, driven
        return bool(parent)

    def _values(self) -> None:
        """The parameters and the noisy inputs that act on the own vertices of several filters."""
        launch, users = self._launch, defaultdict[str, set[Node]](set)
        noisy = {name for name, channel in launch.channels.items() if channel.noise}
        if not (learns := bool(launch.parametric and launch.parametric.learn)) and not noisy:
            return
        read = [pair for _, driven in self.found.driven.values() for pair in driven.terms]
        vertices = defaultdict[str, set[str]](set)
        for name, node in self._filter.items():
            if name not in self._hubs:
                terms = [
                    self._plant.vertices[name].capacitance,
                    *(power for _, power in balance(self._plant, name)),
                ]
                read.append((node, term := substitute(added(terms), self._channels)))
                for channel in channels_of(term):
                    vertices[channel].add(name)
        for node, term in read:
            for channel in channels_of(term):
                users[channel].add(node)
        for channel, filters in sorted(users.items(), key=lambda pair: -len(pair[1])):
            if len(filters) < min(LEAST_FILTERS, self._count) or len(vertices[channel]) <= 2:
                continue
            if is_factor(channel) and learns:
                name = channel.removeprefix(factor(""))
                parent = self._parent(name, filters, "", lambda own: len(own.parameters) >= MOST_VALUES)
                if parent and parent.common:
                    parent.common.parameters[channel] = log_std(launch.parameters[name].tolerance)
                    self.found.parameters[channel] = parent
            elif channel in noisy and len(vertices[channel]) >= LEAST_NEIGHBOURS:
                parent = self._parent(channel, filters, "", lambda own: len(own.noises) >= MOST_DRIVEN)
                if parent and parent.common:
                    parent.common.noises.append(channel)
                    self.found.noises[channel] = parent

    def _parent(
        self, name: str, filters: Collection[Node], reason: str, full: Callable[[CommonVariables], bool]
    ) -> Node | None:
        """The one that is to estimate a variable of these filters, or None after noting why none can."""
        ordered = sorted(filters, key=lambda node: node.name)
        period = self.found.period or ordered[0].period
        parent = _lowest_above(ordered)
        reason = reason or next(filter(None, (obstacle(self._launch, node, period) for node in ordered)), "")
        if not reason and full(parent.common or CommonVariables()):
            reason = f"'{parent.name}' has as many of its kind as a parent can estimate"
        if reason:
            self.found.refused[name] = reason
            return None
        self.found.period, parent.common = period, parent.common or CommonVariables()
        return parent


def obstacle(launch: LaunchFile, node: Node, period: float) -> str:
    """Why a filter cannot take part, or nothing."""
    if not node.batched:
        return f"'{node.name}' runs the estimator `{node.estimator_name}`"
    if launch.diagnosis.of(node.branch):
        return f"'{node.name}' has diagnosis"
    if node.branch.average:
        return f"'{node.name}' has `average`"
    return "" if node.period == period else f"'{node.name}' has another period than {period:g} s"


def _lowest_above(nodes: Iterable[Node]) -> Node:
    lines = zip(*map(ancestors, nodes), strict=False)
    return [line[0] for line in lines if len(set(line)) == 1][-1]
