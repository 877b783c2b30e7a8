"""Finds the input whose error best explains a misfit, by a generalised likelihood ratio test.

Each input has two hypotheses: an offset, and a wrong gain. A unit of one leaves a signature g in the
innovations r. With d = sum g r / S and c = sum g^2 / S, its likeliest size is d / c, and it then explains
d^2 / c of the sum of the NIS. The sums forget, since the error from before the test began dies away.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....graphs.arrays import Floats, Mask
from ..filters.base import Observation, Slopes

_FORGETTING = 0.9  # the sums are over about ten readings


class InputFit(NamedTuple):
    """By filter. Hypotheses are each input's offset, and then each input's gain."""

    active: Mask
    columns: Floats
    d: Floats
    c: Floats
    excess: Floats
    """The sum of the NIS, less what noise gives."""

    @classmethod
    def blank(cls, filters: int, order: int, channels: int) -> InputFit:
        sums = np.zeros((filters, 2 * channels))
        return cls(
            np.zeros(filters, bool), np.zeros((filters, order, 2 * channels)), sums, sums, np.zeros(filters)
        )

    def only(self, active: Mask) -> InputFit:
        """For these filters. Those that were not active start afresh."""
        kept = active & self.active
        return InputFit(active, *(np.where(kept, one.T, 0.0).T for one in self[1:]))

    def predicted(self, step: Slopes, u: Floats) -> InputFit:
        return self._replace(columns=step.states @ self.columns + self._direct(step, u))

    def updated(
        self, slopes: Slopes, K: Floats, variance: Floats, innovation: Floats, observed: Observation
    ) -> InputFit:
        g, weight = (
            slopes.states @ self.columns + self._direct(slopes, observed.u),
            observed.present / variance,
        )
        r = np.where(observed.present, innovation, 0.0)
        kept = np.where(observed.present.any(axis=1), _FORGETTING, 1.0)
        return InputFit(
            self.active,
            self.columns - K @ g,
            kept[:, None] * self.d + np.einsum("fmh,fm->fh", g, r * weight),
            kept[:, None] * self.c + np.einsum("fmh,fm->fh", g * g, weight),
            kept * self.excess + (r * r * weight - observed.present).sum(axis=1),
        )

    def explained(self, index: int) -> tuple[Floats, Floats]:
        """For one filter: each hypothesis's size, and the share of the excess that it explains."""
        d, c = self.d[index], self.c[index]
        size = np.divide(d, c, out=np.zeros(len(d)), where=c > 0)
        return size, np.nan_to_num(size * d / max(self.excess[index], 1.0))

    def _direct(self, slopes: Slopes, u: Floats) -> Floats | float:
        if slopes.inputs is None:
            return 0.0
        by_offset = slopes.inputs * self.active[:, None, None]
        return np.concatenate([by_offset, by_offset * u[:, None, : by_offset.shape[2]]], axis=2)
