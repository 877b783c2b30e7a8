"""Tests the plant's equations by hindcasts, and finds the variance that their error adds to a forecast.

Had the readings stopped at some earlier time, the estimate would since have lacked its corrections c. A
forecast from then, with the true inputs, would thus be off from the later estimates by e, where

    e' = A e + c        e(0) = 0

A is the plant's Jacobian now. Let V be the mean square of e at some lead, over all starts in the record, and
P the variance that the forecast claims, or that it would claim if A stayed so, whichever is larger. If the
equations are right, V / P is at most a chi-square variable over its k degrees of freedom, which are the leads
that fit into the record. Beyond the 99 % point of that a forecast gains V - P, and below the 90 % point
nothing.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from scipy.special import chdtri

from ...graphs.arrays import Floats, Mask
from .plant import PlantForecast
from .scenarios import interpolated
from .spec import ForecastOrigin, ForecastSpec

_CHANCES = 0.1, 0.01  # that a band is widened at all, and in full, if the equations are right
_FALSE_MISFITS = 1e-3  # the chance that any entry is then taken for a misfit
_STARTS = 32  # They are then a quarter of a horizon apart, and more would add little.


class Hindcasts:
    """The `plant` must be at the origin, where the `values` hold."""

    def __init__(
        self,
        spec: ForecastSpec,
        plant: PlantForecast | None,
        origin: ForecastOrigin,
        horizon: int,
        values: Floats,
    ) -> None:
        self._block = spec.block(horizon)
        self._count = count = max(len(state.corrections) for state in origin.states)
        leads = min(-(-horizon // self._block), count)
        self._squares, self._held = np.zeros((2, leads + 1, spec.size))
        if not (plant and count):
            return
        rows, dt = np.zeros((count, spec.size)), self._block * spec.common.period
        for state in origin.states:
            rows[count - len(state.corrections) :, spec.columns[state.address]] = state.corrections
        rates, steps = rows[:, : len(plant.mean)].T / dt, plant.tangent(values)
        starts = np.arange(0, count, -(-count // _STARTS))
        errors, here = np.zeros((len(rates), len(starts))), plant.outputs(plant.mean[None], values[None])
        for lead, row in enumerate(self._squares[1:]):
            starts = starts[starts + lead < count]
            errors = steps.advance(errors[:, : len(starts)], rates[:, starts + lead], dt, 4)
            moved = plant.outputs(plant.mean + errors.T, np.tile(values, (len(starts), 1))) - here
            row[plant.entries] = np.nan_to_num((moved**2).mean(axis=0), posinf=0.0)
        with suppress(ArithmeticError):  # values that are planned to change need not be able to hold
            for row, variance in zip(self._held, plant.held_variances(values, self._block), strict=False):
                row[plant.entries] = variance

    def excess(self, ahead: float, variance: Floats) -> tuple[Floats, Mask]:
        """For a forecast that claims this `variance`, so many ticks `ahead`: the variance to be added, and
        the entries whose hindcasts contradict it."""
        leads = min(ahead / self._block, len(self._squares) - 1)
        squares, claimed = (
            interpolated(self._squares, leads),
            np.fmax(interpolated(self._held, leads), variance),
        )
        freedom = max(self._count / max(leads, 1), 1)
        *limits, rare = chdtri(freedom, [*_CHANCES, _FALSE_MISFITS / len(variance)]) / freedom
        ratio = np.nan_to_num(squares / claimed)
        return np.interp(ratio, limits, [0, 1]) * np.maximum(squares - claimed, 0.0), ratio > rare
