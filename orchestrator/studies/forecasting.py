"""Replays a log, and forecasts from where it has got to."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Generator, Iterable, Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np

from ...graphs.arrays import Floats
from ...graphs.errors import InputError, listing
from ...nodes.core.messages import Estimates, Frame
from ...nodes.forecast.record import InputRecord
from ...nodes.forecast.state import ForecastHost
from ..forecasting import Crossing, Forecaster, ForecastOrigin, LimitSearch, forecast_spec, forecast_status
from ..launchfile.forecast import horizon_ticks
from ..planning import Plan
from .input_plan import InputPlan
from .replay import Replay, Rows, Start, Tick, hosted


class ForecastTick(NamedTuple):
    """All of the launch file's `names`."""

    t: float
    mean: Floats
    std: Floats


class ForecastResult(NamedTuple):
    """`mean` and `std` have a row for each of `t`, and a column for each of the launch file's `names`."""

    origin: float
    """The time of the log's last tick."""
    t: Floats
    mean: Floats
    std: Floats
    statuses: dict[str, str]
    """By observer, at the end of the horizon."""
    limits: list[Crossing]
    notes: list[str]


class ForecastStudy:
    """Iterate over `estimates`, and then over `ahead`. That may also be done between any two estimates.

    `statuses` are those of the tick that `ahead` gave last. `notes` and `limits` are complete at its end.
    """

    def __init__(self, plan: Plan, horizon: float, start: Start | None = None) -> None:
        self._launch = plan.design.launch
        self.ticks = horizon_ticks(horizon, self._launch)
        self._spec = forecast_spec(plan)
        self._forecaster, self._record = Forecaster(self._spec), InputRecord(self._spec.inputs, self.ticks)
        self._host = ForecastHost(plan.common, plan.batches, (), self._spec.block(self.ticks))
        self._frames: deque[Frame] = deque(maxlen=max(batch.stride for batch in self._spec.batches.values()))
        self.replay = Replay(plan, self._engine, start)
        self.replay.adopt(self._host)
        self.statuses: dict[str, str] = {}
        self.limits: list[Crossing] = []
        self.notes: list[str] = []

    @property
    def origin(self) -> float:
        """The time of the last tick that has been replayed."""
        return self.replay.synchronizer.grid.seconds(self._frames[-1].tick if self._frames else 0)

    def estimates(self, rows: Rows) -> Generator[Tick, None, None]:
        return self.replay.run(rows)

    def ahead(self, inputs: Rows | None = None) -> Iterator[ForecastTick]:
        """The ticks after the last estimate. `inputs` are planned rows on the log's clock. What is wrong with
        them is raised at once."""
        origin, grid = self.start(), self.replay.synchronizer.grid
        self._set_statuses(degraded := self._spec.degraded(origin))
        plan = InputPlan(self._launch, grid, origin.tick, self.ticks, inputs)
        self.notes = [*plan.notes, *self._held_notes(origin, plan), *_status_notes(degraded)]
        return self._ticks(origin, plan)

    def _ticks(self, origin: ForecastOrigin, plan: InputPlan) -> Iterator[ForecastTick]:
        settings, seconds = self._launch.forecast, self.replay.synchronizer.grid.seconds
        search = LimitSearch(settings.limits if settings else (), self._spec.names)
        strides, tick = {batch.stride for batch in self._spec.batches.values()}, origin.tick
        misfits, since = 0, origin.tick + self.ticks
        try:
            for point in self._forecaster.run(origin, self.ticks, plan.schedule, every_tick=True):
                tick, mean, std, misfit = point
                if (count := int(np.count_nonzero(misfit))) > misfits:
                    misfits, since = count, min(since, tick)
                    self._set_statuses(self._spec.degraded(origin, misfit))
                search.take(seconds(tick - origin.tick), mean, std)
                if tick > origin.tick and any(tick % stride == 0 for stride in strides):
                    yield ForecastTick(seconds(tick), mean, std)
        except ArithmeticError as error:
            raise InputError(
                f"the forecast has no answer after t = {seconds(tick):.12g}: {error}",
                "Check the inputs that hold there, or shorten the horizon.",
            ) from None
        self.limits = search.crossings()
        if misfits:
            self.notes.append(
                f"from {seconds(since - origin.tick):.6g} s ahead the forecast has the status misfit: over "
                "such a time the model has lately strayed from the readings. The bands allow for that, in "
                f"{listing(compress(self._spec.names, misfit))}. State tolerances, or fit the model"
            )

    def _set_statuses(self, degraded: dict[str, str]) -> None:
        members = (member for batch in self._spec.batches.values() for member in batch.members)
        self.statuses = {member.name: forecast_status(member.name, degraded) for member in members}

    def _engine(self, plan: Plan, frames: Iterator[Frame]) -> Iterator[Estimates]:
        for frame in frames:
            self._record.note(frame)
            self._frames.append(frame)
            yield from list(hosted(self._host, iter([frame])))

    def start(self) -> ForecastOrigin:
        """What a forecast would now start from."""
        states = {address: self._host.state_of(address) for address in self._spec.batches}
        waiting = [
            one.name for at, state in states.items() if not state for one in self._spec.batches[at].members
        ]
        if waiting:
            raise InputError(
                f"the log ends before there is an estimate from {listing(waiting)} to forecast from",
                "Give a longer log, or check the unit of its time.",
            )
        found = [state for state in states.values() if state]
        last = self._frames[-1]
        return ForecastOrigin(last.tick, last.held, found, self._record.seen(), list(self._frames))

    def _held_notes(self, origin: ForecastOrigin, plan: InputPlan) -> Iterator[str]:
        rows, spacing, _ = origin.seen
        varied = np.ptp(np.vstack([rows, origin.held[self._spec.inputs]]), axis=0) > 0
        held: dict[bool, list[str]] = defaultdict(list)
        for channel, changes in zip(self._spec.inputs, varied.tolist(), strict=True):
            if channel not in plan.schedule.channels:
                held[changes].append(self._spec.common.channels[channel])
        seen = f"{len(rows) * spacing * self._launch.period:.6g} s"
        if names := held[True]:
            yield f"held, with bands that allow for changes like those of the last {seen}: {listing(names)}"
            if len(rows) * spacing < 2 * self.ticks:
                yield "the log is under two horizons long, so the inputs may do more than the bands allow"
        if names := held[False]:
            yield f"held, with no allowance for change, as the last {seen} had none: {listing(names)}"


def _status_notes(degraded: dict[str, str]) -> Iterator[str]:
    for status in dict.fromkeys(degraded.values()):
        names = listing(name for name, own in degraded.items() if own == status)
        lately = "or has lately been " * (status == "misfit")
        yield f"the forecast starts from an estimate that is {lately}{status}, not ok, in {names}"


def forecast(plan: Plan, rows: Rows, horizon: float, inputs: Rows | None = None) -> ForecastResult:
    """Replay `rows`, and forecast the `horizon` seconds after them. `plan` must be for one process."""
    study = ForecastStudy(plan, horizon)
    for _ in study.estimates(rows):
        pass
    t, mean, std = _columns(study.ahead(inputs))
    notes = [*study.replay.notes(), *study.notes]
    return ForecastResult(study.origin, t, mean, std, study.statuses, study.limits, notes)


def _columns(ticks: Iterable[ForecastTick]) -> Iterator[Floats]:
    return (np.array(column) for column in zip(*ticks, strict=True))
