"""The error of a parent's prediction from the inputs that an absent child no longer reports.

The parent holds each at its last value u. If the input goes on as it has, with the mean m and the variance v,
the held value has the mean squared error v + (u - m)^2. That error lasts, so its effect is a column of a
sensitivity S, as it is for a leaf's silent input:

    predict   S <- F S + (the step's derivative by the input) sqrt(v + (u - m)^2)        publish   P + S S'
"""

from __future__ import annotations

from typing import NamedTuple, Self

import numpy as np

from ...graphs.arrays import Floats, Mask
from .filters.base import Slopes


class HeldReports(NamedTuple):
    """The first three are by filter and input, over the reports of the run."""

    reports: Floats
    mean: Floats
    variance: Floats
    sensitivity: Floats | None = None
    """By filter, state and input. None while no child is away."""

    def noted(self, u: Floats, reported: Mask) -> Self:
        """With the values that have come at this tick, by Welford's recurrence."""
        reports = self.reports + reported
        weight, deviation = reported / np.maximum(reports, 1), u - self.mean
        variance = (1 - weight) * (self.variance + weight * deviation**2)
        return self._replace(reports=reports, mean=self.mean + weight * deviation, variance=variance)

    def stepped(self, slopes: Slopes, u: Floats, reported: Mask, present: Mask) -> Self:
        """After a step without some child. The states that are `present` have been reported afresh."""
        if slopes.inputs is None:
            return self
        std = np.sqrt(self.variance + (u - self.mean) ** 2) * (~reported & (self.reports > 0))
        sensitivity = slopes.inputs * std[:, None, : slopes.inputs.shape[2]]
        if self.sensitivity is not None:
            sensitivity += slopes.states @ self.sensitivity
        return self._replace(sensitivity=np.where(present[..., None], 0.0, sensitivity))

    def widened(self, covariance: Floats) -> Floats:
        return covariance if self.sensitivity is None else covariance + self.sensitivity @ self.sensitivity.mT
