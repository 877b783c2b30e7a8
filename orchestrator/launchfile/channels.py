"""Reads the `inputs` and `sensors` sections."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

from ...graphs.errors import listing, suggest
from ...graphs.expressions.calculus import plus, substitute
from ...graphs.expressions.syntax import channels_of, states_of
from ...graphs.plant.graph import Plant, Quantity
from ...nodes.intake.settings import Channel
from .description import Borrowed, Command, LaunchFile, NamedModel
from .node import YamlNode
from .plant import add_unknown, vertex_named
from .signals import Signals, read_expression
from .tolerances import read_tolerance

_COMMON = ("scale", "offset", "min", "max", "timeout")
_SENSOR = "{measures: tank, std: 0.1}"


def read_channels(
    inputs: YamlNode, sensors: YamlNode, plant: Plant, models: Mapping[str, NamedModel], signals: Signals
) -> tuple[dict[str, Channel], dict[str, Borrowed]]:
    """Call it after the plant is read, when `signals` knows which channels are in use."""
    owners = {name: one for one in models.values() for name in one.names}
    borrowed = {}
    measured = {
        name: _sensor(name, node, plant, owners, signals)
        for name, node in sensors.entries(f"sensors: {{T_tank: {_SENSOR}}}").items()
    }
    channels = {name: Channel("input") for name in signals.used if name not in measured}
    for name, node in inputs.entries("inputs: {flow: {nominal: 0.05}}").items():
        if name in measured:
            raise node.error(f"'{name}' is both an input and a sensor", "Keep it under `sensors` only.")
        if name in signals.nodes:
            raise node.error(
                f"'{name}' is a signal, not a channel", "Name the channels that it is made from."
            )
        if name not in channels:
            mend = suggest(name, channels) if channels else "Remove it, or use it in an expression."
            raise node.error(f"the plant uses no channel '{name}'", mend)
        example = f"{name}: {{nominal: 0.05}}"
        fields = dict(node.fields(("nominal", "default", "estimate", "std", "tolerance", *_COMMON), example))
        if "estimate" in fields:
            node.fields(("nominal", "default", "estimate"), example)
            borrowed[name] = Borrowed(fields.pop("estimate").name(), **_numbers(name, fields))
            del channels[name]
        else:
            noise = fields.pop("std").not_negative() if "std" in fields else 0.0
            gain = read_tolerance(fields.pop("tolerance")) if "tolerance" in fields else 0.0
            channels[name] = Channel("input", noise=noise, tolerance=gain, **_numbers(name, fields))
    return channels | measured, borrowed


def read_commands(section: YamlNode, channels: Mapping[str, Channel], signals: Signals) -> dict[str, Command]:
    example, commands = "most_load: {limits: load}", {}
    inputs = [name for name, one in channels.items() if one.role == "input"]
    for name, node in section.entries(f"commands: {{{example}}}").items():
        if len(fields := node.fields(("sets", "limits"), example)) != 1:
            raise node.error(f"'{name}' needs either `sets` or `limits`", f"Write it as in `{example}`.")
        if name in channels or name in signals.used or name in signals.nodes:
            raise node.error(
                f"'{name}' is already a channel or a signal", "Give the command a name of its own."
            )
        ((action, target),) = fields.items()
        if target.name() not in inputs:
            raise target.error(f"there is no input '{target.value}'", suggest(target.name(), inputs))
        commands[name] = Command(action, target.name())
    return commands


def check_borrowed(launch: LaunchFile, inputs: YamlNode) -> None:
    """Call it last, when all that is published is known."""
    names, nodes = launch.names, inputs.entries("")
    for channel, one in launch.borrowed.items():
        if one.name not in names:
            if one.name.removesuffix(".std") not in names:
                raise nodes[channel].error(
                    f"the plant and the models have no '{one.name}'", suggest(one.name, names)
                )
            launch.borrowed[channel] = replace(one, name=one.name.removesuffix(".std"), of_std=True)
    unset = {channel: one.name for channel, one in launch.borrowed.items() if one.default is None}
    typical = launch.typical()
    for name, vertex in launch.plant.vertices.items():
        for channel in unset.keys() - typical.keys() & set(channels_of(vertex.initial)):
            raise nodes[channel].error(
                f"'{name}' starts from '{channel}', which is not estimated before the start",
                "Give it a `default`.",
            )
    owners = {name: key for key, model in launch.models.items() for name in model.names}
    waits = {
        key: {owners[unset[channel]]: channel for channel in model.channels() if unset.get(channel) in owners}
        for key, model in launch.models.items()
    }
    try:
        TopologicalSorter(waits).prepare()
    except CycleError as error:
        circle = error.args[1]
        raise nodes[waits[circle[1]][circle[0]]].error(
            f"the models {listing(circle[1:])} would wait for each other's estimates for ever",
            "Give this input a `default` to start from.",
        ) from None


def _sensor(
    name: str, node: YamlNode, plant: Plant, models: Mapping[str, NamedModel], signals: Signals
) -> Channel:
    fields = dict(
        node.fields(
            ("measures", "std", "fuse", "unknown_offset", *_COMMON),
            f"{name}: {_SENSOR}",
            needed=("measures", "std"),
        )
    )
    if name in signals.nodes:
        raise signals.nodes[name].error(
            f"'{name}' is both a signal and a sensor (line {node.line})",
            "Rename the signal. To convert a sensor's readings, give it a `scale` and an `offset`.",
        )
    fused = fields.pop("fuse").flag() if "fuse" in fields else True
    if not fused and name in signals.used:
        raise signals.used[name].error(
            f"this value uses '{name}', a validation sensor (line {node.line}), which no estimator may see",
            "Use another channel here, or remove the sensor's `fuse: false`.",
        )
    measures = _measured(fields.pop("measures"), plant, models, fused)
    if offset := fields.pop("unknown_offset", None):
        if not fused or measures in models:
            raise offset.error("only a fused sensor on the plant can have an `unknown_offset`", "Remove it.")
        measures = _with_offset(name, measures, offset, plant)
    angle = measures in models and measures in models[measures].angles
    return Channel("sensor" if fused else "validation", measures, angle=angle, **_numbers(name, fields))


def _with_offset(channel: str, measures: str, node: YamlNode, plant: Plant) -> str:
    """The name of the quantity that the sensor then reads."""
    quantity = plant.quantities.get(measures)
    host, unit = (quantity.host, quantity.unit) if quantity else (measures, plant.vertices[measures].unit)
    host = plant.hosts.get(host, host)
    if (offset := add_unknown(plant, f"{channel}.offset", host, node, unit)) == 0.0:
        return measures
    name = f"{measures} + {channel}.offset"
    plant.quantities[name] = Quantity(plus(plant.value(measures), offset), host, unit)
    return name


def _measured(node: YamlNode, plant: Plant, models: Mapping[str, NamedModel], fused: bool) -> str:
    """The published name of what a sensor reads. An expression becomes a quantity, named by its text."""
    name = node.name()
    if name in models:
        outputs = [models[name].prefix + output for output in models[name].model.output_names]
        if fused and name not in outputs:
            raise node.error(
                f"'{name}' is not among its model's outputs: {listing(outputs)}",
                "Measure one of those, add it to them, or make this a validation sensor.",
            )
    elif name in plant.sinks:
        vertex_named(node, plant, "have a sensor")
    elif name not in plant.vertices and name not in plant.quantities:
        expression, known = read_expression(node), [*plant.graph, *plant.quantities]
        words = channels_of(expression)
        for word in (*words, *states_of(expression)):
            if word not in known:
                what = "vertex, named edge or output" if models or plant.quantities else "vertex"
                mend = suggest(word, [*known, *models])
                if word in models:
                    mend = "A sum or a difference takes only names in the plant."
                raise node.error(f"there is no {what} '{word}'", mend)
        expression = substitute(expression, {word: plant.value(word) for word in words})
        if not (vertices := states_of(expression)) or not plant.vertices.keys() >= set(vertices):
            raise node.error(f"'{name}' is made of no vertex", "Name one, as in `tank`, or `inlet - outlet`.")
        units = {
            one.unit for word in words if (one := plant.vertices.get(word) or plant.quantities.get(word))
        }
        plain = len(units) == 1 and not set(name) & set("*/^(")
        plant.quantities[name] = Quantity(
            expression, plant.hosts.get(vertices[0], vertices[0]), units.pop() if plain else ""
        )
    return name


def _numbers(name: str, fields: dict[str, YamlNode]) -> dict[str, Any]:
    numbers = {
        key: node.positive() if key in ("std", "timeout") else node.number() for key, node in fields.items()
    }
    if numbers.get("scale") == 0:
        raise fields["scale"].error(f"a scale of 0 would erase '{name}'", "Give another, or leave it out.")
    low, high = numbers.get("min", -float("inf")), numbers.get("max", float("inf"))
    if low >= high:
        raise fields["max"].error(f"the max of '{name}' is not above its min", "Swap or widen them.")
    for key in ("nominal", "default"):
        if key in numbers and not low <= numbers[key] <= high:
            raise fields[key].error(
                f"the {key} of '{name}' is outside its range, {low:g} to {high:g}",
                "Change one of them. All apply after `scale` and `offset`.",
            )
    return numbers
