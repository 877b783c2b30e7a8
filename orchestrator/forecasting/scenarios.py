"""Finds the variance that a forecast gains because the inputs that it holds may change.

A scenario replays a stretch h of the inputs' own record, moved so that it starts at the held values u0:

    u(lag) = h(start + lag) + rho(lag) (u0 - h(start))

rho is each input's autocorrelation, so for a stationary Gaussian input this is a draw from its distribution
given u0 (conditional simulation). A value outside the range that has been seen is reflected back into it.
The models run through all scenarios, so an input may act in any nonlinear way, and inputs that move together
still do. The variance is the mean square distance from the run that holds the inputs.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ...graphs.arrays import Floats, Indices, indices
from ...nodes.core.error_codes import is_input_code
from ...nodes.forecast.record import scenario_step
from ...nodes.models.base import wrapped
from .named import ModelForecast
from .plant import PlantForecast
from .schedule import Schedule
from .spec import ForecastOrigin, ForecastSpec

_SCENARIOS, _FEW_SCENARIOS = 64, 24  # a std is then known to about 9 % and 14 %
_RARE, _WILD = 0.05, 30.0  # a share of the rows, and a multiple of the size of the rest, as in a leaf
_PAIRS = 1024  # the most pairs of rows from which an autocorrelation is taken


class InputScenarios:
    """`at` must be called with lags that do not decrease."""

    def __init__(self, origin: ForecastOrigin, channels: Indices, horizon: int, count: int) -> None:
        rows, self._spacing, silent = origin.seen
        self._held = origin.held.take(channels)
        self._rows = rows = _without_wild(np.vstack([rows, self._held]))
        self._low, self._high = np.fmin(rows.min(axis=0), self._held), np.fmax(rows.max(axis=0), self._held)
        self.varies = self._high > self._low
        # A record of two horizons or more has stretches enough that end within it.
        reach = horizon // self._spacing
        room = len(rows) - reach if len(rows) >= 2 * reach + 2 else len(rows)
        self._starts, self._pairs = (
            ((np.arange(some) + 0.5) * room / some).astype(np.intp) for some in (count, min(room, _PAIRS))
        )
        self._variance = np.maximum(rows.var(axis=0), 1e-300)
        self._rho = np.where(np.isin(channels, silent), 0.0, 1.0)  # a silent input may be anywhere already

    def at(self, lag: float) -> Floats:
        """A row of inputs for each scenario, `lag` ticks after the origin."""
        rows, ahead = self._rows, int(lag / self._spacing)
        variogram = ((self._later(self._pairs, ahead) - rows[self._pairs]) ** 2).mean(axis=0) / 2
        self._rho = np.clip(1 - variogram / self._variance, 0.0, self._rho)
        values = self._later(self._starts, ahead) + self._rho * (self._held - rows[self._starts])
        inside = values.clip(self._low, self._high)
        return (2 * inside - values).clip(self._low, self._high)

    def _later(self, starts: Indices, ahead: int) -> Floats:
        """A stretch that reaches the end of the record goes on backwards."""
        length = len(self._rows)
        place = (starts + ahead) % (2 * length)
        return self._rows[np.minimum(place, 2 * length - 1 - place)]


def input_variance(
    spec: ForecastSpec,
    parts: Sequence[PlantForecast | ModelForecast],
    origin: ForecastOrigin,
    horizon: int,
    schedule: Schedule,
    values: Floats,
) -> Callable[[float], Floats | float]:
    """Returns the variance of each entry as a function of the ticks ahead. The `parts` must be at the origin,
    and `values` are those that hold there."""
    count = _SCENARIOS if all(part.quick for part in parts) else _FEW_SCENARIOS
    inputs, step = indices(spec.inputs), scenario_step(horizon)
    scenarios = InputScenarios(origin, inputs, horizon, count)
    planned = np.isin(inputs, schedule.channels) & (schedule.ticks.min(initial=np.inf) <= origin.tick + 1)
    if not (free := scenarios.varies & ~planned).any():
        return lambda ahead: 0.0
    lent = [
        (at, one.name) for at, one in enumerate(spec.borrowed.values(), len(origin.held)) if not one.of_std
    ]
    places, sources = indices(at for at, _ in lent), indices(spec.names.index(name) for _, name in lent)
    angles = np.pad(spec.angles, (0, len(spec.super_states)))
    rows = np.tile(values, (count + 1, 1))  # the first row holds the inputs
    points = [np.tile(part.mean, (count + 1, 1)) for part in parts]

    def values_at(lag: float) -> Floats:
        rows[1:, inputs[free]] = scenarios.at(lag)[:, free]
        return schedule.applied(rows, origin.tick + lag)

    def entries(now: Floats) -> Floats:
        found = np.zeros((count + 1, spec.size))
        for part, some in zip(parts, points, strict=True):
            found[:, part.entries] = part.outputs(some, now)
        return found

    first, table = entries(rows), [np.zeros(spec.size)]
    for lag in range(0, horizon, step):
        during = values_at(lag + step // 2)
        points = [part.step_scenarios(some, during, step) for part, some in zip(parts, points, strict=True)]
        found = entries(values_at(lag + step))
        rows[:, places] = values[places] + np.nan_to_num(found - first)[:, sources]
        squares = wrapped((found[1:] - found[0]).T, angles) ** 2
        known = np.isfinite(squares)
        table.append(np.where(known, squares, 0.0).sum(axis=1) / np.maximum(known.sum(axis=1), 1))
    return lambda ahead: interpolated(table, ahead / step)


def interpolated(table: Sequence[Floats] | Floats, place: float) -> Floats:
    """Between two rows."""
    below = min(int(place), len(table) - 1)
    return table[below] + (table[min(below + 1, len(table) - 1)] - table[below]) * (place - below)


def _without_wild(rows: Floats) -> Floats:
    """With the value before in place of each rare one that is an error code, or wild on its face."""
    low, high = np.quantile(rows, [_RARE, 1 - _RARE], axis=0, method="nearest")
    size = np.maximum(high - low, np.maximum(-low, high))
    beyond = np.maximum(low - rows, rows - high)
    wild = (size > 0) & (beyond > _WILD * size)
    wild[beyond > size] |= is_input_code(rows[beyond > size])
    for column in np.flatnonzero(wild.any(axis=0)):
        good = np.flatnonzero(~wild[:, column])
        rows[:, column] = rows[
            good[np.maximum(good.searchsorted(np.arange(len(rows)), "right") - 1, 0)], column
        ]
    return rows
