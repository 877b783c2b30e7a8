"""Builds a tree for a plant: cuts it along weak edges into leaves, then groups those level by level."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import replace

from ...graphs.decomposition.clustering import agglomerate, join_smallest, quotient
from ...graphs.decomposition.nominal import NominalPlant
from ...graphs.decomposition.partition import partition
from ...graphs.decomposition.region import Window
from ..launchfile import Auto, Branch

MOST_CHILDREN = 32  # a parent waits for every child, and must fit their states into a small model
_MOST_SPLITS = 2  # each split adds observers and another search for their windows
Windows = Callable[[list[list[int]]], list[Window]]


def grow_tree(
    auto: Auto, nominal: NominalPlant, most: int, windows_of: Windows, attached: Collection[str]
) -> Branch:
    """Builds the tree. `most` bounds a leaf's model, and `windows_of` chooses each part's overlap."""
    free = [vertex for vertex, name in enumerate(nominal.names) if name not in attached]
    size = min(auto.leaf_size, max(1, most // 2))
    parts = partition(nominal.coupling.subgraph(free) if attached else nominal.coupling, size)
    parts = [
        piece
        for part, window in zip(parts, windows_of(parts), strict=True)
        for piece in _split_to_fit(part, window, nominal, windows_of)
    ]
    branches = [
        Branch(
            f"leaf{number}",
            auto.periods[0],
            [nominal.names[vertex] for vertex in part],
            estimator=auto.estimator,
        )
        for number, part in enumerate(parts, 1)
    ]
    periods, level = list(auto.periods[1:]), 1
    while periods or len(branches) > 1:
        level += 1
        fan_out = min(MOST_CHILDREN, math.ceil(len(branches) ** (1 / max(len(periods), 1)) - 1e-9))
        period = periods.pop(0) if periods else branches[0].period
        families = _families(nominal, parts, max(fan_out, 2))
        top = len(families) == 1 and not periods
        branches = [
            Branch(
                "top" if top else f"level{level}_{number}",
                period,
                children=[branches[index] for index in family],
                aggregation=auto.aggregation,
            )
            for number, family in enumerate(families, 1)
        ]
        parts = [[vertex for index in family for vertex in parts[index]] for family in families]
    return branches[0]


def with_models(tree: Branch | None, auto: Auto, models: Collection[str]) -> Branch:
    """The tree with a leaf for each model, under its top."""
    taken = {"top", *(branch.name for branch in (tree.walk() if tree else ()))}
    leaves = [
        Branch(f"{name}_model" if name in taken else name.replace("/", "_"), auto.periods[0], model=name)
        for name in models
    ]
    if tree and tree.children:
        return replace(tree, children=tree.children + leaves)
    leaves = [tree, *leaves] if tree else leaves
    return Branch("top", auto.periods[-1], children=leaves) if len(leaves) > 1 else leaves[0]


def _split_to_fit(
    part: list[int], window: Window, nominal: NominalPlant, windows_of: Windows, splits: int = 0
) -> list[list[int]]:
    """Returns the part, or pieces of it if only those leave room for the overlap that they need.

    More observers are worth it only if the window misses its tests twofold, and the pieces do 30 % better. A
    piece may have 70 % of the part, since exact halves would leave fragments over.
    """
    if window.shortfall <= 2 or splits == _MOST_SPLITS or len(part) < 8:
        return [part]
    halves = partition(nominal.coupling.subgraph(part), math.ceil(0.7 * len(part)))
    windows = windows_of(halves)
    if max(one.shortfall for one in windows) > 0.7 * window.shortfall:
        return [part]
    pairs = zip(halves, windows, strict=True)
    return [
        piece for half, one in pairs for piece in _split_to_fit(half, one, nominal, windows_of, splits + 1)
    ]


def _families(nominal: NominalPlant, parts: list[list[int]], fan_out: int) -> list[list[int]]:
    """Groups the parts under parents, about `fan_out` to each, neighbours first."""
    graph = quotient(nominal.coupling, parts)
    count = math.ceil(len(parts) / fan_out)
    most = min(MOST_CHILDREN, math.ceil(1.5 * fan_out))
    families = agglomerate(
        graph,
        dict.fromkeys(graph, 1.0),
        lambda one, other, weight: (
            (one.mass + other.mass, -weight) if one.mass + other.mass <= most else None
        ),
        count,
    )
    return join_smallest(families, count, most)
