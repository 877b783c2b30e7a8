"""The delta filters of a battery pack (Plett, Battery State Estimation, section 3.21), all cells at once.

Plett gives each offset a scalar filter. Here a cell's offsets share one small Kalman filter, since a low
voltage may mean low charge, high resistance or small capacity, and the band must say so. For cell k:

    e_k = y_k - voltage_k        S_k = H_k P_k H_k^T + R_k        K_k = P_k H_k^T / S_k
    c = sum(e_k / S_k) / sum(1 / S_k)        x_k' = x_k + K_k (e_k - c)

`c`, which all cells share, is the average cell's innovation, and holds its errors. Leaving it out uses no
voltage twice. An error in the average SOC still reaches the offsets where the OCV's slope differs between
cells, and an error in a cell's temperature looks like resistance. `G` follows what one std of each has done
to the offsets, and goes into the bands.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...graphs.arrays import Floats
from ...graphs.numerics.gaussian import diagonal, predict
from ..models.base import Model
from ..models.offsets import DRAIN, OFFSETS, RESISTANCE, SOC, VOLTAGE, CellOffsets
from .base import Belief, Estimator, Readings
from .options import number

_SPREAD = math.sqrt(3)  # of a central difference, in stds; it matches a Gaussian's fourth moment
_PROBES = np.array([[0.0, 1, -1, 0], [0, 0, 0, 1]])[:, :, None]  # in SOC, and in resistance
_FORGETTING = 0.9  # the running mean of c^2 spans about ten updates, so it follows a change of load
_LEAST_COMMON = 0.01
"""The least std of c in the gate, in volts. Without it, a change of load after a rest could reject every
cell's reading at once."""


class _DeltaMemory(NamedTuple):
    P: Floats
    """A block for each cell."""
    G: Floats
    """By cause (the average SOC, then the cell's temperature), offset and cell."""
    common: float
    """The running mean of c^2."""


class _Linearisation(NamedTuple):
    """The outputs and their derivatives at a belief."""

    outputs: Floats
    H: Floats
    """The derivative of each cell's voltage, heat and ohms by its own offsets: output, offset, cell."""
    D: Floats
    """What one std of each cause does to those directly: cause, output, cell."""
    curve: Floats
    """What the OCV's curvature adds to the mean of each voltage."""


class DeltaFilter(Estimator):
    """Estimates `CellOffsets`, at a cost that grows with the number of cells and not with its cube.

    `lag` is the age in seconds of the average cell's estimate, which is that observer's period.
    """

    model: CellOffsets

    def __init__(self, model: Model, lag: float = 0.0) -> None:
        if not isinstance(model, CellOffsets):
            raise ValueError("`delta` works only on a model of type `cell-offsets`: choose another estimator")
        super().__init__(model)
        self.lag = number("lag", lag, 0)

    def start(self, mean: Floats, covariance: Floats) -> Belief:
        variance = Belief(mean, covariance).variance.reshape(len(OFFSETS), -1)
        P = diagonal(variance.T)
        return self._belief(self.model.offsets(mean), _DeltaMemory(P, np.zeros((2, *variance.shape)), 0.0))

    def predict(self, belief: Belief, u: Floats, dt: float) -> Belief:
        x, (P, G, common) = self._unpack(belief)
        F, gained = self.model.transition(u, dt)
        return self._belief(F @ x, _DeltaMemory(predict(P, F, np.diag(gained)), F @ G, common))

    def update(self, belief: Belief, u: Floats, readings: Readings) -> Belief:
        x, (P, G, common) = self._unpack(belief)
        count = self.model.cells
        if readings.outputs.max() >= count:
            name = self.model.outputs[readings.outputs.max()]
            raise ValueError(
                f"`delta` fuses only the cells' voltages: give the sensor of '{name}' `fuse: false`"
            )
        precision = np.bincount(readings.outputs, 1 / readings.variance, count)
        read = precision > 0
        precision[~read] = 1
        y = np.bincount(readings.outputs, readings.values / readings.variance, count) / precision

        tangent = self._linearise(x, P, u)
        H = tangent.H[0]
        PH = np.einsum("kij,jk->ik", P, H)
        by_soc, by_temperature = tangent.D[:, 0]
        R = 1 / precision + 2 * tangent.curve**2 + (by_soc - by_soc.mean()) ** 2 + by_temperature**2
        inverse = read / ((H * PH).sum(axis=0) + R)
        weights = inverse / inverse.sum()
        K = PH * inverse

        e = y - tangent.outputs[:count] - tangent.curve
        c = float(weights @ e)
        g = tangent.D[:, 0] + (H * G).sum(axis=1)
        g[0] -= weights @ g[0]
        G = G - K * g[:, None]
        G[0] = self.model.offsets(G[0])
        # The more a reading weighs in c, the less it tells of its own cell. A lone one tells nothing.
        left = np.minimum((1 - weights) / (1 - 1 / count), 1)
        P = P - np.einsum("ik,jk->kij", PH, PH) * (inverse * left)[:, None, None]
        common = _FORGETTING * common + (1 - _FORGETTING) * c**2
        return self._belief(self.model.offsets(x + K * (e - c)), _DeltaMemory(P, G, common))

    def expect(self, belief: Belief, u: Floats) -> tuple[Floats, Floats]:
        """The variances leave out the inputs' own, which the observer adds. A voltage's is for the gate."""
        x, (P, G, common) = self._unpack(belief)
        tangent, centred, soc_std = self._linearise(x, P, u), _centred(P), self.model.given(u, "soc_std")
        _, soc, _, capacity, _, _ = tangent.outputs[:-3].reshape(6, -1)
        each = np.einsum("kii->ik", centred) + (G**2).sum(axis=0)
        each[SOC] += 2 * soc_std * np.maximum(G[0, SOC], 0)  # where the two errors add up
        sensitivity = np.einsum("oik,cik->cok", tangent.H, G)
        sensitivity[1] += tangent.D[1]
        own = np.einsum("oik,kij,ojk->ok", tangent.H, centred, tangent.H)
        voltage, heat, excess = own + (sensitivity**2).sum(axis=0)
        slopes = tangent.H[0, SOC]
        voltage += (slopes * soc_std) ** 2 + 2 * tangent.curve**2 + common + _LEAST_COMMON**2
        by_drain = capacity**2 / self.model.cell["capacity"]
        # The offsets sum to zero, so only the differences between the slopes count.
        bend = (slopes - slopes.mean()) ** 2 @ each[SOC] / len(slopes) ** 2 + tangent.curve.mean() ** 2
        pack = [each[SOC, soc.argmin()], each[SOC, soc.argmax()], bend]
        return tangent.outputs, np.concatenate(
            [voltage, each[SOC], each[RESISTANCE], each[DRAIN] * by_drain**2, heat, excess, pack]
        )

    def widen(self, belief: Belief, variance: Floats) -> Belief:
        x, memory = self._unpack(belief)
        return self._belief(x, memory._replace(P=memory.P + diagonal(variance.reshape(x.shape).T)))

    def _linearise(self, x: Floats, P: Floats, u: Floats) -> _Linearisation:
        """Takes central differences across the std of each cell's SOC, which smooths a table's corners."""
        u, soc_std = self.model.aged(u, self.lag) if self.lag else u, self.model.given(u, "soc_std")
        step = _SPREAD * np.sqrt(P[:, SOC, SOC] + soc_std**2) + 1e-6
        each, average = self.model.terminals(x[SOC] + _PROBES[0] * step, x[RESISTANCE] + _PROBES[1], u)
        middle, above, below, more_resistance = each.swapaxes(0, 1)
        H = np.zeros((len(each), *x.shape))
        H[:, SOC], H[:, RESISTANCE], H[0, VOLTAGE] = (above - below) / (2 * step), more_resistance - middle, 1
        D = np.array([soc_std * H[:, SOC], np.zeros_like(middle)])
        if (warmed := self.model.warmed(u)) is not None:
            D[1] = self.model.terminals(x[SOC], x[RESISTANCE], warmed)[0] - middle
        curve = (above[0] + below[0] - 2 * middle[0]) / (2 * _SPREAD**2)
        return _Linearisation(self.model.gather(x, u, middle, average), H, D, curve)

    def _unpack(self, belief: Belief) -> tuple[Floats, _DeltaMemory]:
        return belief.mean.reshape(len(OFFSETS), -1), _DeltaMemory(*belief.memory)

    def _belief(self, x: Floats, memory: _DeltaMemory) -> Belief:
        variance = _centred(np.einsum("kii->ki", memory.P)).T + (memory.G**2).sum(axis=0)
        return Belief(x.ravel(), variance.ravel(), tuple(memory))


def _centred(P: Floats) -> Floats:
    """The covariance of each cell's difference from the mean of all, from that of independent cells."""
    count = len(P)
    return P * (1 - 2 / count) + P.sum(axis=0) / count**2
