"""The faults that a leaf considers, and what each does to its model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....graphs.arrays import Floats, indices
from ...models.base import angles_among, wrapped
from ...models.graph import Graph
from ..base import DetectorContext, sensor_unit

OFFSET, DRIFT, STUCK, INPUT, LOAD = "sensor-offset", "sensor-drift", "sensor-stuck", "input-offset", "load"
_UNLIKELY, _DRIFTING = 4.5, 2.0
"""The most log-likelihood by which the order of look-alike causes is tilted, and that against a drift."""


class Cause(NamedTuple):
    kind: str
    suspects: tuple[str, ...]
    own: bool
    """Others are another leaf's to report. They are here so that they are not taken for this leaf's."""
    unit: str

    def __str__(self) -> str:
        return f"{'/'.join(self.suspects)} ({self.kind})"


class Causes(list[Cause]):
    """An offset of each sensor, a drift of each, and then the *pushes*: loads on states, and wrong inputs.

    A wrong boundary value needs no cause of its own, since it is a load on the overlap.
    """

    def __init__(self, scene: DetectorContext) -> None:
        self.scene, model = scene, scene.model
        self.sensors = m = len(scene.sensors)
        units = [sensor_unit(scene, k) for k in range(m)]
        for kind, per in ((OFFSET, ""), (DRIFT, "/s")):
            for name, own, unit in zip(scene.sensors, scene.owned, units, strict=True):
                self.append(Cause(kind, (name,), bool(own), unit + per))
        self._dynamics = model.dynamics if isinstance(model, Graph) else None
        self._inputs = indices(index for index, names in enumerate(scene.sources) if names)
        self._direct = not isinstance(model, Graph) or model.direct
        self._angles = angles_among(model, scene.outputs)
        bias, own_inputs = [0.0] * m + [-_DRIFTING] * m, [True] * len(self._inputs)
        if self._dynamics and scene.equations:
            self._inputs = np.arange(len(self._dynamics.channels))
            own_inputs = self._own_inputs()
            for index, name in enumerate(model.states):
                heat = scene.units.get(name) in ("degC", "K")
                self.append(Cause(LOAD, (name,), index < scene.own_states, "W" if heat else ""))
            # Power that nobody reports is likeliest where the file says that there is much of it.
            share = np.array(scene.equations.disturbances) + 1e-30
            bias += np.maximum(1.15 * np.log(share / share.max()), -_UNLIKELY).tolist()
        for index, own in zip(self._inputs.tolist(), own_inputs, strict=True):
            names = tuple(scene.sources[index])
            self.append(Cause(INPUT, names, own and bool(names), scene.units.get(model.inputs[index], "")))
        self.bias = np.array(bias + [-_UNLIKELY - 0.1] * len(self._inputs))
        self.own = np.array([cause.own for cause in self], bool)

    def pushes(self, x: Floats, u: Floats, dt: float) -> Floats:
        """How far a unit of each push moves the states in a step. A wrong input reads above the truth."""
        if self._dynamics:
            moved = self._dynamics.response(x, u, dt)
            moved[:, len(x) :] *= -1
            return moved
        step = self.scene.model.step
        base = np.asarray(step(x, u, dt), float)
        columns = [(base - step(x, other, dt)) / nudge for other, nudge in self._nudged(u)]
        return np.nan_to_num(np.array(columns).reshape(-1, len(x)).T)

    def corrected(self, u: Floats, pushes: Sequence[int], sizes: Floats) -> tuple[Floats, Floats]:
        """The inputs less those pushes that are wrong inputs, and the sizes of the other pushes."""
        u, sizes, first = u.copy(), sizes.copy(), len(self) - len(self._inputs)
        for place, cause in enumerate(pushes):
            if cause >= first:
                u[self._inputs[cause - first]] -= sizes[place]
                sizes[place] = 0.0
        return u, sizes

    def readings(self, x: Floats, u: Floats) -> tuple[Floats, Floats, Floats | None]:
        """What the sensors should read, and its slopes by the states and, if it has any, by the pushes."""
        model, rows = self.scene.model, self.scene.outputs
        y, H = model.linearise_outputs(x, u)
        if not self._direct or not len(self._inputs):
            return y.take(rows), H.take(rows, 0), None
        D = np.zeros((self.sensors, len(self) - 2 * self.sensors))
        for column, (other, nudge) in enumerate(self._nudged(u), -len(self._inputs)):
            D[:, column] = self.apart(y[rows], np.asarray(model.measure(x, other))[rows]) / nudge
        return y.take(rows), H.take(rows, 0), np.nan_to_num(D)

    def apart(self, readings: Floats, others: Floats) -> Floats:
        return wrapped(readings - others, self._angles)

    def _nudged(self, u: Floats) -> list[tuple[Floats, float]]:
        nudges = 1e-5 * np.maximum(np.abs(u), 1e-2)
        return [(u + nudges * (np.arange(len(u)) == index), nudges[index]) for index in self._inputs]

    def _own_inputs(self) -> list[bool]:
        """An input is reported by the owner of the first vertex, by name, that it acts on."""
        assert self._dynamics
        (x, u), names = self.scene.typical, self.scene.model.states
        # At a uniform state a flow would carry nothing.
        uneven = x + np.sin(1.0 + np.arange(len(x))) * 0.01 * (1 + np.abs(x))
        own = []
        for rates in np.abs(self._dynamics.input_jacobian(uneven, u).T):
            touched = np.flatnonzero(rates > 1e-5 * rates.max()).tolist()
            own.append(not touched or min(touched, key=names.__getitem__) < self.scene.own_states)
        return own
