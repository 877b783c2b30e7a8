"""Gives observers to processes, and makes batches of those of one rank in a process."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence

from ...graphs.arrays import Indices, indices
from ...graphs.expressions.syntax import channels_of
from ...nodes.core.spec import Common, ObserverBatch
from ...nodes.hub.network import Route
from ..launchfile.description import Diagnosis
from .cost import BATCH_COST, filter_cost
from .node import Node

ONE_EACH_UP_TO = 16  # at some 45 MB a process, more would only use memory on a usual number of cores
_PER_HOST = 4  # every host must make the same plan, so a network on several cannot go by its cores
_MANY_INPUTS = 100
_FEW_CHANNELS = 100  # a frame of so few is sent whole, which is quicker than cutting it
Unit = list[Node]
"""Observers that must be in one batch: leaves that share a filter, or their parents."""


def assign(nodes: Sequence[Node], processes: int | None) -> dict[Node, int]:
    """The process of each observer. `processes` counts those of one host."""
    hosts: dict[str, list[Node]] = defaultdict(list)
    for node in nodes:
        if node.leader in (None, node):
            hosts[node.branch.host].append(node)
    process: dict[Node, int] = {}
    for here in hosts.values():
        first = len(set(process.values()))
        usual = len(here) if len(here) <= ONE_EACH_UP_TO else _PER_HOST if len(hosts) > 1 else cores()
        numbers = _share_out(here, min(processes or usual, len(here)))
        process |= {node: first + number for node, number in numbers.items()}
    return {node: process[node.leader or node] for node in nodes}


def _share_out(nodes: list[Node], count: int) -> dict[Node, int]:
    if count == len(nodes):
        return {node: number for number, node in enumerate(nodes)}
    # Leaves that follow each other in the tree are neighbours in the plant, and are kept together.
    leaves = [node for node in nodes if not node.children]
    chunks, total, done = min(count, len(leaves)), sum(map(_cost, leaves)), 0.0
    numbers: dict[Node, int] = {}
    number = -1
    for index, leaf in enumerate(leaves):
        fair = int((done + _cost(leaf) / 2) / total * chunks)
        number = max(min(fair, number + 1), chunks - len(leaves) + index, 0)
        numbers[leaf], done = number, done + _cost(leaf)
    parents = [node for node in nodes if node.children]
    for index, parent in enumerate(reversed(parents)):
        spare = chunks + index % (count - chunks) if count > chunks else None
        numbers[parent] = numbers.get(parent.children[0], 0) if spare is None else spare
    return numbers


def batches_of(roots: Sequence[Node], process: Mapping[Node, int], diagnosis: Diagnosis) -> list[list[Node]]:
    """The batches, each after that of its members' parents."""
    batches = _ranks(roots, process, diagnosis)
    for batch in batches:  # the list grows by a level at a time
        batches += _ranks([child for node in batch for child in node.children], process, diagnosis)
    return batches


def _ranks(nodes: Sequence[Node], process: Mapping[Node, int], diagnosis: Diagnosis) -> list[list[Node]]:
    units: dict[Node, Unit] = defaultdict(list)
    for node in nodes:
        units[node.leader or node].append(node)
    ranks = defaultdict(list)
    for node, unit in units.items():
        # An averaged step stops at the mean time of a filter's own readings, which no other filter shares.
        alone = None if node.batched and not node.branch.average else node
        detectors = "" if node.children else repr(diagnosis.of(node.branch))
        kind = not node.children, not node.states, node.takes_part, _many_inputs(node)
        ranks[process[node], node.period, kind, alone, detectors].append(unit)
    by_size = (_by_size(sorted(rank, key=lambda unit: _cost(unit[0]))) for rank in ranks.values())
    return [[node for unit in batch for node in unit] for batches in by_size for batch in batches]


def _many_inputs(node: Node) -> bool:
    """The leaf of a common vertex may read a flow for each of its edges, which would pad a whole batch."""
    return node.takes_part and len(node.model.channels()) > _MANY_INPUTS


def _by_size(units: list[Unit]) -> list[list[Unit]]:
    """A batch is padded to its largest model, so split it where that wastes more than a batch costs."""
    largest = _cost(units[-1][0])
    saving, cut = max((count * (largest - _cost(unit[0])), count) for count, unit in enumerate(units, 1))
    return [units] if saving < BATCH_COST else _by_size(units[:cut]) + _by_size(units[cut:])


def _cost(node: Node) -> float:
    return filter_cost(len(node.model.states), node.batched)


def channels_read(batches: Sequence[ObserverBatch], routes: Sequence[Route], common: Common) -> list[Indices]:
    """By process, with those of the leaves that it may stand in for. Nothing if frames go whole."""
    read: list[set[int]] = [set() for _ in range(1 + max(route.process for route in routes))]
    if len(read) == 1 or len(common.channels) <= _FEW_CHANNELS:
        return []
    number = {name: at for at, name in enumerate(common.channels)}
    for batch, route in zip(batches, routes, strict=True):
        if not batch.sampled:
            continue
        terms = {term for one in batch.filters for term in (*one.model.expressions(), *one.inputs)}
        own = {number[name] for term in terms for name in channels_of(term) if name in number}
        own.update(sensor.channel for one in batch.filters for sensor in one.sensors)
        read[route.process] |= own
        if batch.coverable and batch.parent is not None:
            read[routes[batch.parent].process] |= own
    return [indices(sorted(own)) for own in read]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
