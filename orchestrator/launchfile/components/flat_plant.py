"""Collects the vertices, sinks, sources and edges that components stand for, as a file would have them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from ....graphs.expressions.syntax import Expression
from ..node import YamlNode
from ..plant import MOST_VERTICES
from .values import Value, resolve, text_of

_NAMES = ("from", "to", "into")
_WORDS = ("type", "unit")


class FlatPlant:
    def __init__(self) -> None:
        self.vertices: dict[str, YamlNode] = {}
        self.sinks: dict[str, YamlNode] = {}
        self.sources: list[YamlNode] = []
        self.edges: list[YamlNode] = []
        self.groups: dict[str, list[str]] = {}
        """The vertices of each component, loop and use of a subsystem."""
        self.aliases: dict[str, tuple[str, YamlNode]] = {}
        """The ports that stand for one vertex."""
        # Names can be looked up only when all are known, so these nodes get their text in `finish`.
        self._references: list[tuple[YamlNode, str]] = []
        self._known: set[str] = set()
        self._expressions: list[tuple[YamlNode, Expression]] = []

    def add(self, section: dict[str, YamlNode], name: str, node: YamlNode) -> None:
        """To `vertices` or `sinks`."""
        if first := self.vertices.get(name) or self.sinks.get(name):
            raise node.error(f"the name '{name}' is made twice, first on line {first.line}", "Rename one.")
        self.reserve(1, node)
        section[name] = replace(node, key=name)

    def reserve(self, count: int, at: YamlNode) -> None:
        if len(self.vertices) + count > MOST_VERTICES:
            raise at.error(f"the plant would have over {MOST_VERTICES:,} vertices", "Use fewer cells.")

    def vertex(self, name: str, at: YamlNode, capacitance: Expression, options: Mapping[str, Value]) -> None:
        fields = {key: self.copy(value) for key, value in options.items()}
        self.add(self.vertices, name, YamlNode(self._numbers(at, capacitance=capacitance) | fields, at.line))

    def sink(self, name: str, at: YamlNode, value: Expression) -> None:
        self.add(self.sinks, name, YamlNode(self._numbers(at, value=value), at.line))

    def source(self, into: str, at: YamlNode, power: Expression) -> None:
        fields = {"into": self._reference("into", into, at), **self._numbers(at, power=power)}
        self.sources.append(YamlNode(fields, at.line, "sources"))

    def edge(self, law: str, tail: str, head: str, at: YamlNode, **values: Expression) -> None:
        ends = {"from": self._reference("from", tail, at), "to": self._reference("to", head, at)}
        fields = {"type": YamlNode(law, at.line, "type"), **ends, **self._numbers(at, **values)}
        self.edges.append(YamlNode(fields, at.line, "edges"))

    def copy(self, value: Value) -> YamlNode:
        """A part of the flat format, with a subsystem's parameters and names filled in."""
        node = value.node
        if isinstance(node.value, dict):
            return replace(node, value={key: self.copy(one) for key, one in value.entries("").items()})
        if isinstance(node.value, list) or node.key in _WORDS:
            return node
        if node.key in _NAMES:
            return self._reference(node.key, value.reference(), node)
        if node.key == "name":
            return replace(node, value=value.scope.prefix + node.name())
        return node if node.empty else self._numbers(node, **{node.key: value.expression()})[node.key]

    def finish(self) -> None:
        self._known = {*self.vertices, *self.sinks, *self.aliases}
        for port, (_, node) in self.aliases.items():
            if port in self.vertices or port in self.sinks:
                raise node.error(f"the port '{port}' has the name of a vertex or a sink", "Rename one.")
        for node, reference in self._references:
            node.value = self.named(reference)
        for node, expression in self._expressions:
            node.value = text_of(expression, node, self.named)

    def named(self, reference: str) -> str:
        """The vertex or sink that is meant. Call it after `finish`."""
        name, seen = resolve(reference, self._known), set()
        while name in self.aliases and name not in seen:
            seen.add(name)
            name = resolve(self.aliases[name][0], self._known)
        return name

    def _reference(self, key: str, reference: str, at: YamlNode) -> YamlNode:
        self._references.append((node := YamlNode("", at.line, key), reference))
        return node

    def _numbers(self, at: YamlNode, /, **values: Expression) -> dict[str, YamlNode]:
        nodes = {key: YamlNode("", at.line, key) for key in values}
        self._expressions += zip(nodes.values(), values.values(), strict=True)
        return nodes
