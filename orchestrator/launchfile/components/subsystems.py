"""Gathers the components and loops of a plant, and of each use of a subsystem in it."""

from __future__ import annotations

from ....graphs.errors import suggest
from ..node import YamlNode
from ..plant import MOST_VERTICES
from .base import Component
from .flat_plant import FlatPlant
from .kinds import KINDS
from .loops import FluidPort, PathTargets
from .values import Scope, Value

MOST_DEPTH = 20  # Deeper than a real plant, and well inside Python's recursion limit.
FLAT = ("vertices", "sinks", "sources", "edges")
COMPONENTS = "components: {tank: {type: tank, volume: 0.01}}"
_SUBSYSTEM = "rack: {parameters: {load: 100}, components: {...}, ports: {coolant: [plate]}}"
_PORT = "coolant: {path: [split, left, merge], branches: [[split, valve, right, merge]]}"


class Inventory:
    def __init__(self, subsystems: YamlNode, flat: FlatPlant) -> None:
        self.flat, self.targets = flat, PathTargets(flat)
        self.components: list[Component] = []
        self.loops: dict[str, Value] = {}
        self.uses: dict[str, tuple[list[Component], list[str]]] = {}
        """Each use of a subsystem, with all the components and plain vertices inside it."""
        self.places: dict[str, YamlNode] = {}
        self._plain: list[str] = []
        self._definitions = {}
        for name, node in subsystems.entries(f"subsystems: {{{_SUBSYSTEM}}}").items():
            if name in KINDS:
                raise node.error(f"'{name}' is a built-in type of component", "Rename the subsystem.")
            self._definitions[name] = node.fields(
                ("parameters", "ports", "components", "loops", *FLAT), _SUBSYSTEM
            )

    def gather(self, fields: dict[str, YamlNode], scope: Scope, inside: tuple[str, ...] = ()) -> None:
        """`inside` are the subsystems that are being written out, outermost first."""
        sections = {key: scope.bind(node) for key, node in fields.items()}
        nothing = Value(YamlNode("", 0), scope)
        for key, value in sections.get("components", nothing).entries(COMPONENTS).items():
            name = self._claim(key, value.node, scope)
            given = value.entries(COMPONENTS)
            if "type" not in given:
                raise value.node.error(f"'{name}' has no `type`", f"Add one, as in `{COMPONENTS}`.")
            kind = given["type"].node.choice([*KINDS, *self._definitions])
            if kind in KINDS:
                self.components.append(component := KINDS[kind](name, value, self.flat))
                self.targets.ports[name] = [passage.name for passage in component.passages]
                self.targets.named |= {passage.name: passage for passage in component.passages}
            else:
                self._use(name, kind, value, inside)
        for key, value in sections.get("loops", nothing).entries("loops: {main: {path: [...]}}").items():
            self.loops[self._claim(key, value.node, scope)] = value

    def _claim(self, key: str, node: YamlNode, scope: Scope) -> str:
        if key in scope.arguments:
            raise node.error(f"'{key}' is also a parameter of this subsystem", "Rename one of them.")
        name = scope.prefix + key
        if name in self.places:
            raise node.error(f"the name '{name}' is taken on line {self.places[name].line}", "Rename one.")
        if len(self.places) >= MOST_VERTICES:
            raise node.error(f"the plant has over {MOST_VERTICES:,} components", "Lump some together.")
        self.places[name] = node
        return name

    def _use(self, name: str, kind: str, value: Value, inside: tuple[str, ...]) -> None:
        if kind in inside:
            raise value.node.error(
                f"the subsystem '{kind}' holds itself: {' > '.join((*inside[inside.index(kind) :], kind))}",
                "Break the circle.",
            )
        if len(inside) >= MOST_DEPTH:
            raise value.node.error(f"subsystems are nested over {MOST_DEPTH} deep", "Merge some of them.")
        fields = self._definitions[kind]
        scope = self._scope(name, kind, value)
        first, first_vertex = len(self.components), len(self._plain)
        self.gather(fields, scope, (*inside, kind))
        self._copy_flat(fields, scope)
        self.uses[name] = self.components[first:], self._plain[first_vertex:]
        self.targets.ports[name] = []
        ports = fields["ports"].entries("ports: {coolant: [plate]}") if "ports" in fields else {}
        for key, node in ports.items():
            port, target = self._claim(key, node, scope), scope.bind(node)
            if isinstance(target.node.value, str):
                self.flat.aliases[port] = target.reference(), node
                continue
            route = FluidPort(port, target)
            if isinstance(target.node.value, dict):
                target.node.fields(("path", "branches"), _PORT, ["path"])
                route = FluidPort(port, **target.entries(_PORT))
            self.targets.named[port] = route
            self.targets.ports[name].append(port)

    def _scope(self, name: str, kind: str, value: Value) -> Scope:
        section = self._definitions[kind].get("parameters")
        declared = section.entries("parameters: {load: 100}") if section else {}
        if "type" in declared:
            raise declared["type"].error("a parameter cannot be called `type`", "Rename it.")
        given = value.entries(COMPONENTS)
        for key, one in given.items():
            if key != "type" and key not in declared:
                raise one.node.error(f"'{kind}' has no parameter '{key}'", suggest(key, declared))
        arguments: dict[str, Value] = {}
        for key, default in declared.items():
            if key not in given and default.empty:
                raise value.node.error(
                    f"'{name}' lacks '{key}', a parameter of '{kind}' that has no default",
                    f"Add `{key}: ...` here, or a default on line {default.line}.",
                )
            # A default may use the parameters before it.
            arguments[key] = given.get(key) or Scope(f"{name}.", dict(arguments)).bind(default)
        return Scope(f"{name}.", arguments)

    def _copy_flat(self, fields: dict[str, YamlNode], scope: Scope) -> None:
        flat = self.flat
        for key, section in (("vertices", flat.vertices), ("sinks", flat.sinks)):
            entries = scope.bind(fields[key]).entries(f"{key}: {{NAME: {{...}}}}") if key in fields else {}
            for name, value in entries.items():
                if name in scope.arguments:
                    raise value.node.error(f"'{name}' is also a parameter of this subsystem", "Rename one.")
                flat.add(section, scope.prefix + name, flat.copy(value))
                if key == "vertices":
                    self._plain.append(scope.prefix + name)
        for key, items in (("sources", flat.sources), ("edges", flat.edges)):
            if key in fields:
                items += map(flat.copy, scope.bind(fields[key]).items(f"{key}: [{{...}}]"))
