"""The last few steps of a batch of leaves, each with the state before it, for out-of-sequence measurements.

A step runs from one tick of the leaves to the next. A late sample joins the step that it belongs to, and
everything from there is run again.
"""

from __future__ import annotations

import math
from bisect import bisect_left, insort
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from operator import attrgetter, itemgetter
from typing import Any, Generic, NamedTuple, TypeVar

from ....graphs.arrays import Floats, Indices, Mask
from ..messages import Frame, MeasurementSet
from .errors import UnknownInputs

State = TypeVar("State")


class Silence(NamedTuple):
    """What is not heard from."""

    inputs: UnknownInputs | None
    sensors: Mask | None
    in_gap: UnknownInputs | None
    """The same as `inputs`, for the time of frames that were missed."""
    returned: UnknownInputs | None
    """Factors on the two parts of the last step's `inputs`, from the values of those that are heard again."""


@dataclass
class Step(Generic[State]):
    tick: int
    length: int
    before: State
    resumed: Floats | None
    """After missed frames: the channels' values at the end of the step."""
    first: bool
    others: Floats
    """What other observers have estimated for it: the boundary, and the estimated inputs."""
    std: Floats | None
    """Of those, unless they count as exact."""
    barred: Mask | None
    """The sensors that other observers had found faulty."""
    silence: Silence | None
    bounds: tuple[Floats, Floats] | None
    """An entry of `u` outside these is taken to be wild, and keeps its last value."""
    measurements: list[MeasurementSet] = field(default_factory=list)
    counted: set[tuple[float, int]] = field(default_factory=set)
    """The readings already counted as dropped, by offset and channel."""
    innovations: list[Floats] = field(default_factory=list)
    """In stds, from the last time that it was run. A sensor with no reading has zero."""
    exchange: Any = None
    """For leaves with common variables: what other observers have said of those."""


class History(Generic[State]):
    def __init__(self, most: int) -> None:
        self.most, self.tick = most, 0
        self.too_old: list[Indices] = []
        """The channels of the samples that the last step could not place."""
        self._steps: deque[Step[State]] = deque(maxlen=most)
        self._collected: list[tuple[int, MeasurementSet]] = []
        self._frame_tick = 0
        self._missed_frames = self._first = False
        self._revised: list[int] = []

    def begin(self, tick: int, *, restored: bool = False) -> None:
        """After a change of the period, a restored `tick` need not be whole."""
        self._steps.clear()
        self._collected, self._revised = [], []
        self.tick, self._frame_tick = tick, math.floor(tick) - (not restored)
        self._missed_frames, self._first = False, not restored

    def collect(self, frame: Frame) -> None:
        self._missed_frames |= frame.tick != self._frame_tick + 1
        self._frame_tick = frame.tick
        self._collected += [(frame.tick, measured) for measured in frame.measurements]

    def save(self) -> dict[str, Any]:
        """What has been collected since the last step, by a leaf that is slower than the frames."""
        if self._frame_tick <= self.tick:
            return {}
        return {"collected": (self._frame_tick, self._missed_frames, list(self._collected))}

    def restore(self, saved: dict[str, Any]) -> None:
        self.begin(saved["tick"], restored=True)
        if "collected" in saved:
            self._frame_tick, self._missed_frames, collected = saved["collected"]
            self._collected = list(collected)

    def pending(self) -> list[int]:
        """The channel of each sample that no step has taken yet."""
        return [channel for _, measured in self._collected for channel in measured[1].tolist()]

    def run_again(self, tick: int) -> None:
        """Have the next `advance` begin no later than with the step that ends at `tick`."""
        self._revised.append(tick)

    @property
    def missed_frames(self) -> bool:
        return self._missed_frames

    def advance(
        self,
        frame: Frame,
        state: State,
        given: tuple[Floats, Floats | None, Mask | None, Silence | None, tuple[Floats, Floats] | None],
        run: Callable[[Step[State]], State],
    ) -> State:
        """The state at the frame's tick. `given` are a step's `others` and the fields that follow it."""
        resumed = frame.held if self._missed_frames else None
        self._steps.append(Step(frame.tick, frame.tick - self.tick, state, resumed, self._first, *given))
        state = self.run_from(self._file(), run)
        self.tick, self._missed_frames, self._first = frame.tick, False, False
        return state

    def since(self, tick: int) -> list[Step[State]]:
        """The steps that are kept, from the one that ends at `tick`."""
        return [step for step in self._steps if step.tick >= tick]

    def run_from(self, first: int, run: Callable[[Step[State]], State]) -> State:
        steps = self._steps
        state = steps[first].before
        for index in range(first % len(steps), len(steps)):
            steps[index].before = state
            state = run(steps[index])
        return state

    def _file(self) -> int:
        """Put each collected measurement in its step. Returns the index of the first step that must be
        run."""
        steps = self._steps
        first = last = len(steps) - 1
        self.too_old = []
        for tick, (offset, channels, values, counts) in self._collected:
            index = last
            while index and tick - steps[index - 1].tick + offset <= 0:
                index -= 1
            step = steps[index]
            offset += tick - step.tick
            if offset <= -step.length and not step.first:
                self.too_old.append(channels)
                continue
            insort(
                step.measurements, (max(offset, -step.length), channels, values, counts), key=itemgetter(0)
            )
            first = min(first, index)
        if self._revised:
            first = min(first, bisect_left(steps, min(self._revised), key=attrgetter("tick")))
        self._collected, self._revised = [], []
        return first
