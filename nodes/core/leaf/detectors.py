"""Sets up a leaf's detectors."""

from __future__ import annotations

import numpy as np

from ....graphs.arrays import indices
from ....graphs.expressions.evaluator import Program
from ....graphs.expressions.syntax import Expression, channels_of
from ...diagnosis.base import DetectorContext
from ...diagnosis.detector_set import DetectorSet
from ...models.base import Model
from ...recipes import detector_class
from ..spec import Common, Member


def watch_for(
    member: Member,
    common: Common,
    period: float,
    model: Model,
    inputs: list[Expression],
    names: list[str],
) -> DetectorSet:
    """The model's `inputs` are expressions of `names`: the channels, the boundary, and the loans."""
    if not (diagnosis := member.diagnosis):
        return DetectorSet([])
    assert member.setup
    equations, n = member.model, len(member.model.states)
    values = np.array([diagnosis.typical.get(name, 1.0) for name in names])
    initial = Program([mean for mean, _ in equations.initial + equations.boundary_initial], names)(values)
    values[len(common.channels) :][: len(equations.boundary)] = initial[n:]
    detectors = []
    for recipe in diagnosis.detectors:
        scene = DetectorContext(
            observer=member.name,
            model=model,
            period=period,
            sensors=[common.channels[sensor.channel] for sensor in member.sensors],
            outputs=indices(sensor.state for sensor in member.sensors),
            std=np.array([sensor.std for sensor in member.sensors]),
            owned=np.array([sensor.channel in member.setup.own_sensors for sensor in member.sensors], bool),
            sources=[channels_of(term) for term in inputs],
            equations=None if member.setup.model else equations,
            own_states=n if member.setup.model else len(set(equations.states) & set(member.setup.published)),
            units=diagnosis.units,
            typical=(initial[:n], Program(inputs, names)(values)),
            false_alarms=diagnosis.false_alarms,
            calibration=diagnosis.calibration.get(recipe.kind),
        )
        detectors.append((recipe.kind, detector_class(recipe)(scene, **recipe.options)))
    return DetectorSet(detectors)
