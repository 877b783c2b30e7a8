"""A cell's parameters, each a number or a table over state of charge and temperature."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...graphs.arrays import Floats
from .checks import as_array

_FAR = 10.0  # the OCV keeps its slope this far in SOC beyond its table, which no sigma point gets to

Tabled = float | Sequence[float] | Mapping[str, Any]
"""A number; a list over evenly spaced SOCs from 0 to 1; or a map of `values` over `soc`, `temperature` or
both, with a row for each temperature."""


class Table(NamedTuple):
    soc: Floats
    temperature: Floats
    values: Floats
    """A row for each temperature, and a column for each SOC."""


def read_table(name: str, given: Tabled) -> Table:
    anywhere = np.zeros(1)
    if not isinstance(given, Mapping):
        values = _numbers(name, given)
        if values.ndim > 1 or not values.size:
            raise ValueError(f"{name} must be a number, a list of numbers, or a map with `values`")
        return Table(np.linspace(0, 1, values.size), anywhere, values.reshape(1, -1))

    for key in given:
        if key not in ("soc", "temperature", "values"):
            raise ValueError(f"{name} has `{key}`, but a table takes only `soc`, `temperature` and `values`")
    if "values" not in given or len(given) < 2:
        raise ValueError(f"{name} needs `values`, and the `soc` or `temperature` at which they hold")
    axes = {key: _axis(name, key, given[key]) for key in ("temperature", "soc") if key in given}
    values = _numbers(f"`values` of {name}", given["values"])
    if values.shape != tuple(map(len, axes.values())):
        wanted = " by ".join(f"{len(axis)} (one for each {key})" for key, axis in axes.items())
        found = " by ".join(map(str, values.shape)) or "one outside a list"
        raise ValueError(f"`values` of {name} must number {wanted}, not {found}")
    soc, temperature = axes.get("soc", anywhere), axes.get("temperature", anywhere)
    if soc[0] < -0.5 or soc[-1] > 1.5:
        raise ValueError(f"`soc` of {name} runs from {soc[0]:g} to {soc[-1]:g}: give fractions, not percent")
    return Table(soc, temperature, values.reshape(len(temperature), len(soc)))


def read_ocv(given: Tabled) -> Table:
    """Reads the OCV, and extrapolates it beyond both ends. A level end takes the mean slope instead."""
    soc, temperature, values = read_table("ocv", given)
    if (values[:, -1] <= values[:, 0]).any():
        raise ValueError("ocv must be a table that rises from empty to full, such as [3.0, 3.7, 4.2]")
    slopes = np.diff(values) / np.diff(soc)
    if (slopes < 0).any():
        k = np.argwhere(slopes < 0)[0, 1]
        raise ValueError(
            f"ocv falls between SOC {soc[k]:g} and {soc[k + 1]:g}: list it from empty to full, "
            "and smooth it until it never falls"
        )
    ends = slopes[:, [0, -1]]
    ends = np.where(ends > 0, ends, (values[:, -1:] - values[:, :1]) / (soc[-1] - soc[0]))
    values = np.column_stack([values[:, 0] - _FAR * ends[:, 0], values, values[:, -1] + _FAR * ends[:, 1]])
    return Table(np.r_[soc[0] - _FAR, soc, soc[-1] + _FAR], temperature, values)


def _axis(name: str, key: str, given: Any) -> Floats:
    axis = _numbers(f"`{key}` of {name}", given)
    if axis.ndim != 1 or not axis.size or (np.diff(axis) <= 0).any():
        raise ValueError(f"`{key}` of {name} must be a list in which each number is above the last")
    return axis


def _numbers(name: str, given: Any) -> Floats:
    if not np.isfinite(values := as_array(name, given)).all():
        raise ValueError(f"{name} must hold only finite numbers")
    return values


class MergedTables:
    """Several tables on the union of their grids, so that one search finds them all.

    Each is linear between its points, and level beyond them.
    """

    def __init__(self, tables: Sequence[Table]) -> None:
        self._soc = np.array(sorted({z for table in tables for z in table.soc}))
        self._temperature = sorted(
            {float(t) for table in tables if len(table.temperature) > 1 for t in table.temperature}
        ) or [0.0]
        values = np.array([[self._row(table, t) for table in tables] for t in self._temperature])
        slopes = np.pad(np.diff(values) / np.diff(self._soc), [(0, 0), (0, 0), (1, 1)])
        left = np.maximum(np.arange(len(self._soc) + 1) - 1, 0)
        # By temperature, then intercept or slope, then table, then stretch of SOC.
        self._lines = np.stack([values[..., left] - slopes * self._soc[left], slopes], axis=1)
        self._by_temperature = np.diff(self._lines, axis=0) / np.diff(self._temperature)[:, None, None, None]

    def _row(self, table: Table, temperature: float) -> Floats:
        row = [np.interp(temperature, table.temperature, column) for column in table.values.T]
        return np.interp(self._soc, table.soc, row)

    def at(self, soc: float | Floats, temperature: float) -> tuple[Floats, Floats]:
        """The value of each table, and its derivative by SOC. With many SOCs, a column for each."""
        stretch = self._soc.searchsorted(soc, "right")
        below = bisect_right(self._temperature, temperature) - 1
        lines = self._lines[max(below, 0)].take(stretch, axis=2)
        if 0 <= below < len(self._by_temperature):
            lines += self._by_temperature[below].take(stretch, axis=2) * (
                temperature - self._temperature[below]
            )
        slopes = lines[1]
        return lines[0] + slopes * soc, slopes
