"""A leaf's model with its uncertain parameters as further states, and its inputs' noise in Q."""

from __future__ import annotations

import numpy as np

from ....graphs.arrays import Floats
from ...models.base import Model
from ..base import DetectorContext
from ..uncertainty import Transition


class AugmentedModel(Model):
    def __init__(self, scene: DetectorContext) -> None:
        model, uncertainty = scene.model, scene.uncertainty
        self._model, self._uncertainty, self._period = model, uncertainty, scene.period
        self._n = len(model.states)
        self.states = [*model.states, *(f"theta {k}" for k in range(len(uncertainty.tolerances)))]
        self.inputs, self.outputs = model.inputs, list(model.output_names)

    def step(self, x: Floats, u: Floats, dt: float) -> Floats:
        return self._transition(x, u, dt).x

    def linearise(self, x: Floats, u: Floats, dt: float) -> tuple[Floats, Floats, Floats]:
        step = self._transition(x, u, dt)
        return step.x, step.times(np.eye(len(x))), step.covariance(np.zeros((len(x), len(x))))

    def measure(self, x: Floats, u: Floats) -> Floats:
        return self.linearise_outputs(x, u)[0]

    def linearise_outputs(self, x: Floats, u: Floats) -> tuple[Floats, Floats]:
        states, theta = np.split(x, [self._n])
        y, H = self._model.linearise_outputs(states, u)
        shift, slopes = self._uncertainty.effect(
            theta, self._uncertainty.of_outputs(self._model, states, u)[1], u
        )
        return y + shift, np.hstack([H, slopes])

    def _transition(self, x: Floats, u: Floats, dt: float) -> Transition:
        states, theta = np.split(x, [self._n])
        step = Transition(*self._model.linearise(states, u, dt))
        slopes = self._uncertainty.of_step(self._model, states, step.x, u, dt)
        return self._uncertainty.step(step, theta, *slopes, u, dt / self._period)
