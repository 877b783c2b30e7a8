"""Part of a plant as a model, for any estimator."""

from __future__ import annotations

import numpy as np

from ...graphs.arrays import Floats
from ...graphs.dynamics.nonlinear import Functions, NonlinearDynamics
from ...graphs.expressions.syntax import Expression, channels_of, state
from ...graphs.plant.equations import Equations
from .base import Model


class GraphModel(Model):
    """The `Equations` of some vertices. The inputs are the channels that they read, then the boundary."""

    vectorised = True

    def __init__(self, equations: Equations) -> None:
        self.dynamics = NonlinearDynamics(equations)
        self.states, self.inputs = equations.states, self.dynamics.inputs
        self.outputs = list(equations.outputs)
        self.initial_std = {name: std for name, (_, std) in zip(self.states, equations.initial, strict=True)}
        self.bounds = equations.bounds
        terms = list(equations.outputs.values()) or list(map(state, equations.states))
        self._outputs = Functions(terms, equations.states, self.dynamics.inputs)
        self.linear = self.dynamics.linear and self._outputs.linear
        self.direct = any(channels_of(term) for term in terms)
        """Whether an output reads a channel."""
        self._selection: Floats | None = None
        plain: list[Expression] = [state(name) for name in self.states]
        if all(term in plain for term in terms):
            self._selection = np.eye(len(plain))[[plain.index(term) for term in terms]]
            self._selection.flags.writeable = False

    def step(self, x: Floats, u: Floats, dt: float) -> Floats:
        return self.dynamics.advance(x[None] if x.ndim == 1 else x.T, u, dt)[0].T.reshape(x.shape)

    def linearise(self, x: Floats, u: Floats, dt: float) -> tuple[Floats, Floats, Floats]:
        (moved,), F, Q = self.dynamics.advance(x[None], u, dt)
        return moved, F, Q

    def step_jacobian(self, x: Floats, u: Floats, dt: float) -> Floats:
        return self.linearise(x, u, dt)[1]

    def noise(self, x: Floats, u: Floats, dt: float) -> Floats:
        return self.linearise(x, u, dt)[2]

    def measure(self, x: Floats, u: Floats) -> Floats:
        if self._selection is not None:
            return self._selection.dot(x)
        outputs = self._outputs(np.atleast_2d(x.T), u)
        return outputs[0] if x.ndim == 1 else outputs.T

    def measure_slopes(self, x: Floats, u: Floats) -> Floats | None:
        """The derivative of the outputs by each channel. None if they read none."""
        return self._outputs.by_inputs(x, u, len(self.dynamics.channels)) if self.direct else None

    def measure_jacobian(self, x: Floats, u: Floats) -> Floats:
        return self._outputs.jacobians(x[None], u)[0] if self._selection is None else self._selection
