"""Predicts every state of a network from one origin, with no readings.

The plant's steps are exact at any length, so they grow with the time since the inputs last changed, and the
cost grows only with the logarithm of the horizon. Named models, and whatever is coupled to them, go tick by
tick.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...graphs.arrays import Floats, Mask, indices
from ...graphs.numerics.gaussian import LARGEST
from ...nodes.core.observer import Published
from ...nodes.core.status import UNKNOWN
from .hindcast import Hindcasts
from .named import ModelForecast
from .plant import PlantForecast
from .scenarios import input_variance
from .schedule import Schedule
from .spec import ForecastOrigin, ForecastSpec, Span

_STEPS_AN_OCTAVE = 8  # a variance that is interpolated over such a step is within 0.4 % of exact


class Point(NamedTuple):
    """Every entry of the spec at one tick."""

    tick: int
    mean: Floats
    std: Floats
    misfit: Mask
    """The entries whose hindcasts contradict the equations, at this lead or a shorter one."""


def knots(start: int, end: int, changes: list[float]) -> Iterator[float]:
    """The ends of the steps. Each lasts a power of two ticks, or else ends at one of the `changes`."""
    now: float = start
    yield now
    for stop in [*(one for one in changes if start < one < end), end]:
        since = now
        while now < stop:
            length = 1 << max(int((now - since) / _STEPS_AN_OCTAVE).bit_length() - 1, 0)
            yield (now := min(math.floor(now) + length, stop))


class Forecaster:
    """Makes one forecast at a time."""

    def __init__(self, spec: ForecastSpec) -> None:
        self.spec = spec
        self._plant = PlantForecast(spec) if spec.plant else None
        named = [ModelForecast(spec, at) for at, batch in spec.batches.items() if batch.filters[0].named]
        self._parts: list[PlantForecast | ModelForecast] = [*filter(None, [self._plant]), *named]
        self._by_tick = bool(named or spec.borrowed)
        self._sources = indices(spec.names.index(one.name) for one in spec.borrowed.values())
        self._of_std = np.array([one.of_std for one in spec.borrowed.values()], bool)

    def run(
        self,
        origin: ForecastOrigin,
        horizon: int,
        schedule: Schedule | None = None,
        *,
        every_tick: bool = False,
    ) -> Iterator[Point]:
        """Yields the origin, and then points up to `horizon` ticks after it: `every_tick`, or else at the
        `knots`. Raises ArithmeticError where the equations have no answer."""
        points = self._points(origin, horizon, schedule or Schedule.empty(), every_tick)
        while True:
            with np.errstate(all="ignore"):
                point = next(points, None)
            if not point:
                return
            yield point

    def _points(
        self, origin: ForecastOrigin, horizon: int, schedule: Schedule, every_tick: bool
    ) -> Iterator[Point]:
        start, end, changes = origin.tick, origin.tick + horizon, schedule.changes()
        held_back = {name: value for state in origin.states for name, value in state.held_back.items()}
        channels = zip(self.spec.common.channels, origin.held, strict=True)
        origin = origin._replace(held=np.array([held_back.get(name, value) for name, value in channels]))
        now = Published(*np.zeros((3, self.spec.size)))
        for state in origin.states:
            entries = self.spec.columns[state.address]
            now.mean[entries], now.variance[entries] = state.mean, state.std**2
        values, std = self._values(origin.held, now)
        for part in self._parts:
            part.start(origin, values)
        spread = input_variance(self.spec, self._parts, origin, horizon, schedule, values)
        hindcasts = Hindcasts(self.spec, self._plant, origin, horizon, values)
        misfit = np.zeros(self.spec.size, bool)

        def point(tick: float, mean: Floats, variance: Floats) -> Point:
            excess, contradicted = hindcasts.excess(tick - start, variance := np.maximum(variance, 0.0))
            variance = variance + spread(tick - start)
            misfit[contradicted & (excess > variance)] = True  # a smaller error is lost among the others
            misfit[self.spec.auxiliary] = False
            return Point(int(tick), mean, np.fmin(np.sqrt(variance + excess), UNKNOWN), misfit.copy())

        now = self._published(values, std, now)
        yield point(start, now.mean, now.total)
        ends = list(knots(start, end, changes))
        wanted = set(ends)
        for first, last in pairwise(sorted(wanted.union(range(start, end))) if self._by_tick else ends):
            values, std = self._values(schedule.applied(origin.held, first), now)
            span, before = Span(first, last, values, schedule.applied(values, last), std), now
            x = self._plant.mean if self._plant else None
            for part in self._parts:
                part.predict(span)
            now = self._published(span.then, std, before)
            if every_tick and self._plant and x is not None:
                for tick, mean in self._between(self._plant, x, span):
                    share = (tick - first) / (last - first)
                    yield point(tick, mean, before.total + share * (now.total - before.total))
            if last % 1 == 0 and (every_tick or last in wanted):
                yield point(last, now.mean, now.total)

    def _between(self, plant: PlantForecast, x: Floats, span: Span) -> Iterator[tuple[int, Floats]]:
        """The entries' means at each tick inside a step. A long step starts on a tick."""
        for tick in range(math.floor(span.start) + 1, math.ceil(span.end)):
            x = plant.mean_after(x, span.values, 1)
            yield tick, plant.outputs(x[None], span.values[None])[0]

    def _values(self, channels: Floats, now: Published) -> tuple[Floats, Floats]:
        """With the borrowed ones, and the std of each. As between observers, what a part's borrowed values
        add to its own error is not passed on, since it would build up around loops."""
        mean, std = now.mean.take(self._sources), np.sqrt(now.variance.take(self._sources).clip(0))
        return (
            np.concatenate([channels, np.where(self._of_std, std, mean)]),
            np.concatenate([np.zeros(len(channels)), std * ~self._of_std]),
        )

    def _published(self, values: Floats, std: Floats, before: Published) -> Published:
        """As in an estimate, an output with no value keeps its last one, with a std that says so."""
        if self._plant and not np.abs(self._plant.mean).max() < LARGEST:
            raise ArithmeticError("a state of the plant grows beyond all bounds")
        table = np.zeros((3, self.spec.size))
        for part in self._parts:
            table[:, part.entries] = part.published(values, std)
        known = np.isfinite(table).all(axis=0)
        return Published(np.where(known, table[0], before.mean), *np.where(known, table[1:], UNKNOWN**2))
