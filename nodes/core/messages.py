"""What observers and the hub send each other. A message is never changed once it is sent."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...graphs.arrays import Floats, Indices, Mask
from ..diagnosis.base import Alarm
from .fusion.information import InformationContribution

Key: TypeAlias = tuple[int, int]
"""A run and a tick. Keys order all time, also across a restart of the clock."""
NEVER: Key = (-1, 0)

MeasurementSet: TypeAlias = "tuple[float, Indices, Floats, Floats | None]"
"""Samples of one stamp: ticks from the frame's tick (at most 0), channels and values. The last part counts
the readings averaged into each value, and is None when each is a single one."""

Snapshot: TypeAlias = dict[str, Any]


@dataclass(slots=True)
class Frame:
    """Hub to observers: a tick has closed. Measurements at or before the previous tick are out of
    sequence."""

    run: int
    tick: int
    since: int
    """The first tick after the last break in the sequence of frames."""
    measurements: list[MeasurementSet]
    held: Floats
    """The last value of each channel, for an observer that has missed frames."""
    silent: Indices
    """The channels that have timed out."""
    deaf: bool
    """Whether every sensor has."""


def merged_held(earlier: Floats, held: Floats) -> Floats:
    """The held values of two snapshots. A process may have been sent only the channels that it reads."""
    return np.where(np.isnan(held), earlier, held) if len(earlier) == len(held) else held


@dataclass(slots=True)
class Roster:
    """Hub to observers: the batches that nobody should wait for, and those that need a stand-in."""

    away: list[int]
    uncovered: list[int]
    """Leaves whose own process is absent. One is `away` only if its parent is too."""


@dataclass(slots=True)
class Boundary:
    """Coupling estimates, on their way through the tree from the batch `origin`."""

    origin: int
    run: int
    tick: int
    mean: Floats
    std: Floats
    recovering: list[int]
    """The places of the values whose observer is recovering."""
    left_out: list[int]
    """The channels of the sensors that the origin has found faulty."""
    misfit: Sequence[tuple[int, int]] = ()
    """The places of the values that a misfit affects, each with the number of leaves that it has come
    through."""
    basis: Sequence[int] = ()
    columns: Floats | None = None
    """How each value depends on the common variables of that basis. The `std` is then that given those."""
    settling: bool = False
    """Whether the `std` has what an out-of-date boundary has done to the origin."""


class FusionUpdate(NamedTuple):
    """What a child tells a parent that estimates the same model."""

    attached: bool
    """Whether the child has gone on from the parent's belief, so that its information can be added."""
    degraded: bool
    mean: Floats
    covariance: Floats
    steps: list[tuple[int, list[InformationContribution]]]
    """Each step that it has run since its last report, by tick."""


@dataclass(slots=True)
class PseudoMeasurement:
    """Child to parent: pseudo-measurements, as stored energy, so that several children's parts add up."""

    origin: int
    run: int
    tick: int
    energy: Floats | None
    """None from a child that has nothing to go by for this tick."""
    covariance: Floats
    capacitance: Floats
    values: Floats
    """The mean of each reported expression since the last report."""
    degraded: Mask
    snapshot: Snapshot | None
    fusion: FusionUpdate | None = None
    misfit: Floats | None = None
    """How far a misfit may have put `energy` off. It widens the parent's bands, and changes no weight."""


@dataclass(slots=True)
class FusedEstimate:
    """Parent to the children that estimate its model: its mean and covariance, if it has any."""

    run: int
    tick: int
    belief: tuple[Floats, Floats] | None
    left_out: list[int]
    """The channels of the sensors that have been found faulty."""


@dataclass(slots=True)
class CommonInformation:
    """Child to parent, at every tick of the leaves: their information on the variables that are common."""

    origin: int
    run: int
    tick: int
    basis: Sequence[int]
    """That of the answer that they have gone on from. It is empty if they have gone on alone."""
    summands: tuple[Floats, ...] | None
    """With a row for each member of the parent's batch. None from leaves that have nothing to go by."""


@dataclass(slots=True)
class CommonEstimate:
    """The parent's answer."""

    run: int
    tick: int
    basis: Sequence[int]
    solution: tuple[Floats, ...] | None


@dataclass(slots=True)
class Estimates:
    """Observers to hub: the owned states of all members, end to end."""

    origin: int
    run: int
    tick: int
    mean: Floats | None
    std: Floats | None
    statuses: bytes
    """One of `status.Status` for each member."""
    dropped: list[tuple[int, str]]
    """Readings that were not used: channel and reason."""
    repaired: list[int]
    news: list[str]
    alarms: list[tuple[int, Alarm]]
    """All that stand, each with its member."""
    parameters: Floats | None = None
    """The means, and then the stds, of the parameters that the members publish."""


@dataclass(slots=True)
class Hello:
    """A process to the hub, several times a second."""

    fingerprint: str
    epoch: str
    """Names the history that its ticks belong to. Empty before it has one."""
    process: int
    pid: int
    restarts: int
    resumed: bool
    positions: list[tuple[int, Key, Key]]
    """Each batch that it runs, with the last frame that it got and the last tick that it estimated."""


@dataclass(slots=True)
class Welcome:
    """The hub to a process: the history that it keeps, or why the process may not join."""

    epoch: str
    refusal: str


Message: TypeAlias = (
    "Frame | Roster | Boundary | PseudoMeasurement | FusedEstimate | CommonInformation | CommonEstimate"
    " | Estimates | Hello | Welcome"
)
Post: TypeAlias = "tuple[int, Message]"
"""A message with the address that it goes to."""
