"""What the methods of `System` return."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...graphs.arrays import Floats

Columns = dict[str, Floats]
Statuses = dict[str, NDArray[np.str_]]


@dataclass(frozen=True)
class Simulation:
    """Each array has an entry for each of `t`."""

    t: Floats
    channels: Columns
    """Inputs and sensors, as their devices would send them."""
    truth: Columns


@dataclass(frozen=True)
class EstimateSeries:
    """Each array has an entry for each of `t`, which are the ticks."""

    t: Floats
    mean: Columns
    std: Columns
    alarms: list[dict[str, Any]]
    """As on the bus."""
    validation: dict[str, dict[str, Any]]
    """For each validation sensor: its `state`, and the `count`, `rmse` and share `inside` of its readings."""
    notes: list[str]
    """What was dropped, repaired or degraded, and when."""
    status: Statuses
    """For each leaf: its status at each tick, such as `ok`."""
    parameters: Columns
    """The learnt value of each parameter that has a tolerance, and in `parameters_std` its std."""
    parameters_std: Columns


@dataclass(frozen=True)
class ForecastSeries:
    """Each array has an entry for each of `t`, which are the ticks after the log's end."""

    t: Floats
    mean: Columns
    std: Columns
    origin: float
    """The time of the log's last tick."""
    limits: list[dict[str, Any]]
    """For each warning limit of the launch file: its `state`, `side` and `limit`, and the `earliest`,
    `expected` and `latest` seconds from the origin until it is reached. None is beyond the horizon."""
    status: Statuses
    """For each leaf: its status at each tick."""
    notes: list[str]
    """Those of the replay, and what the forecast assumes of the inputs."""
