"""Replays a log, and forecasts from where it has got to."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Generator, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...graphs.arrays import Floats
from ...graphs.errors import InputError, listing
from ...nodes.core.messages import Estimates, Frame
from ...nodes.forecast.record import InputRecord
from ...nodes.forecast.state import ForecastHost
from ..forecasting import Crossing, Forecaster, ForecastOrigin, LimitSearch, forecast_spec
from ..launchfile.forecast import horizon_ticks
from ..planning import Plan
from .input_plan import InputPlan
from .replay import Replay, Rows, Tick, hosted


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
    """Of the estimates that it starts from, by observer."""
    limits: list[Crossing]
    notes: list[str]


class ForecastStudy:
    """Iterate over `estimates`, and then over `ahead`. That may also be done between any two estimates.

    `statuses` and `notes` describe the last forecast, and so does `limits` once it is complete.
    """

    def __init__(self, plan: Plan, horizon: float) -> None:
        self._launch = plan.design.launch
        self.ticks = horizon_ticks(horizon, self._launch)
        self._spec = forecast_spec(plan)
        self._forecaster, self._record = Forecaster(self._spec), InputRecord(self._spec.inputs, self.ticks)
        self._host = ForecastHost(plan.common, plan.batches)
        self._frames: deque[Frame] = deque(maxlen=max(batch.stride for batch in self._spec.batches.values()))
        self.replay = Replay(plan, self._engine)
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
        origin, grid = self._origin(), self.replay.synchronizer.grid
        self.statuses = self._spec.statuses(origin)
        plan = InputPlan(self._launch, grid, origin.tick, self.ticks, inputs)
        self.notes = [*plan.notes, *self._held_notes(origin, plan), *self._status_notes()]
        return self._ticks(origin, plan)

    def _ticks(self, origin: ForecastOrigin, plan: InputPlan) -> Iterator[ForecastTick]:
        settings, seconds = self._launch.forecast, self.replay.synchronizer.grid.seconds
        search = LimitSearch(settings.limits if settings else (), self._spec.names)
        strides, tick = {batch.stride for batch in self._spec.batches.values()}, origin.tick
        try:
            for tick, mean, std in self._forecaster.run(origin, self.ticks, plan.schedule, every_tick=True):
                search.take(seconds(tick - origin.tick), mean, std)
                if tick > origin.tick and any(tick % stride == 0 for stride in strides):
                    yield ForecastTick(seconds(tick), mean, std)
        except ArithmeticError as error:
            raise InputError(
                f"the forecast has no answer after t = {seconds(tick):.12g}: {error}",
                "Check the inputs that hold there, or shorten the horizon.",
            ) from None
        self.limits = search.crossings()

    def _engine(self, plan: Plan, frames: Iterator[Frame]) -> Iterator[Estimates]:
        for frame in frames:
            self._record.note(frame)
            self._frames.append(frame)
            yield from list(hosted(self._host, iter([frame])))

    def _origin(self) -> ForecastOrigin:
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

    def _status_notes(self) -> Iterator[str]:
        for status in dict.fromkeys(status for status in self.statuses.values() if status != "ok"):
            names = listing(name for name, own in self.statuses.items() if own == status)
            yield f"the forecast starts from an estimate with the status {status}, not ok, in {names}"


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
