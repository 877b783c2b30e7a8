"""Reads the `scenario` section."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from typing import Any

from ...graphs.errors import suggest
from ...graphs.expressions.syntax import Expression, channels_of
from ...nodes.intake.settings import Channel
from .description import Fault, Scenario, Steps, Wander
from .models import Models
from .node import YamlNode
from .signals import read_expression

_NUMBERS: dict[str, Callable[[YamlNode], float]] = {
    "duration": YamlNode.positive,
    "seed": lambda node: node.whole(0),
    "sensor_noise": YamlNode.not_negative,
    "process_noise": YamlNode.not_negative,
    "parameter_error": YamlNode.not_negative,
}
_KINDS: tuple[Any, ...] = ("step", "drift", "scale", "stuck", "dropout")
_PLACES: tuple[Any, ...] = ("channel", "actuator", "vertex")
_FAULT = "- {channel: T_tank, kind: step, start: 100, size: 2}"
_WANDER = "{between: [0, 600], hold: 150}"


def read_scenario(
    section: YamlNode,
    channels: dict[str, Channel],
    used: Collection[str],
    vertices: Collection[str],
    models: Models,
) -> Scenario:
    """`used` are the channels that the plant reads. For a sensor among them, an entry gives its start."""
    fields = section.fields(
        (*_NUMBERS, "inputs", "faults", "models", "publishers"), "scenario: {duration: 600}"
    )
    values: dict[str, Any] = {key: read(fields[key]) for key, read in _NUMBERS.items() if key in fields}
    nothing = YamlNode("", section.line)
    inputs = {}
    for name, node in fields.get("inputs", nothing).entries(f"inputs: {{load: {_WANDER}}}").items():
        if name in channels and name not in used:
            raise node.error(
                f"'{name}' is a sensor, so its readings come from the simulated plant",
                "Remove it. To falsify its readings, add an entry to `faults`.",
            )
        if name in used and name not in channels:
            raise node.error(
                f"'{name}' is an estimate, so in a simulation it is the true value", "Remove it."
            )
        if name not in used:
            raise node.error(f"the plant uses no channel '{name}'", suggest(name, used))
        inputs[name] = _input(node)
    faults = tuple(_fault(node, channels, vertices) for node in fields.get("faults", nothing).items(_FAULT))
    values["publishers"] = _publishers(fields.get("publishers", nothing), channels)
    return Scenario(
        inputs=inputs, faults=faults, models=models.truths(fields.get("models", nothing)), **values
    )


def _publishers(section: YamlNode, channels: Collection[str]) -> dict[str, str]:
    sources: dict[str, str] = {}
    for source, node in section.entries("publishers: {bench: [T_tank, load]}").items():
        if "/" in source:
            raise node.error(f"the publisher's name '{source}' holds a '/', which ends a topic", "Rename it.")
        for name, item in node.names().items():
            if name not in channels:
                raise item.error(f"there is no channel '{name}'", suggest(name, channels))
            if (first := sources.setdefault(name, source)) != source:
                raise item.error(f"'{name}' is sent by both '{first}' and '{source}'", "Keep it in one.")
    return sources


def _input(node: YamlNode) -> Expression | Wander | Steps:
    if isinstance(node.value, str):
        expression = read_expression(node)
        if others := [name for name in channels_of(expression) if name != "t"]:
            raise node.error(
                f"a scenario's expression cannot use '{others[0]}'", "Use only numbers and the time, `t`."
            )
        return expression
    fields = node.fields(("between", "among", "hold", "steps"), f"{node.key}: {_WANDER}")
    if set(fields) == {"steps"}:
        return _steps(fields["steps"])
    if set(fields) == {"among", "hold"}:
        among = tuple(item.number() for item in fields["among"].numbers("among: [0, 1]"))
        if not among:
            raise fields["among"].error("`among` is empty", "List the values, as in `among: [0, 1]`.")
        return Wander(fields["hold"].positive(), among=among)
    if set(fields) == {"between", "hold"}:
        ends = [item.number() for item in fields["between"].numbers("between: [0, 600]")]
        if len(ends) != 2 or ends[0] > ends[1]:
            raise fields["between"].error(
                "`between` takes two numbers, the lower one first", "Write it as in `between: [0.5, 2]`."
            )
        return Wander(fields["hold"].positive(), between=(ends[0], ends[1]))
    raise node.error(
        f"cannot tell how '{node.key}' changes",
        "Give `between` and `hold`, or `among` and `hold`, or `steps` alone.",
    )


def _steps(section: YamlNode) -> Steps:
    example = "steps: {0: 20, 100: 25}"
    steps: dict[float, float] = {}
    for text, node in section.entries(example).items():
        if node.empty:
            raise node.error(f"the step '{text}' has no value", f"Write a colon and a space: `{example}`.")
        time = YamlNode(text, node.line, "a step's time").not_negative()
        if time in steps:
            raise node.error(f"there are two steps at {time:g} s", "Remove one of them.")
        steps[time] = node.number()
    if 0 not in steps:
        raise section.error("the steps give no value for time 0", f"Start there, as in `{example}`.")
    return Steps(tuple(sorted(steps.items())))


def _fault(node: YamlNode, channels: dict[str, Channel], vertices: Collection[str]) -> Fault:
    fields = node.fields((*_PLACES, "kind", "start", "end", "size"), _FAULT, needed=["kind"])
    if len(places := [place for place in _PLACES if place in fields]) != 1:
        raise node.error(
            "a fault needs one of 'channel', 'actuator' and 'vertex'", f"Write it as in `{_FAULT}`."
        )
    place = places[0]
    known, kinds = {
        "channel": (channels, _KINDS),
        "actuator": ([name for name, one in channels.items() if one.role == "input"], _KINDS[:4]),
        "vertex": (vertices, _KINDS[:2]),
    }[place]
    channel, kind = fields[place].name(), fields["kind"].choice(kinds)
    if channel not in known:
        raise fields[place].error(
            f"there is no {place.replace('actuator', 'input')} '{channel}'", suggest(channel, known)
        )
    start = fields["start"].not_negative() if "start" in fields else 0.0
    end = fields["end"].number() if "end" in fields else math.inf
    size = fields["size"].number() if "size" in fields else None
    if end <= start:
        raise fields["end"].error("the fault ends before it starts", "Put `end` after `start`, or omit it.")
    if size is None and kind == "scale":
        raise node.error("a scale needs a `size`", "Add the factor: 0.75 for a loss of a quarter.")
    if size is None and kind in ("step", "drift"):
        unit = "the channel's unit" + (" per second" if kind == "drift" else "")
        raise node.error(f"a {kind} needs a `size`", f"Add one, in {unit}.")
    if size is not None and kind == "dropout" and not 0 <= size <= 1:
        raise fields["size"].error(
            "a dropout's `size` is the share of readings lost", "Give a number from 0 to 1: 0.2 for 20 %."
        )
    return Fault(channel, kind, start, end, size, place)
