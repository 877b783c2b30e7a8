"""A leaf that runs an estimator of its own choice, on a named model or on equations that need not be linear.

Such a leaf cannot be stacked with others, so it has a pack to itself.
"""

from __future__ import annotations

import traceback
from pathlib import Path

import numpy as np

from ....graphs.arrays import Floats, indices
from ....graphs.dynamics.compiled import Terms
from ....graphs.expressions.syntax import Expression, channels_of, state
from ....graphs.expressions.tape import Tape
from ....graphs.numerics.gaussian import as_matrix
from ...estimators.base import Belief
from ...models.graph import Graph
from ...recipes import make_estimator, make_model
from .. import stacked
from ..base import Published, Stack
from ..exchange.boundary_inputs import BoundaryInputs
from ..messages import Frame, Snapshot
from ..spec import Common, ObserverBatch
from ..status import RECOVERY, UNKNOWN, Status
from . import sensitivity as sway
from .detectors import watch_for
from .gate import Record
from .history import History, Step
from .loop import Course, State, Trouble

_FAR_OFF = 100.0  # the mean squared innovation, over what the filter expects


class Solo(Stack):
    _course_type = Course

    def __init__(self, batch: ObserverBatch, common: Common) -> None:
        (member,) = batch.members
        assert member.setup
        super().__init__(batch, common, member.owned)
        self._name, setup = member.name, member.setup
        equations = member.model
        model = make_model(setup.model) if setup.model else Graph(equations)
        estimator = make_estimator(setup.estimator, model)
        names = [*common.channels, *map(state, equations.boundary), *(loan.channel for loan in setup.loans)]
        inputs: list[Expression] = setup.inputs if setup.model else list(model.inputs)
        self._course = self._course_type(
            estimator, Tape(inputs, names), member.sensors, len(equations.boundary), common, setup.average
        )
        self._initial = Tape([mean for mean, _ in equations.initial + equations.boundary_initial], names)
        self._course.watch = self.watch = watch_for(
            member, common, batch.stride * common.period, model, inputs, names
        )
        self._initial_std = np.array([std for _, std in equations.initial])
        self._values: Tape | None = None
        if not setup.model:
            self.terms = Terms([equations])
            self._values = Tape(self.terms.expressions, [*names, *map(state, equations.states)])
        number = {name: index for index, name in enumerate(common.channels)}
        self._read = indices(number[name] for term in inputs for name in channels_of(term) if name in number)
        self._own = set(setup.own_sensors)
        entries = [*estimator.states, *model.output_names]
        self._picked = indices(entries.index(name) for name in setup.published)
        self._with_outputs = bool((self._picked >= len(estimator.states)).any())
        self._lead = np.array(setup.lead) if setup.lead else None
        self._relay = common.relay
        self._history: History[State] = History(common.lateness // batch.stride + 2)
        self._last_error, self._last_outputs = "", np.zeros(len(model.output_names))
        self.reset()

    def reset(self) -> None:
        self._state: State | None = None
        self._published: Published | None = None
        self._opening: Frame | None = None
        self._first_values: Floats = np.zeros(0)
        self._recovering = 0
        self.belief = None

    def collect(self, frame: Frame) -> None:
        if self._state is None and self._opening is None:
            self._opening = frame
            self._history.begin(frame.tick)
        self._history.collect(frame)

    def step(self, frame: Frame, feeds: BoundaryInputs) -> None:
        course, loans = self._course, feeds.loans
        course.trouble = trouble = Trouble()
        self.dropped, self.repaired, self.news, self.alarms = [], [], [], []
        with np.errstate(all="ignore"):
            if not (before := self._state or self._start(feeds)):
                self._wait()
                return
            boundary = np.where(
                np.isnan(feeds.mean), self._first_values[len(self._initial_std) :], feeds.mean
            )
            doubt = np.concatenate([feeds.std * self._relay, loans.std])
            others = np.concatenate([boundary, loans.mean])
            after = self._history.advance(frame, before, others, doubt, self._run, loans.left_out)
            self._state = self._settle(after)._replace(held=frame.held)
            self._describe(self._state, np.concatenate([boundary, loans.latest]), doubt)
        old = [(channel, "too-old") for channels in self._history.too_old for channel in channels.tolist()]
        self.dropped = [pair for pair in old + trouble.dropped if pair[0] in self._own]
        faulty = self.watch.left_out(self._state.memories, np.zeros(len(course.channels), bool))
        self.left_out = [channel for channel in course.channels[faulty].tolist() if channel in self._own]
        self.alarms = [(0, alarm) for alarm in self.watch.alarms(self._state.memories)]
        trouble.error, self.watch.error = trouble.error or self.watch.error, None
        self._judge(frame, self._state, trouble, loans.stale)

    def statistics(self) -> list[Floats | None]:
        """Each detector's."""
        memories = self._state.memories if self._state else ()
        return [
            one.statistics(memory) for (_, one), memory in zip(self.watch.detectors, memories, strict=False)
        ]

    def published(self) -> Published | None:
        return self._published

    def outlook(self, mean: Floats) -> Floats:
        if self._lead is None or not isinstance(drift := self._course.drift, np.ndarray):
            return mean
        mean = mean.copy()
        mean[: len(self._lead)] += self._lead * drift[: len(self._lead)]
        return mean

    def snapshot(self) -> Snapshot:
        if not self._state:
            return {}
        belief, gate, *rest = self._state
        return {
            "tick": self._history.tick,
            "state": [*belief, *gate, *rest],
            "first_values": self._first_values,
        }

    def restore(self, snapshot: Snapshot) -> None:
        if snapshot:
            mean, covariance, memory, scale, strikes, *rest = snapshot["state"]
            self._state = State(Belief(mean, covariance, memory), Record(scale, strikes), *rest)
            self._history.begin(snapshot["tick"], restored=True)
            self._begin_with(snapshot["first_values"])

    def _run(self, step: Step[State]) -> State:
        return self._course.run(step)

    def _settle(self, state: State) -> State:
        """The state to go on from, given that after the step."""
        return state

    def _start(self, feeds: BoundaryInputs) -> State | None:
        """None while an estimated input is lacking."""
        assert self._opening
        course, held, loans = self._course, self._opening.held, feeds.loans.latest
        if np.isnan(loans).any():
            return None
        values = self._initial(np.concatenate([held, feeds.mean, loans]))
        course.trouble.bad_input = not np.isfinite(values).all()
        self._begin_with(np.nan_to_num(values, posinf=0.0, neginf=0.0))
        u = course.u(held, np.concatenate([self._first_values[len(self._initial_std) :], loans]))
        return State(
            course.first,
            Record.blank(course.channels.shape),
            held,
            np.nan_to_num(u),
            None,
            0,
            self.watch.start(course.first),
        )

    def _begin_with(self, values: Floats) -> None:
        self._first_values, std = values, self._initial_std
        self._course.first = self._course.estimator.start(values[: len(std)].copy(), np.diag(std**2))

    def _wait(self) -> None:
        self._opening = None
        self.dropped = [
            (channel, "before-inputs") for channel in self._history.pending() if channel in self._own
        ]

    def _describe(self, state: State, others: Floats, doubt: Floats) -> None:
        belief, n = state.belief, len(self._initial_std)
        mean, variance = belief.mean, belief.variance
        extra = np.zeros(len(mean))
        if state.sway is not None:
            extra[:n] = (state.sway**2).sum(axis=1)
        if self._with_outputs:
            outputs = self._outputs(state, others, doubt)
            mean, variance, extra = map(np.concatenate, zip((mean, variance, extra), outputs, strict=True))
        mean, variance = mean.take(self._picked), variance.take(self._picked).clip(0)
        self._published = Published(mean, variance, variance + extra.take(self._picked))
        if self._values:
            P = as_matrix(belief.covariance, n)
            self.belief = stacked.Belief(belief.mean[None, :n], P[None])
            self.sway = None if state.sway is None else np.sqrt(extra[None, :n])
            values = self._values(np.concatenate([state.held, others, belief.mean[:n]]))
            usable = self.terms.physical(values)
            self.values = np.where(usable, values, self.values if len(self.values) else 1.0)

    def _outputs(self, state: State, others: Floats, doubt: Floats) -> tuple[Floats, Floats, Floats]:
        """Their mean, their variance, and what other observers' errors add to it."""
        course, model = self._course, self._course.model
        x, u = state.belief.mean[: len(model.states)], course.u(state.held, others)
        u = np.where(np.isfinite(u), u, state.u)
        try:
            mean, variance = course.estimator.expect(state.belief, u)
            extra = sway.in_outputs(state.sway, model, x, u, course.nudges(state.held, others, doubt))
            if not np.isfinite(mean + variance + extra).all():
                raise ArithmeticError("an output of the model has no finite value")
            self._last_outputs = mean
            return mean, variance, extra
        except Exception as error:
            course.trouble.error = error
            mean = self._last_outputs
            return mean, np.full(len(mean), UNKNOWN**2), np.zeros(len(mean))

    def _pinned(self, state: State) -> str:
        """A state on its bound while the readings lie far off, unless a detector is there to say so."""
        model = self._course.model
        if model.limits is None or self.watch.detectors or state.gate.scale.max(initial=0.0) < _FAR_OFF:
            return ""
        x = state.belief.mean[: len(model.states)]
        on_bound = np.flatnonzero((x <= model.limits[0]) | (x >= model.limits[1]))
        return model.states[on_bound[0]] if len(on_bound) else ""

    def _judge(self, frame: Frame, state: State, trouble: Trouble, stale: bool) -> None:
        self.statuses = self.all_ok
        if len(frame.silent):
            silent = set(frame.silent.tolist())
            self.flag(not silent.isdisjoint(self._course.channels.tolist()), Status.MISSING_SENSOR)
            self.flag(frame.deaf or bool(self._own and self._own <= silent), Status.PREDICTING)
            stale |= not silent.isdisjoint(self._read.tolist())
        if (pinned := self._pinned(state)) and pinned != self._last_error:
            self._last_error = pinned
            self.news = [
                f"{self._name} holds '{pinned}' at its bound, against its readings; trust none of its states"
            ]
        self._recovering = RECOVERY if trouble.locked_out else max(self._recovering - 1, 0)
        self.recovering = np.ones(1, bool) if self._recovering else None
        for status, holds in (
            (Status.MISSING_SENSOR, state.gate.strikes.max(initial=0) > 1),
            (Status.ALARM, self.alarms),
            (Status.STALE_INPUT, stale),
            (Status.RECOVERING, self._recovering),
            (Status.BAD_INPUT, trouble.bad_input),
            (Status.FAILING, trouble.error or pinned),
        ):
            if holds:
                self.flag(True, status)
        if trouble.error:
            self.repaired = [0]
            place = traceback.extract_tb(trouble.error.__traceback__)[-1]
            if (where := f"{Path(place.filename).name}:{place.lineno}") != self._last_error:
                self._last_error = where
                said = f"{type(trouble.error).__name__}: {trouble.error}"[:300]
                self.news = [f"{self._name} could not finish a step ({said}, at {where}), and goes on"]
