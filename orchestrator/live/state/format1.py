"""Reads checkpoints of format 1, which hold arrays by position and no names.

The positions follow from the plan that wrote them, so that plan is made again here, and its fingerprint shows
whether it is the right one. After an edit of the file it is not, but arrays of the right shapes still serve
as a guess. In those plans no leaves shared a filter, and a leaf with more than linear edges and sensors on
vertices was a batch of its own.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ....graphs.arrays import Floats
from ....graphs.expressions.syntax import channels_of
from ....nodes.core.messages import Snapshot
from ....nodes.core.spec import ObserverBatch
from ....nodes.recipes import Recipe
from ...launchfile import Branch
from ...planning import Design, Node, Plan, design, lay_out
from ...planning.transfer.layout import Layout, layout_of
from .folder import State


class Converted(NamedTuple):
    files: dict[Path, State]
    is_same_plant: bool


def read(plan: Plan, fingerprint: str, files: Mapping[Path, State]) -> Converted | None:
    """The files of one fingerprint in the present format. None if they fit no plan of this launch file."""
    numbers = [int(number) for path in files if (number := path.name.partition("-")[0]).isdigit()]
    most = min(max(numbers, default=0) + 1, len(plan.design.nodes))
    former = _as_planned_then(design(plan.design.launch, plan.design.scheme, share=False, common=False))
    plans = [lay_out(former, count) for count in (None, *range(most, 0, -1))]
    for one in plans:
        if _fingerprint(one) == fingerprint:
            return Converted(_converted(one, files, with_parents=True), True)
    for one in plans:
        with suppress(LookupError, ValueError, TypeError):  # the arrays have other sizes
            if _fits(one, files):
                return Converted(_converted(one, files, with_parents=False), False)
    return None


def _converted(plan: Plan, files: Mapping[Path, State], *, with_parents: bool) -> dict[Path, State]:
    converted = {path: dict(state) for path, state in files.items()}
    for state in converted.values():
        if "packs" in state:
            state["batches"] = [(at, *_named(plan, at, old, with_parents)) for at, old in state.pop("packs")]
    return converted


def _fits(plan: Plan, files: Mapping[Path, State]) -> bool:
    """Whether each file has the batches of its process, and each leaf's arrays the size of its model."""
    leaves = 0
    for path, state in files.items():
        for address, old in state.get("packs", ()):
            batch = plan.batches[address]
            if not path.name.startswith(f"{plan.network.routes[address].process}-"):
                return False
            if batch.sampled and old["stack"]:
                shape = len(batch.filters), max(len(spec.model.states) for spec in batch.filters)
                if np.atleast_2d(old["stack"]["state"][0]).shape != shape:
                    return False
                leaves += 1
    return leaves > 0


def _named(plan: Plan, address: int, old: Snapshot, with_parents: bool) -> tuple[Layout, Snapshot]:
    """A batch's snapshot in the present format, and the names of its entries."""
    batch, feeds = plan.batches[address], old["feeds"]
    layout = layout_of(batch, plan.common)
    if not old["stack"] or not (batch.sampled or with_parents):
        own = {}
    elif batch.sampled:
        own = _alone(batch, old["stack"]) if batch.estimator else _leaves(batch, old["stack"])
    else:
        own = _parents(batch, layout, old["stack"])
    estimated = feeds.get("loans") or dict.fromkeys(("latest", "std", "wander"), np.zeros(0))
    return layout, {
        "run": old["run"],
        "tick": old["tick"],
        "exports": old["export"],
        "observer": own,
        "boundary": {"mean": feeds["mean"], "std": feeds["std"], "step_variance": feeds["wander"]},
        "estimated_inputs": {
            "latest": estimated["latest"],
            "std": estimated["std"],
            "step_variance": estimated["wander"],
        },
    }


def _as_planned_then(planned: Design) -> Design:
    launch, tree = planned.launch, planned.launch.observers
    leaves = tree.walk() if isinstance(tree, Branch) else [Branch("", 0.0, list(launch.plant.vertices))]
    diagnosed = {vertex for leaf in leaves if launch.diagnosis.of(leaf) for vertex in leaf.vertices}
    for node in planned.leaves:
        if node.batched and _ran_alone(node, diagnosed, launch.borrowed):
            node.estimator, node.batched = node.estimator or Recipe("kalman"), False
    return planned


def _ran_alone(node: Node, diagnosed: set[str], estimated: Collection[str]) -> bool:
    model = node.model
    return bool(
        model.outputs.keys() - model.states
        or model.flows
        or model.bounds
        or node.branch.average
        or node.estimator not in (None, Recipe("kalman"))
        or diagnosed.intersection(model.states)
        or any(name in estimated for term in set(model.expressions()) for name in channels_of(term))
    )


def _fingerprint(plan: Plan) -> str:
    common = plan.common
    digest = hashlib.sha256(json.dumps([common.period, common.channels, common.relay]).encode())
    for batch, route in zip(plan.batches, plan.network.routes, strict=True):
        for member, spec in zip(batch.members, batch.filters, strict=True):
            model, sensors = spec.model, spec.sensors
            if not batch.estimator:
                sensors = [
                    one._replace(output=model.states.index(list(model.outputs)[one.output]))
                    for one in sensors
                ]
            terms = [model.capacitances, model.transfers, model.inflows, model.powers, model.disturbances]
            place = [
                batch.address,
                batch.stride,
                batch.parent,
                route.process,
                member.name,
                len(member.published),
            ]
            parts: list[Any] = [
                [place, model.states, model.boundary, sensors, terms],
                *[model.flows][: len(model.flows)],
            ]
            if member.diagnosis:
                parts.append([[one.kind, one.options] for one in member.diagnosis.detectors])
            if batch.estimator:
                recipes = [one and [one.kind, one.options] for one in (batch.estimator, spec.named)]
                parts.append([recipes, spec.inputs, model.outputs, batch.estimated_inputs])
            for part in parts:
                digest.update(json.dumps(part).encode())
    return digest.hexdigest()[:16]


def _alone(batch: ObserverBatch, old: Snapshot) -> Snapshot:
    mean, covariance, memory, _, _, held, u, sensitivity, failures, memories = old["state"]
    n = len(batch.filters[0].model.states)
    rows = {
        "mean": mean,
        "covariance": covariance,
        "sensitivity": sensitivity,
    }
    rows |= {"inputs": u, "first_mean": old["first_values"][:n]}
    own: Snapshot = {key: None if row is None else row[None] for key, row in rows.items()}
    own |= {key: old[key] for key in ("tick", "attached", "found") if key in old}
    return own | {
        "memory": memory,
        "held": held,
        "failures": failures,
        "detectors": [(one,) for one in memories],
        "first_boundary": old["first_values"][n:],
    }


def _leaves(batch: ObserverBatch, old: Snapshot) -> Snapshot:
    mean, covariance, _, _, held, _, sensitivity = old["state"]
    first = _by_term(batch, old["first_values"])
    return {
        "tick": old["tick"],
        "mean": mean,
        "covariance": covariance,
        "sensitivity": None if sensitivity is None else np.stack([sensitivity, 0 * sensitivity], axis=2),
        "held": held,
        "inputs": np.zeros((len(mean), 0)),
        "detectors": (),
        "first_mean": [np.array([first[term] for term, _ in spec.model.initial]) for spec in batch.filters],
        "first_boundary": np.array(
            [first[term] for spec in batch.filters for term, _ in spec.model.boundary_initial]
        ),
    }


def _parents(batch: ObserverBatch, layout: Layout, old: Snapshot) -> Snapshot:
    if not old["belief"]:
        return {}
    values, first = (_by_term(batch, one) for one in old["values"])
    by_text = {repr(term): value for term, value in values.items()}
    inputs = np.zeros((len(batch.filters), max(len(names["inputs"]) for names in layout["filters"])))
    for row, names in zip(inputs, layout["filters"], strict=True):
        row[: len(names["inputs"])] = [by_text.get(name, 0.0) for name in names["inputs"]]
    # A check's columns were in the order of the children's batches, and are now in that of their names.
    below = [pair for one in batch.children.values() for pair in zip(one.names, one.targets, strict=False)]
    checking, checks = [index for index, member in enumerate(batch.members) if member.diagnosis], []
    for index, record in zip(checking, old.get("checks", ()), strict=True):
        order = np.argsort([name for name, (parent, _) in below if parent == index])
        checks.append([part[..., order] if isinstance(part, np.ndarray) else part for part in record])
    return {
        "tick": old["tick"],
        "mean": old["belief"][0],
        "covariance": old["belief"][1],
        "inputs": inputs,
        "model_error": old["model_error"],
        "checks": checks,
        "first_boundary": np.array(
            [first[term] for spec in batch.filters for term, _ in spec.model.boundary_initial]
        ),
    }


def _by_term(batch: ObserverBatch, values: Floats) -> Mapping[Any, float]:
    """A batch kept one value for each distinct expression of its models, which listed no outputs."""
    terms = dict.fromkeys(
        term for spec in batch.filters for term in replace(spec.model, outputs={}).expressions()
    )
    return dict(zip(terms, values.tolist(), strict=True))
