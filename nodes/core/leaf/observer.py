"""The leaves of a batch: full-order models, fed by samples. This starts, keeps and stores the loop's
state."""

from __future__ import annotations

import numpy as np

from ....graphs.arrays import Floats, Indices, any_in_row
from ....graphs.numerics.gaussian import diagonal
from ...diagnosis.detector_set import Statistics
from ..exchange.boundary_inputs import BoundaryInputs
from ..filters.base import BatchBelief
from ..filters.kalman import BatchedKalmanFilter
from ..filters.single import SingleFilter
from ..messages import Frame, Snapshot
from ..observer import Observer
from ..spec import Common, ObserverBatch
from .estimates import EstimatePicker
from .gate import GateState
from .health import HealthCheck
from .history import History, Step
from .loop import Incidents, LeafLoop, LoopState
from .reported import ReportedValues


class LeafObserver(Observer):
    _loop_type = LeafLoop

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
        self._relay, self._estimated = common.relay, bool(batch.estimated_inputs)
        self.reset()

    def reset(self) -> None:
        self._state: LoopState | None = None
        self._opening: Frame | None = None
        self._first_values: tuple[Floats, Floats] = np.zeros(0), np.zeros(0)
        """The mean and the boundary at the start."""
        self._health.recovery[:] = 0
        self.belief = self.published = None

    def collect(self, frame: Frame) -> None:
        if self._state is None and self._opening is None:
            self._opening = frame
            self._history.begin(frame.tick)
        self._history.collect(frame)

    def step(self, frame: Frame, boundary: BoundaryInputs) -> None:
        loop, sensors, estimated = self._loop, self._sensors, boundary.estimated
        loop.incidents = incidents = Incidents()
        self.dropped, self.repaired, self.news, self.alarms = [], [], [], []
        with np.errstate(all="ignore"):
            opening = self._opening
            if not (before := self._state or (opening and self._start(opening.held, estimated.latest))):
                self._wait()
                return
            others = latest = boundary.filled(self._first_values[1])
            std = boundary.std if self._relay and len(others) else None
            if self._estimated:
                others, latest = (np.append(others, some) for some in (estimated.mean, estimated.latest))
                std = np.append(boundary.std * self._relay, estimated.std)
            barred = sensors.among(estimated.left_out) & ~sensors.owned if estimated.left_out else None
            state = self._history.advance(frame, before, others, std, barred, self._run)
            belief, repaired = loop.repair(state.belief)
            self._state = state = self._adopt(LoopState(belief, state.gate, frame.held, *state[3:]))
            self.belief, self.published = state.belief, self._picker.published(state, latest, std)
            if plant := self.filters.plant:
                self.capacitance = plant.coefficients(state.u).capacitance
            if self._reported:
                self.values = self._reported(state.belief.mean, loop.spans or [(1.0, state.u)])
        for channels in self._history.too_old:
            self.dropped += [(one, "too-old") for one in sensors.own_channels(sensors.among(channels))]
        self.dropped += incidents.dropped
        if state.memories:
            faulty = self.detectors.left_out(state.memories, np.zeros(sensors.owned.shape, bool))
            self.left_out, self.alarms = sensors.own_channels(faulty), self.detectors.alarms(state.memories)
            incidents.errors = self.detectors.take_errors() | incidents.errors
        self._health.assess(frame, state, estimated.stale, repaired)

    def statistics(self) -> Statistics:
        """What the detectors hold against their thresholds."""
        return self.detectors.statistics(self._state.memories) if self._state else []

    def extrapolated(self, entries: Indices) -> Floats:
        mean = super().extrapolated(entries)
        return mean + self._picker.ahead(entries) if self._relay and self.filters.plant else mean

    def snapshot(self) -> Snapshot:
        if not self._state:
            return {}
        belief, gate, held, u, failures, memories = self._state
        return {
            "tick": self._history.tick,
            "mean": belief.mean,
            "covariance": belief.covariance,
            "sensitivity": belief.sensitivity,
            "memory": self.filters.save(belief),
            "nis": gate.nis,
            "rejections": gate.rejections,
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
        gate, memories = GateState(snapshot["nis"], snapshot["rejections"]), snapshot["detectors"]
        memories = self.detectors.load(memories, belief)
        self._state = LoopState(
            belief, gate, snapshot["held"], snapshot["inputs"], snapshot["failures"], memories
        )
        self._history.begin(snapshot["tick"], restored=True)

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
        gate = GateState.blank(self._sensors.channel.shape)
        return LoopState(loop.first, gate, held, u, 0, self.detectors.start(loop.first))

    def _begin_with(self, mean: Floats, boundary: Floats) -> None:
        self._first_values = mean, boundary
        self._loop.first = self.filters.start(mean, diagonal(self._inputs.initial_variance))

    def _wait(self) -> None:
        self._opening, own = None, set(self._sensors.channel[self._sensors.owned].tolist())
        self.dropped = [(channel, "before-inputs") for channel in self._history.pending() if channel in own]
