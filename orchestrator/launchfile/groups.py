"""Reads the parents' `groups`. That is a pass of its own, as it needs the owner of every vertex."""

from __future__ import annotations

from collections.abc import Mapping

from ...graphs.plant.graph import Plant
from .description import Branch
from .node import YamlNode
from .plant import read_vertices


class Groups:
    """`owners` has each vertex's leaf, and `sections` each parent's entry."""

    def __init__(self, plant: Plant, owners: Mapping[str, Branch], sections: Mapping[str, YamlNode]) -> None:
        self._plant, self._owners, self._sections = plant, owners, sections
        self._groups: dict[str, YamlNode] = {}

    def add(self, branch: Branch, above: list[dict[str, str]]) -> None:
        """`above` has each ancestor's group by vertex."""
        if branch.name in self._sections:
            below = {observer.name for observer in branch.walk()}
            group_of: dict[str, str] = {}
            for name, node in self._sections[branch.name].entries("groups: {metal: [a, b]}").items():
                members = read_vertices(node, self._plant)
                for vertex, item in members.items():
                    if self._owners[vertex].name not in below:
                        raise item.error(
                            f"'{vertex}' belongs to '{self._owners[vertex].name}', "
                            f"which is not below '{branch.name}'",
                            "Remove it from the group, or move the group to a parent of both.",
                        )
                    if (other := group_of.setdefault(vertex, name)) != name:
                        raise item.error(
                            f"'{vertex}' is in two groups, '{other}' and '{name}'", "Keep it in one."
                        )
                branch.groups[name] = list(members)
                self._check(node, list(members), above)
            above = [*above, group_of]
        for child in branch.children:
            self.add(child, above)

    def _check(self, node: YamlNode, members: list[str], above: list[dict[str, str]]) -> None:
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
