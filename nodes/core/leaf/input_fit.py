"""Finds the input whose error best explains a misfit, by a generalised likelihood ratio test.

Each input has two hypotheses: an offset, and a wrong gain. A unit of one leaves a signature g in the
innovations r. With d = sum g r / S and c = sum g^2 / S, its likeliest size is d / c, and it then explains
d^2 / c of the sum of the NIS. The states were already off when the test began. One more signature stands for
that error, and is fitted together with each hypothesis.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....graphs.arrays import Floats, Mask
from ....graphs.numerics.gaussian import times
from ..filters.base import Observation, Slopes

_FORGETTING = 0.95  # the sums are over about twenty readings, as that signature is only a rough one
_LEAST_EXCESS = 25.0  # what noise alone does not reach, so that no input is named on less


class InputFit(NamedTuple):
    """By filter. Hypotheses are each input's offset, each input's gain, and last the first error."""

    active: Mask
    columns: Floats
    d: Floats
    c: Floats
    cross: Floats
    """As `c`, but of each signature times the last."""
    excess: Floats
    """The sum of the NIS, less what noise gives."""

    @classmethod
    def blank(cls, filters: int, order: int, channels: int) -> InputFit:
        sums = np.zeros((filters, 2 * channels + 1))
        columns = np.zeros((filters, order, 2 * channels + 1))
        return cls(np.zeros(filters, bool), columns, sums, sums, sums, np.zeros(filters))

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
        columns = self.columns - K @ g
        new = self.active & (self.c[:, -1] == 0)
        columns[new, :, -1] = times(K, r)[new]
        weighted = g * weight[..., None]
        more = (
            np.einsum("fmh,fmh->fh", weighted, one)
            for one in np.broadcast_arrays(r[..., None], g, g[..., -1:])
        )
        d, c, cross = (kept[:, None] * sums + one for sums, one in zip(self[2:5], more, strict=True))
        excess = kept * self.excess + (r * r * weight - observed.present).sum(axis=1) * ~new
        return InputFit(self.active, columns, d, c, cross, excess)

    def explained(self, index: int) -> tuple[Floats, Floats]:
        """For one filter: each hypothesis's size, and the share that it explains of what the first error does
        not."""
        d, c, cross = self.d[index], self.c[index], self.cross[index, :-1]
        first = 1 / c[-1] if c[-1] > 0 else 0.0
        excess = self.excess[index] - d[-1] ** 2 * first
        d, c = d[:-1] - cross * d[-1] * first, c[:-1] - cross**2 * first
        size = np.divide(d, c, out=np.zeros(len(d)), where=c > 0)
        return size, np.nan_to_num(size * d / max(excess, _LEAST_EXCESS))

    def _direct(self, slopes: Slopes, u: Floats) -> Floats | float:
        if slopes.inputs is None:
            return 0.0
        by_offset = slopes.inputs * self.active[:, None, None]
        return np.concatenate(
            [by_offset, by_offset * u[:, None, : by_offset.shape[2]], np.zeros((*by_offset.shape[:2], 1))],
            axis=2,
        )
