"""Checks the rows of planned inputs, and makes a forecast's schedule of them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...graphs.arrays import indices
from ...graphs.errors import InputError, listing, suggest
from ...nodes.intake.grid import FURTHEST, Grid
from ..forecasting import Schedule
from ..launchfile import LaunchFile
from .replay import Rows

_CLOCK = "Give the times on the log's clock, and not from the start of the forecast."


class InputPlan:
    """`rows` are in time order, with values as their devices would send them. `origin` and `horizon` are in
    ticks. Without rows, the schedule is empty."""

    def __init__(self, launch: LaunchFile, grid: Grid, origin: int, horizon: int, rows: Rows | None) -> None:
        self._launch, self.schedule, self.notes = launch, Schedule.empty(), list[str]()
        if rows is None:
            return
        start, end = grid.seconds(origin), grid.seconds(origin + horizon)
        rows = list(rows)
        if not (names := self._inputs(list(dict.fromkeys(name for _, values in rows for name in values)))):
            raise InputError("the plan has no value of any input", suggest("", launch.driving_inputs()))
        if wrong := [t for t, _ in rows if not abs(t / grid.period) < FURTHEST]:
            raise InputError(f"the plan has the time {wrong[0]:g}", _CLOCK)
        ticks = np.array([grid.position(t) for t, _ in rows])
        if (back := np.diff(ticks) <= 0).any():
            raise InputError(
                f"the plan's times do not increase at t = {rows[back.argmax() + 1][0]:.12g}",
                "Give one row for each time, in order.",
            )
        if ticks[-1] < origin or ticks[0] >= origin + horizon:
            raise InputError(
                f"the plan runs from t = {rows[0][0]:.12g} to {rows[-1][0]:.12g}, "
                f"and the forecast from {start:.12g} to {end:.12g}",
                _CLOCK,
            )
        first = max(int(ticks.searchsorted(origin, "right")) - 1, 0)
        last = int(ticks.searchsorted(origin + horizon, "right"))
        values = [[self._value(t, name, row) for name in names] for t, row in rows[first:last]]
        channels = indices(list(launch.channels).index(name) for name in names)
        self.schedule = Schedule(ticks[first:last], channels, np.array(values))
        if ticks[0] < origin:
            self.notes.append(
                f"the plan starts at t = {rows[0][0]:.12g}, and is followed from t = {start:.12g}"
            )
        if ticks[0] > origin + 1:
            self.notes.append(f"the plan starts at t = {rows[0][0]:.12g}; until then its inputs are held")
        if ticks[-1] < origin + horizon - 1:
            self.notes.append(f"the plan's last row, at t = {rows[-1][0]:.12g}, holds until {end:.12g}")

    def _inputs(self, names: list[str]) -> list[str]:
        launch, inputs = self._launch, self._launch.driving_inputs()
        for name in names:
            if name not in launch.channels:
                raise InputError(f"the plan has '{name}', which is not an input", suggest(name, inputs))
        if others := [name for name in names if name not in inputs]:
            self.notes.append(f"not taken from the plan, as they are not inputs: {listing(others)}")
        return [name for name in names if name in inputs]

    def _value(self, t: float, name: str, row: Mapping[str, Any]) -> float:
        channel, sent = self._launch.channels[name], row.get(name)
        if sent is None or sent != sent:
            raise InputError(
                f"the plan has no value of {name} at t = {t:.12g}",
                "Fill every cell, and repeat a value that stays the same.",
            )
        if (value := channel.usable(sent)) is None:
            limited = isinstance(sent, int | float) and np.isfinite(sent)
            raise InputError(
                f"the plan has {sent!r:.60} for {name} at t = {t:.12g}",
                f"Keep it within the input's `min` and `max`, {channel.min:g} to {channel.max:g}."
                if limited
                else "Give a finite number.",
            )
        return value
