"""A launch file worked out into everything that the hub and the processes need."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from functools import partial

from ...nodes.core.solo import Solo
from ...nodes.core.spec import Common, Pack
from ...nodes.diagnosis.base import Detector
from ...nodes.hub.network import Network, Seat
from ...nodes.intake.settings import Channel
from ..launchfile import LaunchFile
from ..launchfile.recipes import blame
from .designer import Design
from .fingerprint import fingerprint
from .node import Node
from .packing import assign, stack
from .public import describe
from .wiring import Wiring, batches

USUAL_LATENESS = 10
MOST_LATENESS = 10_000


@dataclass
class Plan:
    design: Design
    common: Common
    packs: list[Pack]
    network: Network
    hosts: list[str]
    """The host of each process; empty text when the launch file names none."""
    detectors: dict[str, dict[str, Detector]]
    """By leaf and kind. These are for asking questions of: a running observer makes its own."""

    def residents(self, process: int) -> list[Pack]:
        return [pack for pack in self.packs if self.network.seats[pack.address].process == process]

    def spares(self, process: int) -> list[Pack]:
        """The leaves that this process stands in for when they are away."""
        children = (self.packs[child] for pack in self.residents(process) for child in pack.children)
        return [child for child in children if child.coverable]


def lay_out(design: Design, processes: int | None = None, *, in_process: bool = False) -> Plan:
    """Give the observers to processes. `in_process` puts all in one, whatever hosts they name."""
    launch, period = design.launch, design.launch.period
    process = (
        dict.fromkeys(design.nodes, 0) if in_process else assign(design.nodes, processes or launch.processes)
    )
    stacks = stack([node for node in design.nodes if not node.parent], process)
    packs = Wiring(stacks, process, launch, design.scheme).packs

    lateness = _lateness(launch, packs)
    channels = launch.channels | dict.fromkeys(launch.commands, Channel("command"))
    common = Common(
        period, list(channels), launch.gate, lateness, design.scheme == "hierarchy", launch.solve_limit
    )
    _check_calibration(design)
    detectors = _detectors(launch, stacks, packs, common)
    seats = [
        Seat(
            process[nodes[0]],
            pack.stride,
            pack.sampled,
            nodes[0].branch.primary,
            pack.parent,
            pack.coverable,
            {node.name: node.published for node in nodes},
            batches(packs, pack) if len(stacks) == len(set(process.values())) else [],
        )
        for pack, nodes in zip(packs, stacks, strict=True)
    ]
    network = Network(
        describe(design, channels),
        channels,
        frozenset(launch.inputs()),
        launch.timing,
        period,
        lateness,
        seats,
        _patience(packs),
        fingerprint(common, packs, seats),
    )
    hosts = {number: node.branch.host for node, number in process.items()}
    return Plan(design, common, packs, network, [hosts[number] for number in range(len(hosts))], detectors)


def _lateness(launch: LaunchFile, packs: list[Pack]) -> int:
    """In ticks."""
    if (seconds := launch.timing.lateness) is None:
        return USUAL_LATENESS * max(pack.stride for pack in packs if not pack.children)
    if (ticks := math.ceil(seconds / launch.period - 1e-9)) > MOST_LATENESS:
        raise launch.error(
            f"a lateness of {seconds:g} s would keep {ticks} ticks to rewind to",
            f"Lower it to at most {MOST_LATENESS * launch.period:g}.",
        )
    return ticks


def _patience(packs: list[Pack]) -> float:
    """In seconds. A large model's discretisation must not pass for a hang."""
    work = max(len(pack.members) * max(len(one.model.states) for one in pack.members) ** 3 for pack in packs)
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


def _detectors(
    launch: LaunchFile, stacks: list[list[Node]], packs: list[Pack], common: Common
) -> dict[str, dict[str, Detector]]:
    """Whatever a detector refuses is said here, with the line, and not by a dying process."""
    found = {}
    for (node, *_), pack in zip(stacks, packs, strict=True):
        if pack.members[0].setup and pack.members[0].vigil:
            with blame(partial(launch.error, line=node.branch.line), f"the diagnosis of '{node.name}'"):
                found[node.name] = dict(Solo(pack, common).watch.detectors)
    return found
