"""Two 24 V lead-acid banks, a charger and a load, joined by three relays (Mitchell 2018, chapter 3).

    dVp/dt = (Rp i - Vp) / (Rp Cp)      dSoC/dt = -i / capacity      V = Eo(SoC) - R i - Vp

The capacity, the ends of Eo, the bounds and the charger are that work's. The other values are our own, and
so is the wiring: relays 1 and 2 join banks 1 and 2 to the load's bus, and relay 3 joins the charger to it.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from tiersense.nodes import Model

Floats = NDArray[np.float64]

CAPACITY = 125 * 3600.0  # A s
R, RP, CP = 0.03, 0.03, 1000.0
CHARGER_VOLTS, CHARGER_AMPS = 27.0, 35.0


def open_circuit(soc: Floats) -> Floats:
    """(3.3.15): 18.5 V when empty and 24.8 V when full."""
    s = np.clip(soc, 0.01, 0.99)
    return 22.664 - 0.005 / s + 1.938 * s + 0.8 * np.log(s) - 0.05 * np.log(1 - s)


class Banks(Model):
    """An observer takes each bank's current from its meter, so that one bank's fault cannot reach the other.

    With `circuit`, as in a simulation, the currents follow from the relays and the load instead.
    For each bank, `loss` is the voltage that it lacks, and `resistance` multiplies its R.
    """

    states = ("polarisation1", "polarisation2", "soc1", "soc2")
    inputs = ("I1", "I2", "relay1", "relay2", "relay3", "load")
    outputs = ("volts1", "volts2", "amps1", "amps2")

    def __init__(
        self, circuit: bool = False, loss: Sequence[float] = (0, 0), resistance: Sequence[float] = (1, 1)
    ) -> None:
        if np.shape(loss) != (2,):
            raise ValueError("`loss` must be two numbers, one for each bank")
        if np.shape(resistance) != (2,) or min(resistance) <= 0:
            raise ValueError("`resistance` must be two factors above 0, one for each bank")
        self._circuit, self._loss, self._R = circuit, np.array(loss, float), R * np.array(resistance, float)

        def by_state(polarisation: float, soc: float) -> dict[str, float]:
            return dict(zip(self.states, (polarisation, polarisation, soc, soc), strict=True))

        self.initial, self.initial_std = by_state(0, 0.8), by_state(0.1, 0.01)
        # Polarisation may move fast and charge may not, so that a fault runs into the bound on the first.
        self.drift = by_state(0.1, 3e-5)
        self.bounds = {name: (0, 1) if "soc" in name else (-2.5, 2.5) for name in self.states}
        self.units = dict.fromkeys([*self.states[:2], *self.outputs[:2]], "V") | {"amps1": "A", "amps2": "A"}

    def step(self, x: Floats, u: Floats, dt: float) -> Floats:
        amps, decay = self._amps(x, u), math.exp(-dt / (RP * CP))
        return np.concatenate([decay * x[:2] + (1 - decay) * RP * amps, x[2:] - amps * dt / CAPACITY])

    def measure(self, x: Floats, u: Floats) -> Floats:
        amps = self._amps(x, u)
        return np.concatenate([self._source(x) - self._R * amps, amps])

    def step_jacobian(self, x: Floats, u: Floats, dt: float) -> Floats:
        if self._circuit:
            return super().step_jacobian(x, u, dt)
        return np.diag([math.exp(-dt / (RP * CP))] * 2 + [1.0] * 2)

    def measure_jacobian(self, x: Floats, u: Floats) -> Floats:
        if self._circuit:
            return super().measure_jacobian(x, u)
        s, H = np.clip(x[2:], 0.01, 0.99), np.zeros((4, 4))
        H[0, 0] = H[1, 1] = -1
        H[0, 2], H[1, 3] = (0.005 / s**2 + 1.938 + 0.8 / s + 0.05 / (1 - s)) * (s == x[2:])
        return H

    def _source(self, x: Floats) -> Floats:
        return open_circuit(x[2:]) - self._loss - x[:2]

    def _amps(self, x: Floats, u: Floats) -> Floats:
        """Out of each bank. Those on the bus have one voltage, and meet the load less the charger."""
        if not self._circuit:
            return u[:2]
        conductance, source, load = (u[2:4] > 0.5) / self._R, self._source(x), u[5]
        if not conductance.any():
            return np.zeros(2)
        charger = np.clip(load - conductance @ (source - CHARGER_VOLTS), 0, CHARGER_AMPS) * (u[4] > 0.5)
        return conductance * (source - (conductance @ source + charger - load) / conductance.sum())
