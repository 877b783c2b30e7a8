"""Sets up the detectors of a batch of leaves."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....graphs.arrays import indices
from ....graphs.expressions.evaluator import Evaluator
from ....graphs.expressions.syntax import channels_of, state
from ...diagnosis.base import Detector, DetectorContext
from ...diagnosis.detector_set import DetectorSet
from ...recipes import detector_class
from ..filters.base import FilterBatch
from ..spec import Common, ObserverBatch
from .signals import Inputs, Sensors


def detectors_for(
    batch: ObserverBatch, common: Common, filters: FilterBatch, inputs: Inputs, sensors: Sensors
) -> DetectorSet:
    """The members of a batch have the same kinds of detector, and with any, a filter each."""
    kinds: dict[str, list[Detector]] = {}
    contexts = []
    for index, member in enumerate(batch.members):
        if not (config := member.diagnosis):
            continue
        spec, terms = batch.filters[index], inputs.terms[index]
        equations, n = spec.model, len(spec.model.states)
        starts = [mean for mean, _ in equations.initial + equations.boundary_initial]
        names = list(dict.fromkeys(name for term in (*starts, *terms) for name in channels_of(term)))
        typical = np.array([config.typical.get(name, 1.0) for name in names])
        initial = Evaluator(starts, names)(typical)
        u = Evaluator(terms, [*names, *map(state, equations.boundary)])(
            np.concatenate([typical, initial[n:]])
        )
        context = DetectorContext(
            observer=member.name,
            model=filters.model(index),
            period=batch.stride * common.period,
            sensors=[common.channels[sensor.channel] for sensor in spec.sensors],
            outputs=indices(sensor.output for sensor in spec.sensors),
            std=np.array([sensor.std for sensor in spec.sensors]),
            owned=sensors.owned[index, : len(spec.sensors)].copy(),
            sources=[channels_of(term) for term in terms],
            equations=None if spec.named else equations,
            own_states=n if spec.named else len(set(equations.states) & set(member.published)),
            units=config.units,
            typical=(initial[:n], u),
            false_alarms=config.false_alarms,
        )
        contexts.append(context)
        for recipe in config.detectors:
            calibrated = replace(context, calibration=config.calibration.get(recipe.kind))
            kinds.setdefault(recipe.kind, []).append(detector_class(recipe)(calibrated, **recipe.options))
    return DetectorSet(kinds, contexts, filters)
