"""The leaf loop: takes a batch of filters through one step, and their detectors with them.

A step stops at each stamp between two ticks, so inputs hold from their stamps and readings are fused at
theirs. If a filter raises, the step goes on without whatever failed.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ....graphs.arrays import Floats, Mask, any_in_row
from ...diagnosis.detector_set import ReadingBatch
from ...models.base import wrapped
from ..filters.base import BatchBelief, FilterBatch, Observation
from ..messages import MeasurementSet
from ..spec import Common, ObserverBatch
from .detectors import detectors_for
from .errors import Conditions, ErrorModel, Errors, UnknownInputs
from .history import Step
from .signals import Inputs, Sensors
from .state import NO_OUTPUT, Incidents, LoopState
from .validation import Screened, Validator

MOST_FAILURES = 10
"""Failed predictions in a row after which the belief is taken to be the cause, and starts afresh. Each adds a
tenth of the first variance, so by then the bands are as wide as they were at the start."""


class LeafLoop:
    _errors_type = ErrorModel
    _step: Step[LoopState]
    """The one that is being run."""
    _silent: UnknownInputs | None
    """Those of that step."""

    def __init__(self, batch: ObserverBatch, common: Common, filters: FilterBatch) -> None:
        self.filters = filters
        self.inputs = Inputs(batch, common, filters)
        self.sensors = Sensors(batch, common)
        self.detectors = detectors_for(batch, common, filters, self.inputs, self.sensors)
        self.errors = self._errors_type(batch, filters, self.inputs, common.period)
        self.validator = Validator(filters, self.inputs, self.sensors, self.errors, common.gate)
        self.incidents = Incidents()
        self.drift: Floats | None = None
        """How far the last step's predictions moved the mean."""
        self.spans: list[tuple[float, Floats]] = []
        """The length in ticks and the inputs of each of those predictions."""
        self._period, self._average = common.period, batch.average
        self._stride = batch.stride

    def run(self, step: Step[LoopState]) -> LoopState:
        self._step = step
        state, now = self._begin(step), -float(step.length)
        self.drift, self.filters.reach, self.spans, step.innovations = None, None, [], []
        self._silent = step.silence and step.silence.inputs
        if state.errors and state.errors.silence is not None:
            errors, belief = self.errors.heard_again(
                state.errors, state.belief, self._silent, step.silence and step.silence.returned
            )
            state = state._replace(belief=belief, errors=self.errors.tidied(errors))
        if step.resumed is not None:
            state, now = self._cross_gap(state), step.measurements[0][0] if step.measurements else 0.0
        if self._average:
            return self._conclude(self._run_averaged(state, now))
        for measured in [*step.measurements, None]:
            if (offset := measured[0] if measured else 0.0) > now:
                state = self._predict(state, self.inputs_of(state), offset - now)
                now = offset
            if measured:
                state = self._visit(state, measured)
        return self._conclude(state)

    @contextmanager
    def aside(self) -> Iterator[None]:
        """For running steps on trial, which then leave no trace here."""
        kept = self._step, self._silent, self.incidents, self.drift, self.spans, self.filters.reach
        self.incidents = Incidents()
        try:
            yield
        finally:
            self._step, self._silent, self.incidents, self.drift, self.spans, self.filters.reach = kept

    def inputs_of(self, state: LoopState, held: Floats | None = None, others: Floats | None = None) -> Floats:
        """`u`, by default from the state's channels and for the step that was run last."""
        own = state.errors and state.errors.parameters
        return self.inputs(
            state.held if held is None else held,
            self._step.others if others is None else others,
            own and own.factors,
        )

    def conditions(self, state: LoopState) -> Conditions:
        return Conditions(state.held, self._step.others, self._silent)

    def tamed(self, u: Floats, previous: Floats) -> Floats:
        """The inputs, with the previous values in place of those that are taken to be wild."""
        if (bounds := self._step.bounds) is None:
            return u
        wild = (u < bounds[0]) | (u > bounds[1])
        self.incidents.bad_input |= any_in_row(wild)
        return np.where(wild, previous, u)

    def usable(self, u: Floats, previous: Floats) -> tuple[Floats, Mask | None]:
        """The inputs, with the previous values in place of impossible ones, and the filters that had any."""
        if self.filters.plant:
            return self.filters.plant.usable(u, previous)
        return (u, None) if np.isfinite(u).all() else (previous, np.ones(1, bool))

    def repair(self, belief: BatchBelief) -> tuple[BatchBelief, Mask | None]:
        """Mends the filters that are broken after a step, and says which. Those are not extrapolated."""
        belief, repaired = self.filters.repair(belief, self.validator.first)
        if repaired is not None:
            self.drift, self.filters.reach = (
                None if one is None else np.where(repaired[:, None], 0.0, one)
                for one in (self.drift, self.filters.reach)
            )
        return belief, repaired

    def fail(self, error: Exception, filters: Mask | bool = True) -> None:
        concerned = np.flatnonzero(np.broadcast_to(filters, len(self.filters.names)))
        self.incidents.errors |= dict.fromkeys(concerned.tolist(), error)

    def _begin(self, step: Step[LoopState]) -> LoopState:
        return step.before

    def _visit(self, state: LoopState, measured: MeasurementSet) -> LoopState:
        state = LoopState(state.belief, state.record, _holding(state.held, measured), *state[3:])
        u = state.u
        if state.memories or self.filters.outputs_read_inputs:
            u = self.tamed(self.inputs_of(state), u)
        return self._fuse(state, u, *self.sensors.read(measured), measured[0])

    def _run_averaged(self, state: LoopState, now: float) -> LoopState:
        """Predictions with the mean input, and one update with the mean of the readings."""
        held, length, when = state.held, -now, 0.0
        u = self.inputs_of(state)
        over_time, at_readings, stamps = np.zeros(u.shape), np.zeros(u.shape), 0
        total, counts = np.zeros((2, *self.sensors.channel.shape))
        for measured in self._step.measurements:
            over_time, now = over_time + u * (measured[0] - now), measured[0]
            u = self.inputs_of(state, held := _holding(held, measured))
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
            state = self._fuse(
                state, self.tamed(at_readings / stamps, state.u), total / counts, np.maximum(counts, 1), 0.0
            )
        if after:
            state = self._predict(state, mean, after)
        return state._replace(held=held)

    def _cross_gap(self, state: LoopState) -> LoopState:
        """The inputs during a gap are unknown: anything between the old ones and the new is as likely,
        and so is anything that they have been seen to do."""
        step = self._step
        assert step.resumed is not None
        ticks = step.length + (step.measurements[0][0] if step.measurements else 0.0)
        if ticks <= 0:
            return state._replace(held=step.resumed)
        old, new = (self.inputs_of(state, held) for held in (state.held, step.resumed))
        blind = state._replace(memories=())
        first, last = (self._predict(blind._replace(errors=None), u, ticks).belief.mean for u in (old, new))
        self.spans = []
        silent, self._silent = self._silent, step.silence and step.silence.in_gap
        after = self._predict(blind, (old + new) / 2, ticks)
        if after.errors and after.errors.silence is not None:
            errors, belief = self.errors.heard_again(after.errors, after.belief, None)
            after = after._replace(belief=belief, errors=self.errors.tidied(errors))
        self._silent = silent
        self.drift = None
        # Each distance is taken for two stds.
        variance = ((last - first) ** 2 + (first - state.belief.mean) ** 2) / 4
        belief = self.filters.widen(after.belief, variance[:, : self.filters.order])
        return after._replace(belief=belief, held=step.resumed, memories=self.detectors.start(belief))

    def _predict(self, state: LoopState, u: Floats, ticks: float) -> LoopState:
        filters, before, dt = self.filters, state.belief, ticks * self._period
        self.incidents.inputs.append((self._step.tick, u))
        u, bad = self.usable(self.tamed(u, state.u), state.u)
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
        followed = state.errors
        if followed or self._silent is not None:
            try:
                followed, belief = self.errors.predict(
                    followed or Errors(), before, belief, u, dt, self.conditions(state)
                )
            except Exception as error:
                self.fail(error)
        if memories := state.memories:
            memories = self.detectors.predict(memories, u, dt, belief)
            if unmodelled := self.detectors.unmodelled(memories):
                belief = filters.widen(belief, unmodelled[1], unmodelled[0])
        moved = belief.mean - before.mean
        self.drift = moved if self.drift is None else self.drift + moved
        self.spans.append((ticks, u))
        return LoopState(belief, state.record, state.held, u, 0, memories, followed, state.misfit)

    def _skip_prediction(self, state: LoopState, error: Exception) -> LoopState:
        self.fail(error)
        if state.failures >= MOST_FAILURES:
            return state._replace(belief=self.validator.first, failures=0, errors=self.errors.start())
        belief = self.filters.widen(
            state.belief, self.validator.first.variance[:, : self.filters.order] / MOST_FAILURES
        )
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
            if np.count_nonzero(faulty):
                state = state._replace(record=state.record.cleared(faulty))
            state = self._update(state, Observation(u, z, variance, present & ~faulty, offset))
            memories, errors = self.detectors.review(memories, readings, state.belief), state.errors
            if errors and errors.parameters:
                errors = self.errors.relearnt(
                    errors, self.detectors.repaired_parameters(memories), state.belief
                )
            return state._replace(memories=memories, errors=errors)
        except Exception as error:
            self.fail(error)
            self._drop(present, "estimator-failed", offset)
            return state

    def _update(self, state: LoopState, observed: Observation) -> LoopState:
        prior, screened = self._screen(state, observed)
        observed = screened.observed
        for reason, sensors in screened.refused.items():
            self._drop(sensors, reason, observed.offset)
        if not np.count_nonzero(observed.present):
            return prior
        belief, errors = self._correct(state.belief, prior.belief, observed), prior.errors
        if errors and screened.effect:
            errors = self.errors.update(
                errors, prior.belief, observed, screened.effect, screened.innovation, screened.distrust
            )
        return LoopState(belief, *prior[1:6], errors, prior.misfit)

    def _correct(self, first: BatchBelief, prior: BatchBelief, observed: Observation) -> BatchBelief:
        """`prior` is `first`, or wider if the filter is to follow a reading."""
        return self.filters.update(prior, observed)

    def _screen(self, state: LoopState, observed: Observation) -> tuple[LoopState, Screened]:
        state, screened = self.validator.screen(
            state, observed, self.conditions(state) if state.errors else None
        )
        self._step.innovations.append(screened.error)
        self.incidents.unusual |= screened.tested
        if screened.verdict:
            self.incidents.verdicts.append((screened.verdict, observed.z, screened.innovation))
        if (valueless := screened.refused.get("estimator-failed")) is not None:
            self.fail(NO_OUTPUT, any_in_row(valueless))
        return state, screened

    def _conclude(self, state: LoopState) -> LoopState:
        if (silence := self._step.silence) and silence.sensors is not None:
            state = state._replace(record=state.record.cleared(silence.sensors))
        if not self.validator.all_clear(state):
            try:
                state = self.validator.test(state, self.conditions(state))
            except Exception as error:
                self.fail(error)
        if not state.errors:
            return state
        misfit = state.misfit is not None and state.misfit.age > 0
        errors, belief = self.errors.end_step(
            state.errors, state.belief, self._step.tick // self._stride, misfit
        )
        return LoopState(belief, *state[1:6], errors, state.misfit)

    def _drop(self, sensors: Mask, reason: str, offset: float) -> None:
        for channel in self.sensors.own_channels(sensors):
            if (offset, channel) not in self._step.counted:
                self._step.counted.add((offset, channel))
                self.incidents.dropped.append((channel, reason))


def _holding(held: Floats, measured: MeasurementSet) -> Floats:
    held = held.copy()
    held[measured[1]] = measured[2]
    return held
