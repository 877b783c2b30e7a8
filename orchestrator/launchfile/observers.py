"""Reads the `observers` section: an explicit tree, or the recipe for one."""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction
from itertools import pairwise
from typing import Any

from ...graphs.aggregation import AGGREGATIONS
from ...graphs.errors import listing, suggest
from ...graphs.plant import Plant
from ...nodes.recipes import make_estimator
from .description import Auto, Branch, NamedModel
from .node import Node
from .plant import vertex_named
from .recipes import Recipes, blame
from .trials import try_estimator

SIMPLEST = "observers: {auto: {periods: [1]}}"
_LEAF_KEYS = ("vertices", "overlap", "model", "estimator", "average")
_PARENT_KEYS = ("children", "aggregation", "order", "groups")


def read_observers(
    section: Node, plant: Plant, models: Mapping[str, NamedModel], recipes: Recipes
) -> Branch | Auto:
    roots = list(section.entries(SIMPLEST).values())
    if not roots:
        raise section.error("there are no observers", f"To have the tree built for you, write `{SIMPLEST}`.")
    if len(roots) > 1:
        raise roots[1].error(
            f"there must be one top observer, but `observers` holds {listing(root.key for root in roots)}",
            "Put them under the `children` of one parent, or keep only `auto`.",
        )
    root = roots[0]
    explicit = isinstance(root.value, dict) and root.value.keys() & {"children", "vertices", "model"}
    if root.key == "auto" and not explicit:
        return _auto(root, recipes)
    reader = _TreeReader(plant, models, recipes)
    tree = reader.branch(root, None)
    if missing := [name for name in plant.vertices if name not in reader.owners and name not in plant.hosts]:
        raise section.error(
            f"no leaf owns {listing(repr(name) for name in missing)}",
            "List every vertex under the `vertices` of exactly one observer.",
        )
    if idle := [name for name in models if name not in reader.runners]:
        raise section.error(
            f"no observer runs the model '{idle[0]}'",
            f"Add a leaf such as `{idle[0]}: {{period: 1, model: {idle[0]}}}`.",
        )
    reader.add_groups(tree, [])
    return tree


def _auto(node: Node, recipes: Recipes) -> Auto:
    fields = node.fields(
        ("periods", "leaf_size", "aggregation", "estimator"), "auto: {periods: [1, 10]}", ["periods"]
    )
    items = fields["periods"].numbers("periods: [1, 10]")
    if not items:
        raise fields["periods"].error("`periods` is empty", "Give one for each level, as in `[1, 10]`.")
    periods = tuple(item.positive() for item in items)
    for (below, above), item in zip(pairwise(periods), items[1:], strict=True):
        if not _divides(below, above):
            raise item.error(
                f"the period {above:.15g} is not a multiple of {below:.15g}, the one before it",
                f"List the lowest level first, and use a multiple such as {_multiple(below, above)}.",
            )
    options: dict[str, Any] = {}
    if "leaf_size" in fields:
        options["leaf_size"] = fields["leaf_size"].whole(1)
    if "aggregation" in fields:
        options["aggregation"] = fields["aggregation"].choice(AGGREGATIONS)
    if "estimator" in fields:
        options["estimator"] = recipes.estimator(fields["estimator"])
    return Auto(periods, **options)


def _divides(short: float, long: float) -> bool:
    """Judged on the decimals as written, since in binary 0.3 is no multiple of 0.1."""
    return Fraction(repr(long)) % Fraction(repr(short)) == 0


def _multiple(short: float, near: float) -> str:
    multiple = f"{short * math.ceil(near / short - 1e-9):.15g}"
    if float(multiple) == near:  # as for 0.333333333333333 under 1
        return f"{multiple} over a period that divides it exactly as written, like {near / 4:g}"
    return multiple


class _TreeReader:
    def __init__(self, plant: Plant, models: Mapping[str, NamedModel], recipes: Recipes) -> None:
        self._plant, self._models, self._recipes = plant, models, recipes
        self.runners: dict[str, Branch] = {}
        self.owners: dict[str, Branch] = {}
        self._branches: dict[str, Branch] = {}
        self._sections: dict[str, Node] = {}
        self._groups: dict[str, Node] = {}

    def branch(self, node: Node, parent: Branch | None) -> Branch:
        name = node.key
        example = f"{name}: {{period: 1, vertices: [a, b]}}"
        fields = node.fields(("period", "host", "diagnosis", *_LEAF_KEYS, *_PARENT_KEYS), example, ["period"])
        branch = Branch(name, fields["period"].positive(), host=parent.host if parent else "", line=node.line)
        if "/" in name:
            raise node.error(f"the observer's name '{name}' holds a '/', which ends a topic", "Rename it.")
        if (first := self._branches.setdefault(name, branch)) is not branch:
            raise node.error(
                f"two observers are called '{name}', on lines {first.line} and {node.line}", "Rename one."
            )
        if parent and not _divides(branch.period, parent.period):
            raise fields["period"].error(
                f"the period of '{name}', {branch.period:.15g}, does not divide that of its parent "
                f"'{parent.name}', {parent.period:.15g}",
                f"Give the parent a multiple, such as {_multiple(branch.period, parent.period)}.",
            )
        if "host" in fields:
            if parent and not parent.host:
                raise fields["host"].error(
                    f"'{name}' names a host, but the top observer does not",
                    f"Give '{next(iter(self._branches))}' a `host` too: the bus runs there.",
                )
            branch.host = fields["host"].name()
        if len(kinds := [key for key in ("children", "vertices", "model") if key in fields]) != 1:
            has = f"both `{kinds[0]}` and `{kinds[1]}`" if kinds else "neither `children` nor `vertices`"
            raise node.error(
                f"'{name}' has {has}", "Give a parent `children`, a leaf `vertices` or a `model`."
            )
        leaf = "children" not in fields
        for key in _PARENT_KEYS if leaf else _LEAF_KEYS:
            if key in fields:
                raise fields[key].error(
                    f"'{name}' is a {'leaf' if leaf else 'parent'}, so it takes no `{key}`",
                    f"Move it to {'a parent' if leaf else 'a leaf'}, or remove it.",
                )
        if chosen := fields.get("diagnosis"):
            named = leaf and not isinstance(chosen.plain(), bool)
            branch.diagnosis = self._recipes.detectors(chosen) if named else chosen.flag()
        (self._leaf if leaf else self._parent)(branch, fields)
        return branch

    def _leaf(self, branch: Branch, fields: dict[str, Node]) -> None:
        if "estimator" in fields:
            branch.estimator = self._recipes.estimator(fields["estimator"])
        branch.average = "average" in fields and fields["average"].flag()
        if "model" in fields:
            return self._model(branch, fields)
        for name, node in self._vertices(fields["vertices"]).items():
            if (owner := self.owners.setdefault(name, branch)) is not branch:
                raise node.error(
                    f"'{name}' is in two leaves, '{owner.name}' (line {owner.line}) and '{branch.name}'",
                    "Keep it in one. The other can still model it, as `overlap`.",
                )
            branch.vertices.append(name)
        if "overlap" not in fields:
            return
        overlap = fields["overlap"]
        if not isinstance(overlap.value, list):
            branch.overlap = overlap.whole(0)
            return
        branch.overlap = []
        for name, node in overlap.names().items():
            if self.owners.get(vertex_named(node, self._plant, "be estimated")) is branch:
                raise node.error(f"'{branch.name}' already owns '{name}'", "Remove it from `overlap`.")
            branch.overlap.append(name)

    def _model(self, branch: Branch, fields: dict[str, Node]) -> None:
        node = fields["model"]
        branch.model = name = node.name()
        if name not in self._models:
            mend = suggest(name, self._models) if self._models else "Describe it under `models`."
            raise node.error(f"there is no model '{name}'", mend)
        if (first := self.runners.setdefault(name, branch)) is not branch:
            raise node.error(
                f"'{name}' is run by both '{first.name}' and '{branch.name}'",
                "Give each its own entry under `models`, with a `prefix`.",
            )
        if "overlap" in fields:
            raise fields["overlap"].error("only a leaf of vertices has an `overlap`", "Remove it.")
        if branch.estimator:
            named, where = self._models[name], fields["estimator"]
            options = where.value if isinstance(where.value, dict) else {}
            with blame(where.error, f"the estimator '{branch.estimator.kind}'", options):
                estimator = make_estimator(branch.estimator, named.model)
                if ":" in branch.estimator.kind:
                    try_estimator(estimator)
            named.published += [state for state in estimator.states if state not in named.published]

    def _parent(self, branch: Branch, fields: dict[str, Node]) -> None:
        example = "children: {left: {period: 1, vertices: [a, b]}}"
        branch.children = [self.branch(node, branch) for node in fields["children"].entries(example).values()]
        if not branch.children:
            raise fields["children"].error(f"'{branch.name}' has no children", f"Add one, as in `{example}`.")
        if "aggregation" in fields:
            branch.aggregation = fields["aggregation"].choice(AGGREGATIONS)
        if "order" in fields:
            branch.order = fields["order"].whole(1)
        if "groups" in fields:
            self._sections[branch.name] = fields["groups"]

    def _vertices(self, node: Node) -> dict[str, Node]:
        names = node.names()
        if not names:
            raise node.error(f"'{node.key}' is empty", "List at least one vertex, as in `[a, b]`.")
        for name, item in names.items():
            if host := self._plant.hosts.get(vertex_named(item, self._plant, "be estimated")):
                raise item.error(f"'{name}' goes wherever '{host}' does", "Remove it from this list.")
        return names

    def add_groups(self, branch: Branch, above: list[dict[str, str]]) -> None:
        """A pass of its own, as it needs every owner. `above` has each ancestor's group by vertex."""
        if branch.name in self._sections:
            below = {observer.name for observer in branch.walk()}
            group_of: dict[str, str] = {}
            for name, node in self._sections[branch.name].entries("groups: {metal: [a, b]}").items():
                members = self._vertices(node)
                for vertex, item in members.items():
                    if self.owners[vertex].name not in below:
                        raise item.error(
                            f"'{vertex}' belongs to '{self.owners[vertex].name}', "
                            f"which is not below '{branch.name}'",
                            "Remove it from the group, or move the group to a parent of both.",
                        )
                    if (other := group_of.setdefault(vertex, name)) != name:
                        raise item.error(
                            f"'{vertex}' is in two groups, '{other}' and '{name}'", "Keep it in one."
                        )
                branch.groups[name] = list(members)
                self._check_group(node, list(members), above)
            above = [*above, group_of]
        for child in branch.children:
            self.add_groups(child, above)

    def _check_group(self, node: Node, members: list[str], above: list[dict[str, str]]) -> None:
        name = node.key
        if name in self._plant.vertices and members != [name]:
            raise node.error(f"the group '{name}' has the name of a vertex", "Rename the group.")
        if name in self._groups:
            raise node.error(
                f"two groups are called '{name}', on lines {self._groups[name].line} and {node.line}",
                "Rename one: a state's name is unique in the network.",
            )
        self._groups[name] = node
        for group_of in above:
            homes = {group_of.get(vertex, "") for vertex in members}
            if len(homes) > 1:
                other = max(homes)
                raise node.error(
                    f"the group '{name}' lies partly inside '{other}' (line {self._groups[other].line}), "
                    "a group higher up, which could then not be made from it",
                    f"Put all of its vertices in '{other}', or none.",
                )
