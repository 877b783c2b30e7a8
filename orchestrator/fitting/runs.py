"""Logs as arrays: the inputs over each tick, and the readings at each step of the fit."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...graphs.arrays import Floats, Mask
from ...graphs.errors import InputError, listing
from ...graphs.expressions.evaluator import Evaluator
from ...graphs.expressions.syntax import Expression, channels_of
from ...nodes.intake.drop_counters import DropCounters
from ...nodes.intake.validator import SampleValidator
from ..launchfile import LaunchFile
from ..studies.replay import Rows

MOST_TICKS = 5_000_000
"""Each input then takes 40 MB. A longer span mostly comes of a wrong unit of time."""
LEVELS = 64
"""Rounding to this many levels moves an input by under 1 % of its range."""
_MOST_SETTINGS = 500
"""Beyond this many matrix exponentials for each parameter, they take longer than the rest of a trial."""
_ON_TICK = 1e-6  # of a tick: a time this close to one is taken to be on it, and off only by rounding
_LONGEST_BURST = 10  # readings in a row: a longer excursion may be the plant's own, and is kept
_SPIKE = 10  # times a sensor's larger steps: normal noise does not reach that, nor does a smooth change
_OUTAGE = 10  # usual intervals: a few lost rows do no harm, and deserve no note
_CHUNK_ROWS = 4096  # The evaluator keeps every intermediate result, so it takes a long table in parts.


@dataclass
class LoggedRun:
    """One log, screened. `notes` say what was dropped from it."""

    name: str
    ticks: int
    samples: dict[str, tuple[Floats, Floats]]
    """By channel: times, in ticks from the first, and converted values."""
    notes: list[str]
    first_scored: int = 0
    """In a run that is scored, the ticks before this one only bring the filter up to date."""

    def scores(self, sensor: str) -> bool:
        """Whether the sensor has a reading that counts in a score."""
        times = self.samples[sensor][0]
        return bool(len(times)) and (not self.first_scored or times[-1] >= self.first_scored)


def read_run(launch: LaunchFile, rows: Rows, name: str) -> LoggedRun:
    """Validates the rows as a replay does. The run starts when every input has a value."""
    counters = DropCounters(list(launch.channels))
    validator = SampleValidator(launch.channels, counters)
    period = launch.period  # a property that takes longer than checking a row
    checked = [(t / period, *validator.check(values)[:2]) for t, values in rows]
    times = np.repeat([row[0] for row in checked], [len(row[1]) for row in checked])
    channels, values = (np.concatenate([[], *(row[part] for row in checked)]) for part in (1, 2))
    masks = {channel: channels == index for index, channel in enumerate(launch.channels)}
    needed = [channel for channel in launch.inputs() if launch.channels[channel].default is None]
    if lacking := [channel for channel in needed if not masks[channel].any()]:
        raise InputError(
            f"there is no usable value of {listing(lacking)}",
            "Fill the column with numbers, or give it a `default` under `inputs` in the launch file.",
            file=name,
        )
    if not any(masks[channel].any() for channel, one in launch.channels.items() if one.role != "input"):
        raise InputError("there is no usable reading to fit to", "Give a log with sensors in it.", file=name)
    first = math.ceil(max([times[0], *(times[masks[channel]][0] for channel in needed)]) - _ON_TICK)
    ticks = math.floor(times[-1] + _ON_TICK) - first + 1
    if not 2 <= ticks <= MOST_TICKS:
        raise InputError(
            f"the log spans {float(max(ticks, 0)):,.15g} ticks, and a fit takes from 2 to {MOST_TICKS:,}",
            "Check the unit of its time and the observers' period, and split it at long gaps.",
            file=name,
        )
    notes = [
        f"{count} of {channel} dropped as {reason} in {name}"
        for channel, drops in counters.drops_by_channel().items()
        for reason, count in drops.items()
    ]
    samples = {channel: (times[mask] - first, values[mask]) for channel, mask in masks.items()}
    for channel, one in launch.channels.items():
        when, readings = samples[channel]
        if one.role != "input" and not len(readings):
            notes.append(f"{name} has no reading of {channel}")
        if one.role != "input" and launch.gate and (spikes := _spikes(readings, one.std)).any():
            samples[channel] = when[~spikes], readings[~spikes]
            notes.append(f"{spikes.sum()} of {channel} dropped as spikes in {name}; `gate: 0` keeps them")
    stamps = np.unique(times)
    gaps = np.diff(stamps)
    if launch.inputs() and len(gaps) and gaps.max() > _OUTAGE * max(np.median(gaps), 1.0):
        start, end = stamps[gaps.argmax() :][:2] * period
        notes.append(
            f"{name} has nothing from t = {start:.10g} to {end:.10g}. The inputs are taken to hold there; "
            "if they did not, the fit is biased and its error bars are too narrow, so split the log"
        )
    return LoggedRun(name, ticks, samples, notes)


def _spikes(readings: Floats, std: float) -> Mask:
    """Marks the readings that leap away and soon back.

    The observers' own gate needs noise levels, which are not known yet.
    """
    spikes, steps = np.zeros(len(readings), bool), np.diff(readings)
    if len(steps) > 1:
        far = np.abs(steps) > _SPIKE * max(np.quantile(np.abs(steps), 0.95), std)
        for away, back in pairwise(np.flatnonzero(far).tolist()):
            # The way back from one burst is not the start of another.
            if back - away <= _LONGEST_BURST and steps[away] * steps[back] < 0 and not spikes[away]:
                spikes[away + 1 : back + 1] = True
    return spikes


class FitData:
    """Runs end to end, in steps of `every` ticks. Inputs keep their detail within a step."""

    def __init__(self, launch: LaunchFile, runs: Sequence[LoggedRun], every: int) -> None:
        self.every, self.period = every, launch.period
        self.sensors = [name for name, one in launch.channels.items() if one.role != "input"]
        self.fused = np.array([launch.channels[name].role == "sensor" for name in self.sensors])
        counts = [math.ceil(run.ticks / every) for run in runs]
        self.spans = [range(end - count, end) for end, count in zip(np.cumsum(counts), counts, strict=True)]
        self.steps = sum(counts)
        self.inputs: dict[str, Floats] = {}
        """Each input's mean over each tick."""
        self.present: dict[str, Floats] = {}
        """The same channels at the instant of each step."""
        for name in launch.inputs():
            parts = [
                _held(*run.samples[name], launch.channels[name].default, count * every)
                for run, count in zip(runs, counts, strict=True)
            ]
            self.inputs[name] = np.concatenate([mean for mean, _ in parts])
            self.present[name] = np.concatenate([instant for _, instant in parts])[::every]
        self.readings = np.vstack(
            [
                np.column_stack([_nearest(*run.samples[name], count, every) for name in self.sensors])
                for run, count in zip(runs, counts, strict=True)
            ]
        )
        """By step and sensor; NaN where there is none."""

    def coarsen(self, channels: Sequence[str]) -> bool:
        """If these inputs take very many values, hold them over each step, at a few levels.

        Each value that they take together costs a matrix exponential in every trial.
        """
        columns = [self.inputs[name] for name in channels]
        if not columns or len(np.unique(np.column_stack(columns), axis=0)) <= _MOST_SETTINGS:
            return False
        for name in channels:
            means = self.inputs[name].reshape(self.steps, -1).mean(axis=1)
            _, level = np.unique(np.rint(means * LEVELS / (np.ptp(means) or 1.0)), return_inverse=True)
            self.inputs[name] = (np.bincount(level, means) / np.bincount(level))[level].repeat(self.every)
        return True

    def pieces(self, seconds: float | None) -> list[range]:
        """The whole runs, and then what follows each restart within them."""
        if seconds is None:
            return self.spans
        length = max(2, round(seconds / (self.period * self.every)))
        later = [span[at : at + length] for span in self.spans for at in range(length, len(span), length)]
        return self.spans + later


def tabulate(terms: Sequence[Expression], channels: Mapping[str, Floats], rows: int) -> Floats:
    """A column for each expression, from channels that have `rows` values each."""
    names = list(dict.fromkeys(name for term in terms for name in channels_of(term)))
    evaluate, table = (
        Evaluator(terms, names),
        np.column_stack([np.zeros((rows, 0)), *map(channels.__getitem__, names)]),
    )
    return np.concatenate([evaluate(table[at : at + _CHUNK_ROWS]) for at in range(0, rows, _CHUNK_ROWS)])


def _held(times: Floats, values: Floats, default: float | None, ticks: int) -> tuple[Floats, Floats]:
    """An input's mean over each tick, and its value at the start of each."""
    times, values = np.r_[times[:1].clip(max=0).sum() - 1, times], np.r_[default or 0.0, values]
    edges = np.arange(ticks + 1.0)
    last = np.searchsorted(times, edges + _ON_TICK, side="right") - 1
    integral = np.r_[0, np.cumsum(values[:-1] * np.diff(times))][last] + values[last] * (edges - times[last])
    changes = np.r_[0, np.cumsum(np.diff(values) != 0)]
    steady = changes[np.searchsorted(times, edges[1:] - _ON_TICK) - 1] == changes[last[:-1]]
    return np.where(steady, values[last[:-1]], np.diff(integral)), values[last[:-1]]


def _nearest(times: Floats, values: Floats, steps: int, every: int) -> Floats:
    """For each step, the reading nearest to it within half a step, or NaN."""
    step = np.rint(times / every).astype(int)
    order = np.argsort(np.abs(times - step * every), kind="stable")
    order = order[(step[order] >= 0) & (step[order] < steps)]
    taken, first = np.unique(step[order], return_index=True)
    readings = np.full(steps, np.nan)
    readings[taken] = values[order[first]]
    return readings
