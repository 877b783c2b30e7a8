"""Turns a document with components into one with only vertices and edges."""

from __future__ import annotations

from dataclasses import replace

from ....graphs.errors import suggest
from ..node import YamlNode
from ..plant import UNCERTAINTY
from .base import Component
from .flat_plant import FlatPlant
from .loops import FluidLoop, read_fluid
from .subsystems import COMPONENTS, FLAT, Inventory
from .values import Scope

_OWN = ("components", "loops", "subsystems", "fluid")


def flatten(root: YamlNode) -> YamlNode:
    """The document itself if it has no components. Its nodes are never changed, as aliases share them."""
    if not isinstance(root.value, dict) or not (plant := root.value.get("plant")):
        return root
    if not isinstance(plant.value, dict):
        return root
    fields = plant.fields(("defaults", *FLAT, *_OWN, "totals", *UNCERTAINTY), COMPONENTS)
    if not fields.keys() & _OWN:
        return root
    nothing, flat, scope = YamlNode("", plant.line), FlatPlant(), Scope()
    for key, section in (("vertices", flat.vertices), ("sinks", flat.sinks)):
        for name, node in fields.get(key, nothing).entries(f"{key}: {{NAME: {{...}}}}").items():
            flat.add(section, name, node)
    inventory = Inventory(fields.get("subsystems", nothing), flat)
    inventory.gather(fields, scope)
    fluid = read_fluid(scope.bind(fields["fluid"]) if "fluid" in fields else None)
    _build(
        inventory,
        [FluidLoop(name, value, inventory.targets, fluid) for name, value in inventory.loops.items()],
    )
    flat.finish()
    for port, (reference, node) in flat.aliases.items():
        if (name := flat.named(reference)) not in flat.vertices and name not in flat.sinks:
            known = [one.removeprefix(port.removesuffix(node.key)) for one in flat.vertices]
            raise node.error(
                f"the port '{port}' names no vertex: there is no '{name}'",
                f"{suggest(name, known)} A port for fluid is a list, as in `[{name}]`.",
            )
    parts = {key: fields[key] for key in ("defaults", "totals", *UNCERTAINTY) if key in fields}
    parts["vertices"] = YamlNode(flat.vertices, plant.line, "vertices")
    parts["sinks"] = YamlNode(flat.sinks, plant.line, "sinks")
    for key, made in (("sources", flat.sources), ("edges", flat.edges)):
        own = fields.get(key, nothing).items(f"{key}: [{{...}}]")
        parts[key] = YamlNode([*made, *(_renamed(node, flat) for node in own)], plant.line, key)
    sections = {**root.value, "plant": replace(plant, value=parts)}
    if sensors := sections.get("sensors"):
        entries = sensors.entries("sensors: {T_tank: {measures: tank, std: 0.1}}")
        sections["sensors"] = replace(sensors, value={k: _renamed(one, flat) for k, one in entries.items()})
    if "observers" in sections:
        sections["observers"] = _observers(sections["observers"], flat)
    return replace(root, value=sections)


def _build(inventory: Inventory, loops: list[FluidLoop]) -> None:
    flat = inventory.flat
    # In the order of the paths, which keeps neighbours together in every listing.
    ordered = dict.fromkeys(one.component for loop in loops for one in loop.passages if one.component)
    for component in inventory.components:
        for passage in component.passages:
            if not passage.loop and not (component.boundary and component in ordered):
                raise component.node.error(
                    f"'{passage.name}' is in no loop", "Name it in a `path` under `loops`, or remove it."
                )
    for component in ordered:
        component.build()
        component.keys.finish()
        flat.groups[component.name] = component.vertices
        for passage in component.passages:
            if passage.cells and f"{passage.name}.outlet" not in inventory.places:
                flat.aliases[f"{passage.name}.outlet"] = passage.cells[-1], component.node
    for loop in loops:
        loop.connect(flat)
        flat.groups[loop.name] = [
            name for one in loop.passages if one.component for name in _share(one.component, one.name)
        ]
    for name, (components, plain) in inventory.uses.items():
        flat.groups[name] = [vertex for component in components for vertex in component.vertices] + plain
    for name, members in flat.groups.items():
        if (vertex := flat.vertices.get(name)) and members != [name]:
            raise inventory.places[name].error(
                f"'{name}' is also the name of a vertex, from line {vertex.line}", "Rename one of them."
            )


def _share(component: Component, passage: str) -> list[str]:
    """The vertices that go with one passage: its fluid's, and for the first one the wall's too."""
    first, *others = component.passages
    if passage != first.name:
        return next(one.cells for one in others if one.name == passage)
    theirs = {cell for one in others for cell in one.cells}
    return [name for name in component.vertices if name not in theirs]


def _renamed(node: YamlNode, flat: FlatPlant) -> YamlNode:
    """An edge, a source or a sensor, with a vertex in place of each port."""
    if not isinstance(node.value, dict):
        return node
    fields = dict(node.value)
    for key in fields.keys() & {"from", "to", "into", "measures"}:
        if isinstance(name := fields[key].value, str) and name in flat.aliases:
            fields[key] = replace(fields[key], value=flat.named(name))
    return replace(node, value=fields)


def _observers(section: YamlNode, flat: FlatPlant) -> YamlNode:
    """What has the wrong shape is left for the observers' own reader to refuse."""
    if not isinstance(section.value, dict):
        return section
    observers = dict(section.value)
    for name, node in section.value.items():
        if not isinstance(node.value, dict):
            continue
        fields = dict(node.value)
        for key, one in node.value.items():
            if key in ("vertices", "overlap"):
                fields[key] = _members(one, flat)
            elif key == "children":
                fields[key] = _observers(one, flat)
            elif key == "groups" and isinstance(one.value, dict):
                fields[key] = replace(one, value={k: _members(v, flat) for k, v in one.value.items()})
        observers[name] = replace(node, value=fields)
    return replace(section, value=observers)


def _members(node: YamlNode, flat: FlatPlant) -> YamlNode:
    if not isinstance(node.value, list):
        return node
    members: dict[str, YamlNode] = {}
    for name, item in node.names().items():
        vertices = [name] if name in flat.sinks else flat.groups.get(name, [flat.named(name)])
        if not vertices:
            raise item.error(f"'{name}' holds no fluid, so it has no vertex", "Remove it from this list.")
        for vertex in vertices:
            members.setdefault(vertex, replace(item, value=vertex))
    return replace(node, value=list(members.values()))
