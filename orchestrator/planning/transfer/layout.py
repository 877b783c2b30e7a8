"""Names the entries of a batch's snapshot, so that another plan can read it."""

from __future__ import annotations

import json
from typing import Any

from ....graphs.expressions.syntax import state
from ....nodes.core.parent import with_reported_inputs
from ....nodes.core.spec import Common, ObserverBatch
from ....nodes.recipes import Recipe

Layout = dict[str, Any]
PARENT = "/"
"""With a parent's name, the scope of its super-states. That of vertices is empty, and a model's is its
name."""


def layout_of(batch: ObserverBatch, common: Common) -> Layout:
    filters = []
    for index, spec in enumerate(batch.filters):
        members = [member for member in batch.members if member.filter == index]
        model = spec.model if batch.sampled else with_reported_inputs(spec.model)
        inputs = [*model.channels(), *map(state, model.boundary)]
        config = members[0].diagnosis
        filters.append(
            {
                "scope": spec.name if batch.sampled else PARENT + members[0].name,
                "observers": [member.name for member in members],
                "published": [name for member in members for name in member.published],
                "states": model.states,
                "boundary": model.boundary,
                "inputs": [json.dumps(term) for term in spec.inputs] if spec.named else inputs,
                "sensors": [common.channels[sensor.channel] for sensor in spec.sensors],
                "parameters": list(spec.parameters),
                "tolerances": list(spec.parameters.values()),
                "detectors": list(map(_text, config.detectors if config else ())),
                "children": [] if batch.sampled or not config else _children(batch, index),
            }
        )
    return {
        "filters": filters,
        "stride": batch.stride,
        "estimator": _text(batch.estimator) if batch.estimator else "",
        "exports": [
            (batch.members[at].filter, batch.members[at].published[place]) for at, place in batch.exports
        ],
        "estimated_inputs": [one.channel for one in batch.estimated_inputs],
    }


def _children(batch: ObserverBatch, index: int) -> list[str]:
    """Those that a parent checks, in the order of its record."""
    below = [pair for one in batch.children.values() for pair in zip(one.names, one.targets, strict=False)]
    return sorted(name for name, (parent, _) in below if parent == index)


def _text(recipe: Recipe) -> str:
    return json.dumps([recipe.kind, recipe.options], sort_keys=True)
