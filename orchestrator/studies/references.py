"""The values that a comparison can score estimates against, each laid out on the network's ticks."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Mapping

import numpy as np

from ...graphs.arrays import Floats
from ...nodes.intake.grid import FURTHEST, Grid
from ...nodes.intake.settings import Channel
from ..launchfile import LaunchFile
from ..planning import Plan
from .compare import ReferenceValues
from .replay import Replay, Rows

_Readings = dict[float, float]
"""One channel's values, by their time in ticks."""


def from_truth(launch: LaunchFile, rows: Rows) -> ReferenceValues:
    """`rows` hold true values by name. Only those that fall on a tick count."""
    columns = {name: Channel("validation", name) for name in launch.names}
    return ReferenceValues(_on_ticks(launch, rows, columns, _exactly))


def from_validation(launch: LaunchFile, rows: Rows) -> ReferenceValues | None:
    """Takes each state's most precise validation sensor. Returns None if no reading is usable."""
    best: dict[str, str] = {}
    for name, one in sorted(launch.channels.items(), key=lambda pair: pair[1].std):
        if one.role == "validation":
            best.setdefault(one.measures, name)
    values = _on_ticks(launch, rows, {name: launch.channels[name] for name in best.values()}, _nearby)
    noise = [launch.channels[best[name]].std if name in best else 0.0 for name in launch.names]
    return ReferenceValues(values, np.array(noise)) if values else None


def from_estimates(plan: Plan, rows: Rows, progress: Callable[[float], None]) -> ReferenceValues:
    values = {}
    for tick in Replay(plan).run(rows):
        values[tick.t] = tick.mean
        progress(tick.t)
    return ReferenceValues(values)


def _exactly(readings: _Readings) -> _Readings:
    return {position: value for position, value in readings.items() if position.is_integer()}


def _nearby(readings: _Readings) -> _Readings:
    """Interpolates between readings within a period of a tick, or else takes one within half a period."""
    positions, found = sorted(readings), {}
    for tick in {float(whole(position)) for position in positions for whole in (math.floor, math.ceil)}:
        at = bisect_left(positions, tick)
        near = [one for one in positions[max(at - 1, 0) : at + 1] if abs(one - tick) < 1]
        if len(near) == 2 or abs(near[0] - tick) <= 0.5:
            found[tick] = float(np.interp(tick, near, [readings[one] for one in near]))
    return found


def _on_ticks(
    launch: LaunchFile, rows: Rows, columns: Mapping[str, Channel], place: Callable[[_Readings], _Readings]
) -> dict[float, Floats]:
    grid, index = Grid(launch.primary_period), {name: column for column, name in enumerate(launch.names)}
    readings: dict[str, _Readings] = defaultdict(dict)
    for t, row in rows:
        for name in row.keys() & columns.keys():
            if abs(t / grid.period) <= FURTHEST and (value := columns[name].usable(row[name])) is not None:
                readings[name][grid.position(t)] = value
    values: dict[float, Floats] = defaultdict(lambda: np.full(len(index), np.nan))
    for name, some in readings.items():
        if columns[name].angle:
            some = dict(zip(some, np.unwrap(list(some.values())).tolist(), strict=True))
        for tick, value in place(some).items():
            values[grid.seconds(round(tick))][index[columns[name].measures]] = value
    return dict(values)
