"""Forecasts a named model with its own estimator, which goes on from its snapshot without any readings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from operator import itemgetter

import numpy as np

from ...graphs.arrays import Floats, Indices, indices
from ...nodes.core.leaf.history import Step
from ...nodes.core.leaf.observer import LeafObserver
from ...nodes.core.leaf.state import Incidents
from ...nodes.core.messages import Frame
from ...nodes.core.observer import Published
from ...nodes.estimators.filter import clipped
from .spec import ForecastOrigin, ForecastSpec, Span

_AGREEMENT = 0.02  # of a state's change: a scenario's step is split until its halves agree this well


class _PredictingObserver(LeafObserver):
    """Runs the leaf loop alone. Planned inputs are taken as they are, so none is tried as wild or frozen."""

    def predict(
        self, tick: int, spans: list[Span], pending: Sequence[Frame], inputs: Indices, estimated: list[int]
    ) -> None:
        """One step, made of `spans`. `pending` are the frames that came during it, before the origin."""
        assert self._state
        loop, last, held = self._loop, spans[-1], self._state.held.take(inputs)
        length = round(tick - spans[0].start)
        weights = [span.end - span.start for span in spans]
        others = np.average([span.values[estimated] for span in spans], 0, weights)
        std = last.std[estimated] if estimated else None
        barred = loop.sensors.among(inputs)  # a planned value of a sensor's channel is no reading
        step = Step(tick, length, self._state, None, False, others, std, barred, None, None)
        for frame in pending:
            for offset, channels, values, counts in frame.measurements:
                if (offset := offset + frame.tick - tick) > -length:
                    step.measurements.append((offset, channels, values, counts))
            held, spans = frame.held.take(inputs), [span for span in spans if span.start >= frame.tick]
        for at, values in [(spans[0].start, spans[0].values), *((span.end, span.then) for span in spans)]:
            if (changed := values.take(inputs) != held).any():
                held = values.take(inputs)
                step.measurements.append((at - tick, inputs[changed], held[changed], None))
        step.measurements.sort(key=itemgetter(0))
        loop.incidents = Incidents()
        self._state = loop.run(step)
        self._publish(self._state, last.then[estimated], std, None, {})
        for error in loop.incidents.errors.values():
            raise ArithmeticError(f"{type(error).__name__}: {error}")
        if np.any(loop.incidents.bad_input):
            raise ArithmeticError("an input of the model has a value that it cannot work with")

    def inputs(self, held: Floats, estimated: Floats) -> Floats:
        return self._loop.inputs(held, estimated)[0]


class ModelForecast:
    """Its `entries` are those that the model's observer publishes. They hold between its ticks."""

    quick = False

    def __init__(self, spec: ForecastSpec, address: int) -> None:
        batch, places = spec.batches[address], spec.places
        members = [replace(member, diagnosis=None) for member in batch.members]
        batch = replace(batch, members=members, children={}, reported=[])
        self._observer = _PredictingObserver(batch, spec.common)
        self._address, self._stride, self._period = address, batch.stride, spec.common.period
        self._channels, self._inputs = len(spec.common.channels), indices(spec.inputs)
        self._estimated = [places[one.channel] for one in batch.estimated_inputs]
        self._model = model = self._observer.filters.model(0)
        self.entries = spec.columns[address]
        n = len(model.states)
        known = {name: at for at, name in [*enumerate(model.output_names, n), *enumerate(model.states)]}
        # What an estimator adds to the model's states has no scenarios, and is given a zero.
        self._picked = indices(known.get(name, -1) for member in members for name in member.published)

    def start(self, origin: ForecastOrigin, values: Floats) -> None:
        (state,) = (one for one in origin.states if one.address == self._address)
        self._observer.restore(state.snapshot)
        self._tick, self._spans = state.tick, list[Span]()
        self._pending = [frame for frame in origin.frames if frame.tick > state.tick]
        self._latest = Published(state.mean, state.std**2, state.std**2)
        self.mean: Floats = state.snapshot["mean"][0, : len(self._model.states)]
        while (start := max([self._tick, *(span.end for span in self._spans)])) < origin.tick:
            end = min(self._tick + self._stride, origin.tick)
            self.predict(Span(start, end, values, values, np.zeros(len(values))))

    def predict(self, span: Span) -> None:
        """A span must not pass one of the observer's ticks."""
        self._spans.append(span)
        if span.end == self._tick + self._stride:
            self._tick += self._stride
            self._observer.predict(self._tick, self._spans, self._pending, self._inputs, self._estimated)
            assert self._observer.published
            self._latest, self._spans, self._pending = self._observer.published, [], []

    def published(self, values: Floats, std: Floats) -> Published:
        return self._latest

    def outputs(self, points: Floats, values: Floats) -> Floats:
        """The entries, for each row of states and of values."""
        rows = np.zeros((len(points), len(self._model.states) + len(self._model.output_names) + 1))
        for row, x, some in zip(rows, points, values, strict=True):
            try:
                row[:-1] = np.concatenate([x, self._model.measure(x, self._u(some))])
            except Exception:  # a user's model may raise anything, in a scenario that it cannot work with
                row[:] = np.nan
        return rows.take(self._picked, 1)

    def step_scenarios(self, points: Floats, values: Floats, ticks: float) -> Floats:
        """Steps each row of states with its own row of values. One that has no answer stays where it is."""
        count, points = max(round(ticks / self._stride), 1), points.copy()
        for x, some in zip(points, values, strict=True):
            after = self._stepped(x, self._u(some), count, ticks * self._period / count)
            x[:] = after if np.isfinite(after).all() else x
        return points

    def _stepped(self, x: Floats, u: Floats, count: int, dt: float) -> Floats:
        """After `count` steps of `dt`. A model need not be right for a long step, so that is tested."""
        whole = self._step(x, u, count * dt)
        if count == 1:
            return whole
        half = count // 2
        both = self._step(self._step(x, u, half * dt), u, (count - half) * dt)
        if (np.abs(both - whole) <= _AGREEMENT * np.abs(both - x) + 1e-9 * np.abs(x) + 1e-12).all():
            return both
        return self._stepped(self._stepped(x, u, half, dt), u, count - half, dt)

    def _step(self, x: Floats, u: Floats, dt: float) -> Floats:
        try:
            return clipped(np.asarray(self._model.step(x, u, dt), float), self._model.limits)
        except Exception:
            return np.full(len(x), np.nan)

    def _u(self, values: Floats) -> Floats:
        return self._observer.inputs(values[: self._channels], values[self._estimated])
