"""A battery cell: Plett's enhanced self-correcting model ("Battery State Estimation", chapter 3)."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...graphs.arrays import Floats
from .base import Model
from .checks import is_number
from .tables import MergedTables, Table, Tabled, read_ocv, read_table

# Rows of the tables. The RC pairs' resistances follow, then their time constants.
_OCV, _R0, _HYSTERESIS, _JUMP, _RATE, _MISMATCH, _PAIRS = range(7)


@dataclass(eq=False)
class Cell(Model):
    """With i = current - bias, discharge positive, and q = efficiency i dt / (3600 capacity):

        soc' = soc - q
        rc' = i + (rc - i) exp(-dt / tau)                  the current in each pair's resistor
        hysteresis' = -sign(i) + (hysteresis + sign(i)) exp(-|rate q|)
        voltage = ocv + M hysteresis - M0 sign - resistance r0 i - sum(r rc) + mismatch_std mismatch
        heat = resistance r0 i^2 + sum(r rc^2) - (M hysteresis - M0 sign) i

    Each step is exact for a held current. A state exists only if its parameter is given.
    """

    capacity: float
    """Ah."""
    ocv: Tabled
    """V. Beyond the table it keeps the slope of its ends, so that a filter out there finds its way back."""
    r0: Tabled = 0.0
    """Ohm."""
    rc: Sequence[Mapping[str, Tabled]] = ()
    """Each pair's `r` in ohm and `tau` in seconds."""
    hysteresis: Tabled | None = None
    """M, in V."""
    hysteresis_rate: Tabled = 50.0
    hysteresis_jump: Tabled | None = None
    """M0, in V: the part that follows the current's sign at once, and stays through a rest."""
    efficiency: float = 1.0
    """The share of a charging current that is stored."""

    current_std: float = 0.01
    """A: the white error of the current, averaged over one second."""
    voltage_std: float = 0.0
    """V: the model's white voltage error at rest."""
    overpotential_std: float = 0.0
    """Ohm: what each ampere adds to it, in quadrature."""
    mismatch_std: Tabled | None = None
    """V: the model's lasting voltage error. The state `mismatch` counts in these."""
    mismatch_span: float = 0.1
    """The charge, as a share of the capacity, over which that error is forgotten."""
    mismatch_time: float = 36000.0
    """The seconds over which it is forgotten at rest."""
    rc_std: float | None = None
    """A: the std of each pair's current at the start. By default, C/3."""

    bias_std: float | None = None
    """A. Adds the state `bias`: what the current sensor reads too high."""
    bias_drift: float = 0.0
    resistance_std: float | None = None
    """Adds the state `resistance`: a factor on `r0`, which starts at 1."""
    resistance_drift: float = 0.0
    capacity_std: float | None = None
    """Ah. Adds the state `capacity`."""
    capacity_drift: float = 0.0

    inputs = ("current", "temperature")
    outputs = ("voltage", "heat")
    vectorised = True

    def __post_init__(self) -> None:
        self._check_numbers()
        self._tables = MergedTables(self._read_tables())
        pairs = len(self.rc)
        self._rc = slice(1, 1 + pairs)
        self._r, self._tau = slice(_PAIRS, _PAIRS + pairs), slice(_PAIRS + pairs, None)

        rc_std = self.capacity / 3 if self.rc_std is None else self.rc_std
        stds = {
            "soc": 0.3,
            **{f"rc{k + 1}": rc_std for k in range(pairs)},
            "hysteresis": None if self.hysteresis is None else 0.5,
            "sign": None if self.hysteresis_jump is None else 0.5,
            "mismatch": None if self.mismatch_std is None else 1.0,
            "bias": self.bias_std,
            "resistance": self.resistance_std,
            "capacity": self.capacity_std,
        }
        self.initial_std = {name: std for name, std in stds.items() if std is not None}
        self.states = tuple(self.initial_std)
        # The row of each optional state, or 0 without it: that row is always the SOC's.
        self._h, self._sign, self._mismatch, self._bias, self._resistance, self._capacity = (
            self.states.index(name) if name in self.states else 0 for name in list(stds)[1 + pairs :]
        )
        self.initial = self._present(soc=0.5, resistance=1.0, capacity=self.capacity)
        self.drift = self._present(
            bias=self.bias_drift, resistance=self.resistance_drift, capacity=self.capacity_drift
        )
        self.bounds = self._present(
            soc=(-0.05, 1.05),
            hysteresis=(-1.0, 1.0),
            sign=(-1.0, 1.0),
            resistance=(0.0, math.inf),
            capacity=(self.capacity / 10, math.inf),
        )
        self.units = {"voltage": "V", "heat": "W", **self._present(bias="A", capacity="Ah")}
        self.units |= dict.fromkeys(self.states[self._rc], "A")
        self.defaults = {"temperature": 25.0}
        self.noise_std = (self.current_std,)

    def _present(self, **by_state: Any) -> dict[str, Any]:
        return {name: value for name, value in by_state.items() if name in self.states}

    def _check_numbers(self) -> None:
        positive = ["capacity", "efficiency", "mismatch_span", "mismatch_time"]
        others = ["current_std", "voltage_std", "overpotential_std"]
        if self.rc_std is not None:
            others.append("rc_std")
        for state in ("bias", "resistance", "capacity"):
            if getattr(self, f"{state}_std") is not None:
                others += [f"{state}_std", f"{state}_drift"]
            elif getattr(self, f"{state}_drift"):
                raise ValueError(f"{state}_drift needs {state}_std, which adds the state `{state}`")
        for name in positive + others:
            value = getattr(self, name)
            if not is_number(value) or value < 0 or (value == 0 and name in positive):
                least = "above 0" if name in positive else "of at least 0"
                raise ValueError(f"{name} must be a number {least}, not {value!r}")
        if self.efficiency > 1:
            raise ValueError(f"efficiency is a share of at most 1, not {self.efficiency:g}")

    def _read_tables(self) -> list[Table]:
        if not isinstance(self.rc, list | tuple) or any(
            not isinstance(pair, Mapping) or set(pair) != {"r", "tau"} for pair in self.rc
        ):
            raise ValueError("rc must be a list of pairs with `r` and `tau`, such as [{r: 0.01, tau: 20}]")
        given = {
            name: 0.0 if getattr(self, name) is None else getattr(self, name)
            for name in ("r0", "hysteresis", "hysteresis_jump", "hysteresis_rate", "mismatch_std")
        }
        for key in ("r", "tau"):
            given |= {f"{key} of pair {k + 1}": pair[key] for k, pair in enumerate(self.rc)}
        tables = [read_ocv(self.ocv)]
        for name, value in given.items():
            tables.append(read_table(name, value))
            least = tables[-1].values.min()
            if name.startswith("tau") and least <= 0:
                raise ValueError(f"{name} must be above 0, not {least:g}")
            if least < 0:
                raise ValueError(f"{name} must be at least 0, not {least:g}")
        return tables

    def _current(self, x: Floats, u: Floats) -> Any:
        return u[0] - x[self._bias] if self._bias else u[0]

    def _per_ampere(self, x: Floats, current: Any, dt: float) -> Any:
        """The SOC that each ampere takes in `dt`."""
        # A sigma point may lie outside the bounds.
        capacity = np.maximum(x[self._capacity], self.capacity / 10) if self._capacity else self.capacity
        share = dt / 3600 / capacity
        return share if self.efficiency == 1 else share * np.where(current < 0, self.efficiency, 1.0)

    def _direction(self, x: Floats, u: Floats) -> Any:
        """The sign of the last current above C/100. Without that dead band, noise at rest would flip it."""
        return math.copysign(1, u[0]) if abs(u[0]) > self.capacity / 100 else x[self._sign]

    def _mismatch_kept(self, u: Floats, dt: float) -> float:
        return math.exp(
            -dt * (abs(u[0]) / 3600 / self.capacity / self.mismatch_span + 1 / self.mismatch_time)
        )

    def step(self, x: Floats, u: Floats, dt: float) -> Floats:
        return self._moved(x, u, dt, self._current(x, u), self._tables.at(x[0], u[1])[0])

    def noisy_step(self, x: Floats, u: Floats, dt: float, w: Floats) -> Floats:
        current = self._current(x, u) + w[0] * _averaging(dt)
        return self._moved(x, u, dt, current, self._tables.at(x[0], u[1])[0])

    def _moved(self, x: Floats, u: Floats, dt: float, current: Any, values: Floats) -> Floats:
        moved = np.array(x, float)
        taken = current * self._per_ampere(x, current, dt)
        moved[0] -= taken
        moved[self._rc] = current + (x[self._rc] - current) * np.exp(-dt / values[self._tau])
        if self._h:
            sign = np.sign(current)
            moved[self._h] = (x[self._h] + sign) * np.exp(-abs(values[_RATE] * taken)) - sign
        if self._sign:
            moved[self._sign] = self._direction(x, u)
        if self._mismatch:
            moved[self._mismatch] *= self._mismatch_kept(u, dt)
        return moved

    def noise(self, x: Floats, u: Floats, dt: float) -> Floats:
        Q = super().noise(x, u, dt)
        if self._mismatch:
            Q[self._mismatch, self._mismatch] = 1 - self._mismatch_kept(u, dt) ** 2
        return Q

    def measure(self, x: Floats, u: Floats) -> Floats:
        return self._outputs(x, u, self._tables.at(x[0], u[1])[0])

    def _outputs(self, x: Floats, u: Floats, values: Floats) -> Floats:
        """Returns voltage and heat. They are linear in `values`, so the tables' slopes give d/dSOC."""
        current, rc = self._current(x, u), x[self._rc]
        drop = values[_R0] * (current * x[self._resistance] if self._resistance else current)
        if self._h:
            drop = drop - values[_HYSTERESIS] * x[self._h]
        if self._sign:
            drop = drop + values[_JUMP] * self._direction(x, u)
        drops = values[self._r] * rc
        voltage = values[_OCV] - drop - drops.sum(axis=0)
        if self._mismatch:
            voltage = voltage + values[_MISMATCH] * x[self._mismatch]
        return np.array([voltage, drop * current + (drops * rc).sum(axis=0)])

    def output_noise(self, x: Floats, u: Floats) -> Floats | None:
        std = math.hypot(self.voltage_std, self.overpotential_std * u[0])
        return np.array([std, std * abs(u[0])]) if std else None

    def measure_jacobian(self, x: Floats, u: Floats) -> Floats:
        values, slopes = self._tables.at(x[0], u[1])
        current = self._current(x, u)
        H = np.zeros((2, len(x)))
        H[:, 0] = self._outputs(x, u, slopes)
        H[0, self._rc] = -values[self._r]
        H[1, self._rc] = 2 * values[self._r] * x[self._rc]
        if self._h:
            H[:, self._h] = values[_HYSTERESIS], -values[_HYSTERESIS] * current
        if self._sign and abs(u[0]) <= self.capacity / 100:
            H[:, self._sign] = -values[_JUMP], values[_JUMP] * current
        if self._mismatch:
            H[0, self._mismatch] = values[_MISMATCH]
        if self._resistance:
            H[:, self._resistance] = -values[_R0] * current, values[_R0] * current**2
        if self._bias:
            r0 = values[_R0] * (x[self._resistance] if self._resistance else 1)
            # The table of a missing state is zero, so its row need not be left out.
            lag = values[_HYSTERESIS] * x[self._h] - values[_JUMP] * self._direction(x, u)
            H[:, self._bias] = r0, lag - 2 * r0 * current
        return H

    def step_jacobian(self, x: Floats, u: Floats, dt: float) -> Floats:
        return self._derivatives(x, u, dt, *self._tables.at(x[0], u[1]))[0]

    def linearise(self, x: Floats, u: Floats, dt: float) -> tuple[Floats, Floats, Floats]:
        values, slopes = self._tables.at(x[0], u[1])
        F, by_current = self._derivatives(x, u, dt, values, slopes)
        root = by_current * (self.noise_std[0] * _averaging(dt))
        Q = self.noise(x, u, dt) + root[:, None] * root
        return self._moved(x, u, dt, self._current(x, u), values), F, Q

    def _derivatives(
        self, x: Floats, u: Floats, dt: float, values: Floats, slopes: Floats
    ) -> tuple[Floats, Floats]:
        """Returns the Jacobians of a step: by the state, and by the current."""
        n, current = len(x), self._current(x, u)
        F, by_current = np.zeros((n, n)), np.zeros(n)
        diagonal = F.reshape(-1)[:: n + 1]
        diagonal[:] = 1
        share = self._per_ampere(x, current, dt)
        by_current[0] = -share
        tau = values[self._tau]
        diagonal[self._rc] = kept = np.exp(-dt / tau)
        by_current[self._rc] = 1 - kept
        F[self._rc, 0] = (x[self._rc] - current) * kept * dt / tau**2 * slopes[self._tau]
        if self._h:
            sign, taken = np.sign(current), abs(current * share)
            diagonal[self._h] = left = math.exp(-values[_RATE] * taken)
            by_current[self._h] = -(1 + sign * x[self._h]) * left * values[_RATE] * share
            F[self._h, 0] = -(x[self._h] + sign) * left * taken * slopes[_RATE]
        if self._sign and abs(u[0]) > self.capacity / 100:
            diagonal[self._sign] = 0
        if self._mismatch:
            diagonal[self._mismatch] = self._mismatch_kept(u, dt)
        if self._bias:
            F[:, self._bias] -= by_current
        if self._capacity and x[self._capacity] >= self.capacity / 10:
            for row in {0, self._h}:  # these follow current / capacity
                F[row, self._capacity] = -by_current[row] * current / x[self._capacity]
        return F, by_current


def _averaging(dt: float) -> float:
    """White noise averages out over a longer step, so the variance that it adds is the same at any rate."""
    return 1 / math.sqrt(dt) if dt > 0 else 0.0
