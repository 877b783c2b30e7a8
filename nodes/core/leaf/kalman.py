"""The filters of leaves: full-order models, fed by samples.

A step stops at each stamp between two ticks, so inputs hold from their stamps and readings are fused at
theirs.

The filter takes its boundary as exact. What the boundary's own error does to each state is followed beside
it, as the *sway*, and only widens the published bands: fed back, it would go round each loop of leaves and
grow without end.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....graphs.arrays import Floats, indices
from .. import stacked
from ..base import LinearStack
from ..exchange.boundary_inputs import BoundaryInputs
from ..messages import Frame, Snapshot
from ..spec import Common, ObserverBatch
from ..stacked import Belief
from ..status import RECOVERY, Status
from .gate import Record
from .history import History, Step
from .inputs import Inputs
from .sensors import Sensors


def lead(reach: Floats) -> Floats:
    """Half a step ahead, but less for a state that follows its own boundary: that loop could swing."""
    return 0.5 / np.maximum(reach, 0.5) - 0.5


class State(NamedTuple):
    belief: Belief
    gate: Record
    held: Floats
    values: Floats
    """The last usable value of each expression."""
    sway: Floats | None
    """How far each state is off if every boundary value is off by its std. None without a relay."""


class Leaves(LinearStack):
    def __init__(self, batch: ObserverBatch, common: Common) -> None:
        super().__init__(batch, common)
        self._relay = common.relay
        self._sensors = Sensors(batch, self.terms.order, common)
        self._history: History[State] = History(common.lateness // batch.stride + 2)
        models = [member.model for member in batch.members]
        self._inputs = Inputs(models, self.terms, common.channels)

        self._initial_at = indices(
            index * self.terms.order + state
            for index, model in enumerate(models)
            for state in range(len(model.states))
        )
        self._initial_slots = self.terms.slots(mean for model in models for mean, _ in model.initial)
        self._initial_variance = np.zeros(self.shape)
        self._initial_variance.flat[self._initial_at] = [
            std**2 for model in models for _, std in model.initial
        ]
        self.reset()

    def reset(self) -> None:
        self._state: State | None = None
        self._recovering = np.zeros(self.terms.count, int)
        self._drift: Floats | float = 0.0
        self._reach = self.dynamics.reach

    def collect(self, frame: Frame) -> None:
        if self._state is None:
            self._start(frame)
        self._history.collect(frame)

    def step(self, frame: Frame, feeds: BoundaryInputs) -> None:
        assert self._state
        self.dropped, self.repaired = [], []
        doubt = feeds.std if self._relay and len(feeds.mean) else None
        boundary = self._boundary(feeds, self._first_values)
        state = self._history.advance(frame, self._state, boundary, doubt, self._run)
        for channels in self._history.too_old:
            self.dropped += [(channel, "too-old") for channel in self._sensors.owned_among(channels)]
        belief, repaired = stacked.repair(state.belief, self._first_belief)
        if repaired is not None:
            self.repaired = np.flatnonzero(repaired).tolist()
            self._recovering[repaired] = RECOVERY
        self._state = State(belief, state.gate, frame.held, state.values, state.sway)
        self.belief, self.sway = belief, state.sway
        self._judge(frame, state.gate)

    def outlook(self, mean: Floats) -> Floats:
        if not self._relay:
            return mean
        return mean + (lead(self._reach) * self._drift).ravel()

    def snapshot(self) -> Snapshot:
        assert self._state
        (mean, covariance), (scale, strikes), held, values, sway = self._state
        return {
            "tick": self._history.tick,
            "state": [mean, covariance, scale, strikes, held, values, sway],
            "first_values": self._first_values,
        }

    def restore(self, snapshot: Snapshot) -> None:
        mean, covariance, scale, strikes, held, values, sway = snapshot["state"]
        self._state = State(Belief(mean, covariance), Record(scale, strikes), held, values, sway)
        self._history.begin(snapshot["tick"], restored=True)
        self._begin_with(snapshot["first_values"])

    def _start(self, frame: Frame) -> None:
        self.values = values = self._inputs.values(frame.held, None)
        self._begin_with(values)
        self._state = State(self._first_belief, self._sensors.blank_record(), frame.held, values, None)
        self._history.begin(frame.tick)

    def _begin_with(self, values: Floats) -> None:
        mean = np.zeros(self.shape)
        mean.flat[self._initial_at] = values[self._initial_slots]
        self._first_values, self._first_belief = values, Belief.independent(mean, self._initial_variance)

    def _run(self, step: Step[State]) -> State:
        belief, gate, held, values, sway = step.before
        now = -float(step.length)
        spans: list[tuple[float, Floats]] = []
        self._drift = 0.0
        for measured in [*step.measurements, None]:
            offset = measured[0] if measured else 0.0
            if offset > now:
                values = self._inputs.values(held, values)
                prior = self._predict(belief, values, step.boundary, offset - now)
                self._drift = self._drift + (prior.mean - belief.mean)
                reach = self.dynamics.reach
                self._reach = stacked.times(self.dynamics.F, self._reach) + reach if spans else reach.copy()
                if step.resumed is not None and not spans:
                    prior, held = self._after_gap(belief, prior, step, values, offset - now), step.resumed
                if step.doubt is not None:
                    push = self.dynamics.response(self.terms.inflow(values, step.doubt))
                    sway = push if sway is None else stacked.times(self.dynamics.F, sway) + push
                spans.append((offset - now, values))
                belief, now = prior, offset
            if measured:
                _, channels, samples, _ = measured
                held = held.copy()
                held[channels] = samples
                belief, gate, sway, rejected, forced = self._sensors.fuse(belief, gate, sway, measured)
                for channel in rejected:
                    if (offset, channel) not in step.told:
                        step.told.add((offset, channel))
                        self.dropped.append((channel, "spike"))
                if forced is not None:
                    self._recovering[forced] = RECOVERY
        if len(spans) > 1:
            self.values = np.average([each for _, each in spans], axis=0, weights=[span for span, _ in spans])
        elif spans:
            self.values = values
        if step.resumed is not None:
            self._drift = 0.0
        return State(belief, gate, held, values, sway)

    def _after_gap(
        self, before: Belief, prior: Belief, step: Step[State], values: Floats, ticks: float
    ) -> Belief:
        """The inputs during a gap are unknown: anything between the old ones and the new is as likely."""
        assert step.resumed is not None
        other = self._predict(before, self._inputs.values(step.resumed, values), step.boundary, ticks).mean
        spread = (other - prior.mean) ** 2 + (prior.mean - before.mean) ** 2
        return Belief((prior.mean + other) / 2, prior.covariance).widened(spread / 4)

    def _judge(self, frame: Frame, gate: Record) -> None:
        self.statuses = self.all_ok
        if len(frame.silent):
            missing, blind = self._sensors.silent(frame.silent)
            self.flag(missing, Status.MISSING_SENSOR)
            self.flag(blind | frame.deaf, Status.PREDICTING)
            self.flag(self._inputs.readers(frame.silent), Status.STALE_INPUT)
        if np.count_nonzero(gate.strikes):
            self.flag(gate.strikes.max(axis=1) > 1, Status.MISSING_SENSOR)
        self.recovering = self._recovering > 0 if np.count_nonzero(self._recovering) else None
        if self.recovering is not None:
            self.flag(self.recovering, Status.RECOVERING)
            self._recovering -= self.recovering
        if (misled := self._inputs.misled()) is not None:
            self.flag(misled, Status.BAD_INPUT)
