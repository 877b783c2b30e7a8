"""Cells in series, as an average cell and each cell's offsets from it.

This is Plett's bar-delta split ("Battery State Estimation", sections 3.20 to 3.22).
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ...graphs.arrays import Floats
from ...graphs.errors import suggest
from .base import Model
from .cell import Cell
from .checks import is_number
from .tables import MergedTables, read_table

OFFSETS = ("soc_offset", "resistance_offset", "drain_offset", "voltage_offset")
SOC, RESISTANCE, DRAIN, VOLTAGE = range(4)
_CELL_OUTPUTS = {"voltage": "V", "soc": "", "resistance": "", "capacity": "Ah", "heat": "W", "excess": "ohm"}
_BEND_INFLATION = 3.0  # about sqrt(10), since one `bend`, with one error, serves some ten readings
_LEAST_DRAIN = 0.1  # keeps a capacity finite: at most ten times the nominal one


class AverageCell(Cell):
    """A `Cell` whose voltage is the mean of a pack's.

    Where the OCV curve bends, the cells' mean voltage is not that of their mean SOC. The input `bend` is the
    difference, which `CellOffsets` gives, and `bend_std` is its std.
    """

    inputs = (*Cell.inputs, "bend", "bend_std")  # type: ignore[assignment]

    def measure(self, x: Floats, u: Floats) -> Floats:
        outputs = super().measure(x, u)
        outputs[0] += u[2]
        return outputs

    def output_noise(self, x: Floats, u: Floats) -> Floats:
        own = super().output_noise(x, u)
        return np.hypot(0.0 if own is None else own, [_BEND_INFLATION * u[3], 0.0])


@dataclass(eq=False)
class CellOffsets(Model):
    """Each cell is a `Cell` in the average cell's state, which comes in as inputs, but for four offsets:

        soc_k = soc + soc_offset_k
        resistance_k = resistance + resistance_offset_k
        1 / capacity_k = 1 / capacity + drain_offset_k / (the parameter `capacity`)
        voltage_k = that cell's voltage + voltage_offset_k

    so soc_offset_k' = soc_offset_k - drain_offset_k q, with the q of `Cell`. `voltage_offset` stands for
    every difference that the other three leave out. Only the states' differences from their mean over the
    cells count, so the average cell stays the average.

    The output `excess_k` is the cell's series resistance less the average cell's. It changes slowly, so
    `heat + excess_k current^2` gives the cell's losses between the ticks of a slow observer.
    """

    cells: int
    cell: Mapping[str, Any]
    """The average cell's parameters."""
    soc_spread: float = 0.05
    """The std from cell to cell, before any reading."""
    resistance_spread: float = 0.15
    """As a share of `r0`."""
    capacity_spread: float = 0.05
    """As a share of `capacity`."""
    voltage_spread: float = 0.001
    """V. It is forgotten over the cell's `mismatch_span` and `mismatch_time`."""
    soc_drift: float = 1e-6
    """The std that an offset gains in one second: here from self-discharge and balancing."""
    resistance_drift: float = 1e-5
    capacity_drift: float = 1e-6
    own_temperatures: bool = False
    """Adds the inputs `temperature1`, `temperature1_std` and so on. The stds are 0 by default."""

    def __post_init__(self) -> None:
        self._check()
        try:
            average = Cell(**self.cell)
        except ValueError as error:
            raise ValueError(f"in `cell`, {error}") from None
        # Every cell has a resistance of its own, whether or not the average one estimates it.
        self._cell = replace(average, resistance_std=average.resistance_std or 0.0)
        self._r0 = MergedTables([read_table("r0", average.r0)])
        self._rest = self._cell.start()[0]
        self._rows = [self._cell.states.index(name) for name in average.states]
        self._resistance = self._cell.states.index("resistance")

        own = self._numbered("temperature") if self.own_temperatures else []
        own_stds = [f"{name}_std" for name in own]
        self.inputs = ("current", "temperature", *average.states, "soc_std", *own, *own_stds)
        self._at = {name: k for k, name in enumerate(self.inputs)}
        self._average, first = slice(2, self._at["soc_std"]), self._at["soc_std"] + 1
        self._own, self._own_stds = slice(first, first + len(own)), slice(first + len(own), None)
        self.defaults = {"temperature": 25.0} | dict.fromkeys(own_stds, 0.0)
        self.states = self._numbered(*OFFSETS)
        self.outputs = [*self._numbered(*_CELL_OUTPUTS), "soc_lowest", "soc_highest", "bend"]
        units = {**_CELL_OUTPUTS, "voltage_offset": "V"}
        self.units = {name: unit for kind, unit in units.items() if unit for name in self._numbered(kind)}
        self.units["bend"] = "V"

        spreads = [self.soc_spread, self.resistance_spread, self.capacity_spread, self.voltage_spread]
        self.initial_std = dict(zip(self.states, np.repeat(spreads, self.cells).tolist(), strict=True))
        self._diffusions = np.array([self.soc_drift, self.resistance_drift, self.capacity_drift, 0.0]) ** 2

    def _numbered(self, *kinds: str) -> list[str]:
        return [f"{kind}{k + 1}" for kind in kinds for k in range(self.cells)]

    def _check(self) -> None:
        if not isinstance(self.cells, int) or self.cells < 2:
            raise ValueError(f"cells must be a whole number of at least 2, not {self.cells!r}")
        if not isinstance(self.cell, Mapping) or not {"capacity", "ocv"} <= set(self.cell):
            raise ValueError("cell must be the average cell's parameters, with its `capacity` and `ocv`")
        known = [field.name for field in fields(Cell)]
        for name in self.cell:
            if name not in known:
                raise ValueError(f"a cell has no parameter '{name}'. {suggest(name, known)}")
        for name, value in vars(self).items():
            if name.endswith(("_spread", "_drift")) and not (is_number(value) and value >= 0):
                raise ValueError(f"{name} must be a number of at least 0, not {value!r}")
        if self.soc_spread > 0.5 or self.capacity_spread > 0.5:
            raise ValueError("soc_spread and capacity_spread are at most 0.5: give fractions, not percent")
        if not isinstance(self.own_temperatures, bool):
            raise ValueError(f"own_temperatures must be true or false, not {self.own_temperatures!r}")

    def given(self, u: Floats, name: str, otherwise: float = 0.0) -> float:
        """Returns an input by name, or `otherwise`, since the average cell need not have every state."""
        return float(u[self._at[name]]) if name in self._at else otherwise

    def aged(self, u: Floats, dt: float) -> Floats:
        """The inputs with the average cell's state `dt` seconds on."""
        state, aged = self._rest.copy(), u.copy()
        state[self._rows] = u[self._average]
        aged[self._average] = self._cell.step(state, u[:2], dt)[self._rows]
        return aged

    def warmed(self, u: Floats) -> Floats | None:
        """The inputs with each cell's own temperature higher by its std, or None if all stds are 0."""
        if not u[self._own_stds].any():
            return None
        warmed = u.copy()
        warmed[self._own] += u[self._own_stds]
        return warmed

    def offsets(self, x: Floats) -> Floats:
        """A row for each of `OFFSETS` and a column for each cell. Each row sums to zero."""
        rows = x.reshape(len(OFFSETS), self.cells)
        return rows - rows.sum(axis=1, keepdims=True) / self.cells

    def transition(self, u: Floats, dt: float) -> tuple[Floats, Floats]:
        """The matrix that steps one cell's offsets, and the variance that each gains."""
        cell, current = self._cell, u[0] - self.given(u, "bias")
        share = current * dt / 3600 / cell.capacity
        kept = math.exp(-abs(share) / cell.mismatch_span - dt / cell.mismatch_time)
        matrix, gained = np.eye(len(OFFSETS)), self._diffusions * dt
        matrix[SOC, DRAIN] = -share * (cell.efficiency if current < 0 else 1)
        matrix[VOLTAGE, VOLTAGE] = kept
        gained[VOLTAGE] = self.voltage_spread**2 * (1 - kept**2)
        return matrix, gained

    def step(self, x: Floats, u: Floats, dt: float) -> Floats:
        return (self.transition(u, dt)[0] @ self.offsets(x)).ravel()

    def step_jacobian(self, x: Floats, u: Floats, dt: float) -> Floats:
        return np.kron(self.transition(u, dt)[0], np.eye(self.cells) - 1 / self.cells).astype(float)

    def noise(self, x: Floats, u: Floats, dt: float) -> Floats:
        return np.diag(np.repeat(self.transition(u, dt)[1], self.cells))

    def terminals(self, soc: Floats, resistance: Floats, u: Floats) -> tuple[Floats, Floats]:
        """Returns voltage, heat and ohms: for cells with these offsets (last axis), and for the average."""
        points = np.empty((len(self._rest), soc.size + 1))
        points[:] = self._rest[:, None]
        points[self._rows] = u[self._average, None]
        points[0, :-1] += soc.ravel()
        points[self._resistance, :-1] += resistance.ravel()

        def at(temperature: float) -> Floats:
            ohms = self._r0.at(points[0], temperature)[0] * points[self._resistance]
            return np.concatenate([self._cell.measure(points, np.array([u[0], temperature])), ohms])

        both = at(u[1])
        each = both[:, :-1].reshape(3, *soc.shape)
        # The tables take one temperature at a time. A pack spans few degrees, so each side is a line.
        warmer = u[self._own] - u[1]
        for side in (np.minimum(warmer, 0), np.maximum(warmer, 0)):
            if side.any():
                most = side[abs(side).argmax()]
                each = each + (at(u[1] + most) - both)[:, :-1].reshape(each.shape) * (side / most)
        return each, both[:, -1]

    def measure(self, x: Floats, u: Floats) -> Floats:
        offsets = self.offsets(x)
        return self.gather(offsets, u, *self.terminals(offsets[SOC], offsets[RESISTANCE], u))

    def gather(self, offsets: Floats, u: Floats, each: Floats, average: Floats) -> Floats:
        """The outputs, from what `terminals` gave."""
        voltage = each[0] + offsets[VOLTAGE]
        soc = u[2] + offsets[SOC]
        resistance = self.given(u, "resistance", 1.0) + offsets[RESISTANCE]
        nominal = self._cell.capacity
        drain = nominal / max(self.given(u, "capacity", nominal), nominal / 10) + offsets[DRAIN]
        capacity = nominal / np.maximum(drain, _LEAST_DRAIN)
        pack = [soc.min(), soc.max(), voltage.sum() / self.cells - average[0]]
        return np.concatenate([voltage, soc, resistance, capacity, each[1], each[2] - average[2], pack])
