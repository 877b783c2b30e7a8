"""What an observer needs to know, as plain data. The planner writes it; a process only loads it.

Observers of one rank that share a process form a *batch*, whose filters are computed together. Batches form a
tree just as observers do. With a process for each observer, each batch has one member. Each member publishes
the estimates of one filter, and several leaves may share a filter.

Time is counted in *ticks* of the network's base period. A batch's own ticks are the multiples of its stride.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ...graphs.arrays import Floats
from ...graphs.expressions.syntax import Expression
from ...graphs.plant.equations import Equations
from ..recipes import Recipe

HUB = -1
"""The address of the hub, beside those of the batches."""
NOBODY = -2
"""The origin of a boundary vertex that stays at its initial value."""
NUDGE = 1e-5
"""Of a parameter's factor. It is downwards, since limits such as an efficiency's are upper ones."""


def log_std(tolerance: float) -> float:
    """The std of the logarithm of a log-normal factor."""
    return math.sqrt(math.log1p(tolerance**2))


class Sensor(NamedTuple):
    channel: int
    output: int
    """Its place among the model's outputs, or among the states of a model that lists none."""
    std: float


class EstimatedInput(NamedTuple):
    """An input that is another observer's estimate: that one's batch, and the place among its exports."""

    channel: str
    origin: int
    place: int
    of_std: bool
    default: float


@dataclass
class DiagnosisConfig:
    """How an observer looks for faults."""

    detectors: list[Recipe]
    """Empty for a parent, which checks its children."""
    false_alarms: float
    """For each detector, in a second."""
    calibration: dict[str, Any]
    """By detector."""
    typical: dict[str, float]
    """By channel."""
    units: dict[str, str]


Place = tuple[int, int]
"""Of a common variable: the depth of the parent that estimates it, and its place among those of its kind."""


class Part(NamedTuple):
    """A filter's terms of the sum that drives a common variable. They are outputs of its model, by name."""

    place: Place
    own: str
    """Those that it adds, or empty if it has none."""
    window: str
    """All that it can work out."""
    total: bool
    """Whether the sum is the variable itself, and not its rate."""
    disturbance: float
    """The variable's, if the filter publishes it."""
    allowance: float
    """Its share of the variance of a total's readings. That is infinite if there are none."""


@dataclass
class CommonUse:
    """What one filter has to do with the variables that its ancestors estimate."""

    driven: dict[str, Place]
    """States of its model."""
    parameters: dict[str, Place]
    noises: dict[str, Place]
    """Noisy inputs."""
    parts: list[Part]
    boundary: list[int]
    """For each boundary vertex: the ancestors that the filter has in common with that vertex's leaf."""
    modes: dict[str, tuple[int, float]]
    """By state: the top's coordinate that has a part of its initial error, and the std of that part."""


@dataclass
class CommonVariables:
    """What one parent estimates for the leaves below it."""

    vertices: list[str] = field(default_factory=list)
    totals: list[str] = field(default_factory=list)
    """Sums over many leaves. With the vertices before them, they are the *driven* variables."""
    parameters: dict[str, float] = field(default_factory=dict)
    """The std of each one's logarithm."""
    noises: list[str] = field(default_factory=list)
    parts: list[int] = field(default_factory=list)
    """For each driven variable: the filters that have a part in its equation."""
    history: int = 0
    """The coordinates that are kept for past errors."""


class Block(NamedTuple):
    """The most common variables of each kind that a member of a batch of parents has."""

    driven: int
    parameters: int
    history: int
    noises: int


@dataclass
class CommonLink:
    """A batch's place among those that estimate common variables."""

    stride: int
    """That of the leaves."""
    blocks: list[Block]
    """Of its ancestors from the top down, and then its own if it is a batch of parents."""
    parents: list[int]
    """For each filter: its parent's place in the parent batch."""
    parent_count: int
    children: list[int] = field(default_factory=list)


@dataclass
class FilterSpec:
    model: Equations
    """With a `named` model, these hold only its states and their start."""
    sensors: list[Sensor] = field(default_factory=list)
    boundary: list[tuple[int, int]] = field(default_factory=list)
    """For each boundary vertex: the batch that estimates it, and its place among that batch's exports."""
    name: str = ""
    named: Recipe | None = None
    """An entry of the launch file's `models`, which has that `name`."""
    inputs: list[Expression] = field(default_factory=list)
    """Those of the `named` model."""
    parameters: dict[str, float] = field(default_factory=dict)
    """The tolerance of each uncertain value, by its factor's channel. Those are a graph's first channels."""
    learns: bool = True
    """Whether the parameters are estimated, and do not only widen the bands."""
    variants: list[tuple[Recipe, list[Expression]]] = field(default_factory=list)
    """For each parameter of a `named` model: the model and its inputs, with that factor at 1 - NUDGE."""
    noise: dict[str, float] = field(default_factory=dict)
    """The std of each noisy input."""
    nominal: dict[str, float] = field(default_factory=dict)
    """The typical value of each input that has one."""
    common: CommonUse | None = None

    @property
    def log_stds(self) -> Floats:
        """Of the parameters' factors, which are log-normal."""
        return np.array([log_std(tolerance) for tolerance in self.parameters.values()])


@dataclass
class Member:
    """One observer."""

    name: str
    filter: int
    published: list[str]
    """States and then outputs, as its filter's model calls them."""
    own_sensors: list[int] = field(default_factory=list)
    """The channels whose dropped readings it counts, and whose faults it reports."""
    shares: list[int] = field(default_factory=list)
    """For each published state: which of this observer's pseudo-measurements it is part of, or -1."""
    diagnosis: DiagnosisConfig | None = None
    """An observer with detectors has a filter to itself."""
    parameters: dict[str, tuple[int, float]] = field(default_factory=dict)
    """Those that it publishes: each one's place among its filter's, and its value in the launch file."""
    common: CommonVariables | None = None


class Origin(NamedTuple):
    """A batch whose exports are needed. `path` lists it and the batches that relay them."""

    stride: int
    path: tuple[int, ...]


class Child(NamedTuple):
    """What a child batch's pseudo-measurements mean to its parent."""

    targets: list[tuple[int, list[int]]]
    """For each of the child's members: its parent, and the state that each pseudo-measurement is part of."""
    reported: list[tuple[int, Expression]]
    """For each value that the child reports: the parent that needs it, and the expression."""
    names: list[str]


@dataclass
class ObserverBatch:
    address: int
    stride: int
    members: list[Member]
    filters: list[FilterSpec]
    estimator: Recipe | None = None
    """None for the batched Kalman filter. Any other estimator is a batch of one filter."""
    average: bool = False
    """Whether a step takes the mean of its inputs and of its readings."""
    shared: bool = False
    """Whether its parent estimates the same model."""
    estimated_inputs: list[EstimatedInput] = field(default_factory=list)
    parent: int | None = None
    parent_stride: int = 0
    children: dict[int, Child] = field(default_factory=dict)
    reported: list[tuple[int, Expression]] = field(default_factory=list)
    """The values that the parents' models need: a filter, and an expression of its model."""
    exports: list[tuple[int, int]] = field(default_factory=list)
    """What other observers need: a member, and a place among what it publishes."""
    origins: dict[int, Origin] = field(default_factory=dict)
    """The batches that estimate its boundary."""
    suppliers: dict[int, Origin] = field(default_factory=dict)
    """The batches whose estimates are inputs here, or that may find one of its sensors faulty."""
    routes: dict[int, list[int]] = field(default_factory=dict)
    """For each batch whose exports start or pass here: where they go next."""
    coverable: bool = False
    """A batch of leaves whose parent is in another process, and so can stand in for it."""
    common: CommonLink | None = None

    @property
    def fuses(self) -> bool:
        """Whether it has children that estimate its own model."""
        return bool(self.children and self.estimator)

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
