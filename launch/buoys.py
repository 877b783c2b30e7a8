"""A target that is known only by its bearings from fixed buoys (Mitchell 2018, chapter 4)."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from tiersense.nodes import Model

Floats = NDArray[np.float64]
NEAR = 3.0
"""Metres from a buoy at which its bearing is given a std of one radian."""


class Target(Model):
    """Nearly constant velocity, with x to the east and y to the north. Bearings run clockwise from north.

    `buoys` has each one's x and y. `acceleration` is the spectral density of white noise, in m^2/s^3.
    """

    states = ("x", "vx", "y", "vy")
    vectorised = True

    def __init__(self, buoys: Mapping[str, Sequence[float]], acceleration: float = 0.1) -> None:
        if not isinstance(buoys, Mapping) or not buoys or any(np.shape(at) != (2,) for at in buoys.values()):
            raise ValueError("`buoys` must give each buoy's x and y, as in {west: [-500, 0], east: [500, 0]}")
        if acceleration < 0:
            raise ValueError("`acceleration` cannot be negative")
        self.outputs = self.angles = [f"from_{name}" for name in buoys]
        self.units = {"x": "m", "y": "m", "vx": "m/s", "vy": "m/s"} | dict.fromkeys(self.outputs, "rad")
        self.east, self.north = np.array(list(buoys.values()), float).T
        self.acceleration = acceleration

    def step(self, x: Floats, u: Floats, dt: float) -> Floats:
        return _motion(dt)[0] @ x

    def step_jacobian(self, x: Floats, u: Floats, dt: float) -> Floats:
        return _motion(dt)[0]

    def noise(self, x: Floats, u: Floats, dt: float) -> Floats:
        return self.acceleration * _motion(dt)[1]

    def measure(self, x: Floats, u: Floats) -> Floats:
        return np.arctan2(-np.subtract.outer(self.east, x[0]), -np.subtract.outer(self.north, x[2]))

    def output_noise(self, x: Floats, u: Floats) -> Floats:
        """Beside a buoy, a bearing bends within the estimate's own error, and its slope would mislead."""
        return NEAR**2 / self._from_buoys(x)[2]

    def measure_jacobian(self, x: Floats, u: Floats) -> Floats:
        east, north, squared = self._from_buoys(x)
        H = np.zeros((len(east), 4))
        H[:, 0], H[:, 2] = north / squared, -east / squared
        return H

    def _from_buoys(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """How far east and north of each buoy the target is, and the square of its range."""
        east, north = x[0] - self.east, x[2] - self.north
        return east, north, np.maximum(east**2 + north**2, 1e-12)


@lru_cache(maxsize=64)
def _motion(dt: float) -> tuple[Floats, Floats]:
    """F, and Q for a unit of acceleration."""
    F, Q = np.array([[1, dt], [0, 1]]), np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
    return np.kron(np.eye(2), F), np.kron(np.eye(2), Q)
