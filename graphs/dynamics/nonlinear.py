"""Steps equations that need not be linear, with the derivative of the step and the noise that it gathers.

Each sub-step follows the linearised equations exactly (exponential Rosenbrock), so stiffness costs nothing
and a linear plant takes one. What the linearisation missed at the end of a sub-step both corrects it and
sets the length of the next. A hydraulic network thus takes short ones only just after a jump.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, indices, sum_at
from ..expressions.calculus import derivative
from ..expressions.syntax import Expression, state, states_of
from ..expressions.tape import Tape
from ..numerics.discretise import discretise
from ..plant.equations import Equations, signed_ends
from .compiled import Terms

MOST_STEPS = 2000
_OF_STD, _OF_CHANGE, _OF_SIZE = 1e-4, 1e-4, 1e-7
"""A sub-step's error is kept below the sum of these shares of a state's `initial_std`, change and size."""


class Functions:
    """Expressions of the states and inputs, and their derivatives by the states. Points are rows."""

    def __init__(self, expressions: list[Expression], states: list[str], inputs: list[str]) -> None:
        column = {name: index for index, name in enumerate(states)}
        pairs = [
            (row, name) for row, term in enumerate(expressions) for name in states_of(term) if name in column
        ]
        slopes = [derivative(expressions[row], state(name)) for row, name in pairs]
        self.linear = not any(name in column for slope in slopes for name in states_of(slope))
        names = [*map(state, states), *inputs]
        self._values, self._slopes = Tape(expressions, names), Tape(slopes, names)
        self._at = indices(row * len(states) + column[name] for row, name in pairs)
        self._shape = len(expressions), len(states)
        fixed = all(isinstance(slope, float) for slope in slopes)
        self._fixed = self._arranged(np.array([slopes], float)) if fixed else None

    def __call__(self, points: Floats, u: Floats) -> Floats:
        return _run(self._values, points, u)

    def slopes(self, points: Floats, u: Floats) -> Floats:
        """A slope with no value, as of a root at zero, counts as none."""
        if self._fixed is not None:
            return self._fixed.repeat(len(points), 0)
        return self._arranged(_run(self._slopes, points, u))

    def _arranged(self, slopes: Floats) -> Floats:
        matrices = np.zeros((len(slopes), self._shape[0] * self._shape[1]))
        matrices[:, self._at] = np.where(np.isfinite(slopes), slopes, 0.0)
        return matrices.reshape(len(slopes), *self._shape)


class _Held(NamedTuple):
    """The linear part of x', for some values of the channels: A x + forcing + inflow b."""

    A: Floats
    forcing: Floats
    inflow: Floats
    incidence: Floats
    noise: Floats
    capacitance: Floats


class Field:
    """`inputs` are the channels that the equations read, and then the states of their boundary."""

    def __init__(self, equations: Equations) -> None:
        self._terms = terms = Terms(
            [replace(equations, flows=[], outputs={}, initial=[], boundary_initial=[])]
        )
        self.channels = equations.channels()
        self.inputs = [*self.channels, *map(state, equations.boundary)]
        self._flows = Functions([power for _, _, power in equations.flows], equations.states, self.inputs)
        self.linear = self._flows.linear
        self._term_values = Tape(terms.expressions, self.channels)
        self._incidence = np.zeros((terms.size, len(equations.flows)))
        for column, (source, target, _) in enumerate(equations.flows):
            for end, sign in signed_ends(source, target):
                self._incidence[end, column] = sign
        self._tolerance = _OF_STD * np.array([std for _, std in equations.initial]) + 1e-12
        # Inputs change far less often than a model is stepped, so each of these is kept by their bytes.
        self._held = lru_cache(4)(self._hold)
        self._exact = lru_cache(4)(self._discretise)
        self._nudged = lru_cache(2)(self._nudge)
        self._affine = lru_cache(4)(self._solve)
        self._no_flows = not equations.flows
        self._inflow_from = indices(source for source, _, _ in equations.inflows)

    def advance(self, points: Floats, u: Floats, dt: float) -> tuple[Floats, Floats, Floats]:
        """Each row `dt` later, and F and Q of the first. Raises ArithmeticError where there is no answer."""
        key = u[: len(self.channels)].tobytes()
        if self._no_flows:
            F, Q, from_boundary, shift = self._affine(key, dt)
            moved = points.dot(F.T) + (shift + from_boundary.dot(u[len(self.channels) :]))
            if not math.isfinite(moved.sum()):
                raise ArithmeticError("a flow of the plant has no finite value")
            return moved, F, Q
        held = self._held(key)
        with np.errstate(all="ignore"):
            rates = self._rates(held, points, u)
            if not np.isfinite(rates).all():
                raise ArithmeticError("a flow of the plant has no finite value")
            if not self.linear:
                return self._integrate(held, points, rates, u, dt)
            F, G, Q = self._exact(self._jacobians(held, points[:1], u).tobytes(), held.noise.tobytes(), dt)
            return points + rates @ G.T, F, Q

    def response(self, x: Floats, u: Floats, dt: float) -> Floats:
        """How far a step moves, by column: for each unit of power into a state, then of each channel."""
        channels = u[: len(self.channels)]
        held, (slopes, nudges, others) = self._held(key := channels.tobytes()), self._nudged(key)
        rates = slopes @ np.concatenate([x, u[len(channels) :], [1.0]])
        if not self._no_flows:
            flows = self._flows(x[None], u)[0]
            for index, other in enumerate(others):
                moved = u.copy()
                moved[index] += nudges[index]
                change = other.incidence @ self._flows(x[None], moved)[0] - held.incidence @ flows
                rates[index] += np.nan_to_num(change) / nudges[index]
        G = self._exact(self._jacobians(held, x[None], u).tobytes(), held.noise.tobytes(), dt)[1]
        return np.concatenate([G / held.capacitance, G @ rates.T], axis=1)

    def input_rates(self, x: Floats, u: Floats) -> Floats:
        """The derivative of x' by each channel, a row each."""
        instant = 1e-9
        return self.response(x, u, instant)[:, len(x) :].T / instant

    def _solve(self, key: bytes, dt: float) -> tuple[Floats, Floats, Floats, Floats]:
        """F, Q, `from_boundary` and `shift`. Without flows, a step is F x + from_boundary b + shift."""
        held = self._held(key)
        with np.errstate(all="ignore"):
            F, G, Q = self._exact(held.A.tobytes(), held.noise.tobytes(), dt)
            return F, Q, G @ held.inflow, G @ held.forcing

    def _nudge(self, key: bytes) -> tuple[Floats, Floats, list[_Held]]:
        """The slopes of [A, inflow, forcing] by each channel, the nudges that gave them, and their ends."""
        channels, held = np.frombuffer(key), self._held(key)
        nudges, others = 1e-6 * np.maximum(np.abs(channels), 1e-2), []
        for shift in np.diag(nudges):
            try:
                others.append(self._hold((channels + shift).tobytes()))
            except ArithmeticError:
                others.append(held)
        parts = np.array(
            [np.concatenate([one.A, one.inflow, one.forcing[:, None]], axis=1) for one in (held, *others)]
        )
        return (parts[1:] - parts[0]) / nudges[:, None, None], nudges, others

    def _integrate(
        self, held: _Held, x: Floats, rates: Floats, u: Floats, dt: float
    ) -> tuple[Floats, Floats, Floats]:
        identity = np.eye(x.shape[1])
        F, Q = identity, np.zeros_like(identity)
        noise = np.tile(held.noise, (len(x), 1))
        J = self._jacobians(held, x, u)
        left = h = dt
        for _ in range(MOST_STEPS):
            E, G, N = discretise(J, noise, h)
            change = (G @ rates[..., None])[..., 0]
            missed = self._rates(held, x + change, u) - rates - (J @ change[..., None])[..., 0]
            # h (3 - h J)^-1 agrees with the third-order method's weight, for both slow and stiff modes.
            correction = np.linalg.solve(3 * identity - h * J, h * missed[..., None])[..., 0]
            allowed = self._tolerance + _OF_CHANGE * np.abs(change) + _OF_SIZE * np.abs(x)
            error = float((np.abs(correction) / allowed).max())
            if not error <= 1:
                h *= max(0.8 * error ** (-1 / 3), 0.01) if error < np.inf else 0.1
                continue
            x, F, Q, left = x + change + correction, E[0] @ F, E[0] @ Q @ E[0].T + N[0], left - h
            if left <= 1e-12 * dt:
                return x, F, Q
            h = min(h * min(0.8 * (error + 1e-9) ** (-1 / 3), 30.0), left)
            rates, J = self._rates(held, x, u), self._jacobians(held, x, u)
        raise ArithmeticError(f"the plant's equations did not settle in {MOST_STEPS} sub-steps")

    def _rates(self, held: _Held, points: Floats, u: Floats) -> Floats:
        rates = points.dot(held.A.T) + (held.forcing + held.inflow.dot(u[len(self.channels) :]))
        return rates if self._no_flows else rates + self._flows(points, u) @ held.incidence.T

    def _jacobians(self, held: _Held, points: Floats, u: Floats) -> Floats:
        if self._no_flows:
            return held.A[None]
        return held.A + held.incidence @ self._flows.slopes(points, u)

    def _hold(self, channels: bytes) -> _Held:
        terms, values = self._terms, self._term_values(np.frombuffer(channels))
        if not terms.physical(values).all():
            raise ArithmeticError("a capacitance, conductance or power of the plant is impossible")
        n, capacitance = terms.size, terms.capacitance(values)
        gains = sum_at(terms.row * n + terms.column, values[terms.gain_slot] * terms.sign, n * n)
        boundary = len(self.inputs) - len(self.channels)
        inflow = sum_at(
            terms.inflow_at * boundary + self._inflow_from, values[terms.inflow_slot], n * boundary
        )
        scale = 1 / capacitance[:, None]
        return _Held(
            gains.reshape(n, n) * scale,
            terms.power(values) / capacitance,
            inflow.reshape(n, boundary) * scale,
            self._incidence * scale,
            terms.disturbance / capacitance,
            capacitance,
        )

    def _discretise(self, jacobian: bytes, noise: bytes, dt: float) -> tuple[Floats, Floats, Floats]:
        n = self._terms.size
        (F,), (G,), (Q,) = discretise(
            np.frombuffer(jacobian).reshape(1, n, n), np.frombuffer(noise)[None], dt
        )
        return F, G, Q


def _run(tape: Tape, points: Floats, u: Floats) -> Floats:
    if len(points) == 1:
        return tape(np.concatenate([points[0], u]))[None]
    return tape(np.hstack([points, np.tile(u, (len(points), 1))]))
