"""A launch file worked out into everything that the hub and the processes need."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, replace
from functools import partial

from ...nodes.core.leaf.observer import LeafObserver
from ...nodes.core.spec import Common, ObserverBatch
from ...nodes.diagnosis import children
from ...nodes.diagnosis.base import Detector
from ...nodes.hub.network import ForecastPlan, Network, Route
from ...nodes.intake.settings import Channel
from ..launchfile import LaunchFile
from ..launchfile.forecast import horizon_ticks
from ..launchfile.recipes import blame
from .designer import Design
from .fingerprint import fingerprint
from .node import Node
from .packing import assign, batches_of, channels_read
from .public import describe
from .wiring import Wiring, boundary_groups

USUAL_LATENESS = 10
MOST_LATENESS = 10_000
FORECASTS_A_HORIZON = 60  # a warning is then late by at most 2 % of the horizon


@dataclass
class Plan:
    design: Design
    common: Common
    batches: list[ObserverBatch]
    network: Network
    hosts: list[str]
    """The host of each process; empty text when the launch file names none."""
    detectors: dict[str, dict[str, Detector]]
    """By leaf and kind. These are for asking questions of: a running observer makes its own."""

    def residents(self, process: int) -> list[ObserverBatch]:
        return [batch for batch in self.batches if self.network.routes[batch.address].process == process]

    def spares(self, process: int) -> list[ObserverBatch]:
        """The leaves that this process stands in for when they are away."""
        children = (self.batches[child] for batch in self.residents(process) for child in batch.children)
        return [child for child in children if child.coverable]


def lay_out(design: Design, processes: int | None = None, *, in_process: bool = False) -> Plan:
    """Give the observers to processes. `in_process` puts all in one, whatever hosts they name."""
    launch, period = design.launch, design.launch.period
    process = (
        dict.fromkeys(design.nodes, 0) if in_process else assign(design.nodes, processes or launch.processes)
    )
    groups = batches_of([node for node in design.nodes if not node.parent], process, launch.diagnosis)
    batches = Wiring(groups, process, design).batches

    lateness = _lateness(launch, batches)
    channels = launch.channels | dict.fromkeys(launch.commands, Channel("command"))
    common = Common(
        period, list(channels), launch.gate, lateness, design.scheme == "hierarchy", launch.solve_limit
    )
    _check_calibration(design)
    detectors = _detectors(launch, groups, batches, common)
    routes = [
        Route(
            process[nodes[0]],
            batch.stride,
            batch.sampled,
            nodes[0].branch.primary,
            batch.parent,
            batch.coverable,
            {node.name: node.published for node in nodes},
            boundary_groups(batches, batch) if len(groups) == len(set(process.values())) else [],
            {member.name: list(member.parameters) for member in batch.members},
        )
        for batch, nodes in zip(batches, groups, strict=True)
    ]
    forecast = _forecast(launch, common, routes)
    network = Network(
        describe(design, channels, forecast),
        channels,
        frozenset(launch.inputs()),
        launch.timing,
        period,
        lateness,
        routes,
        _patience(batches),
        fingerprint(launch, common, batches, routes, forecast),
        {name: (one.value, one.tolerance) for name, one in launch.parameters.items()},
        forecast,
        channels_read(batches, routes, common),
    )
    hosts = {number: node.branch.host for node, number in process.items()}
    return Plan(design, common, batches, network, [hosts[number] for number in range(len(hosts))], detectors)


def _lateness(launch: LaunchFile, batches: list[ObserverBatch]) -> int:
    """In ticks."""
    if (seconds := launch.timing.lateness) is None:
        return USUAL_LATENESS * max(batch.stride for batch in batches if not batch.children)
    if (ticks := math.ceil(seconds / launch.period - 1e-9)) > MOST_LATENESS:
        raise launch.error(
            f"a lateness of {seconds:g} s would keep {ticks} ticks to rewind to",
            f"Lower it to at most {MOST_LATENESS * launch.period:g}.",
        )
    return ticks


def _forecast(launch: LaunchFile, common: Common, routes: list[Route]) -> ForecastPlan | None:
    """A live forecast starts from a tick that all the primary observers share."""
    if not (settings := launch.forecast):
        return None
    shared = math.lcm(*(route.stride for route in routes if route.primary))
    seconds = settings.every or settings.horizon / FORECASTS_A_HORIZON
    every = shared * max(math.ceil(seconds / (shared * launch.period) - 1e-9), 1)
    inputs = set(launch.driving_inputs())
    held = [at for at, name in enumerate(common.channels) if name in inputs]
    return ForecastPlan(horizon_ticks(settings.horizon, launch), every, held, settings.alarm_on)


def _patience(batches: list[ObserverBatch]) -> float:
    """In seconds. A large model's discretisation must not pass for a hang."""
    work = max(
        len(batch.filters) * max(len(one.model.states) for one in batch.filters) ** 3 for batch in batches
    )
    return 5.0 + 1e-8 * work


def _check_calibration(design: Design) -> None:
    launch, names = design.launch, {node.name for node in design.nodes}
    gone = [name for name in launch.diagnosis.calibration if name not in names]
    if gone and design.scheme != launch.scheme:
        warnings.warn(
            f"the calibration is for another tree, so {design.scheme} runs without it", stacklevel=1
        )
    elif gone:
        raise launch.error(
            f"there are thresholds for '{gone[0]}', but no such observer",
            "The tree has changed, so run `tiersense calibrate` again.",
            launch.diagnosis.line,
        )
    for node in design.nodes:
        if node.children and (stored := launch.diagnosis.calibration.get(node.name, {}).get(children.KIND)):
            with blame(partial(launch.error, line=launch.diagnosis.line), f"the diagnosis of '{node.name}'"):
                children.stored_peaks(stored, [child.name for child in node.children])


def _detectors(
    launch: LaunchFile, groups: list[list[Node]], batches: list[ObserverBatch], common: Common
) -> dict[str, dict[str, Detector]]:
    """Whatever a detector refuses is said here, with the line, and not by a dying process."""
    found = {}
    for nodes, batch in zip(groups, batches, strict=True):
        if batch.sampled and batch.members[0].diagnosis:
            for node, member, spec in zip(nodes, batch.members, batch.filters, strict=True):
                alone = replace(batch, members=[replace(member, filter=0)], filters=[spec], reported=[])
                with blame(partial(launch.error, line=node.branch.line), f"the diagnosis of '{node.name}'"):
                    found[node.name] = {
                        kind: one for kind, (one,) in LeafObserver(alone, common).detectors.kinds.items()
                    }
    return found
