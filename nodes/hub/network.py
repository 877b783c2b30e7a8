"""What the hub needs to know of a network, as plain data."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ...graphs.arrays import Indices
from ..intake.settings import Channel, Timing


@dataclass(frozen=True)
class Route:
    """What the hub knows of one observer batch."""

    process: int
    stride: int
    sampled: bool
    """Whether it needs every frame."""
    primary: bool
    """Whether its states are those that the launch file names, and not aggregates or partial views."""
    parent: int | None
    coverable: bool
    members: dict[str, list[str]]
    """Each observer's published states."""
    boundary_groups: list[frozenset[int]]
    """The origins whose boundaries reach it together at each tick."""
    parameters: dict[str, list[str]] = field(default_factory=dict)
    """Each observer's learnt parameters, in the order of its estimates."""

    @property
    def states(self) -> list[str]:
        """In the order of its estimates."""
        return [state for states in self.members.values() for state in states]


@dataclass(frozen=True)
class ForecastPlan:
    horizon: int
    """In ticks, as is `every`."""
    every: int
    inputs: list[int]
    """The channels that a forecast holds."""
    alarm_on: str


@dataclass(frozen=True)
class Network:
    description: dict[str, Any]
    """The public `network/` map, less its `latest`."""
    channels: dict[str, Channel]
    needed: frozenset[str]
    timing: Timing
    period: float
    lateness: int
    routes: list[Route]
    """By address."""
    patience: float
    """Real seconds of silence after which a process is taken to be hung."""
    fingerprint: str
    """Equal on two hosts only if they have the same plan."""
    parameters: dict[str, tuple[float, float]] = field(default_factory=dict)
    """Each uncertain value of the launch file, with its relative tolerance."""
    forecast: ForecastPlan | None = None
    channels_read: list[Indices] = field(default_factory=list, compare=False)
    """By process, its stand-ins included. It is empty if all get whole frames."""
