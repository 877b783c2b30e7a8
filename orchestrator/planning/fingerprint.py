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
        for member in batch.members:
            model = member.model
            terms = [model.capacitances, model.transfers, model.inflows, model.powers, model.disturbances]
            place = [batch.address, batch.stride, batch.parent, route.process, member.name, member.owned]
            digest.update(json.dumps([place, model.states, model.boundary, member.sensors, terms]).encode())
            if model.flows:
                digest.update(json.dumps(model.flows).encode())
            if member.diagnosis:
                digest.update(
                    json.dumps([[one.kind, one.options] for one in member.diagnosis.detectors]).encode()
                )
            if setup := member.setup:
                recipes = [one and [one.kind, one.options] for one in (setup.estimator, setup.model)]
                digest.update(json.dumps([recipes, setup.inputs, model.outputs, setup.loans]).encode())
    return digest.hexdigest()[:16]
