"""What the devices on a simulated plant send: true values, with noise and faults, in their own units."""

from __future__ import annotations

import math
import zlib
from collections.abc import Mapping

import numpy as np

from ...graphs.arrays import Floats, indices
from ..launchfile import Fault, LaunchFile


def stream(seed: int, purpose: str) -> np.random.Generator:
    """Random numbers for one purpose, so that drawing more for another leaves these as they were."""
    return np.random.default_rng([zlib.crc32(purpose.encode()), seed])


class SimulatedDevices:
    """Makes the samples of all channels. `noise` is their error, as a multiple of their `std`."""

    def __init__(self, launch: LaunchFile, seed: int, noise: float) -> None:
        self._inputs = [name for name, channel in launch.channels.items() if channel.role == "input"]
        sensors = {name: channel for name, channel in launch.channels.items() if channel.role != "input"}
        self._names = [*self._inputs, *sensors]
        column = {name: index for index, name in enumerate(launch.names)}
        self._measured = indices(column[sensor.measures] for sensor in sensors.values())
        self._std = noise * np.array([sensor.std for sensor in sensors.values()])
        self._scale = np.array([launch.channels[name].scale for name in self._names])
        self._offset = np.array([launch.channels[name].offset for name in self._names])
        self._random = stream(seed, "sensor noise")
        self._input_std = noise * np.array([launch.channels[name].noise for name in self._inputs])
        self._input_random = stream(seed, "input noise") if self._input_std.any() else None
        position = {name: index for index, name in enumerate(self._names)}
        self._faults = [
            (position[one.channel], FaultInjector(one, seed))
            for one in launch.scenario.faults
            if one.of == "channel"
        ]

    def send(self, elapsed: float, inputs: Mapping[str, float], truth: Floats) -> dict[str, float]:
        readings = truth[self._measured] + self._std * self._random.standard_normal(len(self._std))
        values = np.concatenate([[inputs[name] for name in self._inputs], readings])
        if self._input_random:
            values[: len(self._inputs)] += self._input_random.normal(0.0, self._input_std)
        for index, fault in self._faults:
            values[index] = fault.report(elapsed, values[index])
        sent = dict(zip(self._names, ((values - self._offset) / self._scale).tolist(), strict=True))
        for index in np.flatnonzero(np.isnan(values)).tolist():
            del sent[self._names[index]]
        return sent


class FaultInjector:
    def __init__(self, fault: Fault, seed: int) -> None:
        self._fault = fault
        # Seeded by what the fault is, since its place in the list moves when another is added.
        self._random = stream(seed, f"{fault.kind} of {fault.channel} from {fault.start}")
        self._stuck_at = fault.size

    def report(self, elapsed: float, value: float) -> float:
        """What the channel says instead of `value`. NaN stands for a reading that is lost."""
        fault = self._fault
        if not fault.start <= elapsed < fault.end:
            return value
        if fault.kind == "dropout":
            lost = fault.size is None or self._random.random() < fault.size
            return math.nan if lost else value
        if math.isnan(value):
            return value
        if fault.kind == "stuck":
            if self._stuck_at is None:
                self._stuck_at = value
            return self._stuck_at
        if fault.kind == "scale":
            return value * (fault.size or 0.0)
        return value + (fault.size or 0.0) * (elapsed - fault.start if fault.kind == "drift" else 1.0)
