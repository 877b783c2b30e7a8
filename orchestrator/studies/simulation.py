"""Runs a launch file's plant through its scenario, giving the truth and what the devices would send."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

from ...graphs.arrays import Floats
from ...graphs.errors import InputError, listing
from ...graphs.expressions.syntax import evaluate
from ...nodes.intake.grid import Grid
from ..launchfile import LaunchFile
from ..logs import Row
from . import memory
from .devices import SimulatedDevices, stream
from .stimuli import LogPlayback, ScenarioInputs
from .truth import TrueSystem

_USUAL_TICKS = 600
MOST_TICKS = 10**9
"""Of a run into a file, or between two rows of inputs. That takes days, and tens of gigabytes at least."""
Commands = Callable[[float], Mapping[str, float]]
"""From the seconds since the first tick to the commands that hold from then."""


class SimulatedTick(NamedTuple):
    t: float
    channels: dict[str, float]
    """Every input and sensor as its device sends it, before `scale` and `offset`. A lost one is absent."""
    truth: Floats
    """In the order of the launch file's `names`."""


def simulate(
    launch: LaunchFile,
    period: float,
    *,
    duration: float | None = None,
    seed: int | None = None,
    inputs: Iterable[Row] | None = None,
    noise: bool = True,
    commands: Commands | None = None,
) -> Iterator[SimulatedTick]:
    """A step for each tick, from the first until just before `duration` has passed.

    The first tick is at 0, or else the first at which the log `inputs` has given every input that has no
    other value. The scenario's times count from there. Without a duration here or in the scenario, the
    run ends with the log, or after 600 ticks. Missing inputs are reported at once, not on the first step.
    """
    if not 0 < period < math.inf:
        raise InputError(f"the period is {period:g} s", "Give a number above zero.")
    if duration is not None and not duration > 0:
        raise InputError(f"the duration is {duration:g} s", "Give a number above zero.")
    if seed is not None and seed < 0:
        raise InputError(f"the seed is {seed}", "Give a whole number from 0 up.")
    duration = duration or launch.scenario.duration
    if duration is None and inputs is None:
        duration = (_USUAL_TICKS - 0.5) * period
    try:
        run = _Simulation(launch, period, launch.scenario.seed if seed is None else seed, inputs, noise)
    except InputError as error:
        error.file = error.file or launch.path
        raise
    return run.steps(duration, commands)


def check_held(launch: LaunchFile, duration: float | None, results: int = 0) -> None:
    """Refuse a run that is too long to keep in memory, with so many more numbers for each tick."""
    numbers = len(launch.channels) + 2 * len(launch.names) + results
    memory.check_ticks(
        "the duration" if duration else "the scenario's duration",
        duration or launch.scenario.duration or 0.0,
        launch.period,
        memory.ROW + memory.NAMED_VALUE * len(launch.channels) + memory.ARRAY_VALUE * numbers,
        "use `tiersense simulate` and `tiersense replay`, which hold nothing",
    )


def ticks_in(launch: LaunchFile, duration: float | None) -> float:
    """About how many steps `simulate` gives, unless a log of inputs ends it."""
    duration = duration or launch.scenario.duration
    return duration / launch.period if duration else _USUAL_TICKS


class _Simulation:
    """An input's value comes from the log, else the scenario, else its `nominal`, else its `default`.

    A sensor that the plant's own values follow gives them the true value that it measures, held over a tick.
    """

    def __init__(
        self, launch: LaunchFile, period: float, seed: int, rows: Iterable[Row] | None, noise: bool
    ) -> None:
        scenario = launch.scenario
        self._launch = launch
        self._time = Grid(float(period)).seconds
        self._script = ScenarioInputs(scenario.inputs, period, stream(seed, "inputs"))
        self._devices = SimulatedDevices(launch, seed, scenario.sensor_noise if noise else 0.0)
        column = {name: index for index, name in enumerate(launch.names)}
        self._followed = {
            name: column[channel.measures]
            for name in launch.inputs()
            if (channel := launch.channels[name]).role != "input"
        }
        wanted = {
            name: channel
            for name, channel in launch.channels.items()
            if channel.role == "input" or name in self._followed
        }
        self._values = {name: value for name, value in launch.typical().items() if name in wanted}
        self._values |= self._script.next(0.0)
        self._logged: dict[str, float] = {}
        self._log = LogPlayback(rows or (), wanted)
        self._first = 0 if rows is None else self._open_log(list(wanted))
        self._complete_start(list(wanted))
        self._truth = TrueSystem(launch, self._values, seed, scenario.process_noise if noise else 0.0)

    def steps(self, duration: float | None, commands: Commands | None) -> Iterator[SimulatedTick]:
        """Yields the ticks of `duration` seconds, or without one, until the log ends."""
        uncommanded: dict[str, float] = {}
        try:
            for count in itertools.count():
                t, elapsed = self._time(self._first + count), self._time(count)
                if duration is not None and elapsed >= duration:
                    return
                if count:
                    self._advance(self._time(self._first + count - 1), t)
                    self._values |= uncommanded | self._script.next(elapsed) | self._logged
                for name, value in commands(elapsed).items() if commands else ():
                    command = self._launch.commands[name]
                    uncommanded.setdefault(command.input, self._values[command.input])
                    self._values[command.input] = command.applied(self._values[command.input], value)
                if duration is None and self._log.ended and self._log.latest < t - self._slack(t):
                    return
                if duration is None and (gap := self._log.next_time - t) > MOST_TICKS * self._time(1):
                    raise InputError(
                        f"the log of inputs has a gap of {gap:g} s, and the limit is {MOST_TICKS:,} ticks",
                        "Check the unit of its time, or give a duration.",
                    )
                truth = self._truth.observe(self._values)
                self._values |= {name: float(truth[index]) for name, index in self._followed.items()}
                yield SimulatedTick(t, self._devices.send(elapsed, self._values, truth), truth)
        except InputError as error:
            error.file = error.file or self._launch.path
            raise

    def _slack(self, t: float) -> float:
        """A stamp this near to a tick is on it: stamps made by adding or multiplying floats are not exact."""
        return 1e-6 * self._time(1) + 2 * math.ulp(t)

    def _advance(self, start: float, end: float) -> None:
        """Take the plant to the next tick, stopping wherever the log changes an input."""
        period, slack, done = self._time(1), self._slack(end), 0.0
        for stamp, values in self._log.until(end + slack):
            changes = {name: value for name, value in values.items() if name not in self._followed}
            moves = any(value != self._values[name] for name, value in changes.items())
            reached = period if stamp >= end - slack else stamp - start
            if moves and reached > done:
                self._truth.step(self._values, reached - done)
                done = reached
            self._values |= changes
            self._logged |= changes
        if done < period:
            self._truth.step(self._values, period - done)

    def _open_log(self, wanted: list[str]) -> int:
        """Read up to the first tick, and give its number."""
        if self._log.ended:
            raise InputError("the log of inputs has no rows", "Give a log with at least one.")
        for _, values in self._log.until(math.inf):
            self._logged |= values
            if not self._missing(self._values | self._logged, wanted):
                break
        first = math.ceil((self._log.latest - self._slack(self._log.latest)) / self._time(1))
        for _, values in self._log.until(self._time(first) + self._slack(self._time(first))):
            self._logged |= values
        self._values |= self._logged
        return first

    def _missing(self, values: dict[str, float], wanted: list[str]) -> list[str]:
        """Adds to `values` each followed sensor whose vertex has an `initial` that can be worked out."""
        plant, channels = self._launch.plant, self._launch.channels
        while True:
            missing = [name for name in wanted if name not in values]
            starts = {
                name: evaluate(plant.vertices[channels[name].measures].initial, values)
                for name in missing
                if name in self._followed and channels[name].measures in plant.vertices
            }
            found = {name: start for name, start in starts.items() if math.isfinite(start)}
            if not found:
                return missing
            values |= found

    def _complete_start(self, wanted: list[str]) -> None:
        missing = self._missing(self._values, wanted)
        if inputs := [name for name in missing if name not in self._followed]:
            raise InputError(
                f"the simulation has no value for {listing(inputs)}",
                f"Add `inputs: {{{inputs[0]}: {{nominal: 1}}}}`, or `scenario: {{inputs: {{{inputs[0]}: "
                "{between: [0, 1], hold: 60}}}`, with your own numbers; or pass --inputs LOG, a log that "
                "has these columns.",
            )
        if missing:
            raise InputError(
                f"the plant starts from the sensor '{missing[0]}', which in a simulation reads the plant",
                f"Say where it starts, with `scenario: {{inputs: {{{missing[0]}: 20}}}}`, "
                "or pass --inputs LOG.",
            )
