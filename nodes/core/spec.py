"""What an observer needs to know, as plain data. The planner writes it; a process only loads it.

Observers of one rank that share a process form a *pack*, and are computed as one stack. Packs form a tree
just as observers do. With a process for each observer, each pack has one member.

Time is counted in *ticks* of the network's base period. A pack's own ticks are the multiples of its stride.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from ...graphs.equations import Equations
from ...graphs.expressions import Expression

HUB = -1
"""The address of the hub, beside those of the packs."""
NOBODY = -2
"""The origin of a boundary vertex that stays at its initial value."""


class Sensor(NamedTuple):
    channel: int
    state: int
    std: float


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
    """For each owned state: which of this observer's pseudo-measurements it is part of."""


class Origin(NamedTuple):
    """A pack whose exports are needed. `path` lists it and the packs that relay them."""

    stride: int
    path: tuple[int, ...]


class Child(NamedTuple):
    """What a child pack's reports mean to its parent."""

    targets: list[tuple[int, list[int]]]
    """For each of the child's members: its parent, and the state that each pseudo-measurement is part of."""
    reported: list[Expression]


@dataclass
class Pack:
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
    routes: dict[int, list[int]] = field(default_factory=dict)
    """For each pack whose exports start or pass here: where they go next."""
    coverable: bool = False
    """A leaf whose parent is in another process, and so can stand in for it."""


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
