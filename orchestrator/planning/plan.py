"""A launch file worked out into everything that the hub and the processes need."""

from __future__ import annotations

import hashlib
import json
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from ...graphs.arrays import Floats
from ...graphs.errors import InputError, suggest
from ...graphs.nominal import Nominal
from ...nodes.bus import wire
from ...nodes.core.solo import Solo
from ...nodes.core.spec import Common, Pack
from ...nodes.hub.network import Network, Seat
from ...nodes.intake.settings import Channel
from ..launchfile import SCHEMES, LaunchFile
from ..launchfile.recipes import blame
from .designer import Designer
from .node import Node
from .packing import assign, stack
from .wiring import Wiring, batches

USUAL_LATENESS = 10
MOST_LATENESS = 10_000


@dataclass
class Design:
    """The observers and their models, whatever processes they are given to."""

    launch: LaunchFile
    scheme: str
    nodes: list[Node]
    """Each parent before its children."""
    nominal: Nominal
    sensed: list[tuple[int, float]]
    """The vertex that each fused sensor says most about, and its std there."""
    precision: Floats

    @property
    def leaves(self) -> list[Node]:
        return [node for node in self.nodes if not node.children]

    @property
    def primaries(self) -> list[Node]:
        return [node for node in self.nodes if node.branch.primary]

    def of_plant(self) -> Design:
        """Without the observers that have no vertices."""
        return replace(self, nodes=[node for node in self.nodes if node.states])


@dataclass
class Plan:
    design: Design
    common: Common
    packs: list[Pack]
    network: Network
    hosts: list[str]
    """The host of each process; empty text when the launch file names none."""

    def residents(self, process: int) -> list[Pack]:
        return [pack for pack in self.packs if self.network.seats[pack.address].process == process]

    def spares(self, process: int) -> list[Pack]:
        """The leaves that this process stands in for when they are away."""
        children = (self.packs[child] for pack in self.residents(process) for child in pack.children)
        return [child for child in children if child.coverable]


def design(
    launch: LaunchFile, scheme: str | None = None, progress: Callable[[int], None] = lambda vertices: None
) -> Design:
    scheme = scheme or launch.scheme
    if scheme not in SCHEMES:
        raise InputError(f"there is no scheme '{scheme}'", suggest(scheme, SCHEMES))
    # Threads only slow such small matrices down, and their order of summing could tip a close choice.
    with threadpool_limits(1):
        designer = Designer(launch, scheme, progress)
        nodes = [node for root in designer.roots() for node in root.walk()]
    return Design(launch, scheme, nodes, designer.nominal, designer.sensed, designer.precision)


def lay_out(design: Design, processes: int | None = None, *, in_process: bool = False) -> Plan:
    """Give the observers to processes. `in_process` puts all in one, whatever hosts they name."""
    launch, period = design.launch, design.launch.period
    process = (
        dict.fromkeys(design.nodes, 0) if in_process else assign(design.nodes, processes or launch.processes)
    )
    stacks = stack([node for node in design.nodes if not node.parent], process)
    packs = Wiring(stacks, process, launch, design.scheme).packs

    slowest = max(pack.stride for pack in packs if not pack.children)
    given = launch.timing.lateness
    lateness = USUAL_LATENESS * slowest if given is None else math.ceil(given / period - 1e-9)
    if given is not None and lateness > MOST_LATENESS:
        raise launch.error(
            f"a lateness of {given:g} s would keep {lateness} ticks to rewind to",
            f"Lower it to at most {MOST_LATENESS * period:g}.",
        )
    channels = launch.channels | dict.fromkeys(launch.commands, Channel("command"))
    common = Common(
        period, list(channels), launch.gate, lateness, design.scheme == "hierarchy", launch.solve_limit
    )
    _try_detectors(launch, design.scheme, stacks, packs, common)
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
        _describe(design, channels),
        channels,
        frozenset(launch.inputs()),
        launch.timing,
        period,
        lateness,
        seats,
        # A large model's discretisation must not pass for a hang.
        5.0
        + 1e-8
        * max(len(pack.members) * max(len(one.model.states) for one in pack.members) ** 3 for pack in packs),
        _fingerprint(common, packs, seats),
    )
    hosts = {number: node.branch.host for node, number in process.items()}
    return Plan(design, common, packs, network, [hosts[number] for number in range(len(hosts))])


def _try_detectors(
    launch: LaunchFile, scheme: str, stacks: list[list[Node]], packs: list[Pack], common: Common
) -> None:
    """Whatever a detector refuses is then said here, with the line, and not by a dying process."""
    names = {node.name for nodes in stacks for node in nodes}
    gone = [name for name in launch.diagnosis.calibration if name not in names]
    if gone and scheme != launch.scheme:
        warnings.warn(f"the calibration is for another tree, so {scheme} runs without it", stacklevel=1)
    elif gone:
        raise launch.error(
            f"there are thresholds for '{gone[0]}', but no such observer",
            "The tree has changed, so run `tiersense calibrate` again.",
            launch.diagnosis.line,
        )
    for (node, *_), pack in zip(stacks, packs, strict=True):
        if pack.members[0].setup and pack.members[0].vigil:
            with blame(partial(launch.error, line=node.branch.line), f"the diagnosis of '{node.name}'"):
                Solo(pack, common)


def _fingerprint(common: Common, packs: list[Pack], seats: list[Seat]) -> str:
    """Checkpoints carry it, so it is made from names and numbers that do not change with the code."""
    digest = hashlib.sha256(json.dumps([common.period, common.channels, common.relay]).encode())
    for pack, seat in zip(packs, seats, strict=True):
        for member in pack.members:
            model = member.model
            terms = [model.capacitances, model.transfers, model.inflows, model.powers, model.disturbances]
            place = [pack.address, pack.stride, pack.parent, seat.process, member.name, member.owned]
            digest.update(json.dumps([place, model.states, model.boundary, member.sensors, terms]).encode())
            if model.flows:
                digest.update(json.dumps(model.flows).encode())
            if member.vigil:
                digest.update(
                    json.dumps([[one.kind, one.options] for one in member.vigil.detectors]).encode()
                )
            if setup := member.setup:
                recipes = [one and [one.kind, one.options] for one in (setup.estimator, setup.model)]
                digest.update(json.dumps([recipes, setup.inputs, model.outputs, setup.loans]).encode())
    return digest.hexdigest()[:16]


def _describe(design: Design, channels: dict[str, Channel]) -> dict[str, Any]:
    launch = design.launch
    units = launch.names

    def unit(node: Node, name: str) -> str:
        if node.branch.shared:
            return units[name.removeprefix(f"{node.name}.")]
        found = {units[vertex] for vertex in node.states.get(name, [name])}
        return found.pop() if len(found) == 1 else ""

    owner = {name: node.name for node in design.primaries for name in node.published}
    return {
        "version": wire.VERSION,
        "name": launch.name,
        "scheme": design.scheme,
        "clock": launch.timing.clock,
        "observers": {
            node.name: {
                "parent": node.parent and node.parent.name,
                "level": node.level,
                "primary": node.branch.primary,
                "period": node.period,
                "order": len(node.model.states),
                "states": {name: unit(node, name) for name in node.published},
            }
            for node in design.nodes
        },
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
    }
