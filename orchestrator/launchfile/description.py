"""A launch file once it has been read and checked."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, Literal, NamedTuple

import numpy as np

from ...graphs.arrays import Mask
from ...graphs.errors import InputError
from ...graphs.expressions.syntax import Expression, channels_of
from ...graphs.plant.graph import Plant
from ...nodes.diagnosis import USUAL
from ...nodes.intake.settings import Channel, Timing
from ...nodes.models.base import Model
from ...nodes.recipes import Recipe

SCHEMES = ("hierarchy", "aggregate", "centralized", "decentralized")


@dataclass
class Branch:
    """One observer of the tree. A leaf has `vertices` or a `model`, and a parent `children`.

    A parent with a `model` fuses it. All below it have that model and estimator too, and are `shared`.
    """

    name: str
    period: float
    vertices: list[str] = field(default_factory=list)
    children: list[Branch] = field(default_factory=list)
    overlap: int | list[str] | None = None
    """A leaf's rings of neighbours, or the extra vertices by name. None lets the planner choose."""
    aggregation: str = "timescale"
    order: int | None = None
    groups: dict[str, list[str]] = field(default_factory=dict)
    """A parent's named super-states. Vertices in none of them are aggregated as usual."""
    share_filters: bool = False
    """Whether all the leaves of vertices below a parent share one filter."""
    host: str = ""
    """Already inherited from the parent. Empty if the file names no host."""
    model: str = ""
    shared: bool = False
    sensors: list[str] = field(default_factory=list)
    """Those of a shared leaf."""
    estimator: Recipe | None = None
    average: bool = False
    diagnosis: bool | tuple[Recipe, ...] | None = None
    """On, off, or a leaf's own detectors. None leaves it to the file."""
    line: int | None = field(default=None, compare=False)

    @property
    def primary(self) -> bool:
        """Whether it publishes the launch file's own names, and not aggregates or a partial view."""
        return not self.shared and bool(self.model or not self.children)

    def walk(self) -> list[Branch]:
        """This observer and all below it, each parent before its children."""
        return [self, *(below for child in self.children for below in child.walk())]


def _common_period(branches: list[Branch]) -> float:
    """The longest time that divides the period of each."""
    periods = [Fraction(repr(one.period)) for one in branches]
    denominator = math.lcm(*(period.denominator for period in periods))
    return math.gcd(*(int(period * denominator) for period in periods)) / denominator


@dataclass(frozen=True)
class Auto:
    periods: tuple[float, ...]
    """Lowest level first."""
    leaf_size: int = 24
    """The most vertices that a leaf owns."""
    aggregation: str = "timescale"
    estimator: Recipe | None = None
    """For the leaves of vertices."""
    share_filters: bool = True
    """Whether leaves may share a filter where that is cheaper."""


@dataclass
class NamedModel:
    """An entry of `models`."""

    recipe: Recipe
    model: Model
    inputs: list[Expression]
    initial: list[tuple[Expression, float]]
    """Mean and std of each state."""
    prefix: str
    published: list[str]
    """Its states and outputs, and whatever its estimator adds, without the prefix."""
    line: int | None = None

    @property
    def names(self) -> dict[str, str]:
        """As they are published, each with its unit."""
        return {self.prefix + name: self.model.units.get(name, "") for name in self.published}

    @property
    def angles(self) -> set[str]:
        return {self.prefix + name for name in self.model.angles}

    def seen_by(self, observer: str) -> list[str]:
        """The states, as a child of a fusing parent publishes them."""
        return [f"{observer}.{self.prefix}{state}" for state in self.model.states]

    def channels(self) -> list[str]:
        terms = [*self.inputs, *(mean for mean, _ in self.initial)]
        return list(dict.fromkeys(name for term in terms for name in channels_of(term)))


@dataclass(frozen=True)
class Borrowed:
    """A channel whose value is an observer's estimate of `name`, or the std of that estimate."""

    name: str
    of_std: bool = False
    default: float | None = None
    nominal: float | None = None


@dataclass(frozen=True)
class Command:
    """What a simulated plant does with a controller's value: it `sets` or `limits` one of its inputs."""

    action: str
    input: str

    def applied(self, value: float, command: float) -> float:
        return command if self.action == "sets" else min(value, command)


@dataclass(frozen=True)
class Diagnosis:
    everywhere: bool = False
    false_alarms: float = 0.1
    """In a day, over the whole network."""
    detectors: tuple[Recipe, ...] = (Recipe(USUAL),)
    calibration: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By observer and detector."""
    line: int | None = None

    def of(self, branch: Branch) -> tuple[Recipe, ...]:
        """A leaf's detectors. For a parent it only matters whether there are any."""
        if branch.shared:
            return ()
        if isinstance(branch.diagnosis, tuple):
            return branch.diagnosis
        on = self.everywhere if branch.diagnosis is None else branch.diagnosis
        return self.detectors if on else ()


class Limit(NamedTuple):
    """A value that a state should not reach. It warns, and does not bound the estimate."""

    state: str
    side: str
    """`max` or `min`."""
    value: float


@dataclass(frozen=True)
class ForecastSettings:
    horizon: float
    every: float | None = None
    """Seconds from one live forecast to the next. None leaves it to the planner."""
    limits: tuple[Limit, ...] = ()
    alarm_on: str = "mean"
    """What must reach a limit for an alarm: the `mean`, or the nearer edge of the `band`."""


@dataclass(frozen=True)
class Wander:
    """An input that jumps to a random value, on average every `hold` seconds."""

    hold: float
    between: tuple[float, float] | None = None
    among: tuple[float, ...] = ()


@dataclass(frozen=True)
class Steps:
    """An input that takes each value from its time on."""

    steps: tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Fault:
    """What is wrong from `start` to `end`. `size` is in the channel's unit; per second for a drift."""

    channel: str
    kind: Literal["step", "drift", "scale", "stuck", "dropout"]
    start: float = 0.0
    end: float = float("inf")
    size: float | None = None
    of: Literal["channel", "actuator", "vertex"] = "channel"
    """What the channel reports, what the plant gets of that input, or the power into the vertex so named."""


@dataclass(frozen=True)
class Scenario:
    """What `simulate`, `compare` and `demo` do to the plant."""

    duration: float | None = None
    seed: int = 0
    inputs: dict[str, Expression | Wander | Steps] = field(default_factory=dict)
    """An expression may use the time, `t`."""
    sensor_noise: float = 1.0
    """As a multiple of each sensor's `std`."""
    process_noise: float = 1.0
    """As a multiple of each vertex's `disturbance` and `initial_std`."""
    parameter_error: float = 0.0
    """The relative std by which the true capacitances and conductances differ from the file's."""
    faults: tuple[Fault, ...] = ()
    models: dict[str, NamedModel] = field(default_factory=dict)
    """The true versions of those that differ from the file's."""
    publishers: dict[str, str] = field(default_factory=dict)
    """By channel: the source that sends it in a live simulation, if it has one of its own."""


@dataclass
class Parameter:
    """An uncertain value. `tolerance` is the relative std of the log-normal factor on it."""

    value: float
    """As in the file. It is 1 for a factor on an expression or on an input."""
    tolerance: float
    options: list[tuple[str, ...]] = field(default_factory=list)
    """Where it stands among models' parameters: the model, and the keys or the places in lists, from 1."""


@dataclass
class Parametric:
    """The plant and the models' inputs, with a channel for the factor on each uncertain value."""

    plant: Plant
    inputs: dict[str, list[Expression]]
    """By model."""
    channels: dict[str, Expression]
    """What is to stand in place of some channels: an input with its gain, or 1 for an exact value."""
    learn: bool


@dataclass
class LaunchFile:
    name: str
    plant: Plant
    channels: dict[str, Channel]
    """Inputs first, then the sensors, in the file's order."""
    observers: Branch | Auto
    scheme: str = "hierarchy"
    timing: Timing = field(default_factory=Timing)
    gate: float = 1e-9
    """The chance that a healthy reading is rejected as a spike. Zero switches the gate off."""
    max_order: int = 100
    """The most states that the planner gives to any one model."""
    limits_order: bool = False
    """Whether the file states `max_order`. Only then does it bound a filter that leaves share."""
    processes: int | None = None
    scenario: Scenario = field(default_factory=Scenario)
    models: dict[str, NamedModel] = field(default_factory=dict)
    borrowed: dict[str, Borrowed] = field(default_factory=dict)
    """By channel. These are not among `channels`, as nobody publishes them."""
    commands: dict[str, Command] = field(default_factory=dict)
    """By channel. No observer reads these, so they are not among `channels` either."""
    solve_limit: float = 600.0
    slow_modes: bool = False
    diagnosis: Diagnosis = field(default_factory=Diagnosis)
    parameters: dict[str, Parameter] = field(default_factory=dict)
    parametric: Parametric | None = None
    """None without `parameters`."""
    forecast: ForecastSettings | None = None
    path: str = ""
    text: str = ""

    @property
    def period(self) -> float:
        """The network's tick: the longest time that divides every leaf's period."""
        if isinstance(self.observers, Auto):
            return self.observers.periods[0]
        return _common_period([one for one in self.observers.walk() if not one.children])

    @property
    def primary_period(self) -> float:
        """The same for the observers that publish `names`. It is longer if a fusing parent is slow."""
        if isinstance(self.observers, Auto):
            return self.period
        return _common_period([one for one in self.observers.walk() if one.primary])

    @property
    def names(self) -> dict[str, str]:
        """The vertices, the plant's quantities, and the models' states and outputs, with their units."""
        names = {name: one.unit for name, one in (self.plant.vertices | self.plant.quantities).items()}
        return names | {name: unit for one in self.models.values() for name, unit in one.names.items()}

    @property
    def angles(self) -> Mask:
        """Which of `names` wrap round."""
        angles = {name for one in self.models.values() for name in one.angles}
        return np.array([name in angles for name in self.names])

    def inputs(self) -> list[str]:
        """The published channels that the plant's and the models' values follow."""
        read = [*self.plant.inputs(), *(name for one in self.models.values() for name in one.channels())]
        return [name for name in dict.fromkeys(read) if name not in self.borrowed]

    def driving_inputs(self) -> list[str]:
        """Those of `inputs` that act after the start, and do not only give an initial value."""
        plant = self.plant
        model = replace(plant.window(list(plant.vertices), plant.quantities), initial=[])
        terms = (term for one in self.models.values() for term in one.inputs)
        read = {*model.channels(), *(name for term in terms for name in channels_of(term))}
        return [name for name in self.inputs() if name in read]

    def typical(self) -> dict[str, float]:
        """The `nominal`, or else the `default`, of each channel that has one."""
        return {
            name: value
            for name, one in (self.channels | self.borrowed).items()
            if (value := one.default if one.nominal is None else one.nominal) is not None
        }

    def error(self, problem: str, mend: str, line: int | None = None) -> InputError:
        return InputError(problem, mend, file=self.path, line=line)
