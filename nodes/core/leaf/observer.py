"""The leaves of a batch: full-order models, fed by samples. This starts, keeps and stores the loop's
state."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....graphs.arrays import Floats, Indices, any_in_row
from ....graphs.dynamics.compiled import CompiledPlant
from ....graphs.numerics.gaussian import diagonal
from ...diagnosis.detector_set import Statistics
from ..exchange.boundary_inputs import BoundaryInputs
from ..filters.base import BatchBelief
from ..filters.kalman import BatchedKalmanFilter
from ..filters.single import SingleFilter
from ..messages import Frame, Snapshot
from ..observer import Observer
from ..spec import Common, ObserverBatch
from .causes import Causes
from .estimates import EstimatePicker
from .gate import Record
from .health import HealthCheck
from .history import History, Step
from .input_trials import InputTrials
from .loop import LeafLoop
from .reported import ReportedValues
from .state import Incidents, LoopState, Misfit, load_errors, save_errors

_MOST_MISLED = 3
"""The leaves that a misfit is passed on through. Without a limit, neighbours could keep each other misfit."""
_MISLEADING = 0.25  # of a state's own variance: a boundary that adds less than this cannot put it far off


class Advanced(NamedTuple):
    """A step that has been run, and is yet to be published."""

    state: LoopState
    others: Floats
    std: Floats | None
    undecided: Floats | None
    """The error that a wild input may have caused."""


class LeafObserver(Observer):
    _loop_type = LeafLoop
    _tries_inputs = True

    def __init__(self, batch: ObserverBatch, common: Common) -> None:
        super().__init__(batch)
        specs, estimator = batch.filters, batch.estimator
        self.filters = filters = (
            SingleFilter(specs[0], estimator) if estimator else BatchedKalmanFilter(specs)
        )
        self._loop = loop = self._loop_type(batch, common, filters)
        self._inputs, self._sensors, self.detectors = loop.inputs, loop.sensors, loop.detectors
        self._picker, self._health = EstimatePicker(batch, loop), HealthCheck(batch, loop, self)
        self._reported = ReportedValues(batch, filters.plant) if filters.plant and batch.reported else None
        self._history: History[LoopState] = History(common.lateness // batch.stride + 2)
        self._trials = InputTrials(batch, loop, self._history, self._tries_inputs)
        self._causes = Causes(batch, common, loop, self._trials)
        self._relay, self._estimated = common.relay, bool(batch.estimated_inputs)
        self._capacitance: Floats | None = None
        self.reset()

    def reset(self) -> None:
        self._state: LoopState | None = None
        self._opening: Frame | None = None
        self._restored = False
        self._first_values: tuple[Floats, Floats] = np.zeros(0), np.zeros(0)
        """The mean and the boundary at the start."""
        self._health.reset()
        self._trials.reset()
        self._causes.reset()
        self.belief = self.published = None

    def collect(self, frame: Frame) -> None:
        if self._restored and (state := self._state):  # an edit may have added channels
            self._state = state._replace(held=np.where(np.isnan(state.held), frame.held, state.held))
            self._restored = False
        if self._state is None and self._opening is None:
            self._opening = frame
            self._history.begin(frame.tick)
        self._history.collect(frame)

    def step(self, frame: Frame, boundary: BoundaryInputs) -> None:
        loop, sensors = self._loop, self._sensors
        with np.errstate(all="ignore"):
            if not (advanced := self._advance(frame, boundary)):
                return
            state = advanced.state
            belief, repaired = loop.repair(state.belief)
            if state.memories and (errors := self._known_errors(state, belief, boundary)):
                state = state._replace(
                    memories=self.detectors.widen(state.memories, errors, belief, boundary.inexact)
                )
            self._state = state = self._adopt(LoopState(belief, state.record, frame.held, *state[3:]))
            self._publish(state, *advanced[1:], self._misleading(state, boundary))
            if plant := self.filters.plant:
                self.capacitance = self._stated_capacitance(plant, state)
            if self._reported:
                self.values = self._reported(state.belief.mean, loop.spans or [(1.0, state.u)])
            incidents = loop.incidents
            self.news = self._causes.events(frame.tick, state)
        for channels in self._history.too_old:
            self.dropped += [(one, "too-old") for one in sensors.own_channels(sensors.among(channels))]
        self.dropped += incidents.dropped
        if state.memories:
            faulty = self.detectors.left_out(state.memories, np.zeros(sensors.owned.shape, bool))
            self.left_out, self.alarms = sensors.own_channels(faulty), self.detectors.alarms(state.memories)
            incidents.errors = self.detectors.take_errors() | incidents.errors
        frozen = self._trials.frozen_mask() if self._trials.frozen.entries else None
        self._health.assess(frame, state, boundary.estimated.stale, frozen, repaired)

    def statistics(self) -> Statistics:
        """What the detectors hold against their thresholds."""
        return self.detectors.statistics(self._state.memories) if self._state else []

    def extrapolated(self, entries: Indices) -> Floats:
        mean = super().extrapolated(entries)
        return mean + self._picker.ahead(entries) if self._relay and self.filters.plant else mean

    def snapshot(self) -> Snapshot:
        return self._saved(self._state) if self._state else {}

    def _saved(self, state: LoopState) -> Snapshot:
        belief, record, held, u, failures, memories, errors, misfit = state
        return {
            "tick": self._history.tick,
            **self._history.save(),
            "mean": belief.mean,
            "covariance": belief.covariance,
            "sensitivity": belief.sensitivity,
            "memory": self.filters.save(belief),
            "record": record.packed(),
            "seen": self._trials.screen.seen.copy(),
            "repeats": self._trials.frozen.save(),
            "objections": misfit,
            **save_errors(errors),
            "held": held,
            "inputs": u,
            "failures": failures,
            "detectors": self.detectors.save(memories),
            "first_mean": self._first_values[0],
            "first_boundary": self._first_values[1],
        }

    def first_snapshot(self, held: Floats, estimated: Floats) -> Snapshot:
        """That of a start with these channels and estimated inputs, for a stored state to be written into."""
        self._state = self._start(held, estimated)
        return self.snapshot()

    def restore(self, snapshot: Snapshot) -> None:
        if not snapshot:
            return
        self._begin_with(snapshot["first_mean"], snapshot["first_boundary"])
        belief = BatchBelief(*(snapshot[key] for key in BatchBelief._fields))
        if snapshot.get("new_estimator"):
            belief = self.filters.start(belief.mean, belief.covariance)._replace(
                sensitivity=belief.sensitivity
            )
        else:
            belief = self.filters.load(belief)
        memories = self.detectors.load(snapshot["detectors"], belief)
        record = Record.blank(self._sensors.channel.shape)
        if "record" in snapshot:
            record = Record.unpacked(snapshot["record"])
            self._trials.screen.restore(snapshot["seen"])
            self._trials.frozen.restore(snapshot["repeats"])
        errors, misfit = self._loop.errors.tidied(load_errors(snapshot)), snapshot.get("objections")
        self._state = LoopState(
            belief,
            record,
            snapshot["held"],
            snapshot["inputs"],
            snapshot["failures"],
            memories,
            errors,
            misfit and Misfit(*misfit),
        )
        self._history.restore(snapshot)
        self._restored = True

    def _advance(self, frame: Frame, boundary: BoundaryInputs) -> Advanced | None:
        """None while there is nothing to start from."""
        sensors, estimated, opening = self._sensors, boundary.estimated, self._opening
        self._loop.incidents = Incidents()
        self.dropped, self.repaired, self.news, self.alarms = [], [], [], []
        if not (before := self._state or (opening and self._start(opening.held, estimated.latest))):
            self._wait()
            return None
        others = latest = boundary.filled(self._first_values[1])
        std = boundary.std if self._relay and len(others) else None
        if self._estimated:
            others, latest = (np.append(others, some) for some in (estimated.mean, estimated.latest))
            std = np.append(boundary.std * self._relay, estimated.std)
        barred = sensors.among(estimated.left_out) & ~sensors.owned if estimated.left_out else None
        given = others, std, barred, self._trials.silence(frame, before, others), self._trials.screen.bounds()
        state, undecided = self._trials.review(
            self._history.advance(frame, before, given, self._run), self._run
        )
        return Advanced(state, latest, std, undecided)

    def _known_errors(
        self, state: LoopState, belief: BatchBelief, boundary: BoundaryInputs
    ) -> dict[int, Floats]:
        """By filter: what boundary values that are out of date, and silent inputs, may have done to it."""
        parts = []
        if boundary.inexact and belief.sensitivity is not None:
            parts.append(belief.sensitivity[:, : self.filters.order])
        if state.errors and state.errors.silence is not None:
            parts.append(state.errors.silence)
        if not parts:
            return {}
        columns = np.concatenate(parts, axis=2)
        return {at: one for at, one in enumerate(columns) if one.any() and np.isfinite(one).all()}

    def _misleading(self, state: LoopState, boundary: BoundaryInputs) -> dict[int, int]:
        """The filters that take values from a misfit, each with the leaves that it has come through."""
        return boundary.misfit

    def _misfits(self, state: LoopState, undecided: Floats | None) -> list[int]:
        """The filters that have one of their own."""
        found = np.flatnonzero(state.misfit.age).tolist() if state.misfit else []
        return found if undecided is None else found + np.flatnonzero(any_in_row(undecided > 0)).tolist()

    def _publish(
        self,
        state: LoopState,
        others: Floats,
        std: Floats | None,
        undecided: Floats | None,
        misleading: dict[int, int],
    ) -> None:
        errors = state.errors
        pairs, misfit = errors.on_states() if errors else [], errors.misfit if errors else None
        self.belief, self.correlated = state.belief, pairs[misfit is not None :]
        self.misfit_error = None if misfit is None else np.abs(misfit[..., 0])
        self.published = published = self._picker.published(state, others, std, pairs)
        self.parameters, self.misfit = self._picker.parameters(state), {}
        if misleading:
            misled = self._picker.filters_of(published.total > (1 + _MISLEADING) * published.variance)
            self.misfit = {
                at: hops + 1 for at, hops in misleading.items() if at in misled and hops < _MOST_MISLED
            }
        self.misfit |= dict.fromkeys(self._misfits(state, undecided), 0)
        try:
            for error in (
                undecided,
                self._loop.validator.if_rejected_are_right(state, self._loop.conditions),
            ):
                if error is not None:
                    self.published = self._picker.widened(self.published, state, error)
        except Exception as failure:
            self._loop.fail(failure)

    def _stated_capacitance(self, plant: CompiledPlant, state: LoopState) -> Floats:
        """A super-state is a mean with the launch file's weights, whatever has been learnt."""
        if not self._loop.errors.stage:
            return plant.coefficients(state.u).capacitance
        if self._capacitance is None or self._loop.inputs.set_capacitances:
            self._capacitance = plant.evaluate(self._loop.inputs.stated(state.u)).capacitance
        return self._capacitance

    def _run(self, step: Step[LoopState]) -> LoopState:
        return self._loop.run(step)

    def _adopt(self, state: LoopState) -> LoopState:
        """The state to go on from, given that after the step."""
        return state

    def _start(self, held: Floats, estimated: Floats) -> LoopState | None:
        """None while an estimated input is lacking."""
        loop = self._loop
        if np.isnan(estimated).any():
            return None
        mean, boundary = self._inputs.initial(held, estimated)
        loop.incidents.bad_input = any_in_row(~np.isfinite(mean))
        self._begin_with(*(np.nan_to_num(values, posinf=0.0, neginf=0.0) for values in (mean, boundary)))
        u = np.nan_to_num(self._inputs(held, np.concatenate([self._first_values[1], estimated])))
        record, first = Record.blank(self._sensors.channel.shape), loop.validator.first
        return LoopState(first, record, held, u, 0, self.detectors.start(first), loop.errors.start())

    def _begin_with(self, mean: Floats, boundary: Floats) -> None:
        self._first_values = mean, boundary
        self._loop.validator.first = self.filters.start(mean, diagonal(self._inputs.initial_variance))

    def _wait(self) -> None:
        self._opening, own = None, set(self._sensors.channel[self._sensors.owned].tolist())
        self.dropped = [(channel, "before-inputs") for channel in self._history.pending() if channel in own]
