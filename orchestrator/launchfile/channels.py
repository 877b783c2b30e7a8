"""Reads the `inputs` and `sensors` sections."""

from __future__ import annotations

from typing import Any

from ...graphs.errors import suggest
from ...graphs.plant import Plant
from ...nodes.intake.settings import Channel
from .node import Node
from .plant import vertex_named
from .signals import Signals

_COMMON = ("scale", "offset", "min", "max", "timeout")
_SENSOR = "{measures: tank, std: 0.1}"


def read_channels(inputs: Node, sensors: Node, plant: Plant, signals: Signals) -> dict[str, Channel]:
    """Call it after the plant is read, when `signals` knows which channels are in use."""
    measured = {
        name: _sensor(name, node, plant, signals)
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
        fields = node.fields(("nominal", "default", *_COMMON), f"{name}: {{nominal: 0.05}}")
        channels[name] = Channel("input", **_numbers(name, fields))
    return channels | measured


def _sensor(name: str, node: Node, plant: Plant, signals: Signals) -> Channel:
    fields = dict(
        node.fields(("measures", "std", "fuse", *_COMMON), f"{name}: {_SENSOR}", needed=("measures", "std"))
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
    measures = vertex_named(fields.pop("measures"), plant, "have a sensor")
    return Channel("sensor" if fused else "validation", measures, **_numbers(name, fields))


def _numbers(name: str, fields: dict[str, Node]) -> dict[str, Any]:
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
