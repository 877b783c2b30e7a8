"""Any estimator on any model, as a batch of one filter.

A user's code may raise, or lose its numbers. Each result is checked here, and what is wrong is raised for the
leaf loop to handle. The sensitivity is followed by finite differences on the model.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ....graphs.arrays import Floats, indices
from ....graphs.numerics.gaussian import LARGEST, as_matrix, correct
from ...diagnosis.differences import input_slopes
from ...estimators.base import Belief, Estimator, Readings
from ...estimators.filter import GaussianFilter, clipped
from ...models.base import Model, angles_among, wrapped
from ...models.graph import GraphModel
from ...recipes import Recipe, make_estimator, make_model
from ..spec import NUDGE, FilterSpec
from .base import BOUNDARY, BatchBelief, FilterBatch, InputErrors, Observation, Slopes


class SingleFilter(FilterBatch):
    """`memory` is the estimator's own `Belief`, of which the other fields are views."""

    def __init__(self, spec: FilterSpec, estimator: Recipe) -> None:
        model = make_model(spec.named) if spec.named else GraphModel(spec.model)
        self.estimator: Estimator = make_estimator(estimator, model)
        self._graph = model if isinstance(model, GraphModel) else None
        self._dynamics = self._graph and self._graph.dynamics
        self.channels = len(self._dynamics.channels if self._dynamics else model.inputs)
        self._parameters, self._plain = len(spec.parameters), model
        self._variants = [None if recipe == spec.named else make_model(recipe) for recipe, _ in spec.variants]
        self._model = model = self.estimator.model
        self.plant = self._dynamics.plant if self._dynamics else None
        self.order, self.entries = len(model.states), len(self.estimator.states)
        self.names = [(self.estimator.states, model.output_names)]
        self.limits = model.limits and (model.limits[0][None], model.limits[1][None])
        self._read = indices(sensor.output for sensor in spec.sensors)
        angles = angles_among(model, self._read)
        self.angles = None if angles is None else angles[None]

    def model(self, index: int) -> Model:
        return self._model

    def belief(self, batch: BatchBelief, index: int) -> Belief:
        return batch.memory

    def start(self, mean: Floats, covariance: Floats) -> BatchBelief:
        return _batch(self.estimator.start(mean[0].copy(), covariance[0]), None)

    def predict(self, belief: BatchBelief, u: Floats, dt: float, errors: InputErrors = ()) -> BatchBelief:
        if not np.isfinite(u).all():
            raise ArithmeticError("an input of the model has no finite value")
        after, sensitivity = _checked(self.estimator.predict(belief.memory, u[0], dt)), belief.sensitivity
        if errors:
            x, step = belief.mean[0, : self.order], self._model.step
            sensitivity = np.zeros((1, self.order, 2)) if sensitivity is None else sensitivity.copy()
            moved = step(x, u[0], dt)
            for column, error in errors:
                other = step(x + sensitivity[0, :, column], u[0] + _or_zero(error[0]), dt)
                sensitivity[0, :, column] = _or_zero(np.subtract(other, moved))
                if column == BOUNDARY and self._dynamics:
                    before = None if self.reach is None else self.reach[0]
                    self.reach = self._dynamics.reach(after.mean[: self.order], u[0], dt, before)[None]
        return _batch(after, sensitivity)

    def noise(self, belief: BatchBelief, u: Floats) -> Floats | None:
        std = self._model.output_noise(belief.mean[0, : self.order], u[0])
        return None if std is None else np.take(std, self._read)[None] ** 2

    def expect(self, belief: BatchBelief, u: Floats) -> tuple[Floats, Floats]:
        mean, variance = self.estimator.expect(belief.memory, u[0])
        return mean[self._read][None], variance[self._read][None]

    def borrowed(self, belief: BatchBelief, u: Floats) -> Floats | float:
        if belief.sensitivity is None:
            return 0.0
        H = np.take(self._model.measure_jacobian(belief.mean[0, : self.order], u[0]), self._read, 0)
        return ((_or_zero(H) @ belief.sensitivity) ** 2).sum(axis=2)

    def update(self, belief: BatchBelief, observed: Observation) -> BatchBelief:
        return self.updated(
            belief, self.estimator.update(belief.memory, observed.u[0], self.readings(observed))
        )

    def readings(self, observed: Observation) -> Readings:
        _, z, variance, present, _ = observed
        return Readings(self._read[present[0]], z[present], variance[present])

    def updated(self, prior: BatchBelief, posterior: Belief) -> BatchBelief:
        after = _batch(_checked(posterior), None)
        if prior.sensitivity is None:
            return after
        return after._replace(sensitivity=self.contracted(prior, after, prior.sensitivity))

    def contracted(self, prior: BatchBelief, posterior: BatchBelief, columns: Floats) -> Floats:
        """(I - K H) columns. Any Gaussian update has I - K H = P+ P^-1, so K is not needed."""
        n = self.order
        before = prior.variance[0, :n]
        if prior.covariance.ndim == 2:
            return columns * np.where(before > 0, posterior.variance[0, :n] / before, 1.0)[:, None]
        P = prior.covariance[0, :n, :n]
        scaled = np.linalg.solve(P + np.diag(np.where(before > 0, 1e-9 * before, 1.0)), columns[0])
        return columns - (P - posterior.covariance[0, :n, :n]) @ scaled

    def step_slopes(self, before: BatchBelief, after: BatchBelief, u: Floats, dt: float) -> Slopes:
        x = before.mean[0, : self.order]
        if self._dynamics:
            return self._of_graph(*self._dynamics.step_slopes(x, after.mean[0, : self.order], u[0], dt))
        F = self._model.step_jacobian(x, u[0], dt)
        return self._of_named(F, lambda model, inputs: model.step(x, inputs, dt), u[0])

    def reading_slopes(self, belief: BatchBelief, u: Floats) -> Slopes:
        H, *rest = self.output_slopes(belief, u)
        return Slopes(H[:, self._read], *(None if one is None else one[:, self._read] for one in rest))

    def output_slopes(self, belief: BatchBelief, u: Floats) -> Slopes:
        x = belief.mean[0, : self.order]
        H = self._model.measure_jacobian(x, u[0])
        if self._graph:
            return self._of_graph(H, self._graph.measure_slopes(x, u[0]))
        y, angles = self._plain.measure(x, u[0]), self._plain.angle_mask
        return self._of_named(
            H, lambda model, inputs: wrapped(np.subtract(model.measure(x, inputs), y), angles), u[0]
        )

    def gain(self, prior: BatchBelief, observed: Observation, H: Floats) -> tuple[Floats, Floats]:
        """A Kalman filter's, which is close to what any other estimator does."""
        K, _, S, _ = correct(
            as_matrix(prior.covariance[0], self.order)[None], H, observed.variance, observed.present
        )
        return K, S

    def relaxation(self, belief: BatchBelief, u: Floats) -> Floats | None:
        if not self._dynamics:
            return None
        return np.abs(self._dynamics.jacobian(belief.mean[0, : self.order], u[0]).diagonal())[None]

    def movable(self, belief: BatchBelief) -> bool:
        return belief.memory.memory is None or isinstance(self.estimator, GaussianFilter)

    def shifted(self, belief: BatchBelief, shift: Floats) -> BatchBelief:
        if not self.movable(belief):
            return belief
        shown, covariance, unclipped = belief.memory
        mean = (shown if unclipped is None else unclipped).copy()
        mean[: self.order] += shift[0]
        if isinstance(self.estimator, GaussianFilter):  # it has its own way with bounds
            return _batch(self.estimator.start(mean, covariance), belief.sensitivity)
        mean[: self.order] = clipped(mean[: self.order], self._model.limits)
        return _batch(Belief(mean, covariance), belief.sensitivity)

    def disturbed(self, belief: BatchBelief, root: Floats) -> BatchBelief:
        """An estimator with a memory can only be widened, so it gets the diagonal."""
        if not self.movable(belief) or belief.covariance.ndim == 2:
            return self.widen(belief, (root * root).sum(axis=2))
        P = belief.covariance[0].copy()
        P[: self.order, : self.order] += root[0] @ root[0].T
        return _batch(belief.memory._replace(covariance=P), belief.sensitivity)

    def widen(self, belief: BatchBelief, variance: Floats, shift: Floats | None = None) -> BatchBelief:
        """The mean of an estimator that has a memory cannot be moved, so the shift goes into its variance."""
        own: Belief = belief.memory
        if shift is not None and own.memory is None:
            own = own._replace(mean=own.mean + np.pad(shift[0], (0, self.entries - self.order)))
        elif shift is not None:
            variance = variance + shift**2
        return _batch(self.estimator.widen(own, variance[0]), belief.sensitivity)

    def outputs(self, belief: BatchBelief, u: Floats, errors: InputErrors) -> tuple[Floats, Floats, Floats]:
        model, x = self._model, belief.mean[0, : self.order]
        mean, variance = self.estimator.expect(belief.memory, u[0])
        extra, y = np.zeros(len(mean)), model.measure(x, u[0]) if errors else mean
        for column, error in errors:
            moved = x if belief.sensitivity is None else x + belief.sensitivity[0, :, column]
            change = np.subtract(model.measure(moved, u[0] + _or_zero(error[0])), y)
            extra += _or_zero(wrapped(change, model.angle_mask)) ** 2
        return mean[None], variance[None], extra[None]

    def save(self, belief: BatchBelief) -> Any:
        return belief.memory.memory

    def load(self, belief: BatchBelief) -> BatchBelief:
        return _batch(Belief(belief.mean[0], belief.covariance[0], belief.memory), belief.sensitivity)

    def _of_graph(self, by_states: Floats, by_channels: Floats | None) -> Slopes:
        if by_channels is None:
            return Slopes(by_states[None], None, None)
        return Slopes(by_states[None], by_channels[None], by_channels[None, :, : self._parameters])

    def _of_named(self, by_states: Floats, result: Callable[[Model, Floats], Floats], u: Floats) -> Slopes:
        here = np.asarray(result(self._plain, u), float)
        by_inputs = input_slopes(lambda other: result(self._plain, other), u, here, range(len(u)))
        by_factors = np.zeros((len(here), len(self._variants)))
        for column, variant in enumerate(self._variants):
            if variant:
                by_factors[:, column] = (here - result(variant, u)) / NUDGE
        return Slopes(*(_or_zero(np.asarray(one, float))[None] for one in (by_states, by_inputs, by_factors)))


def _batch(belief: Belief, sensitivity: Floats | None) -> BatchBelief:
    return BatchBelief(belief.mean[None], belief.covariance[None], sensitivity, belief)


def _checked(belief: Belief) -> Belief:
    if not isinstance(belief, Belief):
        raise TypeError(f"the estimator must return a Belief, not {type(belief).__name__}")
    size = np.abs(variance := belief.variance).sum()
    if not np.abs(belief.mean).sum() + size < LARGEST:
        raise ArithmeticError("the estimate came out with no finite value")
    if variance.min() < -1e-6 * size - 1e-20:  # more than rounding can explain
        raise ArithmeticError("the estimate came out with a negative variance")
    return belief


def _or_zero(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)
