"""Describes a plan's plant as plain data, which a state folder keeps beside the checkpoints.

A later launch compares it with the edited file. It names no code that would be run.
"""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any, NamedTuple

from ....graphs.expressions.calculus import substitute
from ....graphs.expressions.syntax import factor
from ....nodes.bus import link, wire
from ...launchfile import LaunchFile
from ...launchfile.description import NamedModel
from ..fingerprint import code_digest
from ..plan import Plan
from ..uncertainty import equations_of

VERSION = 1
PLANT = ""
"""The scope of the vertices. That of a named model's states is its name."""
Scoped = tuple[str, str]
"""A scope, and a state in it."""


class ChannelRecord(NamedTuple):
    role: str
    measures: str
    std: float
    scale: float
    offset: float
    noise: float


class PlantRecord(NamedTuple):
    name: str
    """Empty unless the launch file states one."""
    period: float
    channels: dict[str, ChannelRecord]
    """In the order of a checkpoint's held values."""
    parameters: dict[str, tuple[float, float]]
    """By its factor's channel: the value in the file, and the tolerance."""
    learns: bool
    systems: dict[str, dict[str, Any]]
    """By scope: the states, their units and starts, and the equations."""

    def stored(self) -> dict[str, Any]:
        return {"version": VERSION, **self._asdict()}

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> PlantRecord:
        """Raises ValueError for one from a newer release."""
        if stored["version"] > VERSION:
            raise ValueError("is from a newer release")
        record = cls(*(stored[key] for key in cls._fields))
        return record._replace(channels={name: ChannelRecord(*one) for name, one in record.channels.items()})


def record_of(plan: Plan) -> PlantRecord:
    launch = plan.design.launch
    systems = {name: _of_model(launch, name, one) for name, one in launch.models.items()}
    if launch.plant.vertices:
        systems[PLANT] = _of_plant(launch)
    is_stated = launch.name != Path(launch.path).stem or re.search(r"^name\s*:", launch.text, re.MULTILINE)
    record = PlantRecord(
        launch.name if is_stated else "",
        plan.common.period,
        {
            name: ChannelRecord(one.role, one.measures, one.std, one.scale, one.offset, one.noise)
            for name, one in plan.network.channels.items()
        },
        {factor(name): (one.value, one.tolerance) for name, one in launch.parameters.items()},
        not launch.parametric or launch.parametric.learn,
        systems,
    )
    return PlantRecord.from_stored(link.unpack(wire.pack(record.stored())))  # so that it equals one read back


def _of_plant(launch: LaunchFile) -> dict[str, Any]:
    plant = launch.plant
    sensors = {
        name: one.measures
        for name, one in launch.channels.items()
        if one.role == "sensor" and (one.measures in plant.vertices or one.measures in plant.quantities)
    }
    model = equations_of(launch, list(plant.vertices), sensors.values())
    return {
        "states": model.states,
        "units": [one.unit for one in plant.vertices.values()],
        "initial": [(one.initial, one.initial_std) for one in plant.vertices.values()],
        "sensors": {name: model.outputs[measured] for name, measured in sensors.items()},
        "capacitances": model.capacitances,
        "transfers": model.transfers,
        "powers": model.powers,
        "flows": model.flows,
        "disturbances": model.disturbances,
    }


def _of_model(launch: LaunchFile, name: str, named: NamedModel) -> dict[str, Any]:
    model, inputs = named.model, named.inputs
    if parametric := launch.parametric:
        inputs = [substitute(term, parametric.channels) for term in parametric.inputs[name]]
    outputs = {named.prefix + output: at for at, output in enumerate(model.output_names)}
    return {
        "states": list(model.states),
        "units": [model.units.get(state, "") for state in model.states],
        "initial": named.initial,
        "sensors": {
            channel: outputs[one.measures]
            for channel, one in launch.channels.items()
            if one.role == "sensor" and one.measures in outputs
        },
        "kind": named.recipe.kind,
        "code": code_digest(named),
        "options": json.dumps(named.recipe.options, sort_keys=True),
        "inputs": inputs,
        "places": {
            factor(parameter): paths
            for parameter, one in launch.parameters.items()
            if (paths := [path for model_name, *path in one.options if model_name == name])
        },
    }
