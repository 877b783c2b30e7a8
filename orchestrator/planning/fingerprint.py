"""Tells one plan from another, so that no checkpoint or host of a different one is taken for its own."""

from __future__ import annotations

import hashlib
import json

from ...nodes.core.spec import Common, ObserverBatch
from ...nodes.hub.network import Route


def fingerprint(common: Common, batches: list[ObserverBatch], routes: list[Route]) -> str:
    """Checkpoints carry it, so it is made from names and numbers that do not change with the code."""
    digest = hashlib.sha256(json.dumps([common.period, common.channels, common.relay]).encode())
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
        for spec in batch.filters:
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
    return digest.hexdigest()[:16]
