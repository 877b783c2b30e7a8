"""The interface between a leaf and its fault detectors."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...graphs.arrays import Floats, Indices, Mask
from ...graphs.plant.equations import Equations
from ..estimators.base import Belief
from ..models.base import Model
from .uncertainty import EXACT, Uncertainty


class Alarm(NamedTuple):
    """A fault that a detector holds to be present now."""

    key: str
    """The same for as long as it is the same fault, also when its kind, suspects or size are revised."""
    kind: str
    suspects: Sequence[str]
    """Channels, vertices, models or observers, likeliest first. Several if they look alike."""
    size: float | None = None
    size_std: float | None = None
    unit: str = ""
    age: float = 0.0
    """Seconds since the fault is thought to have begun."""


@dataclass(slots=True)
class DetectorInput:
    """The readings of one time. Arrays have an entry for each of the scene's sensors."""

    u: Floats
    values: Floats
    """NaN where there is none. They are as they came, before the gate."""
    variance: Floats
    barred: Mask
    """The sensors that another observer owns, and has found faulty."""


class Coverage(NamedTuple):
    """What `check` says of a detector. A fault is written as in `T_tank (sensor-offset)`."""

    detected: Sequence[str] = ()
    missed: Sequence[str] = ()
    alike: Sequence[Sequence[str]] = ()
    """Groups of faults that it cannot tell apart."""
    remarks: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True)
class DetectorContext:
    """What a detector is told about its leaf."""

    observer: str
    model: Model
    period: float
    sensors: Sequence[str]
    """Channels."""
    outputs: Indices
    """The model's output that each sensor reads."""
    std: Floats
    owned: Mask
    """The sensors that no other observer answers for."""
    sources: Sequence[Sequence[str]]
    """For each of the model's inputs: the channels that it is made from. A boundary value has none, and
    nor has an uncertain parameter's factor."""
    equations: Equations | None
    """None for a named model. It is for the built-in detectors, and no part of the public API."""
    own_states: int
    """The model's first so many states are this leaf's own, and the rest overlap."""
    units: Mapping[str, str]
    """Of states and outputs, by the model's names for them."""
    typical: tuple[Floats, Floats]
    """A state and inputs to design for: the initial and the nominal ones."""
    false_alarms: float
    """The most that this detector may raise in a second, on average."""
    calibration: Any = None
    """What its `calibrate` returned for a healthy log, if there was one."""
    uncertainty: Uncertainty = EXACT
    """The stated tolerances and input noise. Like `equations`, it is no part of the public API."""


def sensor_unit(scene: DetectorContext, sensor: int) -> str:
    return scene.units.get(scene.model.output_names[scene.outputs[sensor]], "")


class Detector(ABC):
    """Options in a launch file become keyword arguments of `__init__`, which raises ValueError for bad ones.

    Like an estimator, a detector keeps nothing itself. Each method takes its `memory` and returns a new one,
    made of numbers, text, None, arrays of up to three dimensions, and tuples of those.
    """

    def __init__(self, scene: DetectorContext) -> None:
        self.scene = scene

    @abstractmethod
    def start(self, belief: Belief) -> Any:
        """The first memory: at the start of a run, and after a gap in the data."""

    def predict(self, memory: Any, u: Floats, dt: float) -> Any:
        """`dt` seconds later, with the inputs held."""
        return memory

    def update(self, memory: Any, sample: DetectorInput, prior: Belief) -> Any:
        """Called before the estimator gets the readings."""
        return memory

    def review(self, memory: Any, sample: DetectorInput, posterior: Belief) -> Any:
        """Called after it has."""
        return memory

    @abstractmethod
    def alarms(self, memory: Any) -> Sequence[Alarm]:
        """Those that stand. One is raised when it first appears here, and cleared when it goes."""

    def left_out(self, memory: Any) -> Mask | None:
        """The sensors that the estimator must not use."""
        return None

    def unmodelled(self, memory: Any) -> tuple[Floats, Floats] | None:
        """Asked after `predict`: what a fault has added to the model's states, and its variance."""
        return None

    def repaired_parameters(self, memory: Any) -> Floats | None:
        """Asked after `review`: theta, if a fault has just been taken out of it. It is no public API."""
        return None

    def statistics(self, memory: Any) -> Floats | None:
        """What is held against thresholds, for `calibrate` to see at each tick."""
        return None

    def calibrate(self, statistics: Floats) -> Any:
        """Numbers, lists and maps to keep in the launch file, from a healthy run with a row for each tick.

        During that run `scene.false_alarms` is zero, and no alarm may be raised. The detector that is asked
        here has the real rate. None says that there is nothing to keep.
        """
        return None

    def remark(self, calibration: Any) -> str:
        """What the user should know of what `calibrate` returned, if anything."""
        return ""

    def coverage(self) -> Coverage:
        return Coverage()
