"""What a comparison can hold estimates against, each laid out on the network's ticks."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from ...graphs.arrays import Floats
from ...nodes.intake.grid import FURTHEST, Grid
from ...nodes.intake.settings import Channel
from ..launchfile import LaunchFile
from ..planning import Plan
from .compare import Reference
from .replay import Replay, Rows


def from_truth(launch: LaunchFile, rows: Rows) -> Reference:
    """`rows` hold true values by name. Only those that fall on a tick count."""
    columns = {name: Channel("validation", name) for name in launch.names}
    return Reference(_on_ticks(launch, rows, columns, 0.0))


def from_validation(launch: LaunchFile, rows: Rows) -> Reference | None:
    """Each tick takes the nearest reading within half a period. None if there is no usable one."""
    best: dict[str, str] = {}
    for name, one in sorted(launch.channels.items(), key=lambda pair: pair[1].std):
        if one.role == "validation":
            best.setdefault(one.measures, name)
    values = _on_ticks(launch, rows, {name: launch.channels[name] for name in best.values()}, 0.5)
    noise = [launch.channels[best[name]].std if name in best else 0.0 for name in launch.names]
    return Reference(values, np.array(noise)) if values else None


def from_estimates(plan: Plan, rows: Rows, progress: Callable[[float], None]) -> Reference:
    values = {}
    for tick in Replay(plan).run(rows):
        values[tick.t] = tick.mean
        progress(tick.t)
    return Reference(values)


def _on_ticks(
    launch: LaunchFile, rows: Rows, columns: Mapping[str, Channel], within: float
) -> dict[float, Floats]:
    grid, index = Grid(launch.period), {name: place for place, name in enumerate(launch.names)}
    values: dict[float, Floats] = {}
    nearest: dict[str, tuple[int, float]] = {}
    for t, row in rows:
        if abs(t / launch.period) > FURTHEST:
            continue
        position = grid.position(t)
        tick = round(position)
        if (distance := abs(position - tick)) > within:
            continue
        for name in row.keys() & columns.keys():
            one = columns[name]
            value = one.usable(row[name])
            last, its_distance = nearest.get(name, (None, 0.0))
            if value is not None and (last != tick or distance <= its_distance):
                nearest[name] = tick, distance
                if (seconds := grid.seconds(tick)) not in values:
                    values[seconds] = np.full(len(index), np.nan)
                values[seconds][index[one.measures]] = value
    return values
