"""Tells one plant from another, and one plan of it from another.

Hosts must have the same plan. A checkpoint with another fingerprint is restored by name.
"""

from __future__ import annotations

import hashlib
import inspect
import json
from dataclasses import asdict
from functools import cache
from itertools import chain
from pathlib import Path

from ...nodes.core.spec import Common, ObserverBatch
from ...nodes.hub.network import ForecastPlan, Route
from ...nodes.models import MODELS
from ..launchfile import LaunchFile
from ..launchfile.description import NamedModel

_DIGITS = 16


def fingerprint(
    launch: LaunchFile,
    common: Common,
    batches: list[ObserverBatch],
    routes: list[Route],
    forecast: ForecastPlan | None = None,
) -> str:
    """That of the plant, followed by that of the plan."""
    return _of_plant(launch, common) + _of_plan(launch, common, batches, routes, forecast)


def same_plant(one: str, other: str) -> bool:
    return one[:_DIGITS] == other[:_DIGITS]


def code_digest(named: NamedModel) -> str:
    """Of the file that defines a model of the user's own, as it was when first asked. Empty for ours."""
    model: type = type(named.model)
    return "" if named.recipe.kind in MODELS else _source_digest(model)


@cache
def _source_digest(model: type) -> str:
    try:
        source = Path(inspect.getfile(model)).read_bytes()
    except (OSError, TypeError):  # a class from a notebook has no file
        source = b""
    return hashlib.sha256(source).hexdigest()[:_DIGITS]


def _of_plant(launch: LaunchFile, common: Common) -> str:
    """Checkpoints carry it, so it is made from names and numbers that do not change with the code.

    Starting values and bounds are left out, since an estimate stays valid when they are edited.
    """
    plant, graph = launch.plant, launch.plant.graph
    parts = [
        [common.period, common.channels],
        [[name, one.measures, one.std] for name, one in launch.channels.items() if one.role == "sensor"],
        [
            [name, one.capacitance, one.disturbance, graph.nodes[name]["powers"]]
            for name, one in plant.vertices.items()
        ],
        [
            [source, target, edge["gains"], edge.get("power")]
            for source, target, edge in graph.edges(data=True)
        ],
        [plant.sinks, {name: one.expression for name, one in plant.quantities.items()}],
        [[name, one.recipe.kind, one.recipe.options, one.inputs] for name, one in launch.models.items()],
    ]
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:_DIGITS]


def _of_plan(
    launch: LaunchFile,
    common: Common,
    batches: list[ObserverBatch],
    routes: list[Route],
    forecast: ForecastPlan | None,
) -> str:
    digest = hashlib.sha256(json.dumps([common.period, common.channels, common.relay]).encode())
    meanings = [
        launch.names,
        [[one.role, one.scale, one.offset, one.noise] for one in launch.channels.values()],
        [code_digest(one) for one in launch.models.values()],
    ]
    digest.update(json.dumps(meanings).encode())
    if forecast:
        digest.update(json.dumps(forecast.every).encode())
    for batch, route in zip(batches, routes, strict=True):
        estimator = batch.estimator and [batch.estimator.kind, batch.estimator.options]
        place = [batch.address, batch.stride, batch.parent, route.process, estimator, batch.estimated_inputs]
        members = [
            [
                one.name,
                one.filter,
                one.published,
                one.diagnosis and [[d.kind, d.options] for d in one.diagnosis.detectors],
            ]
            for one in batch.members
        ]
        digest.update(json.dumps([place, members]).encode())
        if batch.common:
            shares = [one.common for one in batch.members], [one.common for one in batch.filters]
            digest.update(
                json.dumps([one and asdict(one) for one in (batch.common, *chain(*shares))]).encode()
            )
        for spec in batch.filters:
            if spec.parameters:
                digest.update(json.dumps([spec.parameters, spec.learns]).encode())
            model, named = spec.model, spec.named and [spec.named.kind, spec.named.options, spec.inputs]
            terms = [
                model.capacitances,
                model.transfers,
                model.inflows,
                model.powers,
                model.flows,
                model.outputs,
            ]
            digest.update(
                json.dumps(
                    [model.states, model.boundary, spec.sensors, terms, model.disturbances, named]
                ).encode()
            )
    return digest.hexdigest()[:_DIGITS]
