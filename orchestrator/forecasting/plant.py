"""Forecasts all the vertices at once, from the plant's own equations and the leaves' beliefs."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from copy import copy

import numpy as np
from scipy import sparse

from ...graphs.arrays import Floats, indices
from ...graphs.dynamics.nonlinear import Functions, NonlinearDynamics
from ...graphs.dynamics.simulator import sparse_matrix
from ...graphs.expressions.syntax import channels_of, is_factor
from ...nodes.core.observer import Published
from .dense import DenseErrors
from .prior import Prior, Total, joined
from .sparse import LinearSteps, SampledErrors, SparseSteps
from .spec import ForecastOrigin, ForecastSpec, Span

MOST_DENSE = 600  # vertices. From here on, samples are cheaper than a full covariance.
_CONTRADICTION = (
    5.0  # stds between a total and its vertices. It then follows a meter that is wrong, or they are.
)


class PlantForecast:
    """Its `entries` are the vertices, the plant's quantities and the super-states."""

    def __init__(self, spec: ForecastSpec) -> None:
        assert spec.plant
        model, self._spec, self._period = spec.plant, spec, spec.common.period
        self._dynamics = dynamics = NonlinearDynamics(model)
        self._linear, self._steps = not dynamics.plant.nonlinear_flows[0], SparseSteps(dynamics.plant)
        self._factors = [name for name in dynamics.channels if is_factor(name)]
        places = spec.places
        self._read = indices(places[name] for name in dynamics.channels[len(self._factors) :])
        self._noise = np.array([spec.noise.get(name, 0.0) for name in dynamics.channels])
        self._quantities = Functions(list(model.outputs.values()), model.states, dynamics.inputs)
        self._direct = {name for term in model.outputs.values() for name in channels_of(term)}
        self._direct &= {*self._factors, *spec.noise, *spec.borrowed}
        self._has_quantities = bool(model.outputs)
        self._bounds = np.array([model.bounds.get(name, (-np.inf, np.inf)) for name in model.states]).T
        self.entries = np.r_[: len(model.states) + len(model.outputs), len(spec.names) : spec.size]
        vertex = {name: at for at, name in enumerate(model.states)}
        groups = list(spec.super_states.values())
        rows = indices(row for row, names in enumerate(groups) for _ in names)
        columns = indices(vertex[name] for names in groups for name in names)
        self._groups = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(groups), len(vertex)))
        self._kind = SampledErrors if self._linear and len(vertex) > MOST_DENSE else DenseErrors

    @property
    def quick(self) -> bool:
        """Whether many scenarios cost little more than one."""
        return self._linear

    def start(self, origin: ForecastOrigin, values: Floats) -> None:
        prior = joined(self._spec, origin.states, self._factors)
        self._learnt, self.mean = np.exp(prior.theta), prior.mean
        self._errors = self._kind(self._dynamics, prior, self._noise, self._period)
        stated = np.r_[np.ones(len(self._factors)), values.take(self._read)]
        (capacitance,) = self._dynamics.plant.evaluate(stated[None]).capacitance
        self._weights = sparse.csr_array(
            sparse.diags(1 / (self._groups @ capacitance)) @ self._groups @ sparse.diags(capacitance)
        )
        for total in prior.totals:
            self._match(total, self._u(values))
        self._catch_up(prior, origin.tick, self._u(values))

    def predict(self, span: Span) -> None:
        dt = (span.end - span.start) * self._period
        after = self._errors.predict(self.mean, self._u(span.values), dt, self._stds(span.std))
        self.mean = after.clip(*self._bounds)

    def mean_after(self, x: Floats, values: Floats, ticks: float) -> Floats:
        return self._errors.mean_after(x, self._u(values), ticks * self._period).clip(*self._bounds)

    def published(self, values: Floats, std: Floats) -> Published:
        errors, x, u = self._errors, self.mean, self._u(values)
        variance = errors.variance() + (errors.by_theta**2).sum(axis=1)
        mean, rest = self.outputs(x[None], values[None])[0], errors.rest
        if len(mean) > len(x):
            rows = self._weights
            if self._has_quantities:
                rows = sparse.vstack(
                    [sparse.csr_array(self._quantities.jacobians(x[None], u)[0]), rows], "csr"
                )
            own, by_theta, more = errors.variance(rows), rows @ errors.by_theta, np.abs(rows @ rest)
            if self._direct:
                slopes, count = self._quantities.by_inputs(x, u, len(u)), len(self._factors)
                by_theta[: len(slopes)] += (slopes[:, :count] * self._learnt) @ errors.theta_root
                own[: len(slopes)] += slopes**2 @ self._noise**2
                more[: len(slopes)] += np.abs(slopes) @ self._stds(std)
            variance, rest = np.r_[variance, own + (by_theta**2).sum(axis=1)], np.r_[rest, more]
        return Published(mean, variance, variance + rest**2)

    def outputs(self, points: Floats, values: Floats) -> Floats:
        """The entries, for each row of states and of values."""
        parts = [points]
        if self._has_quantities:
            parts.append(np.vstack(list(map(self._quantities, points[:, None], self._u(values)))))
        if self._weights.shape[0]:
            parts.append((self._weights @ points.T).T)
        return np.hstack(parts)

    def step_scenarios(self, points: Floats, values: Floats, ticks: float) -> Floats:
        """Steps each row of states with its own row of values. One that has no answer stays where it is."""
        dt, u = ticks * self._period, self._u(values)
        if self._linear:
            self._steps.hold(u)
            return self._steps.advance(points.T, self._steps.forcing, dt, 2).T.clip(*self._bounds)
        points = points.copy()
        for x, inputs in zip(points, u, strict=True):
            with suppress(ArithmeticError):
                x[:] = self._dynamics.advance(x[None], inputs, dt)[0][0]
        return points.clip(*self._bounds)

    def tangent(self, values: Floats) -> LinearSteps:
        """Steps small departures from the mean."""
        if not self._linear:
            return LinearSteps(sparse.csc_array(self._dynamics.jacobian(self.mean, self._u(values))))
        self._steps.hold(self._u(values[None]))
        return LinearSteps(self._steps.A)

    def held_variances(self, values: Floats, ticks: int) -> Iterator[Floats]:
        """Of the entries, now and then every `ticks`, if the values hold. The forecast itself stays here."""
        other, exact = copy(self), np.zeros(len(values))
        other._errors = copy(self._errors)  # a step replaces its arrays, and changes none
        while True:
            yield other.published(values, exact).total
            other.predict(Span(0, ticks, values, values, exact))

    def _u(self, values: Floats) -> Floats:
        factors = np.broadcast_to(self._learnt, (*values.shape[:-1], len(self._learnt)))
        return np.concatenate([factors, values.take(self._read, -1)], axis=-1)

    def _stds(self, std: Floats) -> Floats:
        return np.r_[np.zeros(len(self._factors)), std.take(self._read)]

    def _match(self, total: Total, u: Floats) -> None:
        """Makes the vertices add up to a parent's estimate of their total. How the errors of distant leaves
        add up is in no leaf's covariance: they may share one, or a meter may have made them cancel."""
        errors, x, at = self._errors, self.mean[None], total.entry - len(self.mean)
        weights = self._quantities.jacobians(x, u)[0, at]
        cross, gap = errors.covariance_with(weights), total.mean - self._quantities(x, u)[0, at]
        variance, rest = float(weights @ cross), float(weights @ errors.rest)
        if not (variance > 0 and gap**2 < _CONTRADICTION**2 * (variance + rest**2)):
            return
        self.mean = self.mean + cross * gap / variance
        errors.rest = errors.rest - cross * (rest - np.clip(rest, -total.rest, total.rest)) / variance
        if total.variance < variance:
            errors.narrow(weights, math.sqrt(total.variance / variance))
        else:
            error = errors.variance() * weights
            errors.share(error * math.sqrt(total.variance - variance) / (weights @ error))

    def _catch_up(self, prior: Prior, now: int, u: Floats) -> None:
        """Brings the vertices of slow or absent leaves to the present. The inputs that they had since are not
        known, so the distance that they move counts as two stds."""
        plant, errors = self._dynamics.plant, self._errors
        for tick in np.unique(prior.ticks[prior.ticks < now]).tolist():
            behind, dt = prior.ticks == tick, (now - tick) * self._period
            change = (errors.mean_after(prior.mean, u, dt) - prior.mean) * behind
            coefficients = plant.coefficients(u[None])
            rate = np.abs(sparse_matrix(plant, coefficients).diagonal())
            noise = (plant.disturbance / coefficients.capacitance)[0]
            errors.widen(behind * noise**2 * dt / (1 + rate * dt) + change**2 / 4)
            self.mean = self.mean + change
