"""What `check --json` prints. Keys that the `network/` map has too mean the same as there."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from ...planning import Node
from ...planning.common import common_names
from ...planning.public import describe_observer
from ...studies.checkup import Checkup, sensors_of


def data(checkup: Checkup) -> dict[str, Any]:
    design, units = checkup.design, checkup.design.launch.names
    return {
        "name": design.launch.name,
        "scheme": design.scheme,
        "vertices": len(design.nominal.names),
        "observers": {node.name: _observer(checkup, node, units) for node in design.nodes},
        "parameters": {
            name: {"value": one.value, "tolerance": one.tolerance}
            for name, one in design.launch.parameters.items()
        },
        "stability": checkup.stability and asdict(checkup.stability),
        "bounds": checkup.bounds and asdict(checkup.bounds),
        "skipped": {"stability": checkup.skipped} if checkup.skipped else {},
        "diagnosis": {
            leaf: {kind: one._asdict() for kind, one in each.items()}
            for leaf, each in checkup.coverage.items()
        },
        "findings": [asdict(one) for one in checkup.findings],
    }


def _observer(checkup: Checkup, node: Node, units: dict[str, str]) -> dict[str, Any]:
    sensors, overlap_sensors = sensors_of(node, checkup.design.launch)
    state, std = checkup.least_known.get(node.name, ("", 0.0))
    return describe_observer(node, units) | {
        "host": node.branch.host or None,
        "model": node.branch.model or None,
        "estimator": node.estimator_name,
        "groups": node.states if node.children else {},
        "overlap": node.overlap,
        "filter_of": (node if node.children else node.leader or node).name,
        "common": common_names(node),
        "sensors": sensors,
        "overlap_sensors": overlap_sensors,
        "predicted_ratio": node.window and node.window.error,
        "least_known": {"state": state, "std": std, "unit": units[state]} if state else None,
    }
