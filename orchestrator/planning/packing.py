"""Gives observers to processes, and makes batches of those of one rank in a process."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence

from ..launchfile.description import Diagnosis
from .node import Node

ONE_EACH_UP_TO = 16
_PER_HOST = 4  # every host must make the same plan, so a network on several cannot go by its cores
_BATCH_OVERHEAD = 120.0  # microseconds of Python in a step, whatever the batch's size


def assign(nodes: Sequence[Node], processes: int | None) -> dict[Node, int]:
    """The process of each observer. `processes` counts those of one host."""
    hosts: dict[str, list[Node]] = defaultdict(list)
    for node in nodes:
        hosts[node.branch.host].append(node)
    process: dict[Node, int] = {}
    for here in hosts.values():
        first = len(set(process.values()))
        usual = len(here) if len(here) <= ONE_EACH_UP_TO else _PER_HOST if len(hosts) > 1 else cores()
        numbers = _share_out(here, min(processes or usual, len(here)))
        process |= {node: first + number for node, number in numbers.items()}
    return process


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
    ranks = defaultdict(list)
    for node in nodes:
        # An averaged step stops at the mean time of a leaf's own readings, which no other leaf shares.
        alone = None if node.batched and not node.branch.average else node
        detectors = "" if node.children else repr(diagnosis.of(node.branch))
        ranks[process[node], node.period, not node.children, not node.states, alone, detectors].append(node)
    return [batch for rank in ranks.values() for batch in _by_size(sorted(rank, key=_cost))]


def _by_size(nodes: list[Node]) -> list[list[Node]]:
    """A batch is padded to its largest model, so split it where that wastes more than a batch costs."""
    largest = _cost(nodes[-1])
    saving, cut = max((count * (largest - _cost(node)), count) for count, node in enumerate(nodes, 1))
    return [nodes] if saving < _BATCH_OVERHEAD else _by_size(nodes[:cut]) + _by_size(nodes[cut:])


def _cost(node: Node) -> float:
    """Roughly the microseconds of one step inside a batch."""
    order = len(node.model.states)
    return (1 if node.batched else _BATCH_OVERHEAD) + 4e-3 * order**2 + 1e-4 * order**3


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
