"""What an observer needs to know, as plain data. The planner writes it; a process only loads it.

Observers of one rank that share a process form a *pack*, and are computed as one stack. Packs form a tree
just as observers do. With a process for each observer, each pack has one member.

Time is counted in *ticks* of the network's base period. A pack's own ticks are the multiples of its stride.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...graphs.expressions.syntax import Expression
from ...graphs.plant.equations import Equations
from ..recipes import Recipe

HUB = -1
"""The address of the hub, beside those of the packs."""
NOBODY = -2
"""The origin of a boundary vertex that stays at its initial value."""


class Sensor(NamedTuple):
    channel: int
    state: int
    """With a `Setup`, the output."""
    std: float


class EstimatedInput(NamedTuple):
    """An input that is another observer's estimate: the lender's pack, and the place among its exports."""

    channel: str
    origin: int
    place: int
    of_std: bool
    default: float


@dataclass
class DiagnosisConfig:
    """How an observer looks for faults."""

    detectors: list[Recipe]
    """None for a parent, which checks its children."""
    false_alarms: float
    """For each detector, in a second."""
    calibration: dict[str, Any]
    """By detector."""
    typical: dict[str, float]
    """By channel."""
    units: dict[str, str]


@dataclass
class Setup:
    """For an observer of a named model, or a leaf that is more than a Kalman filter on linear equations."""

    estimator: Recipe
    model: Recipe | None
    """None for the member's equations. Otherwise those hold only the states and their start."""
    inputs: list[Expression]
    published: list[str]
    """States and outputs, as the model calls them."""
    own_sensors: list[int]
    """The channels whose dropped readings it counts."""
    loans: list[EstimatedInput]
    lead: list[float]
    """For each owned vertex: the share of a step by which its outlook runs ahead."""
    average: bool
    shared: bool
    """Whether its parent estimates the same model."""


@dataclass
class Member:
    """One observer. It publishes the first `owned` states of its model; the others are overlap."""

    name: str
    model: Equations
    owned: int
    sensors: list[Sensor] = field(default_factory=list)
    feeds: list[tuple[int, int]] = field(default_factory=list)
    """For each boundary vertex: the pack that estimates it, and its place among that pack's exports."""
    shares: list[int] = field(default_factory=list)
    """For each owned state: which of this observer's pseudo-measurements it is part of, or -1."""
    setup: Setup | None = None
    diagnosis: DiagnosisConfig | None = None


class Origin(NamedTuple):
    """A pack whose exports are needed. `path` lists it and the packs that relay them."""

    stride: int
    path: tuple[int, ...]


class Child(NamedTuple):
    """What a child pack's reports mean to its parent."""

    targets: list[tuple[int, list[int]]]
    """For each of the child's members: its parent, and the state that each pseudo-measurement is part of."""
    reported: list[Expression]
    names: list[str]


@dataclass
class ObserverBatch:
    address: int
    stride: int
    members: list[Member]
    parent: int | None = None
    parent_stride: int = 0
    children: dict[int, Child] = field(default_factory=dict)
    reported: list[Expression] = field(default_factory=list)
    """The values of its model that the parent's model needs too."""
    exports: list[tuple[int, int]] = field(default_factory=list)
    """The (member, state) pairs that lie on somebody's boundary."""
    origins: dict[int, Origin] = field(default_factory=dict)
    lenders: dict[int, Origin] = field(default_factory=dict)
    """The packs whose estimates are inputs here, or that may find one of its sensors faulty."""
    routes: dict[int, list[int]] = field(default_factory=dict)
    """For each pack whose exports start or pass here: where they go next."""
    coverable: bool = False
    """A leaf whose parent is in another process, and so can stand in for it."""

    @property
    def fuses(self) -> bool:
        """Whether it has children that estimate its own model."""
        return bool(self.children and self.members[0].setup)

    @property
    def sampled(self) -> bool:
        """Whether it needs the samples of every frame."""
        return not self.children or self.fuses


@dataclass(frozen=True)
class Common:
    """What all observers of a network share."""

    period: float
    channels: list[str]
    gate: float
    lateness: int
    """In ticks."""
    relay: bool
    """Whether boundaries are the neighbouring leaves' own estimates."""
    solve_limit: float = 600.0
    """Real seconds that one step may take before its process counts as hung."""
