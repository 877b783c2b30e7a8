"""The leaf loop: takes a batch of filters through one step, and their detectors with them.

A step stops at each stamp between two ticks, so inputs hold from their stamps and readings are fused at
theirs. If a filter raises, the step goes on without whatever failed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....graphs.arrays import Floats, Mask, any_in_row
from ...diagnosis.detector_set import Memories, ReadingBatch
from ...models.base import wrapped
from ..filters.base import BatchBelief, FilterBatch, Observation
from ..messages import MeasurementSet
from ..spec import Common, ObserverBatch
from .detectors import detectors_for
from .gate import Gate, GateState
from .history import Step
from .signals import Inputs, Sensors

MOST_FAILURES = 10
"""Failed predictions in a row after which the belief is taken to be the cause, and starts afresh. Each adds a
tenth of the first variance, so by then the bands are as wide as they were at the start."""
_MOST_WIDENING = 1e12  # of the first variance, for an output that hardly depends on the states

NO_OUTPUT = ArithmeticError("an output of the model has no finite value")


class LoopState(NamedTuple):
    belief: BatchBelief
    gate: GateState
    held: Floats
    """The last value of each channel."""
    u: Floats
    """The last inputs that the models could work with."""
    failures: int
    memories: Memories
    """The detectors'."""


class Incidents:
    """What went wrong since it was made. The masks are by filter."""

    def __init__(self) -> None:
        self.dropped: list[tuple[int, str]] = []
        self.errors: dict[int, Exception] = {}
        self.bad_input: Mask | bool = False
        self.locked_out: Mask | bool = False


class LeafLoop:
    _step: Step[LoopState]
    """The one that is being run."""
    first: BatchBelief
    """The belief at the start of the run."""

    def __init__(self, batch: ObserverBatch, common: Common, filters: FilterBatch) -> None:
        self.filters = filters
        self.inputs = Inputs(batch, common, filters)
        self.sensors = Sensors(batch, common)
        self.detectors = detectors_for(batch, common, filters, self.inputs, self.sensors)
        self.incidents = Incidents()
        self.drift: Floats | None = None
        """How far the last step's predictions moved the mean."""
        self.spans: list[tuple[float, Floats]] = []
        """The length in ticks and the inputs of each of those predictions."""
        self._period, self._average = common.period, batch.average
        self._gate = Gate(common.gate) if common.gate else None

    def run(self, step: Step[LoopState]) -> LoopState:
        self._step, state, now = step, step.before, -float(step.length)
        self.drift, self.filters.reach, self.spans = None, None, []
        if step.resumed is not None:
            state, now = self._cross_gap(state), step.measurements[0][0] if step.measurements else 0.0
        if self._average:
            return self._run_averaged(state, now)
        for measured in [*step.measurements, None]:
            if (offset := measured[0] if measured else 0.0) > now:
                state = self._predict(state, self.inputs(state.held, step.others), offset - now)
                now = offset
            if measured:
                state = self._visit(state, measured)
        return state

    def usable(self, u: Floats, previous: Floats) -> tuple[Floats, Mask | None]:
        """The inputs, with the previous values in place of impossible ones, and the filters that had any."""
        if self.filters.plant:
            return self.filters.plant.usable(u, previous)
        return (u, None) if np.isfinite(u).all() else (previous, np.ones(1, bool))

    def repair(self, belief: BatchBelief) -> tuple[BatchBelief, Mask | None]:
        """Mends the filters that are broken after a step, and says which. Those are not extrapolated."""
        belief, repaired = self.filters.repair(belief, self.first)
        if repaired is not None:
            self.drift, self.filters.reach = (
                None if one is None else np.where(repaired[:, None], 0.0, one)
                for one in (self.drift, self.filters.reach)
            )
        return belief, repaired

    def fail(self, error: Exception, filters: Mask | bool = True) -> None:
        concerned = np.flatnonzero(np.broadcast_to(filters, len(self.filters.names)))
        self.incidents.errors |= dict.fromkeys(concerned.tolist(), error)

    def _visit(self, state: LoopState, measured: MeasurementSet) -> LoopState:
        belief, gate, held, u, failures, memories = state
        state = LoopState(belief, gate, held := _holding(held, measured), u, failures, memories)
        if memories or self.filters.outputs_read_inputs:
            u = self.inputs(held, self._step.others)
        return self._fuse(state, u, *self.sensors.read(measured), measured[0])

    def _run_averaged(self, state: LoopState, now: float) -> LoopState:
        """Predictions with the mean input, and one update with the mean of the readings."""
        held, length, when = state.held, -now, 0.0
        u = self.inputs(held, self._step.others)
        over_time, at_readings, stamps = np.zeros(u.shape), np.zeros(u.shape), 0
        total, counts = np.zeros((2, *self.sensors.channel.shape))
        for measured in self._step.measurements:
            over_time, now = over_time + u * (measured[0] - now), measured[0]
            u = self.inputs(held := _holding(held, measured), self._step.others)
            z, weights = self.sensors.read(measured)
            if np.count_nonzero(present := z == z):
                so_far = total / np.maximum(counts, 1)
                z = so_far + wrapped(z - so_far, self.filters.angles)
                more = present * (1.0 if weights is None else weights)
                total, counts = total + np.where(present, z * more, 0.0), counts + more
                at_readings, when, stamps = at_readings + u, when + measured[0], stamps + 1
        # The mean of the readings measures the state at their mean time, so the prediction stops there.
        mean, after = (over_time - u * now) / (length or 1), min(-when / max(stamps, 1), length)
        if length > after:
            state = self._predict(state, mean, length - after)
        if stamps:
            state = self._fuse(state, at_readings / stamps, total / counts, np.maximum(counts, 1), 0.0)
        if after:
            state = self._predict(state, mean, after)
        return state._replace(held=held)

    def _cross_gap(self, state: LoopState) -> LoopState:
        """The inputs during a gap are unknown: anything between the old ones and the new is as likely."""
        step = self._step
        assert step.resumed is not None
        ticks = step.length + (step.measurements[0][0] if step.measurements else 0.0)
        if ticks <= 0:
            return state._replace(held=step.resumed)
        old, new = (self.inputs(held, step.others) for held in (state.held, step.resumed))
        blind = state._replace(memories=())
        first, last = (self._predict(blind, u, ticks).belief.mean for u in (old, new))
        self.spans = []
        after = self._predict(blind, (old + new) / 2, ticks)
        self.drift = None
        # Each distance is taken for two stds.
        variance = ((last - first) ** 2 + (first - state.belief.mean) ** 2) / 4
        belief = self.filters.widen(after.belief, variance[:, : self.filters.order])
        return after._replace(belief=belief, held=step.resumed, memories=self.detectors.start(belief))

    def _predict(self, state: LoopState, u: Floats, ticks: float) -> LoopState:
        filters, before, dt = self.filters, state.belief, ticks * self._period
        u, bad = self.usable(u, state.u)
        errors, reach = self.inputs.errors(state.held, self._step.others, self._step.std), filters.reach
        try:
            belief = filters.predict(before, u, dt, errors)
            if (overflowed := filters.overflowed(belief)) is not None:
                self.incidents.bad_input |= overflowed
                u, filters.reach = np.where(overflowed[:, None], state.u, u), reach
                belief = filters.predict(before, u, dt, errors)
        except Exception as error:
            try:
                belief, u, bad = filters.predict(before, state.u, dt), state.u, np.ones(len(u), bool)
            except Exception:
                return self._skip_prediction(state, error)
        if bad is not None:
            self.incidents.bad_input |= bad
        if memories := state.memories:
            memories = self.detectors.predict(memories, u, dt, belief)
            if unmodelled := self.detectors.unmodelled(memories):
                belief = filters.widen(belief, unmodelled[1], unmodelled[0])
        moved = belief.mean - before.mean
        self.drift = moved if self.drift is None else self.drift + moved
        self.spans.append((ticks, u))
        return LoopState(belief, state.gate, state.held, u, 0, memories)

    def _skip_prediction(self, state: LoopState, error: Exception) -> LoopState:
        self.fail(error)
        if state.failures >= MOST_FAILURES:
            return state._replace(belief=self.first, failures=0)
        belief = self.filters.widen(state.belief, self._variance_of(self.first) / MOST_FAILURES)
        return state._replace(belief=belief, failures=state.failures + 1)

    def _fuse(
        self, state: LoopState, u: Floats, z: Floats, counts: Floats | None, offset: float
    ) -> LoopState:
        if not np.count_nonzero(present := z == z):
            return state
        if not self.filters.plant:
            u, bad = self.usable(u, state.u)
            self.incidents.bad_input |= bad is not None
        try:
            variance = self.sensors.variance if counts is None else self.sensors.variance / counts
            if (noise := self.filters.noise(state.belief, u)) is not None:
                variance = variance + noise
            if (barred := self._step.barred) is None and not state.memories:
                return self._update(state, Observation(u, z, variance, present, offset))
            readings = ReadingBatch(u, z, variance, np.zeros(z.shape, bool) if barred is None else barred)
            memories = self.detectors.update(state.memories, readings, state.belief)
            faulty = self.detectors.left_out(memories, readings.barred)
            self._drop(present & faulty, "faulty", offset)
            state = self._update(state, Observation(u, z, variance, present & ~faulty, offset))
            return state._replace(memories=self.detectors.review(memories, readings, state.belief))
        except Exception as error:
            self.fail(error)
            self._drop(present, "estimator-failed", offset)
            return state

    def _update(self, state: LoopState, observed: Observation) -> LoopState:
        prior, gate, refused = self._screen(state, observed)
        for reason, sensors in refused.items():
            self._drop(sensors, reason, observed.offset)
            observed = observed._replace(present=observed.present & ~sensors)
        belief = self._correct(state.belief, prior, observed) if np.count_nonzero(observed.present) else prior
        return LoopState(belief, gate, *state[2:])

    def _correct(self, first: BatchBelief, prior: BatchBelief, observed: Observation) -> BatchBelief:
        """`prior` is `first`, or wider if the gate has ended a lock-out."""
        return self.filters.update(prior, observed)

    def _screen(
        self, state: LoopState, observed: Observation
    ) -> tuple[BatchBelief, GateState, dict[str, Mask]]:
        """The prior and the gate's state after the gate, and by reason the readings that must not be used."""
        (u, z, variance, present, _), belief, gate = observed, state.belief, state.gate
        refused: dict[str, Mask] = {}
        if not (self._gate or self.filters.plant):
            return belief, gate, refused
        mean, spread = self.filters.expect(belief, u)
        squared = wrapped(z - mean, self.filters.angles) ** 2
        if self.filters.outputs_read_inputs and np.count_nonzero(valueless := present & (squared != squared)):
            self.fail(NO_OUTPUT, any_in_row(valueless))
            refused["estimator-failed"], present = valueless, present & ~valueless
        if self._gate:
            gate, rejected, forced = self._gate.test(gate, squared / (spread + variance), present)
            if rejected is not None and forced is not None:
                refused["spike"] = rejected
                if forced.any():
                    belief = self._end_lock_out(belief, u, np.where(forced, squared, 0.0), spread)
        return belief, gate, refused

    def _end_lock_out(self, belief: BatchBelief, u: Floats, squared: Floats, spread: Floats) -> BatchBelief:
        """Adds the first variance again, scaled until it explains the `squared` innovations.

        Whatever put one state so far off may have done as much to the others, and the first variance is the
        user's own statement of their scales. Where it is zero for all that a sensor reads, all count alike.
        """
        filters, shape = self.filters, self._variance_of(self.first) + self._variance_of(belief)

        def gained(variance: Floats) -> Floats:
            return filters.expect(filters.widen(belief, variance), u)[1] - spread

        shape = np.where(
            any_in_row((squared > 0) & (gained(shape) <= 0))[:, None], self.inputs.modelled, shape
        )
        more = gained(shape)
        scale = np.max(squared / more, axis=1, where=(squared > 0) & (more > 0), initial=0.0)
        self.incidents.locked_out |= any_in_row(squared > 0)
        return filters.widen(belief, shape * np.minimum(scale, _MOST_WIDENING)[:, None])

    def _drop(self, sensors: Mask, reason: str, offset: float) -> None:
        for channel in self.sensors.own_channels(sensors):
            if (offset, channel) not in self._step.counted:
                self._step.counted.add((offset, channel))
                self.incidents.dropped.append((channel, reason))

    def _variance_of(self, belief: BatchBelief) -> Floats:
        return belief.variance[:, : self.filters.order]


def _holding(held: Floats, measured: MeasurementSet) -> Floats:
    held = held.copy()
    held[measured[1]] = measured[2]
    return held
