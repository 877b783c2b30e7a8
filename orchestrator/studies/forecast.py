"""How well one Kalman filter on the whole plant would know some states, given more sensors."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ...graphs.arrays import Floats
from ...graphs.decomposition.nominal import NominalPlant
from ...graphs.errors import InputError
from ...graphs.numerics.discretise import discretise
from ...graphs.numerics.riccati import filter_covariances
from ..launchfile import Branch, LaunchFile
from .error_dynamics import DOUBLINGS

MOST_STATES = 500  # each set of sensors costs the cube of this, and a search tries many
MOST_DOUBLINGS = 24  # 17 million ticks; rounding errors grow with every doubling
_TINY = 1e-200


class CovarianceForecast:
    """Predicts the targets' stds `horizon` seconds after the start, on the nominal, linearised plant.

    `candidates` has the std that a sensor would have at each place. A set of them is given by their numbers.
    """

    def __init__(
        self,
        launch: LaunchFile,
        targets: Sequence[str],
        candidates: Mapping[str, float],
        *,
        present: bool = True,
        horizon: float | None = None,
    ) -> None:
        plant, period = launch.plant, launch.period
        self.size = len(plant.vertices)
        if self.size > MOST_STATES:
            raise launch.error(
                f"sensors are placed on plants of up to {MOST_STATES} states, and this has {self.size}",
                "Copy the part that matters to a file of its own, with sinks for its neighbours.",
            )
        if horizon is not None and not 0 < horizon <= period * 2**MOST_DOUBLINGS:
            raise InputError(
                f"the horizon is {horizon:g} s", f"Give from above 0 to {period * 2**MOST_DOUBLINGS:.0f}."
            )
        self._doublings = DOUBLINGS if horizon is None else max(1, math.ceil(math.log2(horizon / period)))
        self.horizon = period * 2**self._doublings
        self.targets, self.candidates = list(targets), dict(candidates)
        self._launch = launch
        self._nominal = nominal = NominalPlant(plant, launch.typical(), period)
        # Each state counts in its initial stds, or pascals beside kilograms would cost digits.
        self._scale = scale = np.where(nominal.initial_std > 0, nominal.initial_std, 1.0)
        self._initial = (nominal.initial_std / scale) ** 2
        A = nominal.A.toarray() * scale / scale[:, None]
        (self._F,), _, (self._Q,) = discretise(A[None], (nominal.noise / scale)[None], period)

        tree = launch.observers
        branches = tree.walk() if isinstance(tree, Branch) else []
        self._periods = {vertex: leaf.period for leaf in branches for vertex in leaf.vertices}
        self.present = [
            name
            for name, one in launch.channels.items()
            if present
            and one.role == "sensor"
            and (one.measures in plant.vertices or one.measures in plant.quantities)
        ]
        old = self._sensors(
            [(launch.channels[one].measures, launch.channels[one].std) for one in self.present]
        )
        self._information = old.T @ old
        self._new = self._sensors(list(candidates.items()))
        self._outputs = np.array([self._row(name) for name in targets])
        units = launch.names
        self._unit_of = np.array([units[name] for name in targets])
        self.units = list(dict.fromkeys(self._unit_of.tolist()))
        members = np.array([self._unit_of == unit for unit in self.units])
        self._shares = members.mean(axis=1)
        self._means = members / members.sum(axis=1, keepdims=True)

    def std(self, added: Sequence[int]) -> Floats:
        """The std of each target, with these candidates added."""
        return np.sqrt(self._variances(self._covariance(added)))

    def rms(self, std: Floats) -> dict[str, float]:
        """The RMS std of the targets of each unit."""
        return dict(zip(self.units, np.sqrt(self._means @ std**2).tolist(), strict=True))

    def pooled(self, std: Floats) -> float:
        """The RMS std. Of several units, the geometric mean, in which no choice of unit changes a ratio."""
        return float(np.exp(self._shares @ np.log(self._means @ std**2 + _TINY) / 2))

    def cost(self, added: Sequence[int]) -> float:
        return self.pooled(self.std(added))

    def rough_benefits(self, added: Sequence[int]) -> Floats:
        """Estimates every candidate's benefit from one covariance, only well enough to rank them.

        What a candidate reads is taken as a first-order process with its present error and its own noise.
        A scalar filter takes a share off that error, and the targets gain by their regression on it.
        """
        P, rows = self._covariance(added), self._new
        error = ((rows @ P) * rows).sum(axis=1).clip(_TINY)
        fresh = ((rows @ self._Q) * rows).sum(axis=1).clip(error / 2**self._doublings, error)
        b = fresh / error * (1 - error)
        prior = (np.sqrt(b * b + 4 * fresh) - b) / 2
        share = (1 - prior / (1 + prior) / error).clip(0)
        weights = (self._shares / (self._means @ self._variances(P) + _TINY)) @ self._means
        return weights @ (self._outputs @ P @ rows.T) ** 2 / error * share

    def _covariance(self, added: Sequence[int]) -> Floats:
        rows = self._new[list(added)]
        information = self._information + rows.T @ rows
        with np.errstate(all="ignore"):
            try:
                (P,) = filter_covariances(self._F, self._Q, information, self._initial, [self._doublings])
                if np.isfinite(P).all():
                    return P
            except np.linalg.LinAlgError:
                pass
        raise self._launch.error(
            f"the errors grow beyond all bounds within {self.horizon:g} s, as the plant is unstable",
            "Give a shorter --horizon.",
        )

    def _variances(self, P: Floats) -> Floats:
        return ((self._outputs @ P) * self._outputs).sum(axis=1).clip(0)

    def _row(self, name: str) -> Floats:
        row = np.zeros(self.size)
        for vertex, slope in self._nominal.slopes(self._launch.plant.value(name)).items():
            row[vertex] = slope
        return row * self._scale

    def _sensors(self, sensors: Sequence[tuple[str, float]]) -> Floats:
        """Returns H, scaled to unit noise. A slower leaf's reading is spread over the ticks of its period."""
        plant, tick = self._launch.plant, self._launch.period
        rows = np.zeros((len(sensors), self.size))
        for row, (name, std) in zip(rows, sensors, strict=True):
            host = plant.quantities[name].host if name in plant.quantities else name
            period = self._periods.get(plant.hosts.get(host, host), tick)
            row[:] = self._row(name) / std * math.sqrt(tick / period)
        return rows
