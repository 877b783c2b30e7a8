"""Sets up the detectors of a batch of leaves."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ....graphs.arrays import indices
from ....graphs.expressions.evaluator import Evaluator
from ....graphs.expressions.syntax import Expression, channels_of, state
from ...diagnosis.base import Detector, DetectorContext
from ...diagnosis.detector_set import DetectorSet
from ...diagnosis.uncertainty import Uncertainty, Variant
from ...models.base import Model
from ...recipes import detector_class, make_model
from ..filters.base import FilterBatch
from ..spec import NUDGE, Common, FilterSpec, ObserverBatch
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
            sources=inputs.sources[index],
            equations=None if spec.named else equations,
            own_states=n if spec.named else len(set(equations.states) & set(member.published)),
            units=config.units,
            typical=(initial[:n], u),
            false_alarms=config.false_alarms,
            uncertainty=_uncertainty(spec, terms, filters.model(index), config.typical),
        )
        contexts.append(context)
        for recipe in config.detectors:
            calibrated = replace(context, calibration=config.calibration.get(recipe.kind))
            kinds.setdefault(recipe.kind, []).append(detector_class(recipe)(calibrated, **recipe.options))
    return DetectorSet(kinds, contexts, filters)


def _uncertainty(
    spec: FilterSpec, terms: list[Expression], model: Model, typical: Mapping[str, float]
) -> Uncertainty:
    tolerances = spec.log_stds
    if not spec.named:
        return Uncertainty(tolerances, np.array([spec.noise.get(str(term), 0.0) for term in terms]))
    # A detector sees only a named model's inputs, so the channels' errors are carried to those at typical
    # values. That is exact for an input which is a multiple of one channel.
    names = list(dict.fromkeys(name for term in terms for name in channels_of(term)))
    values = np.array([typical.get(name) or 1.0 for name in names])
    inputs = Evaluator(terms, names)
    u, variance = inputs(values), np.zeros(len(terms))
    for name, std in spec.noise.items():
        variance += np.nan_to_num(inputs(values + std * np.equal(names, name)) - u) ** 2
    variants = [
        Variant(
            model if recipe == spec.named else make_model(recipe),
            np.nan_to_num(
                np.divide(Evaluator(nudged, names)(values), u, out=np.ones(len(u)), where=u != 0), nan=1.0
            ),
            -NUDGE,
        )
        for recipe, nudged in spec.variants
    ]
    return Uncertainty(tolerances, np.sqrt(variance), variants)
