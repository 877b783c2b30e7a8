"""What a forecast needs of a plan, as plain data, and what it starts from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...graphs.arrays import Floats, Indices, Mask, indices
from ...graphs.plant.equations import Equations
from ...nodes.core.messages import Frame
from ...nodes.core.spec import Common, ObserverBatch
from ...nodes.core.status import WORDS, Status
from ...nodes.forecast.corrections import block_length
from ...nodes.forecast.record import SeenInputs
from ...nodes.forecast.state import BatchState
from ..launchfile import LaunchFile
from ..launchfile.description import Borrowed
from ..planning import Plan

MOST_NONLINEAR = 1000  # vertices. Each sub-step of such a plant costs thirty products of dense matrices.


@dataclass
class ForecastSpec:
    """A forecast's *entries* are the `names`, and then the `super_states`. Its *values* are the network's
    channels, and then the `borrowed` ones."""

    common: Common
    names: list[str]
    angles: Mask
    auxiliary: Indices
    """The entries of unknown loads and the like, which are there to take up the model's error."""
    plant: Equations | None
    """All vertices, with a channel for each parameter's factor. Its outputs are the plant's quantities."""
    noise: dict[str, float]
    """The std of each noisy input."""
    batches: dict[int, ObserverBatch]
    """Those that publish the `names`, by address."""
    columns: dict[int, Indices]
    """For each of those: the entries that it publishes."""
    inputs: list[int]
    """The channels that the equations read."""
    borrowed: dict[str, Borrowed]
    super_states: dict[tuple[str, str], list[str]]
    """The vertices of each, by parent and name."""

    @property
    def size(self) -> int:
        return len(self.names) + len(self.super_states)

    @property
    def places(self) -> dict[str, int]:
        """Of each of the values."""
        return {name: at for at, name in enumerate([*self.common.channels, *self.borrowed])}

    def block(self, horizon: int) -> int:
        """The ticks in a row of the observers' corrections."""
        return block_length(horizon, (batch.stride for batch in self.batches.values()))

    def degraded(self, origin: ForecastOrigin, misfit: Mask | None = None) -> dict[str, str]:
        """The primary observers that are not ok: by the estimates that a forecast starts from, or else by the
        entries whose hindcasts are a `misfit`."""
        found = {}
        for state in origin.states:
            batch, first = self.batches[state.address], 0
            for member, code in zip(batch.members, state.statuses, strict=True):
                entries = self.columns[state.address][first : (first := first + len(member.published))]
                if origin.tick - state.tick >= batch.stride:
                    found[member.name] = "down"
                elif code != Status.OK:
                    found[member.name] = WORDS[code]
                elif misfit is not None and misfit.take(entries).any():
                    found[member.name] = WORDS[Status.MISFIT]
        return found


def forecast_status(observer: str, degraded: Mapping[str, str]) -> str:
    """Over a horizon, any part of a plant can affect any other. So all must be ok for one forecast to be."""
    return degraded.get(observer, WORDS[Status.PARTIAL if degraded else Status.OK])


class ForecastOrigin(NamedTuple):
    tick: int
    held: Floats
    """The last value of each channel."""
    states: list[BatchState]
    """One for each of the spec's batches. A slow observer's may be from an earlier tick."""
    seen: SeenInputs
    frames: Sequence[Frame] = ()
    """The last ones, with the samples that a slow model's observer has yet to take."""


class Span(NamedTuple):
    """One step of a forecast. Its ends are in ticks, and a planned change may put them between two."""

    start: float
    end: float
    values: Floats
    """Over the step."""
    then: Floats
    """The values from its end on."""
    std: Floats
    """Of the values. Only the borrowed ones have any."""


def forecast_spec(plan: Plan, *, parents: bool = False) -> ForecastSpec:
    """With `parents`, their super-states are forecast too."""
    launch, routes = plan.design.launch, plan.network.routes
    entry = {name: at for at, name in enumerate(launch.names)}
    primaries = [address for address, route in enumerate(routes) if route.primary]
    upper = [node for node in plan.design.nodes if node.children and parents]
    return ForecastSpec(
        plan.common,
        list(entry),
        launch.angles,
        indices(entry[name] for name in launch.plant.hosts),
        _whole_plant(launch) if launch.plant.vertices else None,
        {name: one.noise for name, one in launch.channels.items() if one.noise},
        {address: plan.batches[address] for address in primaries},
        {address: indices(entry[name] for name in routes[address].states) for address in primaries},
        np.flatnonzero(np.isin(plan.common.channels, launch.driving_inputs())).tolist(),
        launch.borrowed,
        {(node.name, name): vertices for node in upper for name, vertices in node.states.items()},
    )


def _whole_plant(launch: LaunchFile) -> Equations:
    parametric = launch.parametric
    plant = parametric.plant if parametric else launch.plant
    model = plant.window(list(launch.plant.vertices), launch.plant.quantities)
    if len(model.states) > MOST_NONLINEAR and not replace(model, outputs={}).affine:
        raise launch.error(
            f"a plant with nonlinear flows can be forecast with up to {MOST_NONLINEAR} vertices, "
            f"and this has {len(model.states)}",
            "Copy the part that matters to a file of its own, with sinks for its neighbours.",
        )
    model = model.substituted(parametric.channels) if parametric else model
    return replace(model, initial=[(0.0, std) for _, std in model.initial])
