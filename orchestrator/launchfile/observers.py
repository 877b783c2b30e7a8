"""Reads the `observers` section: an explicit tree, or the recipe for one."""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction
from itertools import pairwise
from typing import Any

from ...graphs.decomposition.aggregation import AGGREGATIONS
from ...graphs.errors import listing, suggest
from ...graphs.plant.graph import Plant
from ...nodes.intake.settings import Channel
from .description import Auto, Branch, NamedModel
from .dry_run import try_estimator
from .fusion import Fusions
from .groups import Groups
from .node import YamlNode
from .plant import read_vertices, vertex_named
from .recipes import Recipes, blame

SIMPLEST = "observers: {auto: {periods: [1]}}"
_ROLES = {
    "a leaf": ("vertices", "overlap", "model", "estimator", "average", "diagnosis"),
    "a parent": ("children", "aggregation", "order", "groups", "diagnosis", "share_filters"),
    "a parent with a `model`": ("children", "model", "estimator", "diagnosis"),
    "a leaf below a parent with a `model`": ("sensors",),
    "a parent below one with a `model`": ("children",),
}
"""The keys that each kind of observer takes, beside `period` and `host`."""
_LEAF, _PARENT, _FUSING, _SHARED_LEAF, _SHARED_PARENT = _ROLES
_KEYS = ("period", "host", *dict.fromkeys(key for keys in _ROLES.values() for key in keys))


def read_observers(
    section: YamlNode,
    plant: Plant,
    models: Mapping[str, NamedModel],
    channels: Mapping[str, Channel],
    recipes: Recipes,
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
    reader = _TreeReader(plant, models, channels, recipes)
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
    Groups(plant, reader.owners, reader.groups).add(tree, [])
    return tree


def _auto(node: YamlNode, recipes: Recipes) -> Auto:
    fields = node.fields(
        ("periods", "leaf_size", "aggregation", "estimator", "share_filters"),
        "auto: {periods: [1, 10]}",
        ["periods"],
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
    if "share_filters" in fields:
        options["share_filters"] = fields["share_filters"].flag()
    return Auto(periods, **options)


def _divides(short: float, long: float) -> bool:
    """Judged on the decimals as written, since in binary 0.3 is no multiple of 0.1."""
    return Fraction(repr(long)) % Fraction(repr(short)) == 0


def _multiple(short: float, near: float) -> str:
    multiple = f"{short * math.ceil(near / short - 1e-9):.15g}"
    if float(multiple) == near:  # as for 0.333333333333333 under 1
        return f"{multiple} over a period that divides it exactly as written, like {near / 4:g}"
    return multiple


def _role(node: YamlNode, fields: Mapping[str, YamlNode], shared: bool) -> str:
    """Which of `_ROLES` an observer has. A key that belongs to another is an error."""
    name, parent = node.key, "children" in fields
    if shared:
        role = _SHARED_PARENT if parent else _SHARED_LEAF
    else:
        role = _LEAF if not parent else _FUSING if "model" in fields else _PARENT
    if not shared and "vertices" in fields and (parent or "model" in fields):
        raise node.error(
            f"'{name}' has both `{'children' if parent else 'model'}` and `vertices`",
            "Give a parent `children`, a leaf `vertices` or a `model`.",
        )
    for key in fields:
        if key not in ("period", "host", *_ROLES[role]):
            homes = [_FUSING, _SHARED_LEAF, _SHARED_PARENT] if role not in (_LEAF, _PARENT) else _ROLES
            other = next((one for one in homes if key in _ROLES[one]), "an observer of vertices")
            mend = f"Move it to {other}, or remove it."
            if role in (_LEAF, _PARENT) and key in ("estimator", "sensors"):
                mend += " If children are to be fused, give their parent the `model`."
            raise fields[key].error(f"'{name}' is {role}, so it takes no `{key}`", mend)
    if not fields.keys() & {"children", "vertices", "model", "sensors"}:
        raise node.error(
            f"'{name}' has neither `children` nor `{'sensors' if shared else 'vertices'}`",
            f"Give a parent `children`, a leaf {'its `sensors`' if shared else '`vertices` or a `model`'}.",
        )
    return role


class _TreeReader:
    def __init__(
        self,
        plant: Plant,
        models: Mapping[str, NamedModel],
        channels: Mapping[str, Channel],
        recipes: Recipes,
    ) -> None:
        self._plant, self._models, self._recipes = plant, models, recipes
        self._fusions = Fusions(plant, models, channels)
        self.runners: dict[str, Branch] = {}
        self.owners: dict[str, Branch] = {}
        self.groups: dict[str, YamlNode] = {}
        """By parent."""
        self._branches: dict[str, Branch] = {}

    def branch(self, node: YamlNode, parent: Branch | None) -> Branch:
        name = node.key
        example = f"{name}: {{period: 1, vertices: [a, b]}}"
        fields = node.fields(_KEYS, example, ["period"])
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
        role = _role(node, fields, shared=bool(parent and parent.model))
        if chosen := fields.get("diagnosis"):
            named = role != _PARENT and not isinstance(chosen.plain(), bool)
            branch.diagnosis = self._recipes.detectors(chosen) if named else chosen.flag()
        if "estimator" in fields:
            branch.estimator = self._recipes.estimator(fields["estimator"])
        branch.average = "average" in fields and fields["average"].flag()
        if parent and parent.model:
            self._fusions.join(branch, parent, node, fields.get("sensors"))
        if "model" in fields:
            self._model(branch, fields)
        elif role == _LEAF:
            self._leaf(branch, fields)
        if "children" in fields:
            self._parent(branch, fields)
        branch.share_filters = "share_filters" in fields and fields["share_filters"].flag()
        if role == _FUSING:
            self._fusions.check(branch, fields)
        return branch

    def _leaf(self, branch: Branch, fields: dict[str, YamlNode]) -> None:
        for name, node in read_vertices(fields["vertices"], self._plant).items():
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

    def _model(self, branch: Branch, fields: dict[str, YamlNode]) -> None:
        node = fields["model"]
        branch.model = name = node.name()
        if name not in self._models:
            mend = suggest(name, self._models) if self._models else "Describe it under `models`."
            raise node.error(f"there is no model '{name}'", mend)
        if (first := self.runners.setdefault(name, branch)) is not branch:
            raise node.error(
                f"'{name}' is run by both '{first.name}' and '{branch.name}'",
                "Give each its own entry under `models`, with a `prefix`; or, for one estimate from both, "
                "give their parent the `model` and each of them its `sensors`.",
            )
        if "overlap" in fields:
            raise fields["overlap"].error("only a leaf of vertices has an `overlap`", "Remove it.")
        if branch.estimator:
            named, where = self._models[name], fields["estimator"]
            options = where.value if isinstance(where.value, dict) else {}
            with blame(where.error, f"the estimator '{branch.estimator.kind}'", options):
                estimator = try_estimator(branch.estimator, named.model)
            named.published += [state for state in estimator.states if state not in named.published]

    def _parent(self, branch: Branch, fields: dict[str, YamlNode]) -> None:
        example = "children: {left: {period: 1, vertices: [a, b]}}"
        branch.children = [self.branch(node, branch) for node in fields["children"].entries(example).values()]
        if not branch.children:
            raise fields["children"].error(f"'{branch.name}' has no children", f"Add one, as in `{example}`.")
        if "aggregation" in fields:
            branch.aggregation = fields["aggregation"].choice(AGGREGATIONS)
        if "order" in fields:
            branch.order = fields["order"].whole(1)
        if "groups" in fields:
            self.groups[branch.name] = fields["groups"]
