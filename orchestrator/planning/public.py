"""Describes a network to outside programs: the `network/` map of docs/wire.md."""

from __future__ import annotations

from typing import Any

from ...nodes.bus import wire
from ...nodes.hub.network import ForecastPlan
from ...nodes.intake.grid import Grid
from ...nodes.intake.settings import Channel
from .designer import Design
from .node import Node


def describe(design: Design, channels: dict[str, Channel], forecast: ForecastPlan | None) -> dict[str, Any]:
    launch = design.launch
    units, seconds = launch.names, Grid(launch.period).seconds
    owner = {name: node.name for node in design.primaries for name in node.published}
    return {
        "version": wire.VERSION,
        "name": launch.name,
        "scheme": design.scheme,
        "clock": launch.timing.clock,
        "observers": {node.name: describe_observer(node, units) for node in design.nodes},
        "channels": {
            name: {
                "role": one.role,
                "measures": one.measures,
                "observer": owner[one.measures],
                "std": one.std,
            }
            if one.measures
            else {"role": one.role}
            for name, one in channels.items()
        },
        "forecast": forecast
        and {
            "horizon": seconds(forecast.horizon),
            "every": seconds(forecast.every),
            "limits": [
                {"state": state, "side": side, "limit": value, "observer": owner[state]}
                for state, side, value in (launch.forecast.limits if launch.forecast else ())
            ],
        },
    }


def describe_observer(node: Node, units: dict[str, str]) -> dict[str, Any]:
    """Describes one observer. `units` is the launch file's `names`."""

    def unit(name: str) -> str:
        if node.branch.shared:
            return units[name.removeprefix(f"{node.name}.")]
        found = {units[vertex] for vertex in node.states.get(name, [name])}
        return found.pop() if len(found) == 1 else ""

    return {
        "parent": node.parent and node.parent.name,
        "level": node.level,
        "primary": node.branch.primary,
        "period": node.period,
        "order": len(node.model.states),
        "states": {name: unit(name) for name in node.published},
    }
