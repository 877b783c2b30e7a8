"""The time-varying Kalman filter, for a batch of plants that are linear in their states."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from ....graphs.arrays import Floats, Mask, any_in_row
from ....graphs.dynamics.compiled import CompiledPlant
from ....graphs.dynamics.discrete import DiscreteDynamics, Reference
from ....graphs.expressions.syntax import state
from ....graphs.numerics import gaussian
from ....graphs.numerics.gaussian import LARGEST, times
from ...diagnosis.uncertainty import LATE
from ...estimators.base import Belief
from ...estimators.filter import clipped
from ...models.base import Model
from ...models.graph import GraphModel
from ..spec import FilterSpec
from .base import BOUNDARY, ESTIMATED, BatchBelief, FilterBatch, InputErrors, Observation, Slopes
from .parameters import single


class BatchedKalmanFilter(FilterBatch):
    """`memory` is the reference of the discretisation. A mean that leaves its bounds is clipped."""

    plant: CompiledPlant

    def __init__(self, specs: Sequence[FilterSpec]) -> None:
        models = [spec.model for spec in specs]
        self.plant = plant = CompiledPlant(models)
        assert plant.affine
        self.dynamics = DiscreteDynamics(plant)
        self.order = self.entries = plant.order
        self.channels = max(map(len, plant.channels))
        self.parameters = max(len(spec.parameters) for spec in specs)
        self.names = [(model.states, list(model.outputs)) for model in models]
        self.limits = None
        if any(model.bounds for model in models):
            self.limits = np.full(plant.shape, -math.inf), np.full(plant.shape, math.inf)
            for index, model in enumerate(models):
                for name, (lower, upper) in model.bounds.items():
                    at = index, model.states.index(name)
                    self.limits[0][at], self.limits[1][at] = lower, upper
        self._unit_step = np.zeros((4, plant.count, plant.width))
        self._unit_step[3] = 1.0
        self._graph = cache(lambda index: GraphModel(models[index]))

        # A sensor either reads a state, which is the usual case and the quick one, or has a row of
        # `output_map`.
        shape = plant.count, max(len(spec.sensors) for spec in specs)
        self._output = np.zeros(shape, np.intp)
        self._state = self._output + plant.order * np.arange(plant.count)[:, None]  # padding stays in its row
        self._H, self._derived = np.zeros((*shape, plant.order)), np.zeros(shape, bool)
        for row, spec in enumerate(specs):
            place = {state(name): index for index, name in enumerate(spec.model.states)}
            terms = list(spec.model.outputs.values()) or list(place)
            for column, sensor in enumerate(spec.sensors):
                if isinstance(term := terms[sensor.output], str) and term in place:
                    self._state[row, column] = row * plant.order + place[term]
                    self._H[row, column, place[term]] = 1.0
                else:
                    self._output[row, column] = row * plant.height + sensor.output
                    self._derived[row, column] = True
        self._sensors = sum(
            len(spec.sensors) for spec in specs
        )  # padding has rows of zeros in H, and needs no mask
        self._only_states = not self._derived.any()
        self.outputs_read_inputs = not self._only_states
        n, picked, rows = plant.order, self._state % plant.order, np.arange(plant.size).reshape(plant.shape)
        self._variance_at, self._columns = self._state * n + picked, rows[:, :, None] * n + picked[:, None, :]
        unused = ~any_in_row(self._H > 0)
        self._padding = np.flatnonzero(unused[:, None, :].repeat(n, 1))
        self._padded_rows = np.flatnonzero(unused[:, :, None].repeat(n, 2))

    def model(self, index: int) -> Model:
        return self._graph(index)

    def belief(self, batch: BatchBelief, index: int) -> Belief:
        n = len(self.names[index][0])
        return Belief(batch.mean[index, :n], batch.covariance[index, :n, :n])

    def start(self, mean: Floats, covariance: Floats) -> BatchBelief:
        return BatchBelief(clipped(mean, self.limits), covariance)

    def predict(self, belief: BatchBelief, u: Floats, dt: float, errors: InputErrors = ()) -> BatchBelief:
        plant, (x, P, sensitivity, reference) = self.plant, belief
        coefficients = plant.coefficients(u)
        reference = self.dynamics.follow(reference, coefficients)
        F, G, Q = transition = self._transition = self.dynamics.transition(reference, dt)
        if errors or sensitivity is not None:
            # The mean, the two columns of the sensitivity and the reach go through the step together.
            before, inputs = np.zeros((4, *plant.shape)), self._unit_step.copy()
            before[0], inputs[0] = x, u
            if sensitivity is not None:
                before[1:3] = sensitivity.transpose(2, 0, 1)
            if self.reach is not None:
                before[3] = self.reach
            if errors and errors[0][0] == BOUNDARY:
                inputs[1] = errors[0][1]
            rates = plant.inflow(coefficients, inputs)
            rates[0] += coefficients.power / coefficients.capacitance
            if errors and errors[-1][0] == ESTIMATED:
                rates[2] = plant.rates(x, plant.usable(u + errors[-1][1], u)[0]) - plant.rates(x, u)
            after = _times_each(F, before)
            after += _times_each(G, rates)
            mean, sensitivity, self.reach = after[0], after[1:3].transpose(1, 2, 0), after[3]
        else:
            mean = times(F, x) + times(G, plant.forcing(coefficients, u))
        mean = clipped(self.dynamics.corrected(reference, transition, x, mean), self.limits)
        return BatchBelief(mean, gaussian.predict(P, F, Q), sensitivity, reference)

    def expect(self, belief: BatchBelief, u: Floats) -> tuple[Floats, Floats]:
        if self._only_states:
            return belief.mean.take(self._state), belief.covariance.take(self._variance_at)
        y, H = self.readings(belief.mean, u)
        return y, (H @ belief.covariance * H).sum(axis=2)

    def borrowed(self, belief: BatchBelief, u: Floats) -> Floats | float:
        if belief.sensitivity is None or not self._only_states:
            return super().borrowed(belief, u)
        read = belief.sensitivity.transpose(2, 0, 1).reshape(2, -1).take(self._state, 1)
        read *= read
        return read[0] + read[1]

    def readings(self, x: Floats, u: Floats) -> tuple[Floats, Floats]:
        """What the sensors should read, and H. An output with no value gives NaN, and a row of zeros."""
        if self._only_states:
            return x.take(self._state), self._H
        H, offset = self.plant.output_map(u)
        H = np.where(self._derived[..., None], H.reshape(-1, self.order).take(self._output, 0), self._H)
        y = times(H, x) + np.where(self._derived, offset.take(self._output), 0.0)
        finite = np.isfinite(y)
        return np.where(finite, y, np.nan), np.where(finite[..., None], H, 0.0)

    def update(self, belief: BatchBelief, observed: Observation) -> BatchBelief:
        (x, P, sensitivity, reference), (u, z, variance, present, _) = belief, observed
        y, H = self.readings(x, u)
        complete = np.count_nonzero(present) == self._sensors
        products = self._gathered(P) if complete and self._only_states else None
        K, P, S, _ = gaussian.correct(P, H, variance, None if complete else present, products)
        self._gain = K, S
        if sensitivity is not None:
            columns = sensitivity.transpose(2, 0, 1)
            read = (
                columns.reshape(2, -1).take(self._state, 1) if self._only_states else _times_each(H, columns)
            )
            sensitivity = (columns - _times_each(K, read)).transpose(1, 2, 0)
        mean = x + times(K, np.where(present, z - y, 0.0))
        return BatchBelief(clipped(mean, self.limits), P, sensitivity, reference)

    def widen(self, belief: BatchBelief, variance: Floats, shift: Floats | None = None) -> BatchBelief:
        mean = belief.mean if shift is None else belief.mean + shift
        return belief._replace(mean=mean, covariance=belief.covariance + gaussian.diagonal(variance))

    def outputs(self, belief: BatchBelief, u: Floats, errors: InputErrors) -> tuple[Floats, Floats, Floats]:
        x, P, sensitivity, _ = belief
        H, offset = self.plant.output_map(u)
        y, extra = times(H, x) + offset, np.zeros(offset.shape)
        for column, error in errors:
            moved_H, moved_offset = self.plant.output_map(u + error)
            moved = times(moved_H, x if sensitivity is None else x + sensitivity[..., column]) + moved_offset
            extra += np.where(np.isfinite(moved - y), moved - y, 0.0) ** 2
        return y, (H @ P * H).sum(axis=2), extra

    def step_slopes(self, before: BatchBelief, after: BatchBelief, u: Floats, dt: float) -> Slopes:
        (F, G, _), change = self._transition, after.mean - before.mean
        rates = self.plant.slopes.of_rates(before.mean + LATE * change, u, change / dt)
        return self._slopes(F, single(G) @ single(rates) if self.parameters else G @ rates)

    def reading_slopes(self, belief: BatchBelief, u: Floats) -> Slopes:
        if self._only_states:
            return Slopes(self._H, None, None)
        if (direct := self.plant.slopes.of_outputs(belief.mean, u)) is not None:
            direct = direct.reshape(-1, self.channels).take(self._output, 0) * self._derived[..., None]
        return self._slopes(self.readings(belief.mean, u)[1], direct)

    def output_slopes(self, belief: BatchBelief, u: Floats) -> Slopes:
        return self._slopes(self.plant.output_map(u)[0], self.plant.slopes.of_outputs(belief.mean, u))

    def gain(self, prior: BatchBelief, observed: Observation, H: Floats) -> tuple[Floats, Floats]:
        return self._gain

    def last_transition(self) -> Floats:
        return self._transition.F

    def boundary_effect(self, u: Floats, several: Floats) -> Floats:
        """On the last prediction: a column for the boundary values in each of `several` arrays like `u`."""
        return self._transition.G @ self.plant.inflow(self.plant.coefficients(u), several).transpose(1, 2, 0)

    def relaxation(self, belief: BatchBelief, u: Floats) -> Floats:
        return np.abs(self.plant.matrix(self.plant.coefficients(u)).diagonal(0, 1, 2))

    def shifted(self, belief: BatchBelief, shift: Floats) -> BatchBelief:
        return BatchBelief(clipped(belief.mean + shift, self.limits), *belief[1:])

    def disturbed(self, belief: BatchBelief, root: Floats) -> BatchBelief:
        return BatchBelief(belief.mean, belief.covariance + root @ root.mT, *belief[2:])

    def overflowed(self, belief: BatchBelief) -> Mask | None:
        if np.vdot(belief.mean, belief.mean) < LARGEST**2 and abs(belief.variance.sum()) < LARGEST:
            return None
        return any_in_row(~(np.abs(belief.mean) + belief.variance < LARGEST))

    def repair(self, belief: BatchBelief, first: BatchBelief) -> tuple[BatchBelief, Mask | None]:
        mean, P, repaired = gaussian.repair(belief.mean, belief.covariance, first.mean, first.covariance)
        sensitivity = belief.sensitivity
        if sensitivity is not None and (repaired is not None or not abs(sensitivity.sum()) < LARGEST):
            lost = any_in_row(~(np.abs(sensitivity).sum(axis=2) < LARGEST))
            repaired = lost if repaired is None else lost | repaired
            sensitivity = np.where(repaired[:, None, None], 0.0, sensitivity)
        return belief if repaired is None else BatchBelief(mean, P, sensitivity, belief.memory), repaired

    def load(self, belief: BatchBelief) -> BatchBelief:
        return belief._replace(memory=belief.memory and Reference(*belief.memory))

    def _slopes(self, by_states: Floats, by_channels: Floats | None) -> Slopes:
        return Slopes(
            by_states, by_channels, None if by_channels is None else by_channels[..., : self.parameters]
        )

    def _gathered(self, P: Floats) -> tuple[Floats, Floats]:
        """P H' and H P, where H only picks states."""
        cross, HP = P.take(self._columns), P.reshape(-1, self.order).take(self._state, 0)
        if len(self._padding):
            cross.put(self._padding, 0.0)
            HP.put(self._padded_rows, 0.0)
        return cross, HP


def _times_each(matrices: Floats, vectors: Floats) -> Floats:
    """Each filter's matrix times several vectors, which are (vectors, filters, entries) before and after."""
    result = np.empty((len(vectors), *matrices.shape[:2]))
    np.matmul(vectors.swapaxes(0, 1), matrices.mT, out=result.swapaxes(0, 1))
    return result
