"""The places in a leaf where a false signal can enter, and what a step in each does to the readings."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....graphs.arrays import Floats
from ..base import DetectorContext, sensor_unit
from ..differences import input_slopes

REACH = 100
"""Ticks over which a step is followed. With far fewer, an input of a slow plant would seem to do nothing."""
_TYPICAL = 10.0
"""The stds by which a typical false signal moves a sensor. It is the std of a prior, so a tenfold error in it
changes the log-odds of a large signal by only about 2."""


class InjectionTarget(NamedTuple):
    channels: Sequence[str]
    sensor: int
    input: int
    """One of these two is -1."""
    size: float
    """The size of a typical false signal, or zero if no sensor responds."""
    unit: str
    response: Floats
    """The response of the readings to a unit step, in their stds, with a row for each tick."""

    def resembles(self, other: InjectionTarget) -> bool:
        one, two = self.response.ravel(), other.response.ravel()
        return bool(abs(one @ two) > 0.999 * np.linalg.norm(one) * np.linalg.norm(two))


def targets(scene: DetectorContext) -> list[InjectionTarget]:
    """Each sensor, and each input of the model that is made from channels."""
    model, (x, u), dt = scene.model, scene.typical, scene.period
    std, found = np.maximum(scene.std, 1e-12), []
    for k, channel in enumerate(scene.sensors):
        response = np.tile(np.eye(len(std))[k] / std, (REACH, 1))
        found.append(InjectionTarget([channel], k, -1, _TYPICAL * std[k], sensor_unit(scene, k), response))
    fed = [j for j, channels in enumerate(scene.sources) if channels]
    (moved, F, _), (y, C) = model.linearise(x, u, dt), model.linearise_outputs(x, u)
    G = input_slopes(lambda v: model.step(x, v, dt), u, moved, fed).T
    D = input_slopes(lambda v: model.measure(x, v), u, y, fed).T
    for j in fed:
        shift, rows = np.zeros(len(x)), []
        for _ in range(REACH):
            rows.append((C @ shift + D[j])[scene.outputs] / std)
            shift = F @ shift + G[j]
        most = np.abs(rows).max(initial=0.0)
        size = _TYPICAL / most if most * max(abs(u[j]), 1.0) > 1e-6 else 0.0
        found.append(
            InjectionTarget(
                scene.sources[j], -1, j, size, model.units.get(model.inputs[j], ""), np.array(rows)
            )
        )
    return found
