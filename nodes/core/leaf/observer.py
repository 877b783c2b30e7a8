"""The leaves of a batch: full-order models, fed by samples. This starts and keeps the state of the leaf loop,
and makes estimates and statuses of it."""

from __future__ import annotations

import traceback
from pathlib import Path

import numpy as np

from ....graphs.arrays import Floats, Indices, Mask, any_in_row, indices
from ....graphs.numerics.gaussian import diagonal
from ...diagnosis.detector_set import Statistics
from ..exchange.boundary_inputs import BoundaryInputs
from ..filters.base import BatchBelief, FilterBatch, InputErrors
from ..filters.kalman import BatchedKalmanFilter
from ..filters.single import SingleFilter
from ..messages import Frame, Snapshot
from ..observer import Observer, Published
from ..spec import Common, ObserverBatch
from ..status import RECOVERY, UNKNOWN, Status
from .detectors import detectors_for
from .gate import GateState
from .history import History, Step
from .loop import Incidents, LeafLoop, LoopState
from .reported import ReportedValues
from .signals import Inputs, Sensors

_FAR_OFF = (
    100.0  # a mean NIS: innovations of ten stds cannot be put down to noise levels that are a little off
)


def extrapolation(reach: Floats) -> Floats:
    """The share of its last step by which a value that neighbours hold over the next step is moved ahead.

    That is a half, which makes it the step's mean. It is less for a state that follows its own boundary with
    a `reach` above a half, since the loop through the neighbour could then oscillate.
    """
    return 0.5 / np.minimum(np.maximum(reach, 0.5), 1.0) - 0.5


class LeafObserver(Observer):
    _loop_type = LeafLoop

    def __init__(self, batch: ObserverBatch, common: Common) -> None:
        super().__init__(batch)
        self.filters: FilterBatch = (
            SingleFilter(batch.filters[0], batch.estimator)
            if batch.estimator
            else BatchedKalmanFilter(batch.filters)
        )
        filters = self.filters
        self._inputs, self._sensors = Inputs(batch, common, filters), Sensors(batch, common)
        self.detectors = detectors_for(batch, common, filters, self._inputs, self._sensors)
        self._loop = self._loop_type(
            filters, self._inputs, self._sensors, self.detectors, common, batch.average
        )
        self._reported = ReportedValues(batch, filters.plant) if filters.plant and batch.reported else None
        self._history: History[LoopState] = History(common.lateness // batch.stride + 2)
        self._names = {member.filter: member.name for member in reversed(batch.members)}
        self._relay = common.relay
        self._extrapolated = common.relay and bool(batch.exports) and filters.plant is not None
        self._estimated = bool(batch.estimated_inputs)
        self._last_news: dict[int, str] = {}
        self._last_outputs = np.zeros((len(batch.filters), max(len(outputs) for _, outputs in filters.names)))
        self._rows, self._columns = _published_entries(batch, filters)
        self._beyond_states, self._with_outputs = (
            self._columns.max() >= size for size in (filters.order, filters.entries)
        )
        self._picked = (
            self._rows * (filters.entries + self._with_outputs * self._last_outputs.shape[1]) + self._columns
        )
        self.reset()

    def reset(self) -> None:
        self._state: LoopState | None = None
        self._opening: Frame | None = None
        self._first_values: tuple[Floats, Floats] = np.zeros(0), np.zeros(0)
        """The mean and the boundary at the start."""
        self._recovery = np.zeros(len(self.filters.names), int)
        self.belief = self.published = None

    def collect(self, frame: Frame) -> None:
        if self._state is None and self._opening is None:
            self._opening = frame
            self._history.begin(frame.tick)
        self._history.collect(frame)

    def step(self, frame: Frame, boundary: BoundaryInputs) -> None:
        loop, estimated = self._loop, boundary.estimated
        loop.incidents = incidents = Incidents()
        self.dropped, self.repaired, self.news, self.alarms = [], [], [], []
        with np.errstate(all="ignore"):
            if not (
                before := self._state or (self._opening and self._start(self._opening.held, estimated.latest))
            ):
                self._wait()
                return
            others = latest = boundary.filled(self._first_values[1])
            std = boundary.std if self._relay and len(others) else None
            if self._estimated:
                others, latest = (
                    np.concatenate([others, estimated.mean]),
                    np.concatenate([others, estimated.latest]),
                )
                std = np.concatenate([boundary.std * self._relay, estimated.std])
            barred = (
                self._sensors.among(estimated.left_out) & ~self._sensors.owned if estimated.left_out else None
            )
            state = self._history.advance(frame, before, others, std, barred, self._run)
            belief, repaired = self.filters.repair(state.belief, loop.first)
            self._state = state = self._adopt(LoopState(belief, state.gate, frame.held, *state[3:]))
            self._describe(state, latest, std)
        for channels in self._history.too_old:
            self.dropped += [
                (one, "too-old") for one in self._sensors.own_channels(self._sensors.among(channels))
            ]
        self.dropped += incidents.dropped
        if state.memories:
            faulty = self.detectors.left_out(state.memories, np.zeros(self._sensors.owned.shape, bool))
            self.left_out, self.alarms = (
                self._sensors.own_channels(faulty),
                self.detectors.alarms(state.memories),
            )
            incidents.errors = self.detectors.take_errors() | incidents.errors
        self._set_statuses(frame, state, estimated.stale, repaired)

    def statistics(self) -> Statistics:
        """What the detectors hold against their thresholds."""
        return self.detectors.statistics(self._state.memories) if self._state else []

    def extrapolated(self, entries: Indices) -> Floats:
        mean, drift, reach = super().extrapolated(entries), self._loop.drift, self.filters.reach
        if not self._extrapolated or drift is None:
            return mean
        at = self._rows.take(entries), self._columns.take(entries)
        if self._beyond_states:  # outputs, and states that an estimator adds, are held as they are
            drift = np.pad(drift[:, : self.filters.order], ((0, 0), (0, 1)))
            reach = None if reach is None else np.pad(reach, ((0, 0), (0, 1)))
            at = at[0], np.minimum(at[1], self.filters.order)
        return mean + drift[at] * (0.5 if reach is None else extrapolation(reach[at]))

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

    def _describe(self, state: LoopState, others: Floats, std: Floats | None) -> None:
        self.belief = belief = state.belief
        mean, variance = belief.mean, belief.variance
        extra = np.zeros(mean.shape)
        if (sensitivity := belief.sensitivity) is not None:
            squares = sensitivity * sensitivity
            np.add(squares[..., 0], squares[..., 1], out=extra[:, : self.filters.order])
        if self._with_outputs:
            u = self._inputs(state.held, others)
            errors = self._inputs.errors(state.held, others, std)
            outputs = self._outputs(belief, np.where(np.isfinite(u), u, state.u), errors)
            mean, variance, extra = map(np.hstack, zip((mean, variance, extra), outputs, strict=True))
        variance = np.maximum(variance.take(self._picked), 0.0)
        self.published = Published(mean.take(self._picked), variance, variance + extra.take(self._picked))
        if plant := self.filters.plant:
            self.capacitance = plant.coefficients(state.u).capacitance
            if self._reported:
                self.values = self._reported(belief.mean, self._loop.spans or [(1.0, state.u)])

    def _outputs(self, belief: BatchBelief, u: Floats, errors: InputErrors) -> tuple[Floats, Floats, Floats]:
        """An output that cannot be worked out keeps its last value, with a std that says so."""
        last, incidents = self._last_outputs, self._loop.incidents
        try:
            mean, variance, extra = self.filters.outputs(belief, u, errors)
        except Exception as error:
            self._loop.fail(error)
            return last, np.full(last.shape, UNKNOWN**2), np.zeros(last.shape)
        known = np.isfinite(mean + variance + extra)
        for index in np.flatnonzero(~known.all(axis=1)).tolist():
            incidents.errors[index] = ArithmeticError("an output of the model has no finite value")
        self._last_outputs = np.where(known, mean, last)
        return self._last_outputs, np.where(known, variance, UNKNOWN**2), np.where(known, extra, 0.0)

    def _set_statuses(self, frame: Frame, state: LoopState, stale: Mask, repaired: Mask | None) -> None:
        incidents, count, self.statuses = self._loop.incidents, len(self._recovery), self.all_ok
        if len(frame.silent):
            silent = self._sensors.among(frame.silent)
            self.flag_filters(any_in_row(silent), Status.MISSING_SENSOR)
            self.flag(self._sensors.all_own(silent) | frame.deaf, Status.PREDICTING)
        if len(frame.silent) or np.count_nonzero(stale):
            self.flag_filters(self._inputs.readers(frame.silent, stale), Status.STALE_INPUT)
        if np.count_nonzero(state.gate.rejections):
            self.flag_filters(state.gate.rejections.max(axis=1) > 1, Status.MISSING_SENSOR)
        if self.alarms:
            self.flag(np.isin(range(len(self.statuses)), [member for member, _ in self.alarms]), Status.ALARM)
        if incidents.locked_out is not False or repaired is not None:
            self._recovery[np.full(count, incidents.locked_out) | (repaired is not None and repaired)] = (
                RECOVERY
            )
        self.recovering = None
        if np.count_nonzero(self._recovery):
            self.recovering = self._recovery.take(self.filter_of) > 0
            self.flag(self.recovering, Status.RECOVERING)
            self._recovery -= self._recovery > 0
        if incidents.bad_input is not False:
            self.flag_filters(np.full(count, incidents.bad_input), Status.BAD_INPUT)
        pinned = self._pinned(state)
        for index, name in pinned.items():
            self._tell(
                index, name, f"holds '{name}' at its bound, against its readings; trust none of its states"
            )
        for index, error in incidents.errors.items():
            places = traceback.extract_tb(error.__traceback__)
            where = f", at {Path(places[-1].filename).name}:{places[-1].lineno}" if places else ""
            said = f"{type(error).__name__}: {error}"[:300]
            self._tell(index, where or said, f"could not finish a step ({said}{where}), and goes on")
        if pinned or incidents.errors:
            self.flag_filters(np.isin(range(count), [*pinned, *incidents.errors]), Status.FAILING)
        if incidents.errors or repaired is not None:
            broken = np.isin(range(count), list(incidents.errors)) | (repaired is not None and repaired)
            self.repaired = np.flatnonzero(broken[self.filter_of]).tolist()

    def _pinned(self, state: LoopState) -> dict[int, str]:
        """By filter: a state on its bound while the readings lie far off, unless a detector is there to say
        so."""
        if (limits := self.filters.limits) is None or state.memories:
            return {}
        x, far_off = (
            state.belief.mean[:, : self.filters.order],
            state.gate.nis.max(axis=1, initial=0.0) >= _FAR_OFF,
        )
        rows, states = np.nonzero(((x <= limits[0]) | (x >= limits[1])) & far_off[:, None])
        return {
            row: self.filters.names[row][0][at]
            for row, at in zip(rows[::-1].tolist(), states[::-1], strict=True)
        }

    def _tell(self, index: int, key: str, text: str) -> None:
        """An event about a filter, unless its last one had the same `key`."""
        if self._last_news.get(index) != key:
            self._last_news[index] = key
            self.news.append(f"{self._names[index]} {text}")


def _published_entries(batch: ObserverBatch, filters: FilterBatch) -> tuple[Indices, Indices]:
    """The filter of each published estimate, and its place in that filter's mean followed by its outputs."""
    places = [
        {name: filters.entries + at for at, name in enumerate(outputs)}
        | {name: at for at, name in enumerate(states)}
        for states, outputs in filters.names
    ]
    rows = indices(member.filter for member in batch.members for _ in member.published)
    columns = indices(places[member.filter][name] for member in batch.members for name in member.published)
    return rows, columns
