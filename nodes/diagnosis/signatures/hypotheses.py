"""The fault hypotheses of a leaf, and what each does to its model."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ....graphs.arrays import Floats, indices
from ....graphs.expressions.syntax import channels_of
from ...models.base import Model, angles_among, wrapped
from ...models.graph import GraphModel
from ..base import DetectorContext, sensor_unit
from ..differences import input_slopes
from ..uncertainty import LATE

OFFSET, DRIFT, STUCK, INPUT, LOAD = "sensor-offset", "sensor-drift", "sensor-stuck", "input-offset", "load"
_MOST_PENALTY, _DRIFT_PENALTY = 4.5, 2.0
"""Log-priors, negated: of the least likely load, and of a drift, which at first resembles an offset or a
load. They are below the test's `MARGIN`, so they order look-alike hypotheses but rule none out."""
_PER_LOG_DISTURBANCE = 1.15
"""The log-prior of a load falls by this times the log of its vertex's share of the largest `disturbance`.
The most penalty is then reached at a fiftieth."""


class Effects(NamedTuple):
    """Jacobians, with a row for each state or reading."""

    faults: Floats
    """B or D: by the process faults. A wrong input of positive size reads above the truth."""
    inputs: Floats
    factors: Floats
    """By each uncertain parameter's factor."""


class Hypothesis(NamedTuple):
    kind: str
    suspects: tuple[str, ...]
    own: bool
    """Whether this leaf reports it. Another leaf's faults are tested so as not to be taken for this one's."""
    unit: str

    def __str__(self) -> str:
        return f"{'/'.join(self.suspects)} ({self.kind})"


class Hypotheses(list[Hypothesis]):
    """An offset of each sensor, a drift of each, and then the *process faults*: loads, and wrong inputs.

    A wrong boundary value needs no hypothesis of its own, since it is a load on the overlap.
    """

    def __init__(self, scene: DetectorContext) -> None:
        self.scene, model, equations = scene, scene.model, scene.equations
        self.sensors = m = len(scene.sensors)
        self.parameters = len(scene.uncertainty.tolerances)
        units = [sensor_unit(scene, k) for k in range(m)]
        for kind, per in ((OFFSET, ""), (DRIFT, "/s")):
            for name, own, unit in zip(scene.sensors, scene.owned, units, strict=True):
                self.append(Hypothesis(kind, (name,), bool(own), unit + per))
        self._dynamics = model.dynamics if isinstance(model, GraphModel) else None
        self.inputs = indices(index for index, names in enumerate(scene.sources) if names)
        """The model's inputs that may be wrong."""
        self.feedthrough: list[int] = self.inputs.tolist()
        """The inputs and factors on which a reading may depend directly."""
        self._angles = angles_among(model, scene.outputs)
        log_prior, own_inputs = [0.0] * m + [-_DRIFT_PENALTY] * m, [True] * len(self.inputs)
        if self._dynamics and equations:
            self.inputs = np.arange(self.parameters, len(self._dynamics.channels))
            own_inputs = self._own_inputs()[self.parameters :]
            terms = list(equations.outputs.values())
            read = {name for row in scene.outputs if terms for name in channels_of(terms[row])}
            self.feedthrough = [index for index, name in enumerate(self._dynamics.channels) if name in read]
            for index, name in enumerate(model.states):
                heat = scene.units.get(name) in ("degC", "K")
                self.append(Hypothesis(LOAD, (name,), index < scene.own_states, "W" if heat else ""))
            share = np.array(equations.disturbances) + 1e-30
            log_prior += np.maximum(
                _PER_LOG_DISTURBANCE * np.log(share / share.max()), -_MOST_PENALTY
            ).tolist()
        for index, own in zip(self.inputs.tolist(), own_inputs, strict=True):
            names = tuple(scene.sources[index])
            self.append(
                Hypothesis(INPUT, names, own and bool(names), scene.units.get(model.inputs[index], ""))
            )
        # A wrong input ranks just behind any load that looks the same.
        self.log_prior = np.array(log_prior + [-_MOST_PENALTY - 0.1] * len(self.inputs))

    def effects(self, x: Floats, after: Floats, u: Floats, dt: float) -> Effects:
        """On the states, in a step from x to `after`."""
        if self._dynamics:
            at = (x + LATE * (after - x), (after - x) / dt) if self.parameters else (x, None)
            by_loads, by_inputs = self._dynamics.response(at[0], u, dt, at[1])
            faults = np.concatenate([by_loads, -by_inputs[:, self.parameters :]], axis=1)
            return Effects(faults, by_inputs, by_inputs[:, : self.parameters])
        step = self.scene.model.step
        here = step(x, u, dt)
        by_inputs = np.nan_to_num(input_slopes(lambda other: step(x, other, dt), u, here, self.inputs))
        by_factors = self.scene.uncertainty.by_variants(lambda model, own: model.step(x, own, dt), here, u)
        return Effects(-by_inputs[:, self.inputs], by_inputs, by_factors)

    def true_inputs(self, u: Floats, faults: Sequence[int], sizes: Floats) -> tuple[Floats, Floats]:
        """The inputs less those process `faults` that are wrong inputs, and the sizes of the others."""
        u, sizes, first = u.copy(), sizes.copy(), len(self) - len(self.inputs)
        for place, fault in enumerate(faults):
            if fault >= first:
                u[self.inputs[fault - first]] -= sizes[place]
                sizes[place] = 0.0
        return u, sizes

    def readings(self, x: Floats, u: Floats) -> tuple[Floats, Floats, Effects | None]:
        """What the sensors should read, H, and the direct effects on them unless there are none."""
        model, rows = self.scene.model, self.scene.outputs
        y, H = model.linearise_outputs(x, u)
        y, H = y.take(rows), H.take(rows, 0)
        if not (self.feedthrough or self.scene.uncertainty.variants):
            return y, H, None

        def change(model: Model, inputs: Floats) -> Floats:
            return self.difference(np.take(model.measure(x, inputs), rows), y)

        by_inputs = np.nan_to_num(input_slopes(partial(change, model), u, 0 * y, self.feedthrough))
        D = np.zeros((self.sensors, len(self) - 2 * self.sensors))
        D[:, D.shape[1] - len(self.inputs) :] = -by_inputs[:, self.inputs]
        if self._dynamics:
            return y, H, Effects(D, by_inputs, by_inputs[:, : self.parameters])
        return y, H, Effects(D, by_inputs, self.scene.uncertainty.by_variants(change, 0 * y, u))

    def difference(self, readings: Floats, others: Floats) -> Floats:
        """For a sensor that reads an angle, it is taken the short way round."""
        return wrapped(readings - others, self._angles)

    def _own_inputs(self) -> list[bool]:
        """An input is reported by the owner of the first vertex, by name, that it acts on."""
        assert self._dynamics
        (x, u), names = self.scene.typical, self.scene.model.states
        # At a uniform state a flow would carry nothing.
        uneven = x + np.sin(1.0 + np.arange(len(x))) * 0.01 * (1 + np.abs(x))
        own = []
        for rates in np.abs(self._dynamics.input_jacobian(uneven, u).T):
            touched = np.flatnonzero(rates > 1e-5 * rates.max()).tolist()  # above the differences' error
            own.append(not touched or min(touched, key=names.__getitem__) < self.scene.own_states)
        return own
