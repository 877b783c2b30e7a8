"""Steps one model that need not be linear, with the Jacobian of the step and the noise that it gathers.

Each sub-step follows the linearised equations exactly (the exponential Rosenbrock method), so stiffness costs
nothing and a linear plant takes one. What the linearisation missed at the end of a sub-step both corrects it
and sets the length of the next. A hydraulic network thus takes short ones only just after a jump.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, indices
from ..expressions.calculus import derivative
from ..expressions.evaluator import Evaluator
from ..expressions.syntax import Expression, state, states_of
from ..numerics.discretise import discretise
from ..numerics.gaussian import predict, times
from ..plant.equations import Equations, signed_ends
from .compiled import Coefficients, CompiledPlant
from .slopes import nudges_of

MOST_STEPS = 2000
"""A jump in a stiff hydraulic network takes some tens of sub-steps. This many mean that a state runs away."""
_OF_STD, _OF_CHANGE, _OF_SIZE = 1e-4, 1e-4, 1e-7
"""A sub-step's error is kept below the sum of these shares of a state's `initial_std`, change and size,
which is far below what any filter can resolve."""
_NO_VALUE = "a flow of the plant has no finite value"


class Functions:
    """Expressions of the states and inputs, and their Jacobians by the states. Points are rows."""

    def __init__(self, expressions: list[Expression], states: list[str], inputs: list[str]) -> None:
        column = {name: index for index, name in enumerate(states)}
        pairs = [
            (row, name) for row, term in enumerate(expressions) for name in states_of(term) if name in column
        ]
        slopes = [derivative(expressions[row], state(name)) for row, name in pairs]
        self.linear = not any(name in column for slope in slopes for name in states_of(slope))
        names = [*map(state, states), *inputs]
        self._values, self._slopes = Evaluator(expressions, names), Evaluator(slopes, names)
        self._at = indices(row * len(states) + column[name] for row, name in pairs)
        self._shape = len(expressions), len(states)

    def __call__(self, points: Floats, u: Floats) -> Floats:
        return _at_points(self._values, points, u)

    def jacobians(self, points: Floats, u: Floats) -> Floats:
        """A slope with no value, as of a root at zero, counts as none."""
        slopes = _at_points(self._slopes, points, u)
        matrices = np.zeros((len(slopes), self._shape[0] * self._shape[1]))
        matrices[:, self._at] = np.where(np.isfinite(slopes), slopes, 0.0)
        return matrices.reshape(len(slopes), *self._shape)

    def by_inputs(self, x: Floats, u: Floats, count: int) -> Floats:
        """The Jacobian at one point by the first `count` inputs."""
        nudges = nudges_of(u)
        points = np.tile(np.concatenate([x, u]), (count + 1, 1))
        points[1:, len(x) :] += np.eye(count, len(u)) * nudges
        values = self._values(points)
        return np.nan_to_num((values[1:] - values[0]).T / nudges[:count])


class _LinearPart(NamedTuple):
    """x' = A x + forcing + incidence flows(x), for some inputs."""

    A: Floats
    forcing: Floats
    incidence: Floats
    noise: Floats


class NonlinearDynamics:
    """`u` has the values of the compiled plant's `inputs`: the channels, and then the boundary."""

    def __init__(self, equations: Equations) -> None:
        self.plant = plant = CompiledPlant([equations])
        (self.inputs,), (self.channels,), (flows,) = plant.inputs, plant.channels, plant.nonlinear_flows
        self._flows = Functions([power for _, _, power in flows], equations.states, self.inputs)
        self.linear, self._has_flows = self._flows.linear, bool(flows)
        self._incidence = np.zeros((plant.order, len(flows)))
        for column, (source, target, _) in enumerate(flows):
            for end, sign in signed_ends(source, target):
                self._incidence[end, column] = sign
        self._tolerance = _OF_STD * np.array([std for _, std in equations.initial]) + 1e-12
        self._last: tuple[Coefficients, Floats, Floats, Floats] | None = None
        self._exact = lru_cache(4)(self._discretise)

    def advance(self, points: Floats, u: Floats, dt: float) -> tuple[Floats, Floats, Floats]:
        """Each row `dt` later, and F and Q of the first. Raises ArithmeticError where there is no answer."""
        with np.errstate(all="ignore"):
            parts = self._affine(u)
            rates = self._rates(parts, points, u)
            if not math.isfinite(rates.sum()):
                raise ArithmeticError(_NO_VALUE)
            if not self.linear:
                return self._integrate(parts, points, rates, u, dt)
            F, G, Q = self._linearised(parts, points[0], u, dt)
            return points + rates.dot(G.T), F, Q

    def response(self, x: Floats, u: Floats, dt: float, rates: Floats | None = None) -> tuple[Floats, Floats]:
        """How far a step moves, by column: for each unit of power into a state, and of each channel."""
        G = self._linearised(self._affine(u), x, u, dt)[1]
        per_watt = G / self.plant.coefficients(u[None]).capacitance
        return per_watt, G @ self.input_jacobian(x, u, rates)

    def reach(self, x: Floats, u: Floats, dt: float, before: Floats | None) -> Floats:
        """How far a step of one in every boundary value has moved each state, `dt` after it had by
        `before`."""
        coefficients = self.plant.coefficients(u[None])
        rates = self.plant.inflow(coefficients, np.ones((1, 1, len(u))))[0, 0]
        if self._has_flows:
            nudge = nudges_of(u[len(self.channels) :]).max(initial=1e-8)
            moved = u + nudge * (np.arange(len(u)) >= len(self.channels))
            rates = rates + np.nan_to_num(self._flow_rates(x, moved) - self._flow_rates(x, u)) / nudge
        F, G, _ = self._linearised(self._affine(u), x, u, dt)
        return G @ rates if before is None else G @ rates + F @ before

    def jacobian(self, x: Floats, u: Floats) -> Floats:
        """The derivative of x' by x."""
        return self._jacobians(self._affine(u), x[None], u).reshape(len(x), len(x))

    def input_jacobian(self, x: Floats, u: Floats, rates: Floats | None = None) -> Floats:
        """The derivative of x' by each channel, a column each. `rates` is as for `ChannelSlopes.of_rates`."""
        plant, row = self.plant, u[None]
        if rates is None and self._has_flows and plant.fixed_capacitance is None:
            rates = plant.rates(x[None], row)[0] + self._flow_rates(x, u)
        (jacobian,) = plant.slopes.of_rates(x[None], row, rates)
        if self._has_flows:
            powers = self._incidence @ self._flows.by_inputs(x, u, len(self.channels))
            jacobian += powers / plant.coefficients(row).capacitance.T
        return jacobian

    def step_slopes(self, before: Floats, after: Floats, u: Floats, dt: float) -> tuple[Floats, Floats]:
        """The derivatives of a step by the state and by each channel, from the tangent at its end."""
        F, G, _ = self._linearised(self._affine(u), after, u, dt)
        return F, G @ self.input_jacobian(after, u, (after - before) / dt)

    def _flow_rates(self, x: Floats, u: Floats) -> Floats:
        (capacitance,) = self.plant.coefficients(u[None]).capacitance
        return self._incidence @ self._flows(x[None], u)[0] / capacitance

    def _integrate(
        self, parts: _LinearPart, x: Floats, rates: Floats, u: Floats, dt: float
    ) -> tuple[Floats, Floats, Floats]:
        identity = np.eye(x.shape[1])
        F, Q = identity, np.zeros_like(identity)
        noise = np.tile(parts.noise, (len(x), 1))
        J = self._jacobians(parts, x, u)
        left = h = dt
        for _ in range(MOST_STEPS):
            E, G, N = discretise(J, noise, h)
            change = times(G, rates)
            missed = self._rates(parts, x + change, u) - rates - times(J, change)
            # h (3 - h J)^-1 agrees with the third-order method's weight, for both slow and stiff modes.
            correction = np.linalg.solve(3 * identity - h * J, h * missed[..., None])[..., 0]
            allowed = self._tolerance + _OF_CHANGE * np.abs(change) + _OF_SIZE * np.abs(x)
            error = float((np.abs(correction) / allowed).max())
            # The error grows as h^3. The next length aims at 0.8 of the longest that would pass.
            if not error <= 1:
                h *= max(0.8 * error ** (-1 / 3), 0.01) if error < np.inf else 0.1
                continue
            x, F, Q, left = x + change + correction, E[0] @ F, predict(Q, E[0], N[0]), left - h
            if left <= 1e-12 * dt:
                return x, F, Q
            h = min(h * min(0.8 * (error + 1e-9) ** (-1 / 3), 30.0), left)
            rates, J = self._rates(parts, x, u), self._jacobians(parts, x, u)
        raise ArithmeticError(f"the plant's equations did not settle in {MOST_STEPS} sub-steps")

    def _affine(self, u: Floats) -> _LinearPart:
        plant = self.plant
        coefficients = plant.coefficients(u[None])
        if coefficients.impossible is not None:
            raise ArithmeticError("a capacitance, conductance or power of the plant is impossible")
        if not self._last or self._last[0] is not coefficients:
            (capacitance,), (A,) = coefficients.capacitance, plant.matrix(coefficients)
            self._last = (
                coefficients,
                A,
                self._incidence / capacitance[:, None],
                plant.disturbance[0] / capacitance,
            )
        _, A, incidence, noise = self._last
        return _LinearPart(A, plant.forcing(coefficients, u)[0], incidence, noise)

    def _rates(self, parts: _LinearPart, points: Floats, u: Floats) -> Floats:
        rates = points.dot(parts.A.T) + parts.forcing
        return rates + self._flows(points, u) @ parts.incidence.T if self._has_flows else rates

    def _jacobians(self, parts: _LinearPart, points: Floats, u: Floats) -> Floats:
        return parts.A + parts.incidence @ self._flows.jacobians(points, u) if self._has_flows else parts.A

    def _linearised(
        self, parts: _LinearPart, x: Floats, u: Floats, dt: float
    ) -> tuple[Floats, Floats, Floats]:
        """F, G and Q of the tangent at `x`."""
        return self._exact(self._jacobians(parts, x[None], u).tobytes(), parts.noise.tobytes(), dt)

    def _discretise(self, jacobian: bytes, noise: bytes, dt: float) -> tuple[Floats, Floats, Floats]:
        n = self.plant.order
        (F,), (G,), (Q,) = discretise(
            np.frombuffer(jacobian).reshape(1, n, n), np.frombuffer(noise)[None], dt
        )
        return F, G, Q


def _at_points(evaluator: Evaluator, points: Floats, u: Floats) -> Floats:
    if len(points) == 1:
        return evaluator(np.concatenate([points[0], u]))[None]
    return evaluator(np.hstack([points, np.tile(u, (len(points), 1))]))
