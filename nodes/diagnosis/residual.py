"""A residual that the estimator cannot explain within its bounds (Mitchell 2018, Algorithms 1 and 2).

    r = y - h(x), with x after the update and the bounds.   Alarm: |r| >= gamma throughout a window

A healthy filter's r is white, and no wider than the sensor's noise. If one reading passes gamma with
probability p, a window of Z does with p^Z, which gives gamma from the false-alarm rate.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from ...graphs.arrays import Floats
from ..estimators.base import Belief
from ..estimators.options import choice, number, whole
from ..models.base import angles_among, wrapped
from .base import Alarm, Coverage, Detector, DetectorContext, DetectorInput, sensor_unit

_MARGIN = 1.2
"""A calibrated threshold is this many times the worst window of a healthy log, which a longer run exceeds."""
_QUIET = 1.5
"""In stds. The RMS of ten readings of plain noise is more than this in about one window in a hundred."""


class ResidualMemory(NamedTuple):
    """The last axis is the sensor."""

    residuals: Floats
    """Those of its last readings, oldest first. They are zero before there are any."""
    stds: Floats
    times: Floats
    began: Floats
    """The start of the window that raised its alarm, or NaN."""
    now: float


class Residual(Detector):
    """`window` counts readings. `parts` names, for a sensor, the part of the plant that it speaks for."""

    def __init__(self, scene: DetectorContext, window: int = 10, parts: Any = None) -> None:
        super().__init__(scene)
        self._window = whole("window", window)
        if not scene.sensors:
            raise ValueError(f"'{scene.observer}' has no sensor to take a residual of")
        if not isinstance(parts := {} if parts is None else parts, Mapping) or not all(
            isinstance(part, str) for part in parts.values()
        ):
            raise ValueError(f"`parts` must give sensors a name each, as in {{{scene.sensors[0]}: pump}}")
        self._parts = {choice("parts", sensor, scene.sensors): part for sensor, part in parts.items()}
        chance = min(scene.false_alarms * scene.period / len(scene.sensors), 0.1) ** (1 / self._window)
        least = -NormalDist().inv_cdf(chance / 2) if chance else math.inf
        peaks = scene.calibration if isinstance(scene.calibration, Mapping) else {}
        self._limits = np.array(
            [max(least, _MARGIN * number(sensor, peaks.get(sensor, 0.0), 0)) for sensor in scene.sensors]
        )

    def start(self, belief: Belief) -> ResidualMemory:
        shape = self._window, len(self.scene.sensors)
        return ResidualMemory(
            np.zeros(shape), np.ones(shape), np.zeros(shape), np.full(shape[1], np.nan), 0.0
        )

    def predict(self, memory: Any, u: Floats, dt: float) -> ResidualMemory:
        past = ResidualMemory(*memory)
        return past._replace(now=past.now + dt)

    def review(self, memory: Any, sample: DetectorInput, posterior: Belief) -> ResidualMemory:
        past, model, rows = ResidualMemory(*memory), self.scene.model, self.scene.outputs
        y = np.asarray(model.measure(posterior.mean[: len(model.states)], sample.u), float)[rows]
        residual = wrapped(sample.values - y, angles_among(model, rows))
        read = np.isfinite(residual)
        # Another observer has answered for a barred sensor, so it raises nothing here.
        newest = (
            residual * ~sample.barred,
            np.sqrt(np.maximum(sample.variance, 1e-24)),
            np.full(len(y), past.now),
        )
        residuals, stds, times = (
            np.where(read, np.vstack([old[1:], new]), old) for old, new in zip(past[:3], newest, strict=True)
        )
        z = residuals / stds
        beyond = (np.abs(z) >= self._limits).all(axis=0)
        # One reading back inside is no recovery: the window as a whole must look like noise.
        quiet = np.abs(z.mean(axis=0)) < self._limits / 2
        quiet &= np.sqrt((z**2).mean(axis=0)) < np.maximum(self._limits, _QUIET)
        began = np.where(beyond, np.fmin(past.began, times[0]), np.where(quiet, np.nan, past.began))
        return ResidualMemory(residuals, stds, times, began, past.now)

    def alarms(self, memory: Any) -> Sequence[Alarm]:
        past, scene, found = ResidualMemory(*memory), self.scene, []
        for k in np.flatnonzero(~np.isnan(past.began)).tolist():
            sensor, residuals = scene.sensors[k], past.residuals[:, k]
            std = max(residuals.std(), past.stds[-1, k]) / math.sqrt(self._window)
            size, unit, age = float(residuals.mean()), sensor_unit(scene, k), float(past.now - past.began[k])
            found.append(Alarm(sensor, "residual", self._suspects(sensor), size, float(std), unit, age))
        return found

    def statistics(self, memory: Any) -> Floats:
        past = ResidualMemory(*memory)
        return np.abs(past.residuals / past.stds).min(axis=0)

    def calibrate(self, statistics: Floats) -> Any:
        """By sensor: the most stds that a healthy residual stayed beyond for a whole window."""
        peaks = zip(self.scene.sensors, statistics.max(axis=0).tolist(), strict=True)
        return {sensor: round(peak, 3) for sensor, peak in peaks if peak} or None

    def coverage(self) -> Coverage:
        scene = self.scene
        slopes = scene.model.linearise_outputs(*scene.typical)[1][scene.outputs]
        seen = [k for k, sensor in enumerate(scene.sensors) if slopes[k].any() or sensor in self._parts]
        alike = [[f"{name} (residual)" for name in self._suspects(scene.sensors[k])] for k in seen]
        limits = ", ".join(f"{scene.sensors[k]} {self._limits[k] * scene.std[k]:.3g}" for k in seen)
        hidden = "that fits inside the bounds" if scene.model.bounds else "that the states can follow"
        return Coverage(
            detected=list(dict.fromkeys(fault for group in alike for fault in group)),
            alike=alike,
            remarks=[
                f"Thresholds, for {self._window} readings on end: {limits}. A fault {hidden} is missed."
            ],
        )

    def _suspects(self, sensor: str) -> list[str]:
        """A residual cannot say whether the plant or its sensor is wrong."""
        return [self._parts.get(sensor, self.scene.observer), sensor]
