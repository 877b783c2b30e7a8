"""Runs rows of samples through a plan at full speed."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from ...graphs.arrays import Floats, indices
from ...graphs.errors import InputError, listing
from ...nodes.core.host import Host
from ...nodes.core.messages import NEVER, Estimates, Frame
from ...nodes.hub.alarms import Alarms
from ...nodes.hub.parameters import LearntParameters
from ...nodes.hub.statistics import EstimateStatistics
from ...nodes.intake.synchronizer import Synchronizer
from ..planning import Plan
from .statuses import StatusHistory

Rows = Iterable[tuple[float, Mapping[str, Any]]]
Engine = Callable[[Plan, Iterator[Frame]], Iterator[Estimates]]


class Tick(NamedTuple):
    """All of the launch file's `names`. Those of a slower observer hold their last estimate, or are NaN."""

    t: float
    mean: Floats
    std: Floats
    upper: list[Estimates]
    """What the parents estimated at this tick."""
    alarms: list[dict[str, Any]]
    """Those raised, revised or cleared at it, as on the bus."""
    statuses: tuple[str, ...]
    """The latest of each of `Replay.statuses.observers`."""


class Start(NamedTuple):
    """The observers and the intake of a plan, with what has been carried over from another."""

    host: Host
    synchronizer: Synchronizer


def in_process(plan: Plan, frames: Iterator[Frame]) -> Iterator[Estimates]:
    return hosted(Host(plan.common, plan.batches), frames)


def hosted(host: Host, frames: Iterator[Frame]) -> Iterator[Estimates]:
    everybody = list(host.residents)
    for frame in frames:
        host.deliver(everybody, frame)
        for posts in host.advance():
            for _, message in posts:
                assert isinstance(message, Estimates)
                yield message


class Replay:
    """Runs a plan. Its `synchronizer` counts drops and scores the validation sensors, as in a live run."""

    def __init__(self, plan: Plan, engine: Engine | None = None, start: Start | None = None) -> None:
        network = plan.network
        self.plan = plan
        self.host: Host | None = None
        """The observers, once they run in this process."""
        self.synchronizer = (
            start.synchronizer
            if start
            else Synchronizer(network.channels, network.needed, network.period, network.lateness)
        )
        self.statistics = EstimateStatistics(network, self.synchronizer)
        self.alarms = Alarms(network, self.synchronizer.grid.seconds)
        self.statuses = StatusHistory(network, self.synchronizer.grid.seconds)
        self.parameters = LearntParameters(network)
        """As of the tick that `run` gave last."""
        self._engine, self._start = engine, start
        index = {name: column for column, name in enumerate(plan.design.launch.names)}
        self._size = len(index)
        self._columns = {
            address: indices(index[state] for state in route.states)
            for address, route in enumerate(network.routes)
            if route.primary
        }

    def adopt(self, host: Host) -> Host:
        """Make `host` the one that runs the plan, with the state that the replay is to start from."""
        for address, runner in self._start.host.residents.items() if self._start else ():
            if runner.done != NEVER:
                host.residents[address].restore(runner.snapshot())
        self.host = host
        return host

    def run(self, rows: Rows) -> Generator[Tick, None, None]:
        """One result for each tick that has new estimates or alarms. The rows must be in time order."""
        routes, size = self.plan.network.routes, self._size
        mean, std = np.full(size, np.nan), np.full(size, np.nan)
        strides = [route.stride for route in routes]
        expected: deque[tuple[int, int]] = deque()
        arrived: dict[int, list[Estimates]] = defaultdict(list)

        def expect(tick: int) -> None:
            if count := sum(tick % stride == 0 for stride in strides):
                expected.append((tick, count))

        for estimates in self._estimates(rows, expect):
            self.statistics.record(estimates)
            arrived[estimates.tick].append(estimates)
            while expected and len(arrived[expected[0][0]]) == expected[0][1]:
                tick, _ = expected.popleft()
                mean, std, upper = mean.copy(), std.copy(), []
                alarms, new = [], False
                for one in sorted(arrived.pop(tick), key=attrgetter("origin")):
                    alarms += self.alarms.take(one)
                    new |= one.origin in self._columns
                    if one.origin not in self._columns:
                        upper.append(one)
                    elif one.mean is not None:
                        mean[self._columns[one.origin]], std[self._columns[one.origin]] = one.mean, one.std
                    self.statuses.record(one)
                    self.parameters.record(one)
                if new or alarms:
                    yield Tick(
                        self.synchronizer.grid.seconds(tick), mean, std, upper, alarms, self.statuses.latest
                    )

    def notes(self) -> list[str]:
        """What the user should know of the run so far: events, drops, repairs and the times of trouble."""
        counters = self.synchronizer.counters
        by_reason: dict[str, dict[str, int]] = defaultdict(dict)
        for channel, drops in counters.drops_by_channel().items():
            for reason, count in drops.items():
                by_reason[reason][channel] = count
        notes = list(counters.events)
        for reason, counts in by_reason.items():
            where = listing(f"{channel} ({count})" for channel, count in counts.items())
            notes.append(f"{sum(counts.values())} dropped as {reason}: {where}")
        if self.statistics.repairs:
            notes.append("the estimate had to be repaired in " + listing(self.statistics.repairs))
        return [*notes, *self.statuses.notes()]

    def _estimates(self, rows: Rows, expect: Callable[[int], None]) -> Iterator[Estimates]:
        """`expect` is told of each frame's tick, before any estimate of that tick is given."""

        def frames() -> Iterator[Frame]:
            for frame in self._frames(rows):
                expect(frame.tick)
                yield frame

        if self._engine:
            return self._engine(self.plan, frames())
        self.host = self._start.host if self._start else Host(self.plan.common, self.plan.batches)
        return hosted(self.host, frames())

    def _frames(self, rows: Rows) -> Iterator[Frame]:
        for t, values in rows:
            yield from self.synchronizer.feed(t, values)
        if self.synchronizer.waiting_for:
            raise InputError(
                f"there is no usable value of {listing(self.synchronizer.waiting_for)} to start from",
                "Fill the column with numbers, or give it a `default` under `inputs` in the launch file.",
            )
        yield from self.synchronizer.finish()
