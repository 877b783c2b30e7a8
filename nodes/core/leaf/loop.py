"""Takes any estimator through one step of a leaf: predictions from stamp to stamp, and readings at theirs.

A user's model may raise, or lose its numbers. The step then goes on without whatever failed.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....graphs.arrays import Floats, Indices, Mask, indices
from ...diagnosis.base import DetectorInput
from ...diagnosis.detector_set import DetectorSet, Memories
from ...estimators.base import Belief, Estimator, Readings
from ...models.base import angles_among, wrapped
from ..messages import MeasurementSet
from ..spec import Common, Sensor
from . import sensitivity as sways
from .gate import Gate, Record
from .history import Step

GIVE_UP = 10
"""Failed predictions in a row after which the belief is taken to be the cause, and starts afresh."""


class State(NamedTuple):
    belief: Belief
    gate: Record
    held: Floats
    u: Floats
    """The last inputs that the model could work with."""
    sway: Floats | None
    failures: int
    memories: Memories
    """The detectors'."""


class Trouble:
    """What went wrong since it was made."""

    def __init__(self) -> None:
        self.dropped: list[tuple[int, str]] = []
        self.error: Exception | None = None
        self.bad_input = self.locked_out = False


class Course:
    """`inputs` maps the channels, followed by the other observers' values, to the model's inputs.

    Of those other values, the first `boundary` are the boundary.
    """

    def __init__(
        self,
        estimator: Estimator,
        inputs: Callable[[Floats], Floats],
        sensors: list[Sensor],
        boundary: int,
        common: Common,
        average: bool,
    ) -> None:
        self.estimator, self.model = estimator, estimator.model
        self.first = Belief(np.zeros(0), np.zeros(0))
        """The belief at the start of the run."""
        self.trouble = Trouble()
        self.watch = DetectorSet([])
        self.drift: Floats | float = 0.0
        """How far the last step's predictions moved the mean."""
        self.channels = indices(sensor.channel for sensor in sensors)
        self._outputs = indices(sensor.state for sensor in sensors)
        self._variance = np.array([sensor.std**2 for sensor in sensors])
        self._angles = angles_among(self.model, self._outputs)
        self._inputs, self._boundary, self._period, self._average = inputs, boundary, common.period, average
        self._gate = Gate(common.gate) if common.gate else None
        self._nothing = np.full(len(common.channels), np.nan)

    def u(self, held: Floats, others: Floats) -> Floats:
        return self._inputs(np.concatenate([held, others]))

    def nudges(self, held: Floats, others: Floats, doubt: Floats) -> sways.Nudges:
        if not doubt.any():
            return
        exact = self.u(held, others)
        for column, part in enumerate((slice(self._boundary), slice(self._boundary, None))):
            if doubt[part].any():
                shifted = others.copy()
                shifted[part] += doubt[part]
                yield column, self.u(held, shifted) - exact

    def run(self, step: Step[State]) -> State:
        state, now = step.before, -float(step.length)
        self.drift = 0.0
        if step.resumed is not None:
            state, now = self._cross_gap(state, step), step.measurements[0][0] if step.measurements else 0.0
        if self._average:
            return self._run_averaged(state, step, now)
        for measured in [*step.measurements, None]:
            if (offset := measured[0] if measured else 0.0) > now:
                state, now = (
                    self._predict(state, self.u(state.held, step.boundary), step, offset - now),
                    offset,
                )
            if measured:
                state = self._visit(state, measured, step)
        return state

    def _visit(self, state: State, measured: MeasurementSet, step: Step[State]) -> State:
        state = state._replace(held=_with(state.held, measured))
        z, counts = self._read(measured)
        if not np.count_nonzero(counts):
            return state
        return self._fuse(state, self.u(state.held, step.boundary), z, counts, step, measured[0])

    def _run_averaged(self, state: State, step: Step[State], now: float) -> State:
        """Prediction with the mean input, and one update with the mean of the readings."""
        held, length, when = state.held, -now, 0.0
        u = self.u(held, step.boundary)
        over_time, at_readings, readings = np.zeros(len(u)), np.zeros(len(u)), 0
        total, counts = np.zeros(len(self.channels)), np.zeros(len(self.channels))
        for measured in step.measurements:
            over_time, now = over_time + u * (measured[0] - now), measured[0]
            u = self.u(held := _with(held, measured), step.boundary)
            z, more = self._read(measured)
            if np.count_nonzero(more):
                if self._angles is not None:
                    so_far = total / np.maximum(counts, 1)
                    z = so_far + wrapped(z - so_far, self._angles)
                total, counts = total + np.where(more > 0, z * more, 0.0), counts + more
                at_readings, when, readings = at_readings + u, when + measured[0], readings + 1
        # The mean of the readings speaks of the state at their mean time, so the prediction stops there.
        mean, after = (over_time - u * now) / (length or 1), min(-when / max(readings, 1), length)
        if length > after:
            state = self._predict(state, mean, step, length - after)
        if readings:
            state = self._fuse(state, at_readings / readings, total / counts, counts, step, 0.0)
        if after:
            state = self._predict(state, mean, step, after)
        return state._replace(held=held)

    def _cross_gap(self, state: State, step: Step[State]) -> State:
        """The inputs during a gap are unknown: anything between the old ones and the new is as likely."""
        assert step.resumed is not None
        ticks = step.length + (step.measurements[0][0] if step.measurements else 0.0)
        if ticks <= 0:
            return state._replace(held=step.resumed)
        old, new = (self.u(held, step.boundary) for held in (state.held, step.resumed))
        ends = [self._predict(state, u, step, ticks).belief.mean for u in (old, new)]
        after = self._predict(state, (old + new) / 2, step, ticks)
        spread = (ends[1] - ends[0]) ** 2 + (ends[0] - state.belief.mean) ** 2
        self.drift = 0.0
        belief = self.estimator.widen(after.belief, spread[: len(self.model.states)] / 4)
        return after._replace(belief=belief, held=step.resumed, memories=self.watch.start(belief))

    def _read(self, measured: MeasurementSet) -> tuple[Floats, Floats]:
        """By sensor: the value, and the number of readings behind it."""
        _, channels, values, counts = measured
        spread = self._nothing.copy()
        spread[channels] = values
        z = spread.take(self.channels)
        if counts is None:
            return z, (z == z) * 1.0
        spread[channels] = counts
        return z, np.nan_to_num(spread.take(self.channels))

    def _predict(self, state: State, u: Floats, step: Step[State], ticks: float) -> State:
        dt, error = ticks * self._period, None
        for inputs in (u, state.u):
            try:
                belief = sound(self.estimator.predict(state.belief, _finite(inputs), dt))
                sway = self._swayed(state, inputs, step, dt) if inputs is u else state.sway
            except Exception as failure:
                error = error or failure
                continue
            self.trouble.bad_input |= inputs is not u
            if memories := state.memories and self.watch.predict(state.memories, inputs, dt, belief):
                belief = self.watch.mended(memories, belief, self.estimator)
            self.drift = self.drift + (belief.mean - state.belief.mean)
            return State(belief, state.gate, state.held, inputs, sway, 0, memories)
        self.trouble.error = error
        if state.failures >= GIVE_UP:
            return state._replace(belief=self.first, sway=None, failures=0)
        belief = self.estimator.widen(state.belief, self._first_variance() / GIVE_UP)
        return state._replace(belief=belief, failures=state.failures + 1)

    def _swayed(self, state: State, u: Floats, step: Step[State], dt: float) -> Floats | None:
        if step.doubt is None or not step.doubt.any():
            return state.sway
        x = state.belief.mean[: len(self.model.states)]
        nudges = self.nudges(state.held, step.boundary, step.doubt)
        return sways.stepped(state.sway, self.model, x, u, dt, nudges)

    def _fuse(
        self, state: State, u: Floats, z: Floats, counts: Floats, step: Step[State], offset: float
    ) -> State:
        present = counts > 0
        if not np.isfinite(u).all():
            u, self.trouble.bad_input = state.u, True
        try:
            variance = self._variance / np.maximum(counts, 1.0)
            x = state.belief.mean[: len(self.model.states)]
            if (extra := self.model.output_noise(x, u)) is not None:
                variance = variance + np.take(extra, self._outputs) ** 2
            if not (state.memories or step.barred):
                return self._update(state, u, z, variance, present, step, offset)
            sample = DetectorInput(u, z, variance, (self.channels[:, None] == step.barred).any(axis=1))
            memories = self.watch.update(state.memories, sample, state.belief)
            faulty = self.watch.left_out(memories, sample.barred)
            self._drop(present & faulty, "faulty", step, offset)
            state = self._update(state, u, z, variance, present & ~faulty, step, offset)
            return state._replace(memories=self.watch.review(memories, sample, state.belief))
        except Exception as error:
            self.trouble.error = error
            self._drop(present, "estimator-failed", step, offset)
            return state

    def _update(
        self,
        state: State,
        u: Floats,
        z: Floats,
        variance: Floats,
        present: Mask,
        step: Step[State],
        offset: float,
    ) -> State:
        first = state.belief
        if self._gate:
            state, rejected = self._screen(
                self._gate, state, u, np.where(present, z, np.nan), variance, present
            )
            if rejected is not None:
                self._drop(rejected, "spike", step, offset)
                present = present & ~rejected
        if not present.any():
            return state
        readings = Readings(self._outputs[present], z[present], variance[present])
        belief = self._correct(first, state.belief, u, readings, offset)
        return state._replace(belief=belief, sway=sways.corrected(state.sway, state.belief, belief))

    def _correct(self, first: Belief, prior: Belief, u: Floats, readings: Readings, offset: float) -> Belief:
        """`prior` is `first`, or wider if the gate has ended a lock-out."""
        return sound(self.estimator.update(prior, u, readings))

    def _screen(
        self, gate: Gate, state: State, u: Floats, z: Floats, variance: Floats, present: Mask
    ) -> tuple[State, Mask | None]:
        belief = state.belief
        mean, spread = self.estimator.expect(belief, u)
        squared = wrapped(z - mean[self._outputs], self._angles) ** 2
        record, rejected, forced = gate.judge(
            state.gate, squared / (spread[self._outputs] + variance), present
        )
        if forced is not None and forced.any():
            # The first doubt comes back, scaled until it explains the readings that were locked out.
            doubt = self._first_variance() + belief.variance[: len(self.model.states)]
            gained = (self.estimator.expect(self.estimator.widen(belief, doubt), u)[1] - spread)[
                self._outputs
            ]
            scale = np.max(squared / gained, where=forced & (gained > 0), initial=0.0)
            belief, self.trouble.locked_out = self.estimator.widen(belief, doubt * min(scale, 1e12)), True
        return state._replace(belief=belief, gate=record), rejected

    def _drop(self, sensors: Mask, reason: str, step: Step[State], offset: float) -> None:
        channels: Indices = self.channels[sensors]
        for channel in channels.tolist():
            if (offset, channel) not in step.told:
                step.told.add((offset, channel))
                self.trouble.dropped.append((channel, reason))

    def _first_variance(self) -> Floats:
        return self.first.variance[: len(self.model.states)]


def _with(held: Floats, measured: MeasurementSet) -> Floats:
    held = held.copy()
    held[measured[1]] = measured[2]
    return held


def _finite(u: Floats) -> Floats:
    if not np.isfinite(u).all():
        raise ArithmeticError("an input of the model has no finite value")
    return u


def sound(belief: Belief) -> Belief:
    if not isinstance(belief, Belief):
        raise TypeError(f"the estimator must return a Belief, not {type(belief).__name__}")
    size = np.abs(variance := belief.variance).sum()
    if not np.abs(belief.mean).sum() + size < 1e150:
        raise ArithmeticError("the estimate came out with no finite value")
    if variance.min() < -1e-6 * size - 1e-20:
        raise ArithmeticError("the estimate came out with a negative variance")
    return belief
