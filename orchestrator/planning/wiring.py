"""Connects batches: who reads which sensor, who reports to whom, and the way that boundaries travel."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import pairwise

from ...graphs.expressions.syntax import Expression, channels_of
from ...nodes.core.parent import reported_terms
from ...nodes.core.spec import (
    NOBODY,
    Child,
    DiagnosisConfig,
    EstimatedInput,
    FilterSpec,
    Member,
    ObserverBatch,
    Origin,
    Sensor,
)
from .common import filter_of
from .common_filters import CommonFilters, link
from .designer import Design
from .node import Node
from .uncertainty import add_uncertainty, published_parameters

_DAY = 86400.0


class Wiring:
    def __init__(
        self,
        groups: Sequence[Sequence[Node]],
        process: Mapping[Node, int],
        design: Design,
    ) -> None:
        launch = design.launch
        self._launch, self._scheme, period = launch, design.scheme, launch.period
        self._common = CommonFilters(launch, design.nominal, design.commons)
        self._followers: dict[Node, list[Node]] = defaultdict(list)
        for node in design.leaves:
            self._followers[filter_of(node)].append(node)
        self._place = {
            node: (address, index) for address, nodes in enumerate(groups) for index, node in enumerate(nodes)
        }
        self._state_of = {
            node: {
                vertex: state for state, vertices in enumerate(node.states.values()) for vertex in vertices
            }
            for node in self._place
        }
        self._owner = {name: node for node in self._place if node.branch.primary for name in node.published}
        self._exports: list[dict[tuple[int, int], int]] = [{} for _ in groups]
        self._number = {name: number for number, name in enumerate(launch.channels)}

        self._detectors = {node: launch.diagnosis.of(node.branch) for node in self._place}
        self._tests = sum(
            len(some) if node.branch.primary else bool(some) for node, some in self._detectors.items()
        )
        self._reporters = cache(self._find_reporters)
        self._typical, self._units = launch.typical(), launch.names
        self.batches = [self._batch(address, nodes, period) for address, nodes in enumerate(groups)]
        for batch, nodes in zip(self.batches, groups, strict=True):
            batch.exports = list(self._exports[batch.address])
            if parent := nodes[0].parent:
                self._adopt(self.batches[self._place[parent][0]], batch, nodes)
                batch.coverable = not nodes[0].children and process[parent] != process[nodes[0]]
        for batch, nodes in zip(self.batches, groups, strict=True):
            for origin in sorted(
                {origin for spec in batch.filters for origin, _ in spec.boundary} - {NOBODY}
            ):
                batch.origins[origin] = self._route(origin, batch)
            suppliers = {one.origin for one in batch.estimated_inputs}
            owners = {
                owner
                for node in nodes
                for name in node.sensors
                if (owner := self._keeper(node, name)) is not node
            }
            suppliers |= {self._place[owner][0] for owner in owners if self._detectors[owner]}
            for origin in sorted(suppliers):
                batch.suppliers[origin] = self._route(origin, batch)
        link(self.batches, groups)

    def _batch(self, address: int, nodes: Sequence[Node], period: float) -> ObserverBatch:
        first, estimated = nodes[0], self._launch.borrowed
        batch = ObserverBatch(
            address, round(first.period / period), [], [], None if first.batched else first.estimator
        )
        batch.average, batch.shared = first.branch.average, first.branch.shared
        for node in nodes:
            if node.children or node.leader in (None, node):  # the leaves of one filter follow their leader
                batch.filters.append(self._filter(node))
            batch.members.append(self._member(node, len(batch.filters) - 1))
            batch.members[-1].parameters = published_parameters(self._launch, node, batch.filters[-1])
        if estimated and (first.branch.model or not first.children):
            named = self._launch.models.get(first.branch.model)
            models = [node.model for node in nodes] + [spec.model for spec in batch.filters if spec.common]
            terms = [
                *(term for model in models for term in model.expressions()),
                *(named.inputs if named else ()),
            ]
            read = dict.fromkeys(
                name for term in dict.fromkeys(terms) for name in channels_of(term) if name in estimated
            )
            batch.estimated_inputs = [self._estimated_input(name, first) for name in read]
        return batch

    def _filter(self, node: Node) -> FilterSpec:
        spec = FilterSpec(node.model)
        if node.takes_part:
            spec = self._common.spec(
                node, (term for one in self._followers[node] for term in self._reported(one))
            )
        readable = list(spec.model.outputs)
        if named := self._launch.models.get(node.branch.model):
            readable = [named.prefix + name for name in named.model.output_names]
            spec.name, spec.named, spec.inputs = node.branch.model, named.recipe, named.inputs
        if named or not node.children:
            add_uncertainty(self._launch, node, spec)
        spec.boundary = [self._source(node, vertex) for vertex in spec.model.boundary]
        if spec.common:
            self._common.complete(node, spec, self._owner)
        place = {name: index for index, name in enumerate(readable)}
        for name in node.sensors:
            channel = self._launch.channels[name]
            spec.sensors.append(Sensor(self._number[name], place[channel.measures], channel.std))
        return spec

    def _member(self, node: Node, filter_index: int) -> Member:
        published = node.published
        if named := self._launch.models.get(node.branch.model):
            published = list(named.model.states) if node.branch.shared else named.published
        own_sensors = [self._number[name] for name in node.sensors if self._keeper(node, name) is node]
        return Member(
            node.name,
            filter_index,
            published,
            own_sensors,
            diagnosis=self._diagnosis(node),
            common=node.common,
        )

    def _keeper(self, node: Node, sensor: str) -> Node:
        """The leaf that owns a sensor that `node` reads."""
        return node if node.branch.shared else self._owner[self._launch.channels[sensor].measures]

    def _diagnosis(self, node: Node) -> DiagnosisConfig | None:
        if not self._detectors[node]:
            return None
        diagnosis, named = self._launch.diagnosis, self._launch.models.get(node.branch.model)
        rate = diagnosis.false_alarms / _DAY / self._tests
        calibration = diagnosis.calibration.get(node.name, {})
        if not node.branch.primary:
            return DiagnosisConfig(
                [], rate, calibration, {}, {name: self._units[some[0]] for name, some in node.states.items()}
            )
        units = (
            dict(named.model.units)
            if named
            else {name: self._units[name] for name in (*node.model.states, *node.model.outputs)}
        )
        return DiagnosisConfig(list(self._detectors[node]), rate, calibration, self._typical, units)

    def _source(self, node: Node, vertex: str) -> tuple[int, int]:
        """The vertex's own leaf in a relay, and otherwise the nearest ancestor whose model holds it."""
        source = self._owner[vertex] if self._scheme == "hierarchy" and not node.children else node.parent
        while source and vertex not in self._state_of[source]:
            source = source.parent
        if source is None:
            return NOBODY, 0
        return self._export(source, self._state_of[source][vertex])

    def _estimated_input(self, channel: str, node: Node) -> EstimatedInput:
        borrowed = self._launch.borrowed[channel]
        supplier = self._owner[borrowed.name]
        # A named model waits for its inputs. Vertices need none until their first step, and so start at once.
        unset = math.nan if node.branch.model else borrowed.nominal or 0.0
        default = unset if borrowed.default is None else borrowed.default
        return EstimatedInput(
            channel,
            *self._export(supplier, supplier.published.index(borrowed.name)),
            borrowed.of_std,
            default,
        )

    def _export(self, node: Node, entry: int) -> tuple[int, int]:
        address, member = self._place[node]
        exports = self._exports[address]
        return address, exports.setdefault((member, entry), len(exports))

    def _adopt(self, parent: ObserverBatch, batch: ObserverBatch, nodes: Sequence[Node]) -> None:
        batch.parent, batch.parent_stride = parent.address, parent.stride
        targets = []
        for node, member in zip(nodes, batch.members, strict=True):
            assert node.parent
            shares: dict[int, int] = {}
            state_of = self._state_of[node.parent]
            member.shares = [
                shares.setdefault(state_of[names[0]], len(shares)) if names[0] in state_of else -1
                for names in node.states.values()
            ]
            if shares:
                targets.append((self._place[node.parent][1], list(shares)))
        reported = []
        for node, member in zip(nodes, batch.members, strict=True):
            assert node.parent
            terms = self._reported(node)
            batch.reported += [(member.filter, term) for term in terms]
            reported += [(self._place[node.parent][1], term) for term in terms]
        parent.children[batch.address] = Child(targets, reported, [node.name for node in nodes])

    def _reported(self, node: Node) -> list[Expression]:
        assert node.parent
        return [term for term, child in self._reporters(node.parent).items() if child is node]

    def _find_reporters(self, parent: Node) -> dict[Expression, Node]:
        """The child that reports each value of a parent's model: the first whose own vertices it acts on."""
        found: dict[Expression, Node] = {}
        for child in parent.children:
            own = {at for at, name in enumerate(child.model.states) if name in child.states}
            found = {term: child for *ends, term in child.model.flows if own.intersection(ends)} | found
        for child in parent.children:
            found = dict.fromkeys(child.model.expressions(), child) | found
        return {} if parent.branch.model else {term: found[term] for term in reported_terms(parent.model)}

    def _route(self, origin: int, consumer: ObserverBatch) -> Origin:
        up, down = self._line(origin), self._line(consumer.address)
        while len(up) > 1 and len(down) > 1 and up[-2] == down[-2]:
            up.pop()
            down.pop()
        # The schemes without parents have no common ancestor to go through.
        path = up + down[-2::-1] if up[-1] == down[-1] else [origin, consumer.address]
        for here, there in pairwise(path):
            hops = self.batches[here].routes.setdefault(origin, [])
            if there not in hops:
                hops.append(there)
        return Origin(self.batches[origin].stride, tuple(path[:-1]))

    def _line(self, address: int) -> list[int]:
        """A batch and its ancestors."""
        line = [address]
        while (parent := self.batches[line[-1]].parent) is not None:
            line.append(parent)
        return line


def boundary_groups(batches: Sequence[ObserverBatch], batch: ObserverBatch) -> list[frozenset[int]]:
    """The origins whose boundaries come at every tick from below, and those from above."""
    below = [batches[child] for child in batch.children]
    above = [] if batch.parent is None else [batches[batch.parent]]
    found = (
        frozenset(
            origin
            for sender in senders
            for origin, hops in sender.routes.items()
            if batch.address in hops and batches[origin].stride == 1
        )
        for senders in (below, above)
    )
    return [group for group in found if group]
