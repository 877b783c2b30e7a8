"""Reads the `plant` section."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Collection
from functools import cache
from typing import Any

from ...graphs.errors import suggest
from ...graphs.expressions.syntax import Expression
from ...graphs.plant.edges import EDGE_LAWS
from ...graphs.plant.graph import Plant, Vertex
from ...graphs.plant.laws import Conduction, EdgeLaw
from .node import YamlNode
from .signals import Signals
from .totals import add_totals

MOST_VERTICES = 100_000  # A larger plant is refused at once, and not after a long time spent planning it.

_VERTEX_KEYS = ("capacitance", "initial", "initial_std", "disturbance", "unit", "min", "max", "unknown_load")
_VERTICES = "vertices: {tank: {capacitance: 9000}}"
_EDGE = "- {type: conduction, from: a, to: b, conductance: 5}"
_SOURCE = "- {into: tank, power: 100}"


Vary = Callable[[str, Expression], Expression]
"""From the name of a capacitance or a conductance, and its value, to the value that the plant gets."""
UNCERTAINTY = ("tolerance", "learn")


def read_plant(section: YamlNode, signals: Signals, vary: Vary) -> Plant:
    fields = section.fields(
        ("defaults", "vertices", "sinks", "sources", "edges", "totals", *UNCERTAINTY),
        _VERTICES,
        needed=["vertices"],
    )
    nothing = YamlNode("", section.line)
    plant = Plant()
    defaults = fields.get("defaults", nothing).fields(_VERTEX_KEYS, "defaults: {initial: 20}")
    _add_vertices(plant, fields["vertices"], defaults, signals, vary)
    for name, node in fields.get("sinks", nothing).entries("sinks: {air: {value: 20}}").items():
        if name in plant.vertices:
            raise node.error(f"'{name}' is both a vertex and a sink", "Rename one of them.")
        plant.add_sink(
            name, signals.use(node.fields(["value"], f"{name}: {{value: 20}}", ["value"])["value"])
        )
    for node in fields.get("sources", nothing).items(_SOURCE):
        source = node.fields(("into", "power"), _SOURCE, needed=("into", "power"))
        plant.add_source(vertex_named(source["into"], plant, "take power"), signals.use(source["power"], {}))
    for node in fields.get("edges", nothing).items(_EDGE):
        _add_edge(plant, node, signals, vary)
    add_totals(plant, fields.get("totals", nothing), signals)
    for name, node in signals.states.items():
        if name not in plant.vertices:
            mend = (
                "Write a sink's own value in its place."
                if name in plant.sinks
                else suggest(name, plant.vertices)
            )
            raise node.error(f"x({name}) is not the state of any vertex", mend)
    return plant


def vertex_named(node: YamlNode, plant: Plant, role: str) -> str:
    """The vertex that `node` names. `role` completes "a sink cannot ..."."""
    if node.name() in plant.sinks:
        raise node.error(
            f"'{node.value}' is a sink, whose value is known, so it cannot {role}",
            "Name a vertex instead, or make it a vertex with a capacitance.",
        )
    return _known(node, plant.vertices)


def add_unknown(plant: Plant, name: str, host: str, node: YamlNode, unit: str) -> Expression:
    """The state for an `unknown_load` or an `unknown_offset`. One with no std is just zero."""
    fields = node.fields(("std", "time"), f"{node.key}: {{std: 1, time: 600}}", needed=("std", "time"))
    std, seconds = fields["std"].not_negative(), fields["time"].positive()
    if name in plant.graph or name in plant.quantities:
        raise node.error(f"this needs the name '{name}', which is taken", "Rename the other.")
    return plant.attach_unknown(name, host, std, seconds, unit) if std else 0.0


def _known(node: YamlNode, names: Collection[str]) -> str:
    name = node.name()
    if name not in names:
        raise node.error(f"there is no vertex '{name}'", suggest(name, names))
    return name


def _add_vertices(
    plant: Plant, section: YamlNode, defaults: dict[str, YamlNode], signals: Signals, vary: Vary
) -> None:
    vertices = section.entries(_VERTICES)
    if not vertices:
        raise section.error("the plant has no vertices", f"Add one, as in `{_VERTICES}`.")
    if len(vertices) > MOST_VERTICES:
        raise section.error(
            f"the plant has {len(vertices):,} vertices, and the limit is {MOST_VERTICES:,}",
            "Lump some together, or split the plant into several networks.",
        )
    needed = [] if "capacitance" in defaults else ["capacitance"]
    loads = {}
    for name, node in vertices.items():
        if name == "time" or (name.endswith(".std") and name.removesuffix(".std") in vertices):
            raise node.error(
                f"a vertex called '{name}' would clash with the column of that name in results", "Rename it."
            )
        own = node.fields(_VERTEX_KEYS, f"{name}: {{capacitance: 9000}}", needed)
        fields = defaults | own
        if load := fields.pop("unknown_load", None):
            loads[name] = load
        vertex = _vertex(name, fields, signals)
        if (capacitance := vary(f"{name}.capacitance", vertex.capacitance)) is not vertex.capacitance:
            vertex = dataclasses.replace(vertex, capacitance=capacitance)
        plant.add_vertex(name, vertex)
    for name, node in loads.items():
        unit = "W" if plant.vertices[name].unit in ("K", "degC") else ""
        if (load_state := add_unknown(plant, f"{name}.load", name, node, unit)) != 0.0:
            plant.add_source(name, load_state)


def _vertex(name: str, fields: dict[str, YamlNode], signals: Signals) -> Vertex:
    values: dict[str, Any] = {}
    for key, node in fields.items():
        if key == "unit":
            values[key] = node.name() if node.text() else ""
        elif key in ("min", "max"):
            values[key] = node.number()
        else:
            values[key] = signals.use(node) if key in ("capacitance", "initial") else node.not_negative()
    if isinstance(capacitance := values["capacitance"], float) and capacitance <= 0:
        raise fields["capacitance"].error(
            f"the capacitance of '{name}' is {capacitance:g}, but must be above zero",
            "Give a small one to a vertex that stores little. A boundary with a known value is a sink.",
        )
    if (vertex := Vertex(**values)).min >= vertex.max:
        raise fields["max"].error(f"the max of '{name}' is not above its min", "Swap or widen them.")
    if isinstance(vertex.initial, float) and not vertex.min <= vertex.initial <= vertex.max:
        where = fields["min" if vertex.initial < vertex.min else "max"]
        raise where.error(
            f"'{name}' starts at {vertex.initial:g}, outside its bounds", "Change `initial`, or the bound."
        )
    return vertex


@cache
def _law_keys(law: Any) -> tuple[tuple[str, ...], tuple[str, ...], str]:
    """An edge's keys, those of them that it needs, and how they look."""
    own = dataclasses.fields(law)
    needed = ("from", "to", *(field.name for field in own if field.default is dataclasses.MISSING))
    known = ("type", "from", "to", "name", *(field.name for field in own))
    return known, needed, "{type: ..., " + ", ".join(f"{key}: ..." for key in needed) + "}"


@cache
def _number_keys(law: Any) -> set[str]:
    return {field.name for field in dataclasses.fields(law) if field.type in (float, "float")}


def _add_edge(plant: Plant, node: YamlNode, signals: Signals, vary: Vary) -> None:
    if not isinstance(node.value, dict) or "type" not in node.value:
        laws: list[Any] = list(EDGE_LAWS.values())
        node.fields({key: 0 for law in laws for key in _law_keys(law)[0]}, _EDGE, ["type"])
    law: Any = EDGE_LAWS[node.entries(_EDGE)["type"].choice(EDGE_LAWS)]
    known, needed, example = _law_keys(law)
    fields = node.fields(known, example, needed[:2])
    source, target = _known(fields["from"], plant.graph), _known(fields["to"], plant.graph)
    if source == target:
        raise node.error(f"this edge joins '{source}' to itself", "Change `from` or `to`.")
    if source in plant.sinks and target in plant.sinks:
        raise node.error(
            f"this edge joins two sinks, '{source}' and '{target}', so it changes nothing",
            "Remove it, or make one end a vertex.",
        )
    implied = law.implied(plant.vertices[source if source in plant.vertices else target].unit)
    node.fields(known, example, (key for key in needed if key not in implied))
    ends = {"from": plant.value(source), "to": plant.value(target)}
    numbers = _number_keys(law)
    values: dict[str, Any] = {
        key: fields[key].number() if key in numbers else signals.use(fields[key], ends)
        for key in known[4:]
        if key in fields
    }
    for key in (*law.never_negative, *law.positive):
        if isinstance(value := values.get(key), float) and (value < 0 or (not value and key in law.positive)):
            raise fields[key].error(
                f"'{key}' is {value:g} between '{source}' and '{target}', but cannot be "
                + ("negative" if value else "zero"),
                "Remove the minus sign." if value else "Give a positive number.",
            )
    made: EdgeLaw = law(**implied | values)
    if fault := made.fault():
        problem, _, mend = fault.partition("; ")
        raise node.error(f"between '{source}' and '{target}', {problem}", mend.capitalize() + ".")
    name = fields["name"].name() if "name" in fields else ""
    if name in plant.graph or name in plant.quantities or name == "time":
        raise fields["name"].error(f"the name '{name}' is taken", "Give this edge another.")
    if isinstance(made, Conduction):
        made = Conduction(vary(f"{name or f'{source}-{target}'}.conductance", made.conductance))
    plant.add_edge(source, target, made, name)


def read_vertices(node: YamlNode, plant: Plant) -> dict[str, YamlNode]:
    """A list of vertices to be estimated."""
    names = node.names()
    if not names:
        raise node.error(f"'{node.key}' is empty", "List at least one vertex, as in `[a, b]`.")
    for name, item in names.items():
        if host := plant.hosts.get(vertex_named(item, plant, "be estimated")):
            raise item.error(f"'{name}' goes wherever '{host}' does", "Remove it from this list.")
    return names
