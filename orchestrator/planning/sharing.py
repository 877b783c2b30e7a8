"""Chooses by cost which leaves share one filter.

A filter costs about the cube of its states. Where windows overlap so much that each covers most of a subtree,
one filter on their union is both cheaper and more accurate. Its leaves go on publishing their own vertices.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..launchfile import Auto, LaunchFile
from .cost import BATCH_COST, BOUNDARY_COST, COMMON_COST, INTAKE_COST, PARENT_STEPS, filter_cost
from .node import Node
from .packing import batches_of

LARGEST_SHARED = 400
"""In states, unless the file has a `max_order`. One process takes some 10 ms over a step of such a filter and
ten times that to discretise it, and beyond that it is better to keep leaves that processes can divide."""
_WORTHWHILE = 0.8  # of the cost: leaves that fail one at a time are not given up for a smaller saving


class Sharing(NamedTuple):
    """When the leaves of an `auto` tree share a filter."""

    largest: int = LARGEST_SHARED
    cost_if_short: float = _WORTHWHILE
    """The share of their cost that it may have, if one of their windows falls short of its accuracy."""


def sharing_parents(root: Node, launch: LaunchFile, rule: Sharing) -> Iterator[Node]:
    """The parents whose leaves of vertices are to share a filter."""
    tree = launch.observers
    if not isinstance(tree, Auto):
        yield from _marked(root)
    elif tree.share_filters and not launch.diagnosis.everywhere and _is_kalman(root):
        rule = rule._replace(largest=launch.max_order) if launch.limits_order else rule
        yield from _cheapest(root, rule, len(launch.plant.vertices))[1]


def cost_ratio(nodes: Sequence[Node], launch: LaunchFile) -> float:
    """The cost of a tree in one process, over that of one filter at the period of its quickest leaf.

    Observers of named models are left out of both, and so are detectors.
    """
    leaves = [node for node in nodes if node.branch.vertices]
    period, total = min(leaf.period for leaf in leaves), INTAKE_COST
    for batch in batches_of(
        [node for node in nodes if not node.parent], dict.fromkeys(nodes, 0), launch.diagnosis
    ):
        if (first := batch[0]).states:
            filters = [node for node in batch if node.children or node.leader in (None, node)]
            each = filter_cost(max(len(node.model.states) for node in filters), first.batched)
            step = (
                2 * BATCH_COST + PARENT_STEPS * each * len(filters)
                if first.children
                else BATCH_COST + each * len(filters)
            )
            total += (
                (step + BOUNDARY_COST * any(node.model.boundary for node in filters)) * period / first.period
            )
    total += max(map(_common_cost, nodes))
    one = filter_cost(len(launch.plant.vertices), all(leaf.batched for leaf in leaves))
    return total / (INTAKE_COST + BATCH_COST + one)


def check_sharing(launch: LaunchFile, parent: Node, leaves: list[Node]) -> None:
    """Raises an error if these leaves cannot share a filter."""

    def place(node: Node) -> list[tuple[float, str]]:
        above = place(node.parent) if node.parent and node is not parent else []
        return [(node.period, node.branch.host), *above]

    for leaf in leaves:
        if launch.diagnosis.of(leaf.branch):
            reason = f"'{leaf.name}' has diagnosis, which needs a filter of its own"
        elif place(leaf) != place(leaves[0]):
            reason = (
                f"'{leaf.name}' and '{leaves[0].name}', or their parents, differ in depth, period or host"
            )
        elif (leaf.branch.estimator, leaf.branch.average) != (
            leaves[0].branch.estimator,
            leaves[0].branch.average,
        ):
            reason = f"'{leaf.name}' and '{leaves[0].name}' differ in `estimator` or `average`"
        else:
            continue
        raise launch.error(
            f"the leaves below '{parent.name}' cannot share a filter: {reason}",
            "Change that, or remove `share_filters`.",
            parent.branch.line,
        )


def vertex_leaves(node: Node) -> list[Node]:
    return [one for one in node.walk() if one.branch.vertices]


def _common_cost(node: Node) -> float:
    """Each level from a parent with common variables down to its leaves has a batch."""
    return COMMON_COST * len({one.level for one in node.walk()}) if node.common else 0.0


def _marked(node: Node) -> Iterator[Node]:
    if node.branch.share_filters:
        yield node
    else:
        yield from (one for child in node.children for one in _marked(child))


def _is_kalman(root: Node) -> bool:
    """The cost of any other estimator is not known, and a user's may count on the size of its model."""
    return all(leaf.estimator_name in ("kalman", "extended") for leaf in vertex_leaves(root))


def _cheapest(node: Node, rule: Sharing, vertices: int) -> tuple[float, list[Node]]:
    """The least cost of the leaves below a node, and the parents that then share."""
    if not node.children:
        return filter_cost(len(node.model.states), node.batched) if node.branch.vertices else 0.0, []
    costs, parents = zip(*(_cheapest(child, rule, vertices) for child in node.children), strict=True)
    leaves = vertex_leaves(node)
    size = len({name for leaf in leaves for name in leaf.model.states})
    apart = sum(costs) + (BOUNDARY_COST if size == vertices else 0.0)
    apart += _common_cost(node)
    together = filter_cost(size, all(leaf.batched for leaf in leaves))
    short = any(leaf.window and leaf.window.shortfall > 1 for leaf in leaves)
    worthwhile = rule.cost_if_short if short else _WORTHWHILE
    if len(leaves) > 1 and size <= rule.largest and together < worthwhile * apart:
        return together, [node]
    return sum(costs), [one for some in parents for one in some]
